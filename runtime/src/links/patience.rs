//! How an actor waits: it spins, then yields, then sleeps.

use std::time::{Duration, Instant};
use std::{hint, thread};

const SPIN: Duration = Duration::from_micros(20);
const YIELD: Duration = Duration::from_millis(2);
/// A yield that takes this long gave the core to someone with real work.
const LONG_YIELD: Duration = Duration::from_micros(500);
/// For this long after such a yield the actor sleeps instead: a sleeper gets its core back when it is woken, while
/// one that yields waits out the other's time slice.
const WARY: Duration = Duration::from_millis(50);

pub(super) struct Patience {
    is_crowded: bool,
    wary_until: Instant,
}

impl Patience {
    /// Where actors take turns on a CPU they sleep at once: many that yield mostly yield to each other.
    pub fn new(crowded: bool) -> Self {
        Self { is_crowded: crowded, wary_until: Instant::now() }
    }

    /// Lets a moment pass in a wait that began at `start`, or returns `false` if it is time to sleep.
    pub fn pause(&mut self, start: Instant) -> bool {
        if self.is_crowded {
            return false;
        }
        let now = Instant::now();
        if now - start < SPIN {
            hint::spin_loop();
        } else if now - start < YIELD && now >= self.wary_until {
            thread::yield_now();
            if now.elapsed() > LONG_YIELD {
                self.wary_until = Instant::now() + WARY;
            }
        } else {
            return false;
        }
        true
    }
}

/// How long to sleep between looks at something that rings no bell. It adds an eighth to a long wait at most.
pub(crate) fn nap(start: Instant) -> Duration {
    (start.elapsed() / 8).clamp(Duration::from_micros(20), Duration::from_millis(1))
}
