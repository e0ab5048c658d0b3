//! The discrete equations on one macro-element. Nothing else knows their terms, and nothing here knows actors.
//!
//! With the flux eliminated, a macro-element's unknowns are u and the traces û on its sides:
//!
//! ```text
//! [ A  B ] [ u ]   [ load ]      tested with w
//! [ C  D ] [ û ] = [ −⟨F, μ⟩ ]   tested with μ; these rows sum to the boundary data over a face's sides
//! ```
//!
//! D holds this cell's share of the paper's face blocks, and the coupling E that eliminating the flux adds.
//! In the advective form the second row leaves out the part (a·n) û of F.

mod assembler;
mod boundary;
mod congruence;
mod continuous;
mod diffusion;
mod geometry;
mod indicator;
mod load;
mod medium;
mod norms;
mod operator;
mod postprocess;
mod sampler;
mod stiffness;
mod transport;

pub use assembler::{Assembler, LocalLu, Quantity, Stage};
pub use boundary::{BoundaryData, Walls};
pub use congruence::{Congruence, Signature};
pub use indicator::Estimator;
pub use load::Loads;
pub use medium::{Cell, Flow, Medium};
pub use norms::{Norms, check_exact, node_weights};
pub use operator::{LocalOperator, Panels};
pub use postprocess::Postprocessor;
