//! Measures the time for which a thread has had a CPU.
#![allow(unsafe_code)]

use std::time::Instant;

/// Nanoseconds in which a thread cannot have lost its CPU and got it back.
const UNBROKEN: u64 = 2_000;

/// The calling thread's nanoseconds on a CPU.
pub(crate) fn cpu_time() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the kernel only writes `time`, which outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// Reading the CPU clock is a system call, which takes longer than sending a message. So the wall clock times each
/// lap, without that call, and the CPU clock only tells whether a long one was interrupted.
pub(super) struct Meter {
    wall: Instant,
    /// The CPU clock at that instant.
    cpu: u64,
}

impl Meter {
    pub fn start() -> Self {
        let cpu = cpu_time();
        Self { wall: Instant::now(), cpu }
    }

    /// The nanoseconds on a CPU since the last lap.
    pub fn lap(&mut self) -> u64 {
        let (now, before) = (Instant::now(), self.cpu);
        let wall = (now - self.wall).as_nanos() as u64;
        *self = if wall < UNBROKEN { Self { wall: now, cpu: before + wall } } else { Self::start() };
        wall.min(self.cpu.saturating_sub(before))
    }
}
