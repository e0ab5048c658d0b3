//! A solved case, to be sampled.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use crate::element::Barycentric;
use crate::mesh::Territory;
use crate::simulation::{Fields, Report};

/// The solution on the last mesh or at the last time.
///
/// Points are `[x, y, z]`, and z is ignored in 2D. Among several ranks, each holds its own macro-elements: exactly one
/// has a value at a point within the mesh.
pub struct Solution {
    report: Report,
    /// Of each of the rank's actors.
    territories: Vec<Territory>,
    fields: Vec<Arc<Fields>>,
    was_sampled: AtomicBool,
}

impl Solution {
    pub(super) fn new(report: Report, parts: impl Iterator<Item = (Territory, Arc<Fields>)>) -> Self {
        let (territories, fields) = parts.unzip();
        Self { report, territories, fields, was_sampled: false.into() }
    }

    /// All that `report.json` holds. It is complete on every rank.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// u at a point; `None` outside the mesh, or in another rank's part of it.
    pub fn value(&self, point: [f64; 3]) -> Option<f64> {
        self.locate(point).map(|(fields, cell, place)| fields.space.evaluate(fields.u_on(cell), place))
    }

    /// The diffusive flux −κ∇u at a point, as [`value`](Self::value) gives u.
    pub fn diffusive_flux(&self, point: [f64; 3]) -> Option<[f64; 3]> {
        let (fields, cell, place) = self.locate(point)?;
        let space = &fields.space;
        let component =
            |axis| if axis < space.dimension() { space.evaluate(fields.flux_on(cell, axis), place) } else { 0.0 };
        Some(std::array::from_fn(component))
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

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution").field("report", &self.report).finish_non_exhaustive()
    }
}
