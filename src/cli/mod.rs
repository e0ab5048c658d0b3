//! The command line. Each command is one file with its `Arguments` and an `execute`.

mod arguments;
mod completions;
mod console;
mod logging;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::Result;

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
    Completions(completions::Arguments),
}

impl Command {
    fn execute(&self) -> Result<()> {
        match self {
            Self::Completions(arguments) => completions::execute(arguments),
        }
    }
}

/// Runs the `macrohdg` command on this process's arguments.
pub fn command_line() -> ExitCode {
    let command = CommandLine::parse().command;
    logging::start(0, false, None);
    match command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::error(&error);
            ExitCode::from(error.exit_status())
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_are_consistent() {
        super::CommandLine::command().debug_assert();
    }
}
