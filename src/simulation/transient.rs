//! The transient driver: implicit Runge-Kutta steps, with output and checkpoints on the way.

use std::path::Path;

use macrohdg_runtime::Actor;

use super::checkpoint::Checkpoint;
use super::clock::Activity;
use super::context::{Context, Outcome, RunOptions};
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::measure::{Probes, conclude, measure};
use super::observer::{Observer, Step};
use super::report::{Report, TimeSpan};
use super::scheme::Schedule;
use super::stepper::Stepper;
use super::transfer;
use crate::case::Time;
use crate::hdg::Loads;
use crate::{Error, Result};

/// Collective. `listener` is told of snapshots on every rank.
pub fn run(
    actor: &mut Actor,
    mut context: Context,
    time: &Time,
    options: &RunOptions,
    listener: &dyn Observer,
) -> Result<Outcome> {
    let (output, schedule, file) = (&context.problem.case.output, Schedule::new(time), options.checkpoint.as_deref());
    let whole = context.distribute(actor, schedule.time(1))?;
    context.clock.switch(actor, Activity::Setup);
    let mut discrete = Discrete::new(actor, &context, whole)?;
    let probes = Probes::locate(actor, &discrete.domain)?;
    let (mut history, repeated) = begin(actor, &mut discrete, time, schedule, file.filter(|_| options.resume))?;
    let mut stepper = Stepper::new(time.order, &discrete);

    loop {
        // Step 0 is the initial state.
        let (number, iterations_before) = (history.len(), context.total_iterations);
        if number > 0 {
            stepper.step(actor, &mut context, &mut discrete, schedule.time(number - 1), schedule.length(number))?;
        }

        context.clock.switch(actor, Activity::Measure);
        let (now, mut report) = (schedule.time(number), measure(actor, &discrete, &probes)?);
        let is_last = number == schedule.steps || (number > 0 && !discrete.convergence.converged);
        let was_written =
            repeated.as_ref().is_some_and(|step| step.snapshot && (step.number, step.time) == (number, now));
        let snapshot = is_last || was_written || number == 0 || output.every.is_some_and(|every| number % every == 0);
        history.push(describe(number, now, context.total_iterations - iterations_before, snapshot, &report));
        context.observer.step(&history[number]);
        let writes_fields = snapshot && output.fields;
        let wanted = Wanted { errors: is_last, fields: writes_fields || (is_last && context.keeps_fields) };
        let (errors, fields) = derive(actor, &discrete, now, wanted, &[])?;

        context.clock.switch(actor, Activity::Output);
        if snapshot && actor.leads_rank() {
            listener.snapshot(fields.as_ref().filter(|_| writes_fields), &history)?;
        }
        let stops = is_terminated(actor)? && !is_last;
        if stops && !snapshot && actor.leads_rank() {
            listener.snapshot(None, &history)?;
        }
        if let Some(file) = file.filter(|_| number > 0 && (snapshot || stops)) {
            Checkpoint::write(actor, file, &discrete.domain, &history, &stepper.start)?;
        }
        if stops {
            // An error ends every actor's next wait, so none may raise it before the checkpoint is whole.
            actor.sum(&mut [0.0])?;
            return Err(stopped(&history[number]));
        }
        if is_last {
            (report.error, report.time) = (errors, Some(TimeSpan { steps: number, end: now }));
            return Ok(Outcome {
                report: conclude(actor, context, &discrete, &stepper.base, report)?,
                fields,
                history,
            });
        }
    }
}

/// Collective. Whether any rank has had a signal. It is also the barrier that puts their files before the checkpoint.
fn is_terminated(actor: &mut Actor) -> Result<bool> {
    let mut any = [f64::from(actor.termination_requested())];
    actor.max(&mut any)?;
    Ok(any[0] > 0.0)
}

fn stopped(&Step { number, time, .. }: &Step) -> Error {
    Error::other(match number {
        0 => "stopped by a signal before the first step".to_owned(),
        _ => format!("stopped by a signal at t = {time}, after step {number}. Go on with --resume"),
    })
}

/// Collective. Sets u from the checkpoint in `resume` or from the initial state. Gives the steps up to that u, and the
/// step that the checkpoint has taken from it.
fn begin(
    actor: &mut Actor,
    discrete: &mut Discrete,
    time: &Time,
    schedule: Schedule,
    resume: Option<&Path>,
) -> Result<(Vec<Step>, Option<Step>)> {
    let domain = &discrete.domain;
    let checkpoint =
        actor.share(|| Ok(resume.map(|file| Checkpoint::read(file, domain, schedule)).transpose()?.flatten()))?;
    let mut history = Vec::new();
    if let Some(checkpoint) = &*checkpoint {
        checkpoint.restore(domain, &mut discrete.solution.u);
        history.extend_from_slice(checkpoint.history());
    } else {
        discrete.solution.u = Loads::new(domain.problem, domain.element).project(&time.initial, domain.each_cell())?;
    }
    match (resume.filter(|_| actor.id() == 0), history.last()) {
        (Some(_), Some(step)) => {
            tracing::info!("resuming from the checkpoint of step {}, t = {}", step.number, step.time)
        }
        (Some(file), None) => {
            tracing::warn!("there is no checkpoint {}, so the run starts at t = 0", file.display())
        }
        (None, _) => {}
    }
    transfer::set_trace(actor, discrete)?;
    let repeated = history.pop();
    Ok((history, repeated))
}

fn describe(number: usize, time: f64, iterations: usize, snapshot: bool, report: &Report) -> Step {
    let probes = report.probes.iter().map(|probe| probe.value).collect();
    let fluxes = report.boundaries.iter().map(|boundary| boundary.flux).collect();
    Step { number, time, iterations, integral: report.solution.integral, probes, fluxes, snapshot }
}
