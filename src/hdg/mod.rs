//! The discrete equations on one macro-element. Nothing else knows their terms, and nothing here knows actors.
//!
//! With the flux eliminated, a macro-element's unknowns are u and the traces û on its sides:
//!
//! ```text
//! [ A  B ] [ u ]   [ load ]      tested with w
//! [ C  D ] [ û ] = [ −⟨F, μ⟩ ]   tested with μ; these rows sum to the boundary data over a face's sides
//! ```
//!
//! D is the paper's face matrix ⟨(τ − a·n) û, μ⟩ on each side, plus the coupling of sides that eliminating the flux
//! adds. In the advective form the second row leaves out the part (a·n) û of F.
//!
//! `terms` has a function for each term of the equations, `boundary` one for each boundary condition, and
//! `stabilisation` one each for τ and τₛ.

mod assembler;
mod boundary;
mod bundle;
mod cell;
mod coefficients;
mod congruence;
mod continuous;
mod diffusion;
mod faces;
mod flow;
mod geometry;
mod indicator;
mod integrator;
mod load;
mod norms;
mod point;
mod postprocess;
mod projector;
mod sampler;
mod stabilisation;
mod stiffness;
mod subdivision;
mod terms;
#[cfg(test)]
mod tests;

pub use assembler::{Assembler, CellOperator, LocalLu, Quantity};
pub use boundary::{BoundaryData, BoundaryTerms, boundary_formulas};
pub use cell::{Cell, CellFlow, DiscreteFlow, State};
pub use coefficients::{Coefficients, Flow};
pub use congruence::{Congruence, Signature};
pub use flow::{Continuity, ContinuityTerms};
pub use indicator::{Estimator, mean_jump};
pub use load::Loads;
pub use norms::{Norms, check_exact, node_weights};
pub use postprocess::Postprocessor;
pub use sampler::Replacement;
pub use subdivision::{Projections, SCATTERED_POINTS, Subdivision, Support, WHOLE};
