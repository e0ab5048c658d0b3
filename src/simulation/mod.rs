//! The steady, adaptive and transient drivers.

mod checkpoint;
mod clock;
mod context;
mod derive;
mod discrete;
mod fields;
mod floating;
mod forcing;
mod forecast;
mod measure;
mod observer;
pub mod report;
mod scheme;
mod size;
mod steady;
mod survey;
mod transfer;
mod transient;
mod warnings;

use std::path::PathBuf;
use std::time::Instant;

use macrohdg_runtime::{Job, Options};

use crate::Result;
use crate::case::Problem;
use crate::element::MacroElement;
use clock::Clock;
use context::Context;
pub use fields::Fields;
pub use forecast::{Forecast, Link};
pub use observer::{Observer, Phase, Silent, Step};
pub use report::Report;
pub use survey::{Share, Survey};

/// What a run needs beyond its problem.
pub struct RunOptions {
    /// The file for checkpoints; `None` writes none.
    pub checkpoint: Option<PathBuf>,
    /// Whether to go on from that file.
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
pub fn run(job: &Job, problem: &Problem, options: &RunOptions, observer: &dyn Observer) -> Result<Outcome> {
    let (case, budget) = (&problem.case, size::budget());
    let reading = options.started.elapsed().as_secs_f64();
    job.agree(size::check_at_once(problem, job.ranks(), budget).map_err(Into::into))?;
    let element = MacroElement::new(problem.mesh.dimension(), case.discretization.m, case.discretization.p);
    let layout = Options {
        threads: case.runtime.threads,
        placement: case.runtime.placement.clone(),
        ranks_per_node: case.runtime.ranks_per_node,
        link_delay: case.runtime.link_delay,
        defer_termination: case.time.is_some() && options.checkpoint.is_some(),
    };
    let outcomes = job.run(&layout, |actor| {
        let context = Context {
            observer: if actor.id() == 0 { observer } else { &Silent },
            clock: Clock::start(actor),
            element: &element,
            total_iterations: 0,
            setups: 0,
            has_met_round_off: false,
            problem,
            budget,
        };
        let mut outcome = match &case.time {
            Some(time) => transient::run(actor, context, time, options, observer)?,
            None => steady::run(actor, context)?,
        };
        let mut peak = [macrohdg_topology::peak_memory() as f64];
        actor.max(&mut peak)?;
        outcome.report.memory.peak_bytes = peak[0] as u64;
        Ok(outcome)
    })?;
    let mut outcome = outcomes.into_iter().next().expect("a rank has an actor");
    let report = &mut outcome.report;
    (report.format, report.version) = (report::FORMAT, env!("CARGO_PKG_VERSION").to_owned());
    report.seconds.mesh += reading;
    report.seconds.total = options.started.elapsed().as_secs_f64();
    Ok(outcome)
}
