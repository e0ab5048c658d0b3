//! What every term is given: a cell, and the state on it.

use super::geometry::Mapping;
use super::projector::Projector;
use super::subdivision::{Support, WHOLE};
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

    pub fn support(&self) -> Support {
        Support {
            map: self.mesh.map(self.id),
            corners: WHOLE,
            normal: [0.0; 3],
            name: self.mesh.number(self.id).into(),
        }
    }

    pub(super) fn material(&self) -> usize {
        self.mesh.cell_label(self.id)
    }
}

/// What the terms are linearised about: every formula is evaluated at this time and with this u.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub time: f64,
    /// The values at the cell's nodes. Empty means zero.
    pub u: &'a [f64],
    /// Without it, a velocity is what the case gives.
    pub flow: Option<&'a DiscreteFlow>,
}

impl State<'_> {
    /// u = 0, which is all that a linear equation needs.
    pub fn at(time: f64) -> Self {
        Self { time, u: &[], flow: None }
    }

    pub(super) fn flow_in(&self, cell: Cell) -> Option<&CellFlow> {
        Some(&self.flow?.0[cell.id.index()]).filter(|flow| !flow.inside.is_empty())
    }
}

/// The flux of a diffusion problem, as part of a velocity; see `flow`. It has an entry for each of the mesh's cells.
pub struct DiscreteFlow(Vec<CellFlow>);

/// Empty for a cell at rest.
#[derive(Clone, Default)]
pub struct CellFlow {
    /// σ at the nodes of each sub-element, one component after another.
    pub inside: Vec<f64>,
    /// Fₐ times the measure of a sub-face, at the nodes of each side. That product is a polynomial on a curved face too.
    pub on_sides: Vec<f64>,
}

impl DiscreteFlow {
    /// The cells have ⟨Fₐ, μ⟩ on their sides so far.
    pub fn of_moments(element: &MacroElement, mut cells: Vec<CellFlow>) -> Self {
        let mut projector = Projector::new(&element.face, &element.face_values, &element.face_rule.weights);
        let sides = cells.iter_mut().flat_map(|cell| cell.on_sides.chunks_mut(element.face.size()));
        sides.for_each(|side| projector.solve(side));
        Self(cells)
    }
}
