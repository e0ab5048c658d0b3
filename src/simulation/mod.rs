//! The steady, adaptive and transient drivers.

mod block;
mod budget;
mod checkpoint;
mod clock;
mod conclusion;
mod context;
mod control;
mod defect;
mod derive;
mod descent;
mod detail;
mod discrete;
mod doubts;
pub mod dry_run;
mod failure;
mod fields;
mod flow;
mod forcing;
mod initial;
mod limiter;
mod linear;
mod marking;
mod measure;
mod neumann;
mod newton;
mod observer;
mod operators;
mod principle;
mod projection;
mod relaxation;
pub mod report;
mod scalar;
mod scales;
mod schedule;
mod scheme;
mod solution;
mod steady;
mod stepper;
mod tangent;
#[cfg(test)]
mod tests;
mod transfer;
mod transient;
mod unresolved;
mod variables;
mod warnings;

use macrohdg_runtime::{Actor, Start};

use crate::Result;
use crate::case::Model;
use crate::element::MacroElement;
use crate::hdg::check_exact;
use crate::planning::refusal;
use crate::rendezvous::rank_count;
use clock::Clock;
use context::Context;
pub use context::{Outcome, RunOptions};
pub use failure::not_converged;
pub use fields::{Field, Fields};
pub use observer::{Observer, Phase, Readings, Silent, Step};
use report::Predicted;
pub use report::Report;
use warnings::Warnings;

/// Collective. Solves a case.
pub fn run(actor: &mut Actor, model: &Model, options: &RunOptions, observer: &dyn Observer) -> Result<Outcome> {
    let reading = Predicted::so_far().map_or_else(|| options.started.elapsed().as_secs_f64(), |so_far| so_far.seconds);
    let (case, clock) = (&model.case, Clock::start(actor));
    refusal::check_at_once(&model.problems[0], rank_count(actor), options.budget)?;
    model.problems.iter().try_for_each(check_exact)?;
    let element = actor
        .share_in_team(|| MacroElement::new(model.mesh().dimension(), case.discretization.m, case.discretization.p))?;
    let context = Context {
        observer: if actor.id() == 0 { observer } else { &Silent },
        element: &element,
        total_iterations: 0,
        setups: 0,
        keeps_fields: options.keeps_fields || case.output.fields,
        warnings: Warnings::default(),
        budget: options.budget,
        model,
        clock,
    };
    let mut outcome = match &case.time {
        Some(time) => transient::run(actor, context, time, options, observer)?,
        None => steady::run(actor, context)?,
    };
    let report = &mut outcome.report;
    (report.format, report.version) = (report::FORMAT, env!("CARGO_PKG_VERSION").to_owned());
    report.seconds.mesh += reading;
    account(actor, report, options.started)?;
    Ok(outcome)
}

/// Collective. Brings a report's total time and peak memory up to date.
pub fn account(actor: &mut Actor, report: &mut Report, started: Start) -> Result<()> {
    let mut peak = [if actor.leads_rank() { macrohdg_topology::peak_memory() as f64 } else { 0.0 }];
    actor.max(&mut peak)?;
    report.memory.peak_bytes = peak[0] as u64;
    report.r#virtual = actor.prediction()?.map(Predicted::from);
    report.seconds.total = started.elapsed().as_secs_f64();
    Ok(())
}
