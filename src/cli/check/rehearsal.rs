//! Runs the start of a case on the virtual clock, and scales its times to the whole.

use std::sync::Arc;

use macrohdg_runtime::{Job, Model, Options, Start, VirtualClock, clock};
use parking_lot::Mutex;

use super::findings::Prediction;
use crate::case::{self, Boundary, Case, Coefficient, Condition};
use crate::library::{Audience, act};
use crate::output::Results;
use crate::planning::{Forecast, Link, Survey, expected_iterations, memory_budget, process_budget};
use crate::simulation::{Observer, Report, RunOptions, Step};
use crate::{Error, Result};

/// Enough for "auto" to have judged the sweep, and for GMRES to have found its pace.
const ITERATIONS: usize = 16;
/// The first steps have the set-up and poor predictions, and the last has the results. The two before are like all others,
/// and the second of them has the time of a snapshot if the case has any.
const STEPS: usize = 5;
/// The share of this machine's free memory that a rehearsal may take.
const ROOM: f64 = 0.7;
/// A limit on addresses also counts what is never touched, such as most of the stacks and of the Krylov basis.
const ADDRESS_ROOM: f64 = 0.35;

/// The actors' parts of a problem, the machine that they are on, and how long they took to make.
pub struct Cast {
    pub problems: Vec<case::Model>,
    pub model: Model,
    pub seconds: f64,
}

/// If not all actors fit here, the first few play alone. They are neighbours, and have their real shares.
pub fn predict(cast: Cast, survey: &Survey) -> Result<Prediction> {
    let Cast { mut problems, mut model, seconds: mesh } = cast;
    let stand_for = survey.stand_for;
    let (case, all) = (Arc::clone(&problems[0].case), problems.len());
    if case.time.as_ref().is_some_and(|time| time.tolerance.is_some()) {
        return Err(Error::other(
            "time.tolerance chooses the steps as the run goes. Give a likely time.step in its place",
        ));
    }
    // The program and the mesh are here already.
    let footprint = survey.plan.memory.footprint(&survey.plan.method);
    let need = footprint.total() - footprint.mesh;
    let actors = all.min((all as f64 * (ROOM * memory_budget()).min(ADDRESS_ROOM * process_budget()) / need) as usize);
    if actors == 0 || (actors < all && survey.plan.method.preconditioner.is_direct) {
        return Err(Error::other("the first actor's work does not fit in this machine's memory"));
    }
    problems.truncate(actors);
    model.pose = model.pose.map(|shape| first_actors(&shape, actors));
    let network = Link { latency: model.latency, bandwidth: model.bandwidth };
    let (report, steps, seconds) = rehearse(&case, &problems, actors < all, model)?;

    let (times, solver, waits) = (&report.seconds, &report.solver, &report.seconds.waits);
    let each = |seconds: f64| seconds / solver.total_iterations.max(1) as f64;
    let [halo, wavefront, coarse, reductions] = [waits.halo, waits.wavefront, waits.coarse, waits.reductions].map(each);
    let waiting = halo + wavefront + coarse + reductions;
    let work = (each(times.solve) - waiting).max(0.0) / stand_for;
    let (mut setup, mut results) = (times.setup, seconds - times.mesh - times.setup - times.solve);
    let mut iterations = solver.total_iterations as f64;
    if let (Some(time), &[.., first, second, third @ (_, usual), _]) = (&case.time, &steps[..]) {
        let count = ((time.end / time.step - 1e-9).ceil() as usize).max(1);
        let more = count.saturating_sub(STEPS) as f64;
        let snapshots = case.output.every.map_or(0, |every| (count - 1) / every) + case.output.times.len();
        // Operators that change in time are built in every step.
        let built = if solver.setups > 2 { times.setup } else { times.load } / STEPS as f64;
        setup += more * built;
        let [plain, writing] = [(first, second), (second, third)]
            .map(|(from, to)| (to.0 - from.0 - built - to.1 as f64 * each(times.solve)).max(0.0));
        results += more * plain.min(writing) + snapshots.saturating_sub(1) as f64 * (writing - plain).max(0.0);
        iterations += more * usual as f64;
    } else if !solver.converged {
        let goal = survey.plan.goal(false);
        iterations = expected_iterations(&solver.history, goal.when_cut_off()).min(goal.max_iterations as f64);
    }
    let [mesh, setup, results] = [mesh + times.mesh, setup, results].map(|seconds| seconds / stand_for);
    let (iteration, step_2) = (work + waiting, each(times.solve - times.global) / stand_for);
    let solve = iterations.max(1.0) * iteration;
    let total = mesh + setup + solve + results;
    let seconds =
        Forecast { total, mesh, setup, solve, results, iteration, work, halo, wavefront, coarse, reductions, step_2 };
    Ok(Prediction { network, seconds, iterations: iterations as usize, rehearsed_actors: actors })
}

