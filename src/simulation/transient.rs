//! The transient driver: implicit Runge-Kutta steps, with output and checkpoints on the way.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::checkpoint::Checkpoint;
use super::clock::Activity;
use super::conclusion::conclude;
use super::context::{Context, Outcome, RunOptions};
use super::control::{Control, Memory};
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::doubts::Evidence;
use super::initial::initial_state;
use super::limiter::Limiter;
use super::measure::{Probes, measure};
use super::observer::{Observer, Readings, Step};
use super::principle::{initial_range, over_actors};
use super::report::{TimeSpan, Variable};
use super::solution::range;
use super::transfer;
use super::variables::Variables;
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
    let (model, output, count) = (context.model, &context.model.case.output, context.model.problems.len());
    context.clock.switch(actor, Activity::Setup);
    let mut variables =
        Variables::new(actor, &context, model.problems.iter().map(|problem| Arc::clone(&problem.mesh)))?;
    let probes = Probes::locate(actor, model.mesh(), &model.probes)?;
    let limiters = variables.all.iter().map(|discrete| Limiter::new(actor, discrete)).collect::<Result<Vec<_>>>()?;
    let checkpoint =
        options.checkpoint.as_deref().map(|path| Checkpoint::new(actor, path, model, &variables.all)).transpose()?;
    let (mut history, memory) = begin(actor, &mut variables, checkpoint.as_ref().filter(|_| options.resume))?;
    let (repeated, mut control) = (history.pop(), Control::new(model, time, memory));
    let mut seen = Vec::from_iter((0..count).map(|variable| range_of(&history, variable)));

    loop {
        // Step 0 is the initial state.
        let (number, iterations_before, memory) = (history.len(), context.total_iterations, control.memory.clone());
        let stride = history
            .last()
            .map(|last| control.advance(actor, &mut context, &mut variables, (last.time, &seen)))
            .transpose()?;

        context.clock.switch(actor, Activity::Measure);
        let (now, has_failed) = (stride.map_or(0.0, |stride| stride.end), number > 0 && !variables.has_converged());
        let (is_last, mut accounts, mut figures, mut size) =
            (now == time.end || has_failed, Vec::new(), Vec::new(), 0.0);
        for (variable, (problem, limiter)) in model.problems.iter().zip(&limiters).enumerate() {
            let tally = &mut control.memory.tallies[variable];
            if let Some(stride) = stride.filter(|_| is_last || problem.physics.form == Form::Advective) {
                let account = variables.account(actor, variable, &control.stepper.values[variable].base)?;
                tally.add(&account, stride.length);
                accounts.push(account);
            }
            if let Some(limiter) = limiter.as_ref().filter(|_| !has_failed) {
                tally.moved +=
                    limiter.limit(actor, &mut variables.all[variable], stride.map_or(0.0, |stride| stride.latest))?;
                variables.share(variable);
            }
            let (measure, found) = measure(actor, &variables.all[variable], &probes)?;
            size = measure;
            figures.push(found);
        }
        let was_written =
            repeated.as_ref().is_some_and(|step| step.snapshot && (step.number, step.time) == (number, now));
        let is_due =
            stride.is_none_or(|stride| stride.is_output) || output.every.is_some_and(|every| number % every == 0);
        let snapshot = is_last || was_written || is_due;
        let (first, others) = (readings(&figures[0]), figures[1..].iter().map(readings).collect());
        history.push(Step {
            number,
            time: now,
            iterations: context.total_iterations - iterations_before,
            first,
            others,
            snapshot,
        });
        seen.iter_mut()
            .enumerate()
            .for_each(|(variable, seen)| *seen = seen.union(range_of(&history[number..], variable)));
        context.observer.step(&history[number]);
        let writes_fields = snapshot && output.fields;
        let wanted = Wanted { errors: is_last, fields: writes_fields || (is_last && context.keeps_fields) };
        let (errors, fields) = derive(actor, &variables.all, now, wanted, &[])?;

        context.clock.switch(actor, Activity::Output);
        if snapshot {
            listener.snapshot(actor, fields.as_ref().filter(|_| writes_fields), &history)?;
        }
        let stops = is_terminated(actor)? && !is_last;
        if stops && !snapshot {
            listener.snapshot(actor, None, &history)?;
        }
        if let Some(checkpoint) = checkpoint.as_ref().filter(|_| number > 0 && (snapshot || stops)) {
            checkpoint.write(actor, &history, memory, control.stepper.values.iter().map(|values| &values.start[..]))?;
        }
        if stops {
            // An error ends every actor's next wait, so none may raise it before the checkpoint is whole.
            barrier(actor)?;
            return Err(stopped(&history[number]));
        }
        if is_last {
            warn_of_quick_data(actor, &context, &mut control, &history);
            let Memory { rejected, tallies, .. } = control.memory;
            let found = figures.into_iter().zip(errors).zip(accounts).enumerate().map(
                |(variable, ((figures, error), account))| {
                    let time = Some(TimeSpan {
                        steps: number,
                        end: now,
                        min: seen[variable].low,
                        max: seen[variable].high,
                        rejected,
                    });
                    let mut tally = tallies[variable];
                    tally.given += history[0].of(variable).integral.abs();
                    (
                        Variable { error, time, ..figures },
                        Evidence { account, seen: range_of(&history[1..], variable), tally },
                    )
                },
            );
            let report = conclude(
                actor,
                context,
                &variables,
                (size, stride.map_or(now, |stride| stride.latest)),
                found.collect(),
            )?;
            return Ok(Outcome { report, fields, history });
        }
    }
}

fn range_of(steps: &[Step], variable: usize) -> Interval {
    Interval::around(steps.iter().flat_map(|step| step.of(variable).range).flatten())
}

/// A pulse that is smooth has no switch to land on, and a fixed step may pass over it.
fn warn_of_quick_data(actor: &Actor, context: &Context, control: &mut Control, history: &[Step]) {
    let is_due = actor.id() == 0 && context.model.case.time.as_ref().is_some_and(|time| time.tolerance.is_none());
    let mut steps =
        (1..history.len()).filter(|_| is_due).map(|k| [k.saturating_sub(2), k - 1, k].map(|k| history[k].time));
    let pulses = &mut control.schedule.pulses;
    if let Some(times) = steps.find(|&times| pulses.are_missed(times) || pulses.add_up([times[1], times[2]])) {
        let [from, _, to] = times.map(|time| significant(time, 6));
        context.model.case.origin("time.step").warn(format_args!(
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
fn begin(actor: &mut Actor, variables: &mut Variables, resume: Option<&Checkpoint>) -> Result<(Vec<Step>, Memory)> {
    let stored = resume.map(|checkpoint| checkpoint.read(actor, &mut variables.all)).transpose()?;
    let (history, mut memory) = stored.flatten().unwrap_or_default();
    for discrete in &mut variables.all {
        if history.is_empty() {
            discrete.solution.u = initial_state(actor, &discrete.domain, &discrete.problem().physics.initial)?;
        }
        transfer::set_trace(actor, discrete)?;
        memory.starts_rough |= history.is_empty() && has_a_jump(actor, discrete)?;
    }
    variables.share_all();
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

fn readings(Variable { solution, probes, boundaries, interfaces, .. }: &Variable) -> Readings {
    let fluxes = boundaries
        .iter()
        .chain(interfaces.iter().map(|interface| &interface.surface))
        .map(|surface| surface.flux)
        .collect();
    let range = Some([solution.min, solution.max]).filter(|range| range.iter().all(|u| u.is_finite()));
    Readings { integral: solution.integral, probes: probes.iter().map(|probe| probe.value).collect(), fluxes, range }
}
