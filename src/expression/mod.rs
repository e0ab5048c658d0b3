//! Formulas in space and time: parsed, differentiated, and evaluated in batches.

mod external;

pub use external::External;

/// What an expression may depend on: position, time, and the outward normal on the boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    X,
    Y,
    Z,
    T,
    Nx,
    Ny,
    Nz,
}

impl Variable {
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
}

impl Points<'_> {
    /// The number of points.
    pub fn count(&self) -> usize {
        self.x[0].len()
    }
}
