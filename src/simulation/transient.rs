//! The transient driver: implicit Runge-Kutta steps, with output and checkpoints on the way.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::budget::account;
use super::checkpoint::Checkpoint;
use super::clock::Activity;
use super::context::{Context, Outcome, RunOptions};
use super::control::{Control, Memory};
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::doubts::Evidence;
use super::forcing::initial_state;
use super::limiter::Limiter;
use super::measure::{Probes, conclude, measure};
use super::observer::{Observer, Step};
use super::principle::{initial_range, over_actors};
use super::report::{Report, TimeSpan};
use super::solution::range;
use super::transfer;
use crate::case::{Form, Time};
use crate::expression::Interval;
use crate::format::significant;
use crate::hdg::mean_jump;
use crate::rendezvous::barrier;
use crate::{Error, Result};

/// An initial value is rough if its projection leaves its range by this share, or misses the mean on a face by it.
const ROUGH_OVERSHOOT: f64 = 0.05;

/// Collective. `listener` is told of snapshots on every actor.
pub fn run<'a>(
    actor: &mut Actor,
    mut context: Context<'a>,
    time: &'a Time,
    options: &RunOptions,
    listener: &dyn Observer,
) -> Result<Outcome> {
    let output = &context.problem.case.output;
    context.clock.switch(actor, Activity::Setup);
    let mut discrete = Discrete::new(actor, context.problem, &context, Arc::clone(&context.problem.mesh))?;
    let (probes, limiter) = (Probes::locate(actor, &discrete.domain)?, Limiter::new(&discrete)?);
    let checkpoint =
        options.checkpoint.as_deref().map(|path| Checkpoint::new(actor, path, &discrete.domain)).transpose()?;
    let (mut history, memory) = begin(actor, &mut discrete, time, checkpoint.as_ref().filter(|_| options.resume))?;
    let (repeated, mut control) = (history.pop(), Control::new(&context, time, memory));
    let mut seen = range_of(&history);

    loop {
        // Step 0 is the initial state.
        let (number, iterations_before, memory) = (history.len(), context.total_iterations, control.memory);
        let stride = history
            .last()
            .map(|last| control.advance(actor, &mut context, &mut discrete, (last.time, seen)))
            .transpose()?;

        context.clock.switch(actor, Activity::Measure);
        let (now, has_failed) =
            (stride.map_or(0.0, |stride| stride.end), number > 0 && !discrete.convergence.converged);
        let is_last = now == time.end || has_failed;
        let is_watched = number > 0 && context.problem.case.form == Form::Advective;
        let account = (is_last || is_watched).then(|| account(actor, &discrete, &control.stepper.base)).transpose()?;
        if let Some((account, stride)) = account.as_ref().zip(stride) {
            control.memory.tally.add(account, stride.length);
        }
        if let Some(limiter) = limiter.as_ref().filter(|_| !has_failed) {
            control.memory.tally.moved += limiter.limit(actor, &mut discrete)?;
        }
        let mut report = measure(actor, &discrete, &probes)?;
        let was_written =
            repeated.as_ref().is_some_and(|step| step.snapshot && (step.number, step.time) == (number, now));
        let is_due =
            stride.is_none_or(|stride| stride.is_output) || output.every.is_some_and(|every| number % every == 0);
        let snapshot = is_last || was_written || is_due;
        history.push(describe(number, now, context.total_iterations - iterations_before, snapshot, &report));
        seen = seen.union(range_of(&history[number..]));
        context.observer.step(&history[number]);
        let writes_fields = snapshot && output.fields;
        let wanted = Wanted { errors: is_last, fields: writes_fields || (is_last && context.keeps_fields) };
        let (errors, fields) = derive(actor, &discrete, now, wanted, &[])?;

        context.clock.switch(actor, Activity::Output);
        if snapshot {
            listener.snapshot(actor, fields.as_ref().filter(|_| writes_fields), &history)?;
        }
        let stops = is_terminated(actor)? && !is_last;
        if stops && !snapshot {
            listener.snapshot(actor, None, &history)?;
        }
        if let Some(checkpoint) = checkpoint.as_ref().filter(|_| number > 0 && (snapshot || stops)) {
            checkpoint.write(actor, &history, memory, &control.stepper.start)?;
        }
        if stops {
            // An error ends every actor's next wait, so none may raise it before the checkpoint is whole.
            barrier(actor)?;
            return Err(stopped(&history[number]));
        }
        if let Some(account) = account.as_ref().filter(|_| is_last) {
            let Memory { rejected, mut tally, .. } = control.memory;
            tally.given += history[0].integral.abs();
            report.time = Some(TimeSpan { steps: number, end: now, min: seen.low, max: seen.high, rejected });
            report.error = errors;
            warn_of_quick_data(actor, &context, &mut control, &history);
            let evidence = Evidence { account, seen: range_of(&history[1..]), tally };
            return Ok(Outcome { report: conclude(actor, context, &discrete, evidence, report)?, fields, history });
        }
    }
}

