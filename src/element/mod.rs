//! The reference macro-element: its lattice, bases, quadrature and reference matrices. It knows no equation.
//!
//! Points are barycentric, as `[f64; 4]` with zeros beyond the dimension. Derivatives are taken in Kuhn coordinates,
//! which run along the path v₀ → v₁ → … of a simplex's vertices.

mod basis;
mod derivatives;
mod dissection;
mod layout;
mod orientation;
mod quadrature;
mod reference;
mod sampling;
mod simplex;
mod space;

pub use derivatives::{Derivatives, SECOND_DERIVATIVES};
pub use layout::{Layout, SubFace};
pub use orientation::{Orientation, canonical};
pub use quadrature::Rule;
pub use reference::MacroElement;
pub use sampling::Sampling;
pub use simplex::{Barycentric, blend, node_count};
pub use space::Space;
