//! `macrohdg run`: solves a case and writes its results.

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueHint;
use macrohdg_runtime::Job;
use tracing::trace_span;

use super::arguments::CaseArguments;
use super::console;
use super::progress::Progress;
use super::summary::summary;
use crate::case::Problem;
use crate::format::counted;
use crate::output::Results;
use crate::simulation::report::Level;
use crate::simulation::{self, Fields, Observer, Phase, RunOptions, Step};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  macrohdg run part.toml
  macrohdg run part.toml --set discretization.p=3 --set boundary.inlet.value=2 --out p3
  macrohdg run plume.toml --resume --set time.end=20
  mpirun --map-by ppr:1:socket --bind-to socket macrohdg run part.toml";

/// Solve a case and write its results
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,

    /// The folder for the results [default: <case name>.out]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,

    /// Record what every actor does, for Perfetto and `macrohdg profile`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub trace: Option<PathBuf>,

    /// Go on from the last checkpoint in that folder
    #[arg(long)]
    resume: bool,

    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

pub fn execute(arguments: &Arguments, job: &Job) -> Result<()> {
    let started = Instant::now();
    let problem = job.agree(load(arguments).map_err(Into::into))?;
    let case = &problem.case;
    let out = arguments.out.clone().unwrap_or_else(|| format!("{}.out", case.name).into());
    let results = Results::open(job, &out, &problem, arguments.resume)?;
    let with_earlier_results = |error: Error| match results.abandon() {
        Some(whose) => error.followed_by(&whose),
        None => error,
    };

    let (cells, dimension) = (counted(problem.mesh.cell_count(), "macro-element"), problem.mesh.dimension());
    tracing::info!(
        "{}: {cells} in {dimension}D, m = {}, p = {}",
        case.name,
        case.discretization.m,
        case.discretization.p
    );
    let listener = Listener { progress: Progress::start(case, job.rank()), results: &results };
    let options =
        RunOptions { checkpoint: results.checkpoint(), resume: arguments.resume, keeps_fields: false, started };
    let mut outcome = simulation::run(job, &problem, &options, &listener).map_err(with_earlier_results)?;
    listener.progress.announce("writing the results");
    let written = trace_span!("output").in_scope(|| results.finish(job, case, &mut outcome, started));
    let written = written.map_err(with_earlier_results);
    drop(listener);

    // Even if the files could not be written: then these figures are all that is left of the solve.
    if job.rank() == 0 && !arguments.quiet {
        let place = written.is_ok().then(|| format!("{}: {}", out.display(), results.highlights().join(", ")));
        console::print(summary(case, &outcome.report, place))?;
    }
    written?;
    if outcome.report.solver.converged { Ok(()) } else { Err(simulation::not_converged(case, &outcome.report)) }
}

fn load(arguments: &Arguments) -> Result<Problem> {
    let case = arguments.case.load()?;
    if arguments.resume && case.time.is_none() {
        let path = arguments.case.case.display();
        return Err(Error::input(format!(
            "--resume goes on from a checkpoint of a transient run, but {path} has no [time]"
        )));
    }
    let _ = rayon::ThreadPoolBuilder::new().num_threads(case.runtime.threads.unwrap_or(0)).build_global();
    trace_span!("mesh").in_scope(|| Problem::new(case))
}

/// Shows progress, and writes the steps of a transient run.
struct Listener<'a> {
    progress: Progress,
    results: &'a Results,
}

impl Observer for Listener<'_> {
    fn phase(&self, phase: Phase) {
        self.progress.phase(phase);
    }

    fn iteration(&self, number: usize, residual: f64) {
        self.progress.iteration(number, residual);
    }

    fn level(&self, number: usize, level: &Level) {
        self.progress.level(number, level);
    }

    fn step(&self, step: &Step) {
        self.progress.step(step);
    }

    fn snapshot(&self, fields: Option<&Fields>, history: &[Step]) -> Result<()> {
        self.results.snapshot(fields, history)
    }
}
