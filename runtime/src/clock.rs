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
    const ROUNDS: usize = 8;
    let machines = world.machines();
    if machines.iter().all(|&machine| machine == 0) {
        return;
    }
    let (mut least, mut most) = (i64::MIN, i64::MAX);
    for _ in 0..ROUNDS {
        // Rank 0 reads its clock between two meetings, and so between any other rank's two readings.
        let before = now() as i64;
        world.exchange(&());
        let reference = world.exchange(&now())[0] as i64;
        (least, most) = (least.max(reference - now() as i64), most.min(reference - before));
    }
    // The ranks of a machine have one clock, which stays as it is unless it is shown to be wrong.
    let bounds = world.exchange(&(least, most));
    for (&(low, high), _) in bounds.iter().zip(machines).filter(|&(_, &machine)| machine == machines[world.rank()]) {
        (least, most) = (least.max(low), most.min(high));
    }
    if !(least..=most).contains(&0) {
        OFFSET.fetch_add(least.midpoint(most), Relaxed);
    }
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
