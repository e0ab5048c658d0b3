//! One monotonic clock for the whole job.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Instant, SystemTime};

/// What this machine's clock lacks to agree with that of rank 0.
static OFFSET: AtomicI64 = AtomicI64::new(0);

/// Nanoseconds since 1970 by the clock of rank 0.
#[inline]
pub(crate) fn now() -> u64 {
    static ANCHOR: OnceLock<(Instant, u64)> = OnceLock::new();
    let (instant, wall) = ANCHOR.get_or_init(anchor);
    (wall + instant.elapsed().as_nanos() as u64).wrapping_add_signed(OFFSET.load(Relaxed))
}

#[cfg(feature = "mpi")]
pub(crate) fn shift(nanoseconds: i64) {
    OFFSET.fetch_add(nanoseconds, Relaxed);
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
