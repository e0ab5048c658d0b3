//! What one actor carries through a whole run.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::clock::Clock;
use super::observer::{Observer, Phase};
use super::warnings::Warnings;
use crate::Result;
use crate::case::Problem;
use crate::element::MacroElement;
use crate::hdg::check_exact;
use crate::solver::Distribution;

pub struct Context<'a> {
    pub problem: &'a Problem,
    pub element: &'a MacroElement,
    /// Silent on all actors but the job's first.
    pub observer: &'a dyn Observer,
    /// Bytes that the run may take on this node.
    pub budget: f64,
    pub clock: Clock,
    pub total_iterations: usize,
    pub setups: usize,
    /// Whether the last solution is wanted as fields.
    pub keeps_fields: bool,
    pub warnings: Warnings,
}

impl Context<'_> {
    /// Collective within the rank. Divides the problem's own mesh among the actors, by the flow at `time`.
    pub fn distribute(&self, actor: &mut Actor, time: f64) -> Result<Arc<Distribution>> {
        let (mesh, shape) = (Arc::clone(&self.problem.mesh), actor.shape().to_vec());
        Ok(actor.share(|| {
            check_exact(self.problem)?;
            Ok(Distribution::new(self.problem, self.element, mesh, &shape, time)?)
        })?)
    }

    pub fn announce(&self, phase: Phase) {
        self.observer.phase(phase);
    }
}
