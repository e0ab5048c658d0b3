//! What a caller may choose about a run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use macrohdg_topology::Placement;

use crate::Failure;

/// How to lay out one run of a [`Job`](crate::Job). Every rank must pass the same.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Actors per rank. By default, one for each core that the rank has to itself, and at least one.
    pub threads: Option<usize>,
    /// Where the actors are pinned.
    pub placement: Placement,
    /// For experiments: treats the ranks of one machine as several nodes, which talk through MPI.
    pub ranks_per_node: Option<usize>,
    /// For experiments: the seconds until a message between nodes becomes visible.
    pub link_delay: f64,
    /// Makes SIGTERM and Ctrl-C only set [`Actor::termination_requested`](crate::Actor::termination_requested), so
    /// that the actors can save their state. A second signal, or 20 seconds, ends the job.
    pub defer_termination: bool,
    /// Lets another thread make the run fail.
    pub interrupt: Option<Interrupt>,
}

/// A flag that all its clones share.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// The next blocking call of every actor fails.
    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    pub(crate) fn failure(&self) -> Option<Failure> {
        self.0.load(Relaxed).then(|| Failure::other("interrupted"))
    }
}

impl PartialEq for Interrupt {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Options {
    /// The defaults, with this many actors in each rank.
    pub fn with_threads(threads: usize) -> Self {
        Self { threads: Some(threads), ..Self::default() }
    }

    pub(crate) fn check(&self) -> Result<(), Failure> {
        if self.ranks_per_node == Some(0) {
            return Err(Failure::refused("ranks_per_node must be at least 1"));
        }
        if !(0.0..=60.0).contains(&self.link_delay) {
            return Err(Failure::refused(format!(
                "link_delay is {}, but must be from 0 to 60 seconds",
                self.link_delay
            )));
        }
        Ok(())
    }
}
