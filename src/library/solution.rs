//! A solved case, to be sampled.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use macrohdg_runtime::{Interrupt, Job, Options, Placement};
use rayon::prelude::*;

use crate::element::Barycentric;
use crate::mesh::Territory;
use crate::simulation::{Fields, Report, Step};
use crate::{Result, case};

/// The solution on the last mesh or at the last time.
///
/// Points are `[x, y, z]`, and z is ignored in 2D. Among several ranks, each holds its own macro-elements: exactly one
/// has a value at a point within the mesh.
pub struct Solution {
    case: Arc<case::Case>,
    layout: Options,
    report: Report,
    history: Vec<Step>,
    /// Of each of the rank's actors.
    territories: Vec<Territory>,
    fields: Vec<Arc<Fields>>,
    was_sampled: AtomicBool,
}

impl Solution {
    pub(super) fn new(
        (case, layout): (Arc<case::Case>, Options),
        (report, history): (Report, Vec<Step>),
        parts: impl Iterator<Item = (Territory, Arc<Fields>)>,
    ) -> Self {
        let (territories, fields) = parts.unzip();
        Self { case, layout, report, history, territories, fields, was_sampled: false.into() }
    }

    pub(crate) fn case(&self) -> &case::Case {
        &self.case
    }

    /// Collective, among the ranks that solved it.
    pub(crate) fn write(&self, job: &Job, folder: &Path, interrupt: Interrupt) -> Result<()> {
        // A process alone may have posed as many, or have other CPUs by now.
        let mut layout = if job.ranks() == 1 { Options::with_threads(self.fields.len()) } else { self.layout.clone() };
        (layout.placement, layout.interrupt) =
            (if job.ranks() == 1 { Placement::None } else { layout.placement }, Some(interrupt));
        super::write::write((job, &layout), folder, &self.case, (&self.report, &self.fields, &self.history))
    }

    /// All that `report.json` holds. It is complete on every rank.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The first variable at a point; `None` outside the mesh, or in another rank's part of it.
    pub fn value(&self, point: [f64; 3]) -> Option<f64> {
        Variable { solution: self, number: 0 }.value(point)
    }

    /// Its diffusive flux −κ∇u at a point, as [`value`](Self::value) gives u.
    pub fn diffusive_flux(&self, point: [f64; 3]) -> Option<[f64; 3]> {
        Variable { solution: self, number: 0 }.diffusive_flux(point)
    }

    /// The variable with this name; that of `[equation]` is `u`.
    pub fn variable(&self, name: &str) -> Option<Variable<'_>> {
        let number =
            self.fields.first()?.variables.iter().position(|field| field.name.as_deref().unwrap_or("u") == name)?;
        Some(Variable { solution: self, number })
    }

    fn locate(&self, point: [f64; 3]) -> Option<(&Fields, usize, Barycentric)> {
        // The actors have gone, so the cores are free. A lock here could deadlock a caller that uses rayon too.
        if !self.was_sampled.load(Relaxed) && !self.was_sampled.swap(true, Relaxed) {
            self.territories.par_iter().for_each(Territory::prepare);
        }
        let (part, cell, place) = Territory::locate(&self.territories, point)?;
        Some((&self.fields[part], cell, place))
    }
}

/// One variable of a [`Solution`].
#[derive(Clone, Copy, Debug)]
pub struct Variable<'a> {
    solution: &'a Solution,
    number: usize,
}

impl Variable<'_> {
    /// See [`Solution::value`].
    pub fn value(&self, point: [f64; 3]) -> Option<f64> {
        self.solution
            .locate(point)
            .map(|(fields, cell, place)| fields.space.evaluate(fields.u_on(self.number, cell), place))
    }

    /// See [`Solution::diffusive_flux`].
    pub fn diffusive_flux(&self, point: [f64; 3]) -> Option<[f64; 3]> {
        let (fields, cell, place) = self.solution.locate(point)?;
        let component = |axis| fields.space.evaluate(fields.flux_on(self.number, cell, axis), place);
        Some(std::array::from_fn(|axis| if axis < fields.space.dimension() { component(axis) } else { 0.0 }))
    }
}

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution").field("report", &self.report).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;
    use crate::element::Space;
    use crate::mesh::vector::add_scaled;

    #[test]
    fn exactly_one_rank_has_each_point_that_one_rank_alone_would_have() {
        let rod = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/mesh/rod_v41_text.msh");
        let meshes = [
            Case::new().set("mesh.box", [3, 3]).set("mesh.refine", 2).set("mesh.refine_where", "x + y < 0.7"),
            Case::new().set("mesh.box", [3, 2, 2]).set("mesh.upper", [0.7, 0.3, 0.9]),
            Case::new().set("mesh.file", rod),
        ];
        for case in meshes {
            let case = case.set("discretization.m", 1).set("equation.diffusivity", 1).set("boundary.0.value", 1);
            let whole = case.clone().set("runtime.threads", 1).solve().unwrap();
            let posed = case.set("runtime.clock", "virtual").set("runtime.ranks", 5).set("runtime.threads", 2);
            let (posed, Fields { mesh, cells, .. }) = (posed.solve().unwrap(), &*whole.fields[0]);
            // Vertices and the middles of edges, where most ranks meet, and points a hair or more beside them.
            let nodes = Space::new(mesh.dimension(), 2, 1).nodes;
            let points = cells.iter().flat_map(|&cell| nodes.iter().map(move |&node| mesh.map(cell).point(node)));
            let beside = |point| [0.0, 1e-16, -1e-9, 1e-7, -0.3].map(|step| add_scaled(point, step, [1.0, 0.6, -0.8]));
            for point in points.flat_map(beside) {
                let ranks = posed.territories.chunks(2).filter_map(|rank| Territory::locate(rank, point));
                assert_eq!(ranks.count(), usize::from(whole.value(point).is_some()), "at {point:?}");
            }
        }
    }
}
