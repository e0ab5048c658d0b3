//! A hybridised linear system, and nothing of where it came from.
//!
//! Each element has unknowns u of its own, and sees the traces û on its sides:
//!
//! ```text
//! [ A  B ] [ u ]   [ load ]
//! [ C  D ] [ û ] = [ flux ]      on each face, the fluxes of its elements sum to what is given there
//! ```
//!
//! Eliminating u leaves the trace system S û = b, where S is the sum of the elements' D − C A⁻¹ B.

mod block;
mod fault;
mod gmres;
mod goal;
mod halo;
mod iteration;
mod local;
mod operator;
mod preconditioned;
pub mod preconditioner;
mod prediction;
mod sharing;
mod sizes;
mod space;
mod system;
#[cfg(test)]
mod tests;

pub use fault::Fault;
pub use goal::Goal;
pub use iteration::{Convergence, Monitor, TraceSolver, Trouble};
pub use local::{Bundle, Condenser, Local, LocalOperator, Panels, Steps};
pub use operator::OperatorForm;
pub use preconditioned::{Method, Tally};
pub use prediction::PREDICTOR_VECTORS;
pub use sharing::Sharing;
pub use sizes::SystemSizes;
pub use space::{Face, FaceSpace, GIVEN, Side, TraceSpace};
pub use system::{Data, Recovered, System, batches};
