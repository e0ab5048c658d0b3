//! A solved case, to be sampled.

use std::fmt;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::element::Barycentric;
use crate::mesh::{CellId, Locator};
use crate::simulation::{Fields, Report};

/// The solution on the last mesh or at the last time.
///
/// Points are `[x, y, z]`, and z is ignored in 2D. Among several ranks, each holds its own macro-elements: exactly one
/// has a value at a point within the mesh.
pub struct Solution {
    report: Report,
    fields: Fields,
    /// The search structure, and the place of each cell in the fields.
    index: OnceLock<(Locator, FxHashMap<CellId, usize>)>,
}

impl Solution {
    pub(super) fn new(report: Report, fields: Fields) -> Self {
        Self { report, fields, index: OnceLock::new() }
    }

    /// All that `report.json` holds. It is complete on every rank.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// u at a point; `None` outside the mesh, or in another rank's part of it.
    pub fn value(&self, point: [f64; 3]) -> Option<f64> {
        self.locate(point).map(|(cell, place)| self.fields.space.evaluate(self.fields.u_on(cell), place))
    }

    /// The diffusive flux −κ∇u at a point, as [`value`](Self::value) gives u.
    pub fn diffusive_flux(&self, point: [f64; 3]) -> Option<[f64; 3]> {
        let ((cell, place), space) = (self.locate(point)?, &self.fields.space);
        let component =
            |axis| if axis < space.dimension() { space.evaluate(self.fields.flux_on(cell, axis), place) } else { 0.0 };
        Some(std::array::from_fn(component))
    }

    fn locate(&self, point: [f64; 3]) -> Option<(usize, Barycentric)> {
        let Fields { mesh, cells, .. } = &self.fields;
        let (locator, places) =
            self.index.get_or_init(|| (Locator::new(mesh), cells.iter().copied().zip(0..).collect()));
        let (cell, place) = locator.locate(mesh, point)?;
        Some((*places.get(&cell)?, place))
    }
}

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solution").field("report", &self.report).finish_non_exhaustive()
    }
}
