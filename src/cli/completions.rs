//! `macrohdg completions`: a script that completes commands and options in a shell.

use clap_complete::Shell;

use super::console;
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

pub fn execute(arguments: &Arguments, mut command: clap::Command) -> Result<()> {
    // The generator panics on a closed pipe, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "macrohdg", &mut script);
    console::print(String::from_utf8_lossy(&script))
}
