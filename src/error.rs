//! The one error type, and the exit status that each kind stands for.

use std::fmt;

use macrohdg_runtime::Failure;

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Who can mend an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Bad input or a refused size. The command exits with status 2.
    Input,
    /// The solver did not reach its tolerance. The command exits with status 3.
    NotConverged,
    /// Anything else, such as a full disk or an interrupt. The command exits with status 1.
    Other,
}

/// A failure, with a message that names its cause and the way to mend it.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Input, message: message.into() }
    }

    pub(crate) fn not_converged(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::NotConverged, message: message.into() }
    }

    pub(crate) fn other(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Other, message: message.into() }
    }

    /// The same error with one more line.
    pub(crate) fn followed_by(self, line: &str) -> Self {
        Self { message: format!("{}\n{line}", self.message.trim_end()), ..self }
    }

    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn exit_status(&self) -> u8 {
        match self.kind {
            ErrorKind::Input => 2,
            ErrorKind::NotConverged => 3,
            ErrorKind::Other => 1,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `main() -> Result` and `unwrap` print through `Debug`, and the message has lines that point at the input.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.message)
    }
}

impl std::error::Error for Error {}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let kind = match failure.status() {
            2 => ErrorKind::Input,
            3 => ErrorKind::NotConverged,
            _ => ErrorKind::Other,
        };
        Self { kind, message: failure.message().into() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(error.exit_status(), error.message)
    }
}
