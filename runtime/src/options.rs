//! What a caller may choose about a run.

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
