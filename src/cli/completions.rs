//! `macrohdg completions`: a script that completes commands and options in a shell.

use clap::CommandFactory;
use clap_complete::Shell;

use super::{CommandLine, console};
use crate::Result;

const EXAMPLES: &str = "\
Examples:
  source <(macrohdg completions bash)
  macrohdg completions zsh > ~/.zfunc/_macrohdg
  macrohdg completions fish > ~/.config/fish/completions/macrohdg.fish";

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The shell that will read the script
    shell: Shell,
}

pub fn execute(arguments: &Arguments) -> Result<()> {
    // The generator panics on a closed pipe, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut CommandLine::command(), "macrohdg", &mut script);
    console::print(String::from_utf8_lossy(&script))
}
