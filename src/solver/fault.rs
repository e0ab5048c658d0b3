//! Why a system could not be solved. Only the caller can say what that means for its equation.

use macrohdg_runtime::Failure;

use crate::Error;

pub type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Fault {
    /// The diagonal block of this face of the actor has no inverse.
    SingularFace(usize),
    /// The trace matrix has none.
    Singular,
    Other(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        Self::Other(failure.into())
    }
}
