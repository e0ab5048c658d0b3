//! Why a job ends early.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A message and an exit status, which can travel between ranks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    status: u8,
    message: String,
}

impl Failure {
    /// A failure with which the process should exit with `status`.
    pub fn new(status: u8, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    /// A request that cannot be met, which has status 2 as a usage error does.
    pub fn refused(message: impl ToString) -> Self {
        Self::new(2, message.to_string())
    }

    pub(crate) fn other(message: impl Into<String>) -> Self {
        Self::new(1, message)
    }

    /// The exit status. The runtime itself uses 2 for options that it cannot meet, and 1 for anything else.
    pub fn status(&self) -> u8 {
        self.status
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
