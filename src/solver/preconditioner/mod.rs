//! The preconditioners. Each has a file, and a line in [`ALL`]; the case file takes its names from there.

pub mod direct;
pub mod face;
pub mod ilu;
pub mod multilevel;
pub mod sweep;
pub mod symmetric;

mod coarse;
mod diagonal;
mod incomplete;
mod interface;
mod matrix;
mod pieces;
mod quadratic;
mod splitting;
mod stages;
mod subdomain;
mod triangle;

pub use interface::{FaceMatrices, Kind, Preconditioner, Setup};

pub static ALL: &[&Kind] = &[&face::KIND, &sweep::KIND, &symmetric::KIND, &multilevel::KIND, &ilu::KIND, &direct::KIND];
