//! The preconditioners. Each has a file, and a line in [`ALL`]; the case file takes its names from there.

pub mod direct;
pub mod face;
pub mod multilevel;
pub mod schwarz;
pub mod sweep;

mod coarse;
mod diagonal;
mod interface;
mod splitting;
mod subdomain;
mod triangle;

pub use interface::{FaceMatrices, Kind, Preconditioner, Setup};

pub static ALL: &[&Kind] = &[&face::KIND, &sweep::KIND, &multilevel::KIND, &schwarz::KIND, &direct::KIND];
