//! SIGTERM and Ctrl-C: noted while actors run, and fatal as usual at any other time, unless one has been noted.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::Failure;

pub(crate) struct Signals {
    fatal: Arc<AtomicBool>,
    /// The signal that nobody has taken yet, or 0.
    pending: Arc<AtomicUsize>,
    seen: Arc<AtomicBool>,
}

impl Signals {
    /// Installs the handlers once for the process. Where that is refused, the signals stay fatal.
    pub fn install() -> Option<&'static Self> {
        static SIGNALS: OnceLock<io::Result<Signals>> = OnceLock::new();
        SIGNALS.get_or_init(Self::register).as_ref().ok()
    }

    fn register() -> io::Result<Self> {
        let signals = Self { fatal: Arc::new(AtomicBool::new(true)), pending: Arc::default(), seen: Arc::default() };
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, signals.fatal.clone())?;
            flag::register_usize(signal, signals.pending.clone(), signal as usize)?;
            flag::register(signal, signals.seen.clone())?;
        }
        Ok(signals)
    }

    /// While signals are caught, they wait for [`Self::take`].
    pub fn catch(&self, caught: bool) {
        self.fatal.store(!caught, SeqCst);
    }

    /// The failure that a new signal stands for.
    pub fn take(&self) -> Option<Failure> {
        match self.pending.swap(0, SeqCst) as i32 {
            0 => None,
            SIGINT => Some(Failure::other("interrupted by Ctrl-C")),
            _ => Some(Failure::other("terminated by SIGTERM")),
        }
    }

    /// Whether a signal has ever come.
    pub fn seen(&self) -> bool {
        self.seen.load(SeqCst)
    }
}
