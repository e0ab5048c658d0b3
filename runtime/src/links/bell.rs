//! Lets an actor sleep until another thread, in this process or not, has something for it.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, fence};
use std::time::Duration;

/// Both halves are the same, so a futex may look at either.
const ASLEEP: u64 = u64::MAX;

pub(crate) struct Bell<'a>(pub &'a AtomicU64);

impl Bell<'_> {
    /// Announces a sleep. A look for work after this either finds it, or its sender will see the announcement.
    pub fn arm(&self) {
        self.0.store(ASLEEP, Relaxed);
        fence(SeqCst);
    }

    pub fn is_armed(&self) -> bool {
        self.0.load(Relaxed) == ASLEEP
    }

    pub fn disarm(&self) {
        self.0.store(0, Relaxed);
    }

    /// Sleeps until the bell rings, unless it has since [`Self::arm`].
    pub fn sleep(&self, at_most: Duration) {
        #[cfg(target_os = "linux")]
        {
            let timeout = libc::timespec { tv_sec: at_most.as_secs() as _, tv_nsec: at_most.subsec_nanos() as _ };
            // SAFETY: the kernel only reads the word and the timeout, which outlive the call.
            unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), libc::FUTEX_WAIT, ASLEEP as u32, &timeout) };
        }
        #[cfg(not(target_os = "linux"))]
        std::thread::sleep(at_most.min(Duration::from_micros(50)));
    }

    /// Wakes the sleeper, if there is one. Call it after publishing the work.
    #[inline]
    pub fn ring(&self) {
        fence(SeqCst);
        if self.0.load(Relaxed) == ASLEEP && self.0.swap(0, Relaxed) == ASLEEP {
            #[cfg(target_os = "linux")]
            // SAFETY: waking uses the address only as a key.
            unsafe {
                libc::syscall(libc::SYS_futex, self.0.as_ptr(), libc::FUTEX_WAKE, 1)
            };
        }
    }
}
