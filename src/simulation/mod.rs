//! The steady, adaptive and transient drivers.

mod checkpoint;
mod clock;
mod context;
mod derive;
mod discrete;
mod failure;
mod fields;
mod floating;
mod flow;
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
pub use failure::not_converged;
pub use fields::Fields;
pub use forecast::{Forecast, Link};
pub use observer::{Observer, Phase, Silent, Step};
pub use report::Report;
pub use survey::{Share, Survey};
use warnings::Warnings;

/// What a run needs beyond its problem.
pub struct RunOptions {
    /// The file for checkpoints; `None` writes none.
    pub checkpoint: Option<PathBuf>,
    /// Whether to go on from that file.
    pub resume: bool,
    /// Whether the outcome has fields even if the case wants none written.
    pub keeps_fields: bool,
    /// When reading the input began.
    pub started: Instant,
}

/// The end of a run.
pub struct Outcome {
    /// Complete on every rank.
    pub report: Report,
    /// This rank's cells, if they are wanted.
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
    let (mut layout, runtime) = (Options::default(), case.runtime.clone());
    (layout.threads, layout.placement) = (runtime.threads, runtime.placement);
    (layout.ranks_per_node, layout.link_delay) = (runtime.ranks_per_node, runtime.link_delay);
    layout.defer_termination = case.time.is_some() && options.checkpoint.is_some();
    // rayon's pool starts here if it has not yet: started by a pinned actor, it would inherit that actor's one core.
    rayon::current_num_threads();
    let outcomes = job.run(&layout, |actor| {
        let context = Context {
            observer: if actor.id() == 0 { observer } else { &Silent },
            clock: Clock::start(actor),
            element: &element,
            total_iterations: 0,
            setups: 0,
            keeps_fields: options.keeps_fields || case.output.fields,
            warnings: Warnings::default(),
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
