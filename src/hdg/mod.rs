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
//! `stabilisation` one each for τ and τₛ. For Newton's method, `residual` applies the same terms to a state, and
//! `jacobian` to the derivatives of their coefficients.

mod assembler;
mod boundary;
mod bundle;
mod cell;
mod coefficients;
mod composite;
mod congruence;
mod continuous;
mod diffusion;
mod faces;
mod flow;
mod formula;
mod geometry;
mod indicator;
mod integrator;
mod iterate;
mod jacobian;
mod load;
mod norms;
mod point;
mod postprocess;
mod projector;
mod residual;
mod sampler;
mod stabilisation;
mod stiffness;
mod subdivision;
mod terms;
#[cfg(test)]
mod tests;
mod values;

pub use assembler::{Assembler, CellOperator, LocalLu, Quantity};
pub use boundary::{BoundaryData, BoundaryTerms, Triplet, boundary_formulas};
pub use cell::{Cell, CellFlow, DiscreteFlow, Known, State};
pub use coefficients::{Coefficients, Flow};
pub use composite::{Composite, Scale};
pub use congruence::{Congruence, Signature};
pub use flow::{Continuity, ContinuityTerms};
pub use formula::{CellFormula, PointSupplies};
pub use indicator::{Estimator, mean_jump};
pub use integrator::Totals;
pub use load::Loads;
pub use norms::{Norms, check_exact, node_weights};
pub use postprocess::Postprocessor;
pub use residual::{Rates, Residual};
pub use sampler::Correction;
pub use subdivision::{Projections, SCATTERED_POINTS, Subdivision, Support, WHOLE};
