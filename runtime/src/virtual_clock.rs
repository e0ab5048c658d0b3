//! Times a job as if each of its actors had a core.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use crate::clock::{cpu_time, dial};
use crate::{Failure, Job, Model, trace};

/// The start of a job's work, at which it need not be known yet which clock will time it.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    wall: Instant,
    cpu: u64,
}

impl Start {
    /// The present, on the calling thread.
    pub fn now() -> Self {
        Self { wall: Instant::now(), cpu: cpu_time() }
    }

    /// The real time since then.
    pub fn elapsed(&self) -> Duration {
        self.wall.elapsed()
    }
}

/// While this lives, the thread that made it and the actors that it runs are on virtual time.
///
/// The job runs as ever, with the same results. Each thread counts its time on a CPU, and each message bears the time
/// at which it would arrive on the machine of a [`Model`]; a receiver that is not that far yet jumps ahead.
/// [`clock::now`](crate::clock::now), an actor's waiting and a trace all follow this time.
///
/// ```
/// use macrohdg_runtime::{Job, Model, Options, Start, VirtualClock, clock};
///
/// let (job, mut model) = (Job::local(), Model::default());
/// (model.latency, model.pose) = (1.0, Some(vec![vec![3, 3]; 2]));
/// let _clock = VirtualClock::start(&job, model, Start::now())?;
/// job.run(&Options::default(), |actor| actor.sum(&mut [1.0]))?;
/// assert!(clock::prediction().is_some_and(|prediction| prediction.seconds > 1.0));
/// # Ok::<(), macrohdg_runtime::Failure>(())
/// ```
pub struct VirtualClock(PhantomData<*const ()>);

impl VirtualClock {
    /// Every rank starts its own. Time zero is `start`, which is of the calling thread; a trace begins anew there.
    pub fn start(job: &Job, model: Model, start: Start) -> Result<Self, Failure> {
        model.check(job.ranks())?;
        if dial::read().is_some() {
            return Err(Failure::refused("this thread is on a virtual clock already"));
        }
        let so_far = cpu_time().saturating_sub(start.cpu);
        trace::begin_prediction();
        dial::install(model.into(), so_far, so_far);
        Ok(Self(PhantomData))
    }
}

impl Drop for VirtualClock {
    fn drop(&mut self) {
        trace::end_prediction();
        dial::remove();
    }
}
