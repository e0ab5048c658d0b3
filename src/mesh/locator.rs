//! Finds the cell that holds a point.

use super::tree::Tree;
use super::{CellId, Mesh, Point, vector};

/// How far outside a point may lie, in sizes of the unrefined cell. A round boundary misses its faces by this much.
const FACETED_REACH: f64 = 0.03;
/// The same for a box, whose boundary faces are exact.
const EXACT_REACH: f64 = 1e-5;

/// A search structure over the cells of one mesh.
#[derive(Clone, Debug)]
pub struct Locator {
    tree: Tree,
}

impl Locator {
    pub fn new(mesh: &Mesh) -> Self {
        let boxes: Vec<_> = mesh.cells().map(|cell| mesh.map(cell).bounds()).collect();
        Self { tree: Tree::new(&boxes) }
    }

    /// The cell that holds a point, and its barycentric coordinates there. In 2D, z is ignored.
    ///
    /// A point a hair outside the mesh is moved to the nearest one inside. Refinement does not change how far that goes.
    pub fn locate(&self, mesh: &Mesh, mut point: Point) -> Option<(CellId, [f64; 4])> {
        if mesh.dimension == 2 {
            point[2] = mesh.vertices[0][2];
        }
        if !point.iter().all(|x| x.is_finite()) {
            return None;
        }
        let ((cell, barycentric), distance) = self.tree.nearest(point, f64::MAX, |item| {
            let (barycentric, distance) = mesh.map(CellId(item)).nearest(point)?;
            Some(((CellId(item), barycentric), distance))
        })?;
        (distance <= reach(mesh, cell) + vector::rounding(&point[..mesh.dimension])).then_some((cell, barycentric))
    }

    /// A cell other than `except` that holds the point, with no allowance.
    pub(super) fn other_cell_at(&self, mesh: &Mesh, point: Point, except: CellId) -> Option<CellId> {
        self.tree.find(point, |item| {
            let cell = CellId(item);
            (cell != except && mesh.map(cell).invert(point)?.iter().all(|&weight| weight > -1e-12)).then_some(cell)
        })
    }
}

/// How far outside the mesh a point may lie, if this is its nearest cell.
pub(super) fn reach(mesh: &Mesh, cell: CellId) -> f64 {
    let root_size = mesh.map(cell).size() * 2f64.powi(mesh.level(cell).into());
    root_size * if mesh.source.path.is_some() { FACETED_REACH } else { EXACT_REACH }
}
