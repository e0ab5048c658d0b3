//! The time, by the clock that the calling thread is on: the real one, or a [`VirtualClock`](crate::VirtualClock).

pub(crate) mod dial;
mod meter;
pub(crate) mod real;

use std::ops::Sub;
use std::time::{Duration, Instant};

use macrohdg_topology::preempted_seconds;

pub use dial::Prediction;
pub(crate) use meter::cpu_time;

/// A reading of [`now`]. It serves as an [`Instant`] does, among readings of one clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    /// The time since this reading.
    pub fn elapsed(self) -> Duration {
        now() - self
    }
}

impl Sub for Moment {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// The present, for timing a phase of the work.
#[inline]
pub fn now() -> Moment {
    Moment(nanoseconds())
}

#[inline]
pub(crate) fn nanoseconds() -> u64 {
    dial::read().unwrap_or_else(real::now)
}

/// What the virtual clock says so far, if this thread is on one. Between runs, the work is that of the whole job up
/// to its last collective call; on an actor, see [`Actor::prediction`](crate::Actor::prediction).
pub fn prediction() -> Option<Prediction> {
    dial::with(|dial| dial.prediction())
}

/// Runs `call`, which may sleep until a disk has done its part. The virtual clock, which otherwise counts only time
/// on a CPU, counts that sleep too.
pub fn blocking<T>(call: impl FnOnce() -> T) -> T {
    let Some(_stop) = dial::stop() else { return call() };
    let (started, preempted) = (Instant::now(), preempted_seconds());
    let cpu = cpu_time();
    let result = call();
    let work = cpu_time() - cpu;
    let preempted = Duration::from_secs_f64((preempted_seconds() - preempted).max(0.0));
    let taken = started.elapsed().saturating_sub(preempted).as_nanos() as u64;
    dial::with(|dial| {
        dial.time += taken.max(work);
        dial.work += work;
    });
    result
}
