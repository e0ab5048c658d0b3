//! The public face of the crate. It speaks in the keys of the case file, so there is one vocabulary to keep.

mod case;
mod solution;
mod solve;
mod value;
mod write;

pub use case::Case;
pub use solution::{Solution, Variable};
pub use solve::{Audience, Request, act, solve};
pub use value::Value;
