//! The steady, adaptive and transient drivers.

mod fields;
mod observer;
pub mod report;

use std::path::PathBuf;
use std::time::Instant;

use macrohdg_runtime::Job;

use crate::case::Problem;
use crate::{Error, Result};
pub use fields::Fields;
pub use observer::{Observer, Phase, Silent, Step};
pub use report::Report;

/// What a run needs beyond its problem.
pub struct RunOptions {
    /// The folder for checkpoints; `None` writes none.
    pub checkpoint: Option<PathBuf>,
    /// Whether to go on from the checkpoint in that folder.
    pub resume: bool,
    /// When reading the input began.
    pub started: Instant,
}

/// The end of a run.
pub struct Outcome {
    /// Complete on every rank.
    pub report: Report,
    /// This rank's cells, if the case wants fields.
    pub fields: Option<Fields>,
    /// Every step of a transient run.
    pub history: Vec<Step>,
}

/// Collective. Solves a problem.
pub fn run(_job: &Job, _problem: &Problem, _options: &RunOptions, _observer: &dyn Observer) -> Result<Outcome> {
    Err(Error::other("this build has no solver"))
}
