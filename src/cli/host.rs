//! What the Python package needs beyond the public interface. It is built with this very version, so none of it is promised.

use std::path::Path;
use std::sync::Arc;

use macrohdg_runtime::{Actor, Interrupt, Job};
use parking_lot::Mutex;

use super::progress::{describe_iteration, describe_phase, describe_step};
use crate::library::Audience;
use crate::mesh::Mesh;
use crate::simulation::{Observer, Phase, Step};
use crate::{Case, Error, Result, Solution, Value, case};

/// Under a launcher, the ranks. MPI can be started only once.
static RANKS: Mutex<Option<Job>> = Mutex::new(None);

/// Follows and stops a solve from another thread.
#[derive(Default)]
pub struct Remote {
    status: Mutex<String>,
    /// That of a transient run.
    end: Mutex<Option<f64>>,
    interrupt: Interrupt,
}

impl Remote {
    /// What the solve is doing. It is empty on all ranks but the first.
    pub fn status(&self) -> String {
        self.status.lock().clone()
    }

    /// Makes it fail soon.
    pub fn interrupt(&self) {
        self.interrupt.raise();
    }

    fn set_if_steady(&self, status: String) {
        if self.end.lock().is_none() {
            *self.status.lock() = status;
        }
    }
}

impl Observer for Remote {
    fn phase(&self, phase: Phase) {
        self.set_if_steady(describe_phase(phase).to_owned());
    }

    fn iteration(&self, number: usize, residual: f64) {
        self.set_if_steady(describe_iteration(number, residual));
    }

    fn step(&self, step: &Step) {
        *self.status.lock() = describe_step(step, self.end.lock().unwrap_or_default());
    }
}

impl Audience for Remote {
    fn begin(&self, _: &Actor, case: &case::Case, _: &Mesh) {
        *self.end.lock() = case.time.as_ref().map(|time| time.end);
    }
}

/// On all ranks of a launcher if this build has MPI, and otherwise on this process.
fn with_job<T>(work: impl FnOnce(&Job) -> Result<T>) -> Result<T> {
    let mut ranks = RANKS.lock();
    if ranks.is_none() && cfg!(feature = "mpi") {
        *ranks = Some(Job::join()?);
    }
    if let Some(job) = ranks.as_ref().filter(|job| job.ranks() > 1) {
        return work(job);
    }
    drop(ranks);
    work(&Job::local())
}

/// Collective.
pub fn solve(case: &Case, remote: &Remote) -> Result<Solution> {
    with_job(|job| case.solve_in(job, Some((remote, remote.interrupt.clone()))))
}

/// Collective. Writes the results as a run with `output.fields` would, but of a transient one only the last grid.
pub fn write(solution: &Solution, folder: &Path, remote: &Remote) -> Result<()> {
    with_job(|job| solution.write(job, folder, remote.interrupt.clone()))
}

/// Collective. Ends MPI, if a solve has started it.
pub fn finish() {
    drop(RANKS.try_lock().and_then(|mut ranks| ranks.take()));
}

/// What the command prints at its end.
pub fn summary(solution: &Solution) -> String {
    super::summary::summary(solution.case(), solution.report(), None)
}

/// A table of keys.
pub fn table(entries: Vec<(String, Value)>) -> Value {
    Value::table(entries)
}

/// A function that gets the coordinates of many points and the time, and sets their values or says why it cannot.
pub fn function(
    uses_time: bool,
    function: impl Fn([&[f64]; 3], f64, &mut [f64]) -> std::result::Result<(), String> + Send + Sync + 'static,
) -> Value {
    Value::closure(Arc::new(move |points, time, out| function(points, time, out).map_err(Error::other)), uses_time)
}
