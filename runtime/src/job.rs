//! The processes that work together.

use std::thread;

use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};

use crate::clock::{dial, real};
use crate::launcher::Launcher;
use crate::seating::Seating;
use crate::signals::Signals;
use crate::world::{Alone, World};
use crate::{Actor, Failure, Options, allocator, run};

/// The ranks that a launcher started, or this process alone.
///
/// [`agree`](Self::agree), [`gather`](Self::gather), [`run`](Self::run) and dropping the job are collective: every
/// rank must make the same calls in the same order. Ranks that do not are ended with an error, not left waiting.
/// These calls panic if one is made during another, as from an actor.
pub struct Job {
    world: Mutex<Box<dyn World>>,
    rank: usize,
    ranks: usize,
    launcher: Option<Launcher>,
    /// Present if the process is the job's to end, and not an application's.
    signals: Option<&'static Signals>,
}

/// The collective call that a rank has come to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Call {
    Agree,
    Gather,
    Run,
    End,
}

impl Job {
    /// The job of a program that consists of it. MPI is started only under a launcher such as `mpirun` or `srun`.
    /// `MACROHDG_MPI=1` in the environment starts it under an unknown one, and `MACROHDG_MPI=0` under none.
    ///
    /// Ctrl-C and SIGTERM make a run fail, and the process exits if a failed run has not stopped within seconds.
    pub fn start() -> Result<Self, Failure> {
        allocator::spare_the_kernel();
        let mut job = Self::join()?;
        job.signals = Signals::install();
        Ok(job)
    }

    /// Like [`start`](Self::start), within an application: it leaves signals and the allocator to that.
    pub fn join() -> Result<Self, Failure> {
        Launcher::check_override()?;
        let launcher = Launcher::detect();
        let world = match &launcher {
            Some(launcher) if launcher.processes != Some(1) => join(launcher)?,
            _ => Box::new(Alone),
        };
        Ok(Self::new(world, launcher, None))
    }

    /// The rank that the launcher has given this process, or 0. It needs no MPI, and so waits for no other process.
    pub fn rank_at_launch() -> usize {
        Launcher::detect().map_or(0, |launcher| launcher.rank)
    }

    /// A job of this process alone, whatever launched it. It leaves signals to the application.
    pub fn local() -> Self {
        Self::new(Box::new(Alone), None, None)
    }

    /// Collective. A job of the ranks of an application's communicator. It leaves signals to the application.
    ///
    /// MPI must have been started with at least `Threading::Serialized`, and must outlive the job. The job talks on a
    /// duplicate, so its messages never meet those of the application.
    #[cfg(feature = "mpi")]
    pub fn from_communicator(communicator: &impl mpi::topology::Communicator) -> Result<Self, Failure> {
        Ok(Self::new(Box::new(crate::mpi_world::MpiWorld::within(communicator)?), Launcher::detect(), None))
    }

    fn new(world: Box<dyn World>, launcher: Option<Launcher>, signals: Option<&'static Signals>) -> Self {
        real::align(&*world);
        Self { rank: world.rank(), ranks: world.machines().len(), world: Mutex::new(world), launcher, signals }
    }

    /// The number of this process, from 0.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of processes.
    pub fn ranks(&self) -> usize {
        self.ranks
    }

    /// Collective. If any rank has failed, all get the failure of the lowest such rank.
    pub fn agree<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        meet(&**self.world(), Call::Agree, result.as_ref().err()).and(result)
    }

    /// Collective. The bytes of every rank in order, on rank 0.
    pub fn gather(&self, bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
        let world = self.world();
        meet(&**world, Call::Gather, None).ok()?;
        let _stop = dial::stop();
        let all = world.gather(bytes);
        let moved = all.as_ref().map_or(bytes.len(), |all| all[1..].iter().map(Vec::len).sum());
        dial::with(|dial| dial.time += dial.model.meeting(self.ranks, moved));
        all
    }

    /// Collective. Runs `body` on each actor, and gives the results of this rank's actors in order.
    ///
    /// If an actor fails or panics, the next blocking call of every other actor fails, and every rank gets that first
    /// failure. The job can be run again afterwards.
    pub fn run<T: Send>(
        &self,
        options: &Options,
        body: impl Fn(&mut Actor) -> Result<T, Failure> + Sync,
    ) -> Result<Vec<T>, Failure> {
        let world = self.world();
        meet(&**world, Call::Run, options.check().err().as_ref())?;
        let seating = match dial::with(|dial| dial.model.pose.clone()).flatten() {
            Some(shape) => {
                // A real rank would study its machine, and that time counts.
                Seating::agree(&**world, &Options::with_threads(1), None)?;
                let actors = shape.iter().flatten().sum();
                allocator::give_heaps_to(actors);
                Seating::unpinned(actors)
            }
            None => Seating::agree(&**world, options, self.launcher)?,
        };
        let (results, own_failure) = run::run(&**world, &seating, options, self.signals, &body);
        meet(&**world, Call::Agree, own_failure.as_ref()).map(|()| results)
    }

    fn world(&self) -> MutexGuard<'_, Box<dyn World>> {
        self.world.try_lock().expect("a job makes one collective call at a time")
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let world = &**self.world.get_mut();
        if self.ranks > 1 && thread::panicking() {
            world.abort(1);
        }
        meet(world, Call::End, None).ok();
    }
}

#[cfg(feature = "mpi")]
fn join(launcher: &Launcher) -> Result<Box<dyn World>, Failure> {
    let world = crate::mpi_world::MpiWorld::start()?;
    match launcher.company() {
        Some(processes) if world.machines().len() == 1 => Err(Failure::refused(format!(
            "the launcher started {processes} processes, but MPI sees this one alone. Use the mpirun of the MPI that \
             this program was built with, or srun with --mpi=pmix or --mpi=pmi2"
        ))),
        _ => Ok(Box::new(world)),
    }
}

#[cfg(not(feature = "mpi"))]
fn join(launcher: &Launcher) -> Result<Box<dyn World>, Failure> {
    match launcher.company() {
        Some(processes) => Err(Failure::refused(format!(
            "the launcher started {processes} processes, but this build has no MPI. Run it without a launcher, or \
             build it with the feature \"mpi\""
        ))),
        None => Ok(Box::new(Alone)),
    }
}

/// Begins every collective call: checks that all ranks have come to the same one, and gives their first failure.
fn meet(world: &dyn World, call: Call, failure: Option<&Failure>) -> Result<(), Failure> {
    let all = world.exchange(&(call, failure.cloned()));
    let failure = all.iter().find_map(|(_, failure)| failure.clone());
    if let Some(stray) = all.iter().position(|(call, _)| *call != all[0].0) {
        let calls = format!("rank 0 came to {:?} and rank {stray} to {:?}", all[0].0, all[stray].0);
        world.end(&failure.unwrap_or(Failure::other(format!("the ranks fell out of step: {calls}"))));
    }
    failure.map_or(Ok(()), Err)
}
