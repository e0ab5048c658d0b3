//! From a case to its results. The command line and the library both take this path.

use std::path::PathBuf;
use std::sync::Arc;

use macrohdg_runtime::{Actor, Interrupt, Job, Options, Start, VirtualClock};
use tracing::trace_span;

use super::solution::Solution;
use crate::Result;
use crate::case::{Case, Model};
use crate::mesh::{Mesh, Territory};
use crate::output::Results;
use crate::planning::memory_budget;
use crate::simulation::report::Level;
use crate::simulation::{self, Fields, Observer, Outcome, Phase, Report, RunOptions, Step};

/// A case, and what is to be kept of its solution.
pub struct Request {
    pub case: Case,
    /// For the results; `None` writes none.
    pub folder: Option<PathBuf>,
    /// Whether a transient run writes checkpoints there, and whether it goes on from one.
    pub checkpoints: bool,
    pub resume: bool,
    /// Whether the solution can be sampled afterwards.
    pub keeps_fields: bool,
    pub interrupt: Option<Interrupt>,
}

/// Follows a run beyond its solve.
pub trait Audience: Observer {
    /// On every actor, once the mesh is built.
    fn begin(&self, _actor: &Actor, _case: &Case, _mesh: &Mesh) {}

    /// On the job's first actor.
    fn writing(&self) {}

    /// On the job's first actor, even if the results could not be written: then the report is all that is left.
    fn conclude(&self, _case: &Case, _report: &Report, _written: Option<&Results>) -> Result<()> {
        Ok(())
    }
}

/// Collective. A solve that does not converge is an error, but its results are written first.
pub fn solve<A: Audience>(
    job: &Job,
    load: impl FnOnce() -> Result<Request>,
    audience: impl FnOnce(&Case) -> A,
) -> Result<Solution> {
    let started = Start::now();
    let loaded = load().map_err(Into::into).and_then(|request| {
        let model = request.case.runtime.model();
        Ok((model.map(|model| VirtualClock::start(job, model, started)).transpose()?, request))
    });
    let (_clock, Request { case, folder, checkpoints, resume, keeps_fields, interrupt }) = job.agree(loaded)?;
    let case = Arc::new(case);
    let results = folder.map(|folder| Results::new(&folder, &case, resume));
    let (results, audience) = (results.as_ref(), audience(&case));
    let checkpoint = results.filter(|_| checkpoints).and_then(Results::checkpoint);
    let options = RunOptions { checkpoint, resume, keeps_fields, budget: memory_budget(), started };

    let mut layout = layout(&case, &options);
    layout.interrupt = interrupt;
    let endings = job.run(&layout, |actor| {
        // An application's thread may have those of a run that failed.
        drop(crate::warnings::take());
        let model = trace_span!("mesh").in_scope(|| Model::new(actor, Arc::clone(&case)))?;
        let Outcome { report, fields, history } = act(actor, &model, &options, results, &audience)?;
        let part = match fields.filter(|_| keeps_fields) {
            Some(fields) => Some((Territory::new(actor, Arc::clone(&fields.mesh), fields.cells.clone())?, fields)),
            None => None,
        };
        Ok((actor.leads_rank().then_some((report, history)), part))
    });
    let endings = endings.map_err(|failure| match results {
        Some(results) => results.abandon(job, failure.into()),
        None => failure.into(),
    });
    let (reports, parts): (Vec<_>, Vec<_>) = endings?.into_iter().unzip();
    let (report, history) = reports.into_iter().flatten().next().expect("a rank has a first actor");
    match report.solver.converged {
        true => Ok(Solution::new((case, layout), (report, history), parts.into_iter().flatten())),
        false => Err(simulation::not_converged(&case, &report)),
    }
}

fn layout(case: &Case, options: &RunOptions) -> Options {
    let (mut layout, runtime) = (Options::default(), case.runtime.clone());
    (layout.threads, layout.placement) = (runtime.threads, runtime.placement);
    (layout.ranks_per_node, layout.link_delay) = (runtime.ranks_per_node, runtime.link_delay);
    layout.defer_termination = options.checkpoint.is_some();
    layout
}

/// Collective. One actor's part in a run. The folder is touched only once the mesh and the case are known to be good.
pub fn act(
    actor: &mut Actor,
    model: &Model,
    options: &RunOptions,
    results: Option<&Results>,
    audience: &impl Audience,
) -> Result<Outcome> {
    let case = &*model.case;
    results.map_or(Ok(()), |results| trace_span!("output").in_scope(|| results.open(actor, case, model.mesh())))?;
    audience.begin(actor, case, model.mesh());
    let mut outcome = simulation::run(actor, model, options, &Listener { audience, results })?;

    let speaks = actor.id() == 0;
    if speaks {
        audience.writing();
    }
    let finish = |results: &Results| results.finish(actor, case, &mut outcome, Some(options.started));
    let written = trace_span!("output").in_scope(|| results.map_or(Ok(()), finish));
    if speaks {
        audience.conclude(case, &outcome.report, results.filter(|_| written.is_ok()))?;
    }
    written.map(|()| outcome)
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

    fn snapshot(&self, actor: &mut Actor, fields: Option<&Arc<Fields>>, history: &[Step]) -> Result<()> {
        self.results.map_or(Ok(()), |results| results.snapshot(actor, fields, history))
    }
}
