//! The trace system on one actor: its share of the skeleton, its operators, and GMRES with every preconditioner.
//!
//! A trace vector has a block for each face of the actor's cells. A face between two actors is kept by both, with the
//! same bits, so a product needs one exchange. Free faces come first, in the order of the sweep; those whose value is
//! given follow, and Krylov vectors leave them out.

mod assembled;
mod coarse;
mod cut;
mod diagonal;
mod domain;
mod footprint;
mod gmres;
mod goal;
mod halo;
mod iteration;
mod local;
mod order;
mod pool;
mod preconditioned;
mod product;
mod rehearsal;
mod strategy;
mod subdomain;
mod sweeps;
mod system;

pub use domain::{Distribution, Domain, Wall};
pub use footprint::{Census, Footprint};
pub use halo::Halo;
pub use iteration::{Convergence, TraceSolver};
pub use local::{LocalOperator, Panels};
pub use pool::pooled;
pub use product::ProductTally;
pub use rehearsal::{IterationTimes, rehearse, rehearse_coarse};
pub use strategy::Strategy;
pub use system::{OperatorCache, Stage, System};
