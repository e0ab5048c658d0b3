//! `macrohdg run`: solves a case and writes its results.

use std::path::PathBuf;

use clap::ValueHint;
use macrohdg_runtime::Job;

use super::arguments::CaseArguments;
use super::progress::Progress;
use crate::library::{Request, solve};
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
    solve(job, || load(arguments), |case| Progress::start(case, job.rank(), arguments.quiet)).map(drop)
}

fn load(arguments: &Arguments) -> Result<Request> {
    let case = arguments.case.load()?;
    if arguments.resume && case.time.is_none() {
        let path = arguments.case.case.display();
        return Err(Error::input(format!(
            "--resume goes on from a checkpoint of a transient run, but {path} has no [time]"
        )));
    }
    let folder = arguments.out.clone().unwrap_or_else(|| format!("{}.out", case.name).into());
    Ok(Request {
        case,
        folder: Some(folder),
        checkpoints: true,
        resume: arguments.resume,
        keeps_fields: false,
        interrupt: None,
    })
}
