//! What every term is given: a cell, and the state on it.

use super::geometry::Mapping;
use crate::element::{Layout, MacroElement};
use crate::mesh::{CellId, Mesh};

/// A macro-element, as the kernels need it.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub mesh: &'a Mesh,
    pub id: CellId,
    pub layout: &'a Layout,
}

impl Cell<'_> {
    pub(super) fn mapping(&self, element: &MacroElement) -> Mapping {
        Mapping::new(&self.mesh.map(self.id), element.cell.m)
    }

    pub(super) fn material(&self) -> usize {
        self.mesh.cell_label(self.id)
    }
}

/// What the terms are linearised about: every formula is evaluated at this time and with this u.
#[derive(Clone, Copy, Debug)]
pub struct State<'a> {
    pub time: f64,
    /// The values at the cell's nodes. Empty means zero.
    pub u: &'a [f64],
}

impl State<'_> {
    /// u = 0, which is all that a linear equation needs.
    pub fn at(time: f64) -> Self {
        Self { time, u: &[] }
    }
}
