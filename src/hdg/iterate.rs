//! What Newton's residual and its Jacobian both need of a variable on one cell.

use super::cell::{Cell, State};
use super::coefficients::Coefficients;
use super::sampler::{Correction, Sampler, interpolate};
use super::values::PointValues;
use crate::Result;
use crate::algebra::{LANES, Pack, Table};
use crate::case::Problem;
use crate::element::MacroElement;

pub(super) struct Iterate {
    pub u: PointValues,
    /// At the points of all sub-faces: u and û.
    pub on_faces: [Vec<Pack>; 2],
    /// For each material.
    samplers: Vec<Sampler>,
    /// The source; and what is stored, less the state's base.
    samples: Table,
}

impl Iterate {
    pub fn new(problem: &Problem, element: &MacroElement) -> Self {
        let samplers = problem
            .materials
            .iter()
            .map(|material| Sampler::new(element.dimension(), &[&material.source, &problem.stored(material)], &[]));
        Self {
            u: PointValues::new(element),
            on_faces: Default::default(),
            samplers: samplers.collect(),
            samples: Table::default(),
        }
    }

    /// On the cell that the coefficients have evaluated. `detail` is that of the source.
    pub fn evaluate(
        &mut self,
        coefficients: &Coefficients,
        cell: Cell,
        state: State,
        detail: Correction,
    ) -> Result<()> {
        let (element, [u, trace]) = (coefficients.element, state.unknowns(coefficients.problem.number, cell));
        self.u.evaluate(&element.cell, u, coefficients.properties.advects);
        self.on_faces.iter_mut().for_each(Vec::clear);
        for sub_face in &cell.layout.sub_faces {
            let (nodes, traces) = (element.cell.sub_nodes(sub_face.sub), &sub_face.unknowns[1]);
            interpolate(&sub_face.tables.lanes, |i| u[nodes[i] as usize], &mut self.on_faces[0]);
            interpolate(&element.face_lanes, |i| trace[traces[i] as usize], &mut self.on_faces[1]);
        }
        self.samplers[cell.material()].sample(&coefficients.volume_points, state.time, &mut self.samples)?;
        detail.apply_inside(element, &mut self.samples);
        let base = state.base.get(cell.id.index() * element.volume.packs() * LANES..).unwrap_or_default();
        self.samples.values_mut(1).iter_mut().zip(base).for_each(|(stored, base)| *stored -= base);
        Ok(())
    }

    /// The source, and the gain of what is stored.
    #[inline(always)]
    pub fn source_and_gain(&self, pack: usize) -> [Pack; 2] {
        [self.samples.row(0)[pack], self.samples.row(1)[pack]]
    }
}
