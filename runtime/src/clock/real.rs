//! One monotonic clock for the whole job.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Instant, SystemTime};

use crate::world::World;

/// What this machine's clock lacks to agree with that of rank 0.
static OFFSET: AtomicI64 = AtomicI64::new(0);

/// Nanoseconds since 1970 by the clock of rank 0.
#[inline]
pub(crate) fn now() -> u64 {
    static ANCHOR: OnceLock<(Instant, u64)> = OnceLock::new();
    let (instant, wall) = ANCHOR.get_or_init(anchor);
    (wall + instant.elapsed().as_nanos() as u64).wrapping_add_signed(OFFSET.load(Relaxed))
}

/// Collective. Sets the clock of each machine by that of rank 0, to within the time that a collective takes.
pub(crate) fn align(world: &dyn World) {
    if world.machines().iter().any(|&machine| machine != 0) {
        OFFSET.fetch_add(lag(world, || now() as i64), Relaxed);
    }
}

/// Collective. What to add to this machine's `clock` to get that of rank 0.
fn lag(world: &dyn World, clock: impl Fn() -> i64) -> i64 {
    const ROUNDS: usize = 8;
    let (mut least, mut most) = (i64::MIN, i64::MAX);
    for _ in 0..ROUNDS {
        // Rank 0 reads its clock between two meetings, and so between any other rank's two readings.
        let before = clock();
        world.exchange(&());
        let reference = world.exchange(&clock())[0];
        (least, most) = (least.max(reference - clock()), most.min(reference - before));
    }
    // The ranks of a machine have one clock, which stays as it is unless it is shown to be wrong.
    let (bounds, machines) = (world.exchange(&(least, most)), world.machines());
    for (&(low, high), _) in bounds.iter().zip(machines).filter(|&(_, &machine)| machine == machines[world.rank()]) {
        (least, most) = (least.max(low), most.min(high));
    }
    if (least..=most).contains(&0) { 0 } else { least.midpoint(most) }
}

/// Ties the monotonic clock to the wall clock, on which the processes of a machine agree. Of a few tries, the
/// quickest is the one that was not interrupted.
fn anchor() -> (Instant, u64) {
    let read = || {
        let instant = Instant::now();
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        (instant.elapsed(), instant, wall)
    };
    let (_, instant, wall) = read().min(read()).min(read());
    (instant, wall)
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::thread;

    use parking_lot::Mutex;

    use super::*;
    use crate::world::{Post, Window};

    /// Four threads as the ranks of three machines. The true time is the number of meetings so far.
    struct Rank<'a>(usize, &'a Barrier, &'a Mutex<[Vec<u8>; 4]>, &'a AtomicI64);

    impl World for Rank<'_> {
        fn rank(&self) -> usize {
            self.0
        }

        fn machines(&self) -> &[usize] {
            &[0, 1, 1, 3]
        }

        fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
            let Self(rank, barrier, table, time) = self;
            table.lock()[*rank] = bytes.to_vec();
            time.fetch_add(barrier.wait().is_leader().into(), Relaxed);
            let all = table.lock().to_vec();
            barrier.wait();
            all
        }

        fn gather(&self, _: &[u8]) -> Option<Vec<Vec<u8>>> {
            None
        }

        fn share_memory(&self, _: usize) -> Option<Box<dyn Window>> {
            None
        }

        fn open_post(&self) -> Option<Box<dyn Post>> {
            None
        }

        fn abort(&self, _: u8) -> ! {
            panic!("aborted")
        }
    }

    #[test]
    fn clocks_that_are_ahead_or_behind_are_found_out() {
        let (barrier, table, time) = (&Barrier::new(4), &Mutex::default(), &AtomicI64::new(0));
        let lags = thread::scope(|scope| {
            let start = |(rank, error): (usize, i64)| {
                scope.spawn(move || lag(&Rank(rank, barrier, table, time), || time.load(Relaxed) + error))
            };
            [(0, 7), (1, 507), (2, 507), (3, -993)].map(start).map(|rank| rank.join().unwrap())
        });
        assert_eq!(lags, [0, -500, -500, 1000]);
    }
}
