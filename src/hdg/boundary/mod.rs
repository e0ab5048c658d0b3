//! The conditions on boundaries and interfaces.

mod conditions;
mod faces;
mod slopes;

pub use conditions::boundary_formulas;
pub use faces::{BoundaryData, BoundaryTerms, Triplet};
