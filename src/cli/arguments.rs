//! The arguments of every command that reads a case.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::ValueHint;

use crate::Result;
use crate::case::Case;

/// A case file, and changes to it.
#[derive(clap::Args, Clone, Debug)]
pub struct CaseArguments {
    /// The case file
    #[arg(value_name = "CASE.toml", value_hint = ValueHint::FilePath)]
    pub case: PathBuf,

    /// Change or add a key of the case, such as discretization.p=3 or boundary.inlet.value=2; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,

    /// Actors per rank [default: one for each core that the rank may use]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
}

impl CaseArguments {
    /// Reads the case, with its changes.
    pub fn load(&self) -> Result<Case> {
        Case::load(&self.case, &self.overrides())
    }

    /// Every change to the case as `KEY=VALUE`. `--threads` is among them, so that the case as it ran shows it.
    pub fn overrides(&self) -> Vec<String> {
        let threads = self.threads.map(|threads| format!("runtime.threads={threads}"));
        self.set.iter().cloned().chain(threads).collect()
    }
}
