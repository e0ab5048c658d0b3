//! The reference macro-element: its lattice, bases, quadrature and reference matrices. It knows no equation.
//!
//! Points are barycentric, as `[f64; 4]` with zeros beyond the dimension. Derivatives are taken in Kuhn coordinates,
//! which run along the path v₀ → v₁ → … of a simplex's vertices.

mod basis;
mod dissection;
mod layout;
mod quadrature;
mod reference;
mod space;

pub use layout::{Layout, Piece, Turn, canonical};
pub use quadrature::Rule;
pub use reference::{MacroElement, SECOND_DERIVATIVES, Sampling};
pub use space::Space;

/// Barycentric coordinates.
pub type Barycentric = [f64; 4];

/// Nodes of degree `degree` on a simplex.
pub fn node_count(dimension: usize, degree: usize) -> usize {
    (1..=dimension).fold(1, |count, k| count * (degree + k) / k)
}

/// The point with these weights on the corners.
pub fn blend(corners: &[Barycentric], weights: Barycentric) -> Barycentric {
    std::array::from_fn(|i| corners.iter().zip(weights).map(|(corner, weight)| corner[i] * weight).sum())
}
