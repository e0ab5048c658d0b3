//! From a case to its results. The command line and the library both take this path.

use std::path::PathBuf;

use macrohdg_runtime::{Job, Start, VirtualClock};
use tracing::trace_span;

use crate::case::{Case, Problem};
use crate::output::Results;
use crate::simulation::report::Level;
use crate::simulation::{self, Fields, Observer, Outcome, Phase, Report, RunOptions, Silent, Step};
use crate::{Error, Result};

/// A problem, and what is to be kept of its solution.
pub struct Request {
    pub problem: Problem,
    /// For the results; `None` writes none.
    pub folder: Option<PathBuf>,
    /// Whether a transient run writes checkpoints there, and whether it goes on from one.
    pub checkpoints: bool,
    pub resume: bool,
    /// Whether the outcome has fields even if the case wants none written.
    pub keeps_fields: bool,
}

/// Follows a run beyond its solve.
pub trait Audience: Observer + Sized {
    fn writing(&self) {}

    /// Called even if the results could not be written: then the report is all that is left of the solve.
    fn conclude(self, _case: &Case, _report: &Report, _written: Option<&Results>) -> Result<()> {
        Ok(())
    }
}

impl Audience for Silent {}

/// Collective. A solve that does not converge is an error, but its results are written first.
pub fn solve<A: Audience>(
    job: &Job,
    load: impl FnOnce() -> Result<Request>,
    audience: impl FnOnce(&Problem) -> A,
) -> Result<Outcome> {
    let started = Start::now();
    let loaded = load().map_err(Into::into).and_then(|request| {
        let model = request.problem.case.runtime.model();
        Ok((model.map(|model| VirtualClock::start(job, model, started)).transpose()?, request))
    });
    let (_clock, Request { problem, folder, checkpoints, resume, keeps_fields }) = job.agree(loaded)?;
    let results = folder.map(|folder| Results::open(job, &folder, &problem, resume)).transpose()?;
    let (case, results, audience) = (&problem.case, results.as_ref(), audience(&problem));
    let abandon = |error: Error| match results {
        Some(results) => results.abandon(job, error),
        None => error,
    };

    let checkpoint = results.filter(|_| checkpoints).and_then(Results::checkpoint);
    let options = RunOptions { checkpoint, resume, keeps_fields, started };
    let listener = Listener { audience: &audience, results };
    let mut outcome = simulation::run(job, &problem, &options, &listener).map_err(abandon)?;

    audience.writing();
    let finish =
        |results: &Results| trace_span!("output").in_scope(|| results.finish(job, case, &mut outcome, started));
    let written = results.map_or(Ok(()), finish).map_err(abandon);
    audience.conclude(case, &outcome.report, results.filter(|_| written.is_ok()))?;
    written?;
    if outcome.report.solver.converged { Ok(outcome) } else { Err(simulation::not_converged(case, &outcome.report)) }
}

/// Passes progress on, and writes the steps of a transient run.
struct Listener<'a> {
    audience: &'a dyn Observer,
    results: Option<&'a Results>,
}

impl Observer for Listener<'_> {
    fn phase(&self, phase: Phase) {
        self.audience.phase(phase);
    }

    fn iteration(&self, number: usize, residual: f64) {
        self.audience.iteration(number, residual);
    }

    fn level(&self, number: usize, level: &Level) {
        self.audience.level(number, level);
    }

    fn step(&self, step: &Step) {
        self.audience.step(step);
    }

    fn snapshot(&self, fields: Option<&Fields>, history: &[Step]) -> Result<()> {
        self.results.map_or(Ok(()), |results| results.snapshot(fields, history))
    }
}
