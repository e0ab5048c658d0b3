//! Finds points among those cells of a data file that a rank holds.

use std::sync::Arc;

use super::cell::DataCell;
use super::grid::Grid;
use crate::mesh::tree::{Bounds, Tree};
use crate::mesh::{Point, vector};

/// A point this far outside a cell, in local coordinates, still counts as inside.
const TOLERANCE: f64 = 1e-9;
/// A point this far inside a cell is in no other.
const WELL_INSIDE: f64 = 1e3 * TOLERANCE;
/// A curved cell may reach this share of its diagonal beyond its nodes.
const BULGE: f64 = 0.1;
/// Two meshes of one curved boundary miss each other. A point outside takes the nearest value if it is within this
/// share of the data's smallest extent,
const REACH_OF_WHOLE: f64 = 0.05;
/// or within this share of the nearest cell's diagonal.
const REACH_OF_CELL: f64 = 0.1;

/// How far beyond a cell of this extent its values hold, if the data have the extent `whole` and the problem `axes`.
pub fn reach(whole: Point, mut cell: Point, axes: usize) -> f64 {
    cell[axes..].fill(0.0);
    let smallest_extent = whole[..axes].iter().copied().fold(f64::INFINITY, f64::min);
    (REACH_OF_WHOLE * smallest_extent).max(REACH_OF_CELL * vector::norm(cell))
}

/// Cells that lie close together. They travel as one.
pub struct Patch {
    pub grid: Grid,
    pub bounds: Bounds,
    tree: Tree,
}

impl Patch {
    pub fn new(mut grid: Grid) -> Self {
        grid.prepare();
        let around = |cell| {
            let bounds = Bounds::around(grid.nodes(cell));
            bounds.widened(if grid.is_curved(cell) { BULGE } else { TOLERANCE } * bounds.diagonal())
        };
        let boxes = Vec::from_iter((0..grid.cell_count()).map(around));
        Self { tree: Tree::new(&boxes), bounds: boxes.into_iter().fold(Bounds::EMPTY, Bounds::union), grid }
    }
}

/// A cell of a patch, ready to give values.
pub struct Found<'a> {
    pub grid: &'a Grid,
    pub index: usize,
    pub cell: DataCell<'a>,
}

impl<'a> Found<'a> {
    fn new(patch: &'a Patch, index: u32) -> Self {
        Self { grid: &patch.grid, index: index as usize, cell: DataCell::new(&patch.grid, index as usize) }
    }

    fn number(&self) -> u32 {
        self.grid.number(self.index)
    }
}

/// Of cells with an equal claim to a point, the first in the file wins. So all ranks agree, whatever else they hold.
pub struct Search {
    patches: Vec<Arc<Patch>>,
    tree: Tree,
    /// Those of all the file's cells.
    bounds: Bounds,
}

impl Search {
    pub fn new(patches: Vec<Arc<Patch>>, bounds: Bounds) -> Self {
        Self { tree: Tree::new(&Vec::from_iter(patches.iter().map(|patch| patch.bounds))), patches, bounds }
    }

    /// `axes` is the problem's dimension.
    pub fn walker(&self, axes: usize) -> Walker<'_> {
        Walker { search: self, axes, last: None }
    }

    /// The cell that has the point well inside it, or else the first of those that touch it. Even point data may jump
    /// between cells, as ours do, and the result must not depend on the order of the points.
    fn inside(&self, point: Point) -> Option<(Found<'_>, Point)> {
        let mut touching: Option<(Found, Point)> = None;
        let holding = self.tree.find(point, |patch| {
            let patch = &self.patches[patch as usize];
            patch.tree.find(point, |index| {
                let found = Found::new(patch, index);
                let local = found.cell.locate(point, -TOLERANCE)?;
                if found.cell.holds(local, WELL_INSIDE) {
                    return Some((found, local));
                }
                if touching.as_ref().is_none_or(|(first, _)| found.number() < first.number()) {
                    touching = Some((found, local));
                }
                None
            })
        });
        holding.or(touching)
    }

    fn nearby(&self, point: Point, axes: usize) -> Option<(Found<'_>, Point)> {
        let (mut nearest, mut order) = (None, (self.bounds.diagonal(), 0));
        self.tree.nearest(point, order.0, |patch| {
            let patch = &self.patches[patch as usize];
            patch.tree.nearest(point, order.0, |index| {
                let found = Found::new(patch, index);
                let (local, distance) = found.cell.nearest(point)?;
                if (distance, found.number()) < order {
                    (order, nearest) = ((distance, found.number()), Some((found, local)));
                }
                Some(((), distance))
            })
        });
        nearest.filter(|(found, _)| {
            order.0 <= reach(self.bounds.extent(), Bounds::around(found.grid.nodes(found.index)).extent(), axes)
        })
    }
}

/// Locates one point after another. Most lie in the same cell as the last, so it tries that first.
pub struct Walker<'a> {
    search: &'a Search,
    axes: usize,
    last: Option<Found<'a>>,
}

impl<'a> Walker<'a> {
    /// The cell that gives a point its value, and the local coordinates in it.
    pub fn locate(&mut self, point: Point) -> Option<(&Found<'a>, Point)> {
        let mut local = self.last.as_ref().and_then(|last| last.cell.locate(point, WELL_INSIDE));
        if local.is_none() && point.iter().all(|x| x.is_finite()) {
            let found = self.search.inside(point).or_else(|| self.search.nearby(point, self.axes))?;
            (self.last, local) = (Some(found.0), Some(found.1));
        }
        self.last.as_ref().zip(local)
    }
}