/// Gives the report, the steps, and the time at the end.
fn rehearse(whole: &Case, problems: &[case::Model], is_part: bool, model: Model) -> Result<(Report, Vec<Lap>, f64)> {
    let mut case = whole.clone();
    match &mut case.time {
        Some(time) => time.end = time.end.min(STEPS as f64 * time.step),
        // A solve that is cut short would end the run, so only the last one can be.
        None if problems[0].problems.len() > 1 || problems[0].problems[0].is_nonlinear() => {}
        None => case.solver.max_iterations = case.solver.max_iterations.min(ITERATIONS),
    }
    let has_snapshots = case.output.every.is_some() || !case.output.times.is_empty();
    (case.adapt, case.output.every, case.output.times) = (None, has_snapshots.then_some(STEPS - 2), Vec::new());
    case.output.probes.retain(|_| !is_part);
    let folder =
        tempfile::tempdir().map_err(|cause| Error::other(format!("cannot make a temporary folder: {cause}")))?;
    let (results, case) = (Results::new(folder.path(), &case, false), Arc::new(case));
    let (job, started, stopwatch) = (Job::local(), Start::now(), Stopwatch::default());
    let checkpoint = results.checkpoint().filter(|_| !is_part);
    let options = RunOptions { checkpoint, resume: false, keeps_fields: false, budget: f64::MAX, started };

    let _clock = VirtualClock::start(&job, model, started)?;
    let reports = job.run(&Options::default(), |actor| {
        let mut own = case::Model { case: Arc::clone(&case), ..problems[actor.id()].clone() };
        own.probes.truncate(case.output.probes.len());
        for problem in &mut own.problems {
            problem.case = Arc::clone(&case);
            if is_part {
                let physics = &mut problem.physics;
                problem.mesh = Arc::new(problem.mesh.cut_off(actor, physics.boundaries.len())?);
                let level = problem.nominal.get(problem.number).and_then(|value| value.as_constant());
                physics
                    .boundaries
                    .push(Boundary::unnamed(Condition::Value(Coefficient::new("cut", level.unwrap_or(0.0)))));
                physics.supplies.clear();
            }
        }
        let outcome = act(actor, &own, &options, Some(&results), &stopwatch)?;
        Ok((actor.id() == 0).then_some(outcome.report))
    })?;
    let report = reports.into_iter().flatten().next().expect("a job has a first actor");
    Ok((report, stopwatch.0.into_inner(), now()))
}

/// On the virtual clock.
pub fn now() -> f64 {
    clock::prediction().map_or(0.0, |so_far| so_far.seconds)
}

fn first_actors(shape: &[Vec<usize>], mut left: usize) -> Vec<Vec<usize>> {
    let mut take = |actors: &usize| {
        let taken = left.min(*actors);
        left -= taken;
        (taken > 0).then_some(taken)
    };
    shape
        .iter()
        .map(|ranks| Vec::from_iter(ranks.iter().filter_map(&mut take)))
        .filter(|ranks| !ranks.is_empty())
        .collect()
}

/// The time at the end of a step, and its iterations.
type Lap = (f64, usize);

#[derive(Default)]
struct Stopwatch(Mutex<Vec<Lap>>);

impl Observer for Stopwatch {
    fn step(&self, step: &Step) {
        self.0.lock().push((now(), step.iterations));
    }
}

impl Audience for Stopwatch {}
