//! Formulas in space and time: parsed, differentiated, and evaluated in batches.

mod derivative;
mod elementary;
mod enclosure;
mod external;
mod graph;
mod interval;
mod kernels;
mod lookup;
mod operation;
mod parser;
mod program;
mod pulses;
mod scope;
#[cfg(test)]
mod tests;
mod timeline;
mod token;

use std::ops::Range;

pub use enclosure::{Bound, Enclosure, Patch};
pub use external::{Closure, Extents, External, Function, Scaled, pointwise};
pub use graph::Expr;
pub use interval::Interval;
pub use lookup::Lookup;
pub use program::Program;
pub use pulses::Pulses;
pub use scope::{Definition, DefinitionError, Scope};
pub use timeline::{Switch, Timeline};
pub use token::{SyntaxError, canonical, names};

use crate::algebra::{Pack, flat};

/// What an expression may depend on: position, time, the outward normal on the boundary, and the solver's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    X,
    Y,
    Z,
    T,
    Nx,
    Ny,
    Nz,
    /// One of the values that the solver has at each point, by its row in [`Points::state`].
    State(u16),
}

impl Variable {
    /// Those that every formula knows by name.
    pub const NAMED: [Self; 7] = [Self::X, Self::Y, Self::Z, Self::T, Self::Nx, Self::Ny, Self::Nz];
    /// The divergence of the diffusive flux that is part of the velocity.
    pub const FLUX_DIVERGENCE: Self = Self::State(3);
    /// The first row of the unknowns. Each has one for its value, and then three for its gradient.
    const UNKNOWNS: usize = 4;

    fn index(self) -> usize {
        match self {
            Self::State(row) => Self::NAMED.len() + usize::from(row),
            named => Self::NAMED.iter().position(|&other| other == named).unwrap_or_default(),
        }
    }

    fn is_coordinate(self) -> bool {
        matches!(self, Self::X | Self::Y | Self::Z)
    }

    /// How formulas write it.
    pub fn name(self) -> &'static str {
        ["x", "y", "z", "t", "nx", "ny", "nz"].get(self.index()).unwrap_or(&"u")
    }

    /// The coordinate along `axis`, from 0.
    pub fn axis(axis: usize) -> Self {
        [Self::X, Self::Y, Self::Z][axis]
    }

    pub fn normal(axis: usize) -> Self {
        [Self::Nx, Self::Ny, Self::Nz][axis]
    }

    /// A component of the diffusive flux that is part of the velocity.
    pub fn flux(axis: usize) -> Self {
        Self::State(axis as u16)
    }

    /// The value of one of a case's variables.
    pub fn unknown(number: usize) -> Self {
        Self::State((Self::UNKNOWNS + 4 * number) as u16)
    }

    /// A component of its gradient.
    pub fn slope(number: usize, axis: usize) -> Self {
        Self::State((Self::UNKNOWNS + 4 * number + 1 + axis) as u16)
    }

    /// The number of the case's variable whose value this is.
    pub fn as_unknown(self) -> Option<usize> {
        let Self::State(row) = self else { return None };
        usize::from(row).checked_sub(Self::UNKNOWNS).filter(|row| row % 4 == 0).map(|row| row / 4)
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
    /// A row that is empty or missing is zero.
    pub state: &'a [Vec<Pack>],
    /// The column of the state that belongs to the first point.
    pub first: usize,
}

impl<'a> Points<'a> {
    /// Off the boundary, and with no state.
    pub fn new(x: [&'a [f64]; 3], time: f64) -> Self {
        Self { x, normal: [&[]; 3], time, state: &[], first: 0 }
    }

    /// The number of points.
    pub fn count(&self) -> usize {
        self.x[0].len()
    }

    fn slice(&self, range: Range<usize>) -> Self {
        let cut = |values: &'a [f64]| if values.is_empty() { values } else { &values[range.clone()] };
        Self { x: self.x.map(cut), normal: self.normal.map(cut), first: self.first + range.start, ..*self }
    }

    /// The variable at each point, or the value that all points share.
    fn values(&self, variable: Variable) -> Result<&'a [f64], f64> {
        match variable {
            Variable::T => Err(self.time),
            Variable::State(row) => {
                let values = self.state.get(usize::from(row)).filter(|values| !values.is_empty()).ok_or(0.0)?;
                Ok(&flat(values)[self.first..][..self.count()])
            }
            Variable::X | Variable::Y | Variable::Z => Ok(self.x[variable.index()]),
            _ => Some(self.normal[variable.index() - 4]).filter(|values| !values.is_empty()).ok_or(f64::NAN),
        }
    }
}
