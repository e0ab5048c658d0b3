//! The command line. Each command is one file with its `Arguments` and an `execute`.

mod arguments;
mod check;
mod child;
mod completions;
mod console;
pub mod host;
mod init;
mod logging;
mod machine;
mod profile;
mod progress;
mod run;
mod study;
mod summary;
mod topology;
mod trace;
mod trial;
mod tune;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use macrohdg_runtime::Job;

use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  macrohdg init part.msh > part.toml      write a case that fits a mesh
  macrohdg run part.toml                  solve it on every core; results go to part.out/
  mpirun --map-by ppr:1:socket --bind-to socket macrohdg run part.toml

Exit status: 0 solved, 2 bad input or a refused size, 3 not converged, 1 anything else.
RUST_LOG filters the log, as in RUST_LOG=debug.";

/// Solves advection-diffusion on triangles and tetrahedra by the matrix-free macro-element HDG method.
#[derive(Parser)]
#[command(name = "macrohdg", version, after_help = EXAMPLES, max_term_width = 120)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Arguments),
    Check(check::Arguments),
    Study(study::Arguments),
    Tune(tune::Arguments),
    Init(init::Arguments),
    Topology(topology::Arguments),
    Profile(profile::Arguments),
    Completions(completions::Arguments),
}

impl Command {
    fn execute(&self, job: &Job) -> Result<()> {
        match self {
            Self::Run(arguments) => run::execute(arguments, job),
            Self::Study(arguments) => study::execute(arguments, job),
            Self::Tune(arguments) => tune::execute(arguments, job),
            // The commands above are collective. Those below only print, which one rank does for all.
            _ if job.rank() != 0 => Ok(()),
            Self::Check(arguments) => check::execute(arguments),
            Self::Init(arguments) => init::execute(arguments),
            Self::Topology(arguments) => topology::execute(arguments),
            Self::Profile(arguments) => profile::execute(arguments),
            Self::Completions(arguments) => completions::execute(arguments, CommandLine::command()),
        }
    }

    fn trace_file(&self) -> Option<&Path> {
        if let Self::Run(arguments) = self { arguments.trace.as_deref() } else { None }
    }

    fn is_quiet(&self) -> bool {
        matches!(
            self,
            Self::Run(run::Arguments { quiet: true, .. }) | Self::Study(study::Arguments { quiet: true, .. })
        )
    }
}

/// Runs the `macrohdg` command on this process's arguments.
pub fn command_line() -> ExitCode {
    let program = std::env::current_exe().into_iter().map(Into::into).collect();
    ExitCode::from(command_line_of(std::env::args_os().collect(), program))
}

/// Runs it on these, and gives its exit status. `program` has the words that start it again.
pub fn command_line_of(arguments: Vec<OsString>, program: Vec<OsString>) -> u8 {
    child::PROGRAM.get_or_init(|| program);
    let parsed = match CommandLine::try_parse_from(arguments) {
        // Help and the version need no MPI, which would wait for processes that may never start it.
        Err(answer) if !answer.use_stderr() => return explain(&answer, Job::rank_at_launch() == 0),
        parsed => parsed,
    };
    // The job ends only after the first rank has spoken: a launcher kills all ranks as soon as one exits with a failure.
    let job = match Job::start() {
        Ok(job) => job,
        Err(failure) => return fail(&failure.into(), true),
    };
    let speaks = job.rank() == 0;
    let command = match parsed {
        Ok(line) => line.command,
        Err(usage) => return explain(&usage, speaks),
    };
    logging::start(job.rank(), command.is_quiet(), command.trace_file().is_some());
    let outcome = match command.trace_file() {
        Some(file) => trace::record(&job, file, || command.execute(&job)),
        None => command.execute(&job),
    };
    let outcome = job.agree(outcome.map_err(Into::into));
    logging::finish(&job);
    match outcome {
        Ok(()) => 0,
        Err(failure) => fail(&failure.into(), speaks),
    }
}

fn explain(usage: &clap::Error, speaks: bool) -> u8 {
    if speaks {
        let _ = usage.print();
    }
    usage.exit_code() as u8
}

fn fail(error: &Error, speaks: bool) -> u8 {
    if speaks {
        console::error(error);
    }
    error.exit_status()
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_are_consistent() {
        super::CommandLine::command().debug_assert();
    }
}
