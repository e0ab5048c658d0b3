//! What every term is given: a cell, and the state on it.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::geometry::Mapping;
use super::projector::Projector;
use super::subdivision::{Support, WHOLE};
use crate::algebra::{Lists, Pack};
use crate::case::Spot;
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
        Mapping::new(&self.mesh.map(self.id), element.cell.m, self.mesh.revolves())
    }

    /// Those of its quadrature points, measure included.
    pub fn weights<'e>(&self, element: &'e MacroElement) -> impl Iterator<Item = Pack> + use<'e> {
        let (mapping, volume) = (self.mapping(element), &element.volume);
        let weights = (0..volume.packs()).zip(volume.weights.iter().cycle());
        weights.map(move |(pack, &weight)| weight * mapping.metric(volume, pack).volume)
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

/// What the terms are linearised about: every formula is evaluated at this time and with these values.
#[derive(Clone, Copy, Default)]
pub struct State<'a> {
    pub time: f64,
    /// By the number of the variable; `None` if no formula needs it. On a face, formulas see its trace.
    pub known: &'a [Option<Rc<Known>>],
    /// Whether they need the gradients too.
    pub has_slopes: bool,
    /// Whether they see the mean of both sides of a contact.
    pub is_between: bool,
    /// Without it, a velocity is what the case gives.
    pub flow: Option<&'a DiscreteFlow>,
    /// Sorted by cell.
    pub spots: &'a [Spot],
    /// For Newton's method in time: what storage is differenced against, at the points of each of the mesh's cells.
    pub base: &'a [f64],
    /// Whether the Jacobian leaves out how the diffusivity changes.
    pub lags_diffusivity: bool,
}

impl<'a> State<'a> {
    /// With nothing known, which is all that a linear equation needs.
    pub fn at(time: f64) -> Self {
        Self { time, ..Self::default() }
    }

    pub(super) fn flow_in(&self, cell: Cell) -> Option<&'a CellFlow> {
        Some(&self.flow?.cells[cell.id.index()]).filter(|flow| !flow.inside.is_empty())
    }

    pub(super) fn each_known(&self) -> impl Iterator<Item = (usize, &'a Known)> + use<'a> {
        self.known.iter().enumerate().filter_map(|(number, known)| Some((number, known.as_deref()?)))
    }

    /// One variable at the nodes of a cell, and on its sides.
    pub(super) fn unknowns(&self, variable: usize, cell: Cell) -> [&'a [f64]; 2] {
        let known = self.known[variable].as_deref().expect("Newton's method knows its own variables");
        [known.u.get(cell.id.index()), known.traces.get(cell.id.index())]
    }

    pub(super) fn spots_in(&self, cell: Cell) -> &'a [Spot] {
        let rest = &self.spots[self.spots.partition_point(|spot| spot.cell < cell.id)..];
        &rest[..rest.partition_point(|spot| spot.cell == cell.id)]
    }
}

/// The values of one variable, with a list for each of the mesh's cells.
#[derive(Default)]
pub struct Known {
    pub u: Lists<f64>,
    /// Side by side, as the cell numbers them.
    pub traces: Lists<f64>,
    /// For a cell and a side at a contact, the trace beyond it.
    pub beyond: FxHashMap<(CellId, usize), Vec<f64>>,
}

/// The flux of a diffusion problem, as part of a velocity; see `flow`.
pub struct DiscreteFlow {
    /// One for each of the mesh's.
    pub(super) cells: Vec<CellFlow>,
    /// Whether Fₐ is that of the whole velocity, as after a projection. Otherwise it is that of σ alone.
    pub(super) is_whole: bool,
}

/// Empty for a cell at rest.
#[derive(Clone, Default)]
pub struct CellFlow {
    /// σ at the nodes of each sub-element, one component after another.
    pub inside: Vec<f64>,
    /// Fₐ times the measure of a sub-face, at the nodes of each side. That product is a polynomial on a curved face too.
    /// If it is empty, σ·n stands in.
    pub on_sides: Vec<f64>,
    /// What feeds σ at the quadrature points; empty if nothing does.
    pub divergence: Vec<Pack>,
}

impl DiscreteFlow {
    /// The cells have ⟨Fₐ, μ⟩ on their sides so far.
    pub fn of_moments(element: &MacroElement, mut cells: Vec<CellFlow>, is_whole: bool) -> Self {
        let mut projector = Projector::new(&element.face, &element.face_values, &element.face_rule.weights);
        let sides = cells.iter_mut().flat_map(|cell| cell.on_sides.chunks_mut(element.face.size()));
        sides.for_each(|side| projector.solve(side));
        Self { cells, is_whole }
    }

    /// The mean of σ over the nodes of a cell.
    pub(super) fn mean(&self, cell: CellId, dimension: usize, axis: usize) -> f64 {
        let inside = &self.cells[cell.index()].inside;
        let nodes = inside.len() / dimension;
        inside[axis * nodes..][..nodes].iter().map(|value| value / nodes as f64).sum()
    }
}
