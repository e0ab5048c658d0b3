//! The steady, adaptive and transient drivers.

mod checkpoint;
mod clock;
mod context;
mod derive;
mod discrete;
pub mod dry_run;
mod failure;
mod fields;
mod flow;
mod forcing;
mod linear;
mod measure;
mod neumann;
mod observer;
mod operators;
pub mod report;
mod scheme;
mod solution;
mod steady;
mod stepper;
mod transfer;
mod transient;
mod warnings;

use macrohdg_runtime::{Job, Options};

use crate::Result;
use crate::case::Problem;
use crate::element::MacroElement;
use crate::planning::{memory_budget, refusal};
use clock::Clock;
use context::Context;
pub use context::{Outcome, RunOptions};
pub use failure::not_converged;
pub use fields::Fields;
pub use observer::{Observer, Phase, Silent, Step};
use report::Predicted;
pub use report::Report;
use warnings::Warnings;

/// Collective. Solves a problem.
pub fn run(job: &Job, problem: &Problem, options: &RunOptions, observer: &dyn Observer) -> Result<Outcome> {
    let (case, budget) = (&problem.case, memory_budget());
    let reading = Predicted::so_far().map_or_else(|| options.started.elapsed().as_secs_f64(), |so_far| so_far.seconds);
    job.agree(refusal::check_at_once(problem, job.ranks(), budget).map_err(Into::into))?;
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
    report.r#virtual = Predicted::so_far();
    report.seconds.total = options.started.elapsed().as_secs_f64();
    Ok(outcome)
}
