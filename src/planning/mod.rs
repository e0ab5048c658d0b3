//! All that is decided before a solve: who has which cells, how large that is, and what "auto" stands for.

mod auto;
mod domain;
mod forecast;
mod hardness;
mod layouts;
mod memory;
mod order;
pub mod refusal;
mod sizes;
mod survey;
mod traces;
mod walk;

pub use auto::{Plan, STAGE_REDUCTION};
pub use domain::{BoundaryFace, Domain};
pub use forecast::{Forecast, Link, expected_iterations};
pub use memory::{Footprint, Machine, memory_budget, process_budget};
pub use sizes::shares_blocks;
pub use survey::Survey;
