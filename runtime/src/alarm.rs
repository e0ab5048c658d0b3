//! The flag that stops a rank's actors, and the failure that raised it.

use std::sync::OnceLock;

use crate::Failure;

/// Where a failure arose.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    ThisRank,
    AnotherRank,
}

/// Keeps the first failure. Later ones are its echoes, whatever their callers made of them on the way out.
#[derive(Default)]
pub(crate) struct Alarm(OnceLock<(Failure, Origin)>);

impl Alarm {
    pub fn raise(&self, failure: &Failure, origin: Origin) {
        self.0.get_or_init(|| (failure.clone(), origin));
    }

    pub fn cause(&self) -> Option<&(Failure, Origin)> {
        self.0.get()
    }

    #[inline]
    pub fn check(&self) -> Result<(), Failure> {
        self.cause().map_or(Ok(()), |(failure, _)| Err(failure.clone()))
    }
}
