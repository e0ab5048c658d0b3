//! Finds the cell that holds a point.

use macrohdg_runtime::Actor;

use super::tree::{Bounds, Tree};
use super::{CellId, Mesh, Point, vector};
use crate::Result;

/// How far outside a point may lie, in sizes of the unrefined cell. A round boundary misses its faces by this much.
const FACETED_REACH: f64 = 0.03;
/// The same for a box, whose boundary faces are exact.
const EXACT_REACH: f64 = 1e-5;

/// Where a point lies, as one actor sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Located {
    Here(CellId, [f64; 4]),
    Elsewhere,
    Outside,
}

/// A search structure over the cells of one actor.
#[derive(Clone, Debug)]
pub struct Locator {
    tree: Tree,
}

impl Locator {
    pub fn new(mesh: &Mesh) -> Self {
        let boxes: Vec<_> = mesh.cells().map(|cell| mesh.map(cell).bounds()).collect();
        Self { tree: Tree::new(&boxes) }
    }

    /// Around this actor's cells.
    pub(super) fn bounds(&self) -> Bounds {
        self.tree.bounds()
    }

    /// The cell of this actor that holds a point, its barycentric coordinates there, and how far it was moved. In 2D,
    /// z is ignored.
    ///
    /// A point a hair outside the cells is moved to the nearest one inside. Refinement does not change how far that goes.
    pub fn locate(&self, mesh: &Mesh, point: Point) -> Option<(CellId, [f64; 4], f64)> {
        let point = Some(in_plane(mesh, point)).filter(|point| point.iter().all(|x| x.is_finite()))?;
        let ((cell, barycentric), distance) = self.tree.nearest(point, f64::MAX, |item| {
            let (barycentric, distance) = mesh.map(CellId(item)).nearest(point)?;
            Some(((CellId(item), barycentric), distance))
        })?;
        (distance <= reach(mesh, cell) + vector::rounding(&point[..mesh.dimension()])).then_some((
            cell,
            barycentric,
            distance,
        ))
    }

    /// Collective. Of the cells that are equally near a point, that with the lowest number has it, so that no layout
    /// changes a value there.
    pub fn locate_among_actors(&self, actor: &mut Actor, mesh: &Mesh, points: &[Point]) -> Result<Vec<Located>> {
        let distance = |&point| self.locate(mesh, point).map_or(f64::INFINITY, |(.., distance)| distance);
        let mut least: Vec<_> = points.iter().map(|point| -distance(point)).collect();
        actor.max(&mut least)?;
        let first = |(&point, &least): (&Point, &f64)| {
            let point = in_plane(mesh, point);
            let limit = Some(vector::rounding(&point) + f64::EPSILON * mesh.length_scale() - least)
                .filter(|x| x.is_finite())?;
            let near = self.tree.near(point, limit).into_iter().map(CellId);
            let places =
                near.filter_map(|cell| Some((cell, mesh.map(cell).nearest(point).filter(|found| found.1 <= limit)?.0)));
            places.min_by_key(|&(cell, _)| cell)
        };
        let own: Vec<_> = points.iter().zip(&least).map(first).collect();
        let key = |own: &Option<(CellId, _)>| own.map_or(f64::NEG_INFINITY, |(cell, _)| -f64::from(mesh.number(cell)));
        let mut lowest: Vec<_> = own.iter().map(key).collect();
        actor.max(&mut lowest)?;
        let located = |(own, lowest): (Option<_>, f64)| match own {
            Some((cell, place)) if key(&own) == lowest => Located::Here(cell, place),
            _ if lowest.is_finite() => Located::Elsewhere,
            _ => Located::Outside,
        };
        Ok(own.into_iter().zip(lowest).map(located).collect())
    }

    /// A cell other than that with the number `except` that holds the point, with no allowance.
    pub(super) fn other_cell_at(&self, mesh: &Mesh, point: Point, except: u32) -> Option<CellId> {
        self.tree.find(point, |item| {
            let cell = CellId(item);
            (mesh.number(cell) != except && mesh.map(cell).invert(point)?.iter().all(|&weight| weight > -1e-12))
                .then_some(cell)
        })
    }
}

/// How far outside the mesh a point may lie, if this is its nearest cell.
pub(super) fn reach(mesh: &Mesh, cell: CellId) -> f64 {
    let root_size = mesh.map(cell).size() * 2f64.powi(mesh.level(cell).into());
    root_size * if mesh.whole.source.path.is_some() { FACETED_REACH } else { EXACT_REACH }
}

fn in_plane(mesh: &Mesh, [x, y, z]: Point) -> Point {
    [x, y, if mesh.dimension() == 2 { mesh.bounds()[0][2] } else { z }]
}