fn range_of(steps: &[Step]) -> Interval {
    Interval::around(steps.iter().flat_map(|step| step.range).flatten())
}

/// A pulse that is smooth has no switch to land on, and a fixed step may pass over it.
fn warn_of_quick_data(actor: &Actor, context: &Context, control: &mut Control, history: &[Step]) {
    let is_due = actor.id() == 0 && context.problem.case.time.as_ref().is_some_and(|time| time.tolerance.is_none());
    let mut steps =
        (1..history.len()).filter(|_| is_due).map(|k| [k.saturating_sub(2), k - 1, k].map(|k| history[k].time));
    if let Some(times) = steps.find(|&times| control.schedule.pulses.are_missed(times)) {
        let [from, _, to] = times.map(|time| significant(time, 6));
        context.problem.case.origin("time.step").warn(format_args!(
            "between t = {from} and {to}, a formula changes too quickly for one step to follow. Shorten the step, or let \
             time.tolerance choose it"
        ));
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
/// one that the checkpoint has taken from it.
fn begin(
    actor: &mut Actor,
    discrete: &mut Discrete,
    time: &Time,
    resume: Option<&Checkpoint>,
) -> Result<(Vec<Step>, Memory)> {
    let Discrete { domain, solution, .. } = discrete;
    let stored = resume.map(|checkpoint| checkpoint.read(actor, &mut solution.u)).transpose()?;
    let (history, mut memory) = stored.flatten().unwrap_or_default();
    if history.is_empty() {
        solution.u = initial_state(actor, domain, time)?;
    }
    transfer::set_trace(actor, discrete)?;
    if history.is_empty() {
        memory.starts_rough = has_a_jump(actor, discrete)?;
    }
    match (resume.filter(|_| actor.id() == 0), history.last()) {
        (Some(_), Some(step)) => {
            tracing::info!("resuming from the checkpoint of step {}, t = {}", step.number, step.time)
        }
        (Some(checkpoint), None) => {
            tracing::warn!("there is no checkpoint {}, so the run starts at t = 0", checkpoint.path.display())
        }
        (None, _) => {}
    }
    Ok((history, memory))
}

/// Collective. Whether the initial state has one: within a cell, where its projection oscillates, or between two.
fn has_a_jump(actor: &mut Actor, Discrete { domain, solution, .. }: &Discrete) -> Result<bool> {
    let (given, projected) = (over_actors(actor, initial_range(domain)?)?, range(actor, &solution.u)?);
    let (mut most, mut trace) = ([given.union(projected).width() - given.width()], vec![0.0; domain.space.face_size()]);
    let cells = domain.each_cell().zip(solution.u.chunks(domain.element.cell.size())).enumerate();
    for (place, (cell, u)) in cells.filter(|_| given.width() > 0.0) {
        for (number, &side) in domain.space.cells.get(place).iter().enumerate() {
            domain.space.gather(&[side], &solution.trace, &mut trace, 1);
            most[0] = most[0].max(mean_jump(domain.element, cell, number, u, &trace).abs());
        }
    }
    actor.max(&mut most)?;
    Ok(most[0] > ROUGH_OVERSHOOT * projected.width() + 1e-9 * projected.magnitude())
}

fn describe(number: usize, time: f64, iterations: usize, snapshot: bool, report: &Report) -> Step {
    let probes = report.probes.iter().map(|probe| probe.value).collect();
    let fluxes = report.boundaries.iter().map(|boundary| boundary.flux).collect();
    let range = Some([report.solution.min, report.solution.max]).filter(|range| range.iter().all(|u| u.is_finite()));
    Step { number, time, iterations, integral: report.solution.integral, probes, fluxes, snapshot, range }
}
