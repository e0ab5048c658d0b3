//! One thread's virtual time. It runs while the thread has a CPU, and jumps ahead to what the thread waits for.

use std::cell::RefCell;
use std::sync::Arc;

use super::meter::Meter;
use crate::model::Model;

thread_local! {
    static DIAL: RefCell<Option<Dial>> = const { RefCell::new(None) };
}

/// How long a job would have taken so far, if each of its actors had a core.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The length of the critical path.
    pub seconds: f64,
    /// The work of all threads, without waiting and the handling of messages.
    pub useful_seconds: f64,
}

/// Times are nanoseconds.
pub(crate) struct Dial {
    pub model: Arc<Model>,
    /// Since the clock was started.
    pub time: u64,
    /// That of this thread, and of those that it took over from.
    pub work: u64,
    /// That of the other ranks, when they last met.
    pub work_elsewhere: u64,
    meter: Meter,
    stops: usize,
}

impl Dial {
    pub fn prediction(&self) -> Prediction {
        Prediction { seconds: self.time as f64 / 1e9, useful_seconds: (self.work + self.work_elsewhere) as f64 / 1e9 }
    }

    /// Moves on to `time`, unless that is past.
    pub fn wait_until(&mut self, time: u64) {
        self.time = self.time.max(time);
    }
}

/// Puts the calling thread on the virtual clock.
pub(crate) fn install(model: Arc<Model>, time: u64, work: u64) {
    DIAL.set(Some(Dial { model, time, work, work_elsewhere: 0, meter: Meter::start(), stops: 0 }));
}

/// Puts the calling thread back on the real clock.
pub(crate) fn remove() -> Option<Dial> {
    read();
    DIAL.take()
}

/// Lends the calling thread's dial, brought up to date, if it has one.
#[inline]
pub(crate) fn with<T>(use_it: impl FnOnce(&mut Dial) -> T) -> Option<T> {
    let update = |dial: &mut Dial| {
        if dial.stops == 0 {
            let lap = dial.meter.lap();
            (dial.time, dial.work) = (dial.time + lap, dial.work + lap);
        }
        use_it(dial)
    };
    DIAL.try_with(|dial| dial.borrow_mut().as_mut().map(update)).ok().flatten()
}

#[inline]
pub(crate) fn read() -> Option<u64> {
    with(|dial| dial.time)
}

/// While this lives, the thread's time moves only as the model says.
pub(crate) struct Stop(());

/// For what costs something else here than on the machine of the model: waiting, waking others, and moving messages.
#[inline]
pub(crate) fn stop() -> Option<Stop> {
    with(|dial| {
        dial.stops += 1;
        Stop(())
    })
}

impl Drop for Stop {
    fn drop(&mut self) {
        with(|dial| {
            dial.stops -= 1;
            if dial.stops == 0 {
                dial.meter.lap();
            }
        });
    }
}
