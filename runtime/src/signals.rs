//! SIGTERM and Ctrl-C: noted while actors run, and fatal as usual at any other time.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::Failure;

pub(crate) struct Signals {
    fatal: Arc<AtomicBool>,
    /// The signal that nobody has taken yet, or 0.
    pending: Arc<AtomicUsize>,
    seen: AtomicBool,
}

impl Signals {
    pub fn install() -> io::Result<Self> {
        let signals = Self { fatal: Arc::new(AtomicBool::new(true)), pending: Arc::default(), seen: false.into() };
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, signals.fatal.clone())?;
            flag::register_usize(signal, signals.pending.clone(), signal as usize)?;
        }
        Ok(signals)
    }

    /// Runs `work`, during which signals wait for [`Self::take`].
    pub fn catch_during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.fatal.store(false, SeqCst);
        let result = work();
        self.fatal.store(true, SeqCst);
        result
    }

    /// The failure that a new signal stands for.
    pub fn take(&self) -> Option<Failure> {
        let signal = self.pending.load(SeqCst);
        if signal == 0 {
            return None;
        }
        self.seen.store(true, SeqCst);
        self.pending.store(0, SeqCst);
        Some(Failure::other(if signal == SIGINT as usize { "interrupted by Ctrl-C" } else { "terminated by SIGTERM" }))
    }

    /// Whether a signal has ever come.
    pub fn seen(&self) -> bool {
        self.pending.load(SeqCst) != 0 || self.seen.load(SeqCst)
    }
}
