//! Formulas in space and time: parsed, differentiated, and evaluated in batches.

mod derivative;
mod elementary;
mod external;
mod graph;
mod kernels;
mod operation;
mod parser;
mod program;
mod scope;
#[cfg(test)]
mod tests;
mod token;

use std::ops::Range;

pub use external::{Closure, Extents, External, Function, Scaled};
pub use graph::Expr;
pub use program::Program;
pub use scope::{Definition, DefinitionError, Scope};
pub use token::{SyntaxError, canonical, names};

/// What an expression may depend on: position, time, the outward normal on the boundary, and the solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    X,
    Y,
    Z,
    T,
    Nx,
    Ny,
    Nz,
    /// No formula of a case can name it.
    U,
}

impl Variable {
    pub const ALL: [Self; 8] = [Self::X, Self::Y, Self::Z, Self::T, Self::Nx, Self::Ny, Self::Nz, Self::U];

    fn is_coordinate(self) -> bool {
        matches!(self, Self::X | Self::Y | Self::Z)
    }

    /// How formulas write it.
    pub fn name(self) -> &'static str {
        ["x", "y", "z", "t", "nx", "ny", "nz", "u"][self as usize]
    }

    /// The coordinate along `axis`, from 0.
    pub fn axis(axis: usize) -> Self {
        [Self::X, Self::Y, Self::Z][axis]
    }
}

/// A batch of points at one time.
#[derive(Clone, Copy, Debug)]
pub struct Points<'a> {
    /// The coordinates. All three have one entry per point, in 2D too.
    pub x: [&'a [f64]; 3],
    /// The outward normal; empty slices off the boundary.
    pub normal: [&'a [f64]; 3],
    pub time: f64,
    /// The solution; empty where it is zero.
    pub u: &'a [f64],
}

impl<'a> Points<'a> {
    /// The number of points.
    pub fn count(&self) -> usize {
        self.x[0].len()
    }

    fn slice(&self, range: Range<usize>) -> Self {
        let cut = |values: &'a [f64]| if values.is_empty() { values } else { &values[range.clone()] };
        Self { x: self.x.map(cut), normal: self.normal.map(cut), time: self.time, u: cut(self.u) }
    }

    /// The variable at each point, or `None` for time, which all points share.
    fn values(&self, variable: Variable) -> Option<&'a [f64]> {
        let ([x, y, z], [nx, ny, nz]) = (self.x, self.normal);
        [Some(x), Some(y), Some(z), None, Some(nx), Some(ny), Some(nz), Some(self.u)][variable as usize]
    }
}
