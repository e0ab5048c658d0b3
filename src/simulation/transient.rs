//! The transient driver: implicit Runge-Kutta steps, with output and checkpoints on the way.

use std::path::Path;

use macrohdg_runtime::Actor;

use super::checkpoint::Checkpoint;
use super::clock::Activity;
use super::context::Context;
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::measure::{Probes, balance, measure};
use super::observer::{Observer, Step};
use super::report::{Report, TimeSpan};
use super::scheme::{Schedule, Scheme};
use super::{Outcome, RunOptions, transfer};
use crate::case::Time;
use crate::hdg::Loads;
use crate::solver::Stage;
use crate::{Error, Result};

/// What a step keeps between its stages, and for the next step's predictions.
struct Stepper {
    scheme: Scheme,
    /// u before the step.
    start: Vec<f64>,
    /// What the earlier stages make of it, for the present one.
    base: Vec<f64>,
    /// Δt ∂u/∂t at each stage but the last.
    slopes: Vec<Vec<f64>>,
    /// How the trace changed in each stage of the last step, per unit of its length.
    trends: Vec<Vec<f64>>,
}

/// Collective. `listener` is told of snapshots on every rank.
pub fn run(
    actor: &mut Actor,
    mut context: Context,
    time: &Time,
    options: &RunOptions,
    listener: &dyn Observer,
) -> Result<Outcome> {
    let (problem, schedule) = (context.problem, Schedule::new(time));
    let whole = context.distribute(actor, schedule.time(1))?;
    context.clock.switch(actor, Activity::Setup);
    let mut discrete = Discrete::new(actor, &context, whole)?;
    let probes = Probes::locate(actor, &discrete.domain)?;
    let file = options.checkpoint.as_deref();
    let (mut history, repeated) = begin(actor, &mut discrete, time, schedule, file.filter(|_| options.resume))?;
    let mut stepper = Stepper::new(time.order, &discrete);

    let mut number = history.len();
    loop {
        let iterations_before = context.total_iterations;
        if number > 0 {
            stepper.step(actor, &mut context, &mut discrete, schedule.time(number - 1), schedule.length(number))?;
        }
        context.clock.switch(actor, Activity::Measure);
        let (now, mut report) = (schedule.time(number), measure(actor, &discrete, &probes)?);
        let is_last = number == schedule.steps || (number > 0 && !discrete.convergence.converged);
        let was_written =
            repeated.as_ref().is_some_and(|step| step.snapshot && (step.number, step.time) == (number, now));
        let snapshot =
            is_last || was_written || number == 0 || problem.case.output.every.is_some_and(|every| number % every == 0);
        history.push(describe(number, now, context.total_iterations - iterations_before, snapshot, &report));
        context.observer.step(&history[number]);

        let writes_fields = snapshot && problem.case.output.fields;
        let wanted = Wanted { errors: is_last, fields: writes_fields || (is_last && context.keeps_fields) };
        let (errors, fields) = derive(actor, &discrete, now, wanted, &[])?;
        context.clock.switch(actor, Activity::Output);
        if snapshot && actor.leads_rank() {
            listener.snapshot(fields.as_ref().filter(|_| writes_fields), &history)?;
        }
        // Also the barrier that puts every rank's files before the checkpoint.
        let mut stops = [f64::from(actor.termination_requested())];
        actor.max(&mut stops)?;
        let stops = stops[0] > 0.0 && !is_last;
        if stops && !snapshot && actor.leads_rank() {
            listener.snapshot(None, &history)?;
        }
        if let Some(file) = file.filter(|_| number > 0 && (snapshot || stops)) {
            Checkpoint::write(actor, file, &discrete.domain, &history, &stepper.start)?;
        }
        if stops {
            return Err(Error::other(match number {
                0 => "stopped by a signal before the first step".to_owned(),
                _ => format!("stopped by a signal at t = {now}, after step {number}. Go on with --resume"),
            }));
        }
        if is_last {
            report.balance = balance(actor, &discrete, &stepper.base)?;
            report.solver = discrete.describe_solver(actor, &context)?;
            context.warnings.about_the_answer(actor, &discrete.domain, &report);
            (report.error, report.time) = (errors, Some(TimeSpan { steps: number, end: now }));
            (report.seconds, report.runtime) = context.clock.finish(actor, discrete.domain.cells.len())?;
            return Ok(Outcome { report, fields, history });
        }
        number += 1;
    }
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
        checkpoint.restore(domain, &mut discrete.u);
        history.extend_from_slice(checkpoint.history());
    } else {
        discrete.u = Loads::new(domain.problem, domain.element).project(&time.initial, domain.each_cell())?;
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

impl Stepper {
    fn new(order: usize, discrete: &Discrete) -> Self {
        let scheme = Scheme::of_order(order);
        let (stages, zero) = (scheme.rows.len(), vec![0.0; discrete.u.len()]);
        let trends = vec![vec![0.0; discrete.domain.unknowns()]; stages];
        Self { scheme, slopes: vec![zero.clone(); stages - 1], start: zero.clone(), base: zero, trends }
    }

    /// Collective. Stops at a stage that does not converge.
    fn step(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        discrete: &mut Discrete,
        time: f64,
        length: f64,
    ) -> Result<()> {
        let Self { scheme, start, base, slopes, trends } = self;
        start.copy_from_slice(&discrete.u);
        for (stage, (row, trend)) in scheme.rows.iter().zip(trends).enumerate() {
            base.copy_from_slice(start);
            for (weight, slope) in row.iter().zip(&*slopes) {
                base.iter_mut().zip(slope).for_each(|(base, slope)| *base += weight * slope);
            }
            // Until the solve is done, the trend holds the trace that the stage set out from.
            for (value, trend) in discrete.trace.iter_mut().zip(trend.iter_mut()) {
                (*value, *trend) = (*value + length * *trend, *value);
            }
            let stage_at =
                Stage { time: time + scheme.abscissa(stage) * length, shift: (scheme.gamma * length).recip() };
            discrete.solve(actor, context, stage_at, base)?;
            if !discrete.convergence.converged {
                break;
            }
            trend.iter_mut().zip(&discrete.trace).for_each(|(trend, value)| *trend = (value - *trend) / length);
            for (slope, (u, base)) in slopes.get_mut(stage).into_iter().flatten().zip(discrete.u.iter().zip(&*base)) {
                *slope = (u - base) / scheme.gamma;
            }
        }
        Ok(())
    }
}
