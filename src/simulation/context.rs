//! What a run starts from and ends with, and what one actor carries through it.

use std::path::PathBuf;
use std::sync::Arc;

use macrohdg_runtime::Start;

use super::clock::Clock;
use super::fields::Fields;
use super::observer::{Observer, Phase, Step};
use super::report::Report;
use super::warnings::Warnings;
use crate::case::Model;
use crate::element::MacroElement;

/// What a run needs beyond its problem.
pub struct RunOptions {
    /// The file for checkpoints; `None` writes none.
    pub checkpoint: Option<PathBuf>,
    /// Whether to go on from that file.
    pub resume: bool,
    /// Whether the outcome has fields even if the case wants none written.
    pub keeps_fields: bool,
    /// Bytes that the run may take on this node.
    pub budget: f64,
    /// When reading the input began.
    pub started: Start,
}

/// The end of a run, on one actor.
pub struct Outcome {
    /// Complete on every rank.
    pub report: Report,
    /// This actor's cells, if they are wanted.
    pub fields: Option<Arc<Fields>>,
    /// Every step of a transient run.
    pub history: Vec<Step>,
}

pub struct Context<'a> {
    pub model: &'a Model,
    pub element: &'a Arc<MacroElement>,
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
    pub fn announce(&self, phase: Phase) {
        self.observer.phase(phase);
    }
}
