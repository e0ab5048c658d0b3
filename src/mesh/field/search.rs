//! Finds points among the cells of a data file.

use super::cell::DataCell;
use super::grid::Grid;
use crate::mesh::tree::{Bounds, Tree};
use crate::mesh::{Point, vector};

/// A point this far outside a cell, in local coordinates, still counts as inside.
const TOLERANCE: f64 = 1e-9;
/// Two meshes of one curved boundary miss each other. A point outside takes the nearest value if it is within this
/// share of the data's smallest extent,
const REACH_OF_WHOLE: f64 = 0.05;
/// or within this share of the nearest cell's diagonal.
const REACH_OF_CELL: f64 = 0.1;

pub struct Search {
    grid: Grid,
    bounds: Bounds,
    tree: Tree,
}

impl Search {
    /// All cells of the grid have one dimension.
    pub fn new(mut grid: Grid) -> Result<Self, String> {
        if grid.cell_count() == 0 {
            return Err("no surface or volume cell has values of that field".into());
        }
        let corners = || (0..grid.cell_count()).flat_map(|cell| grid.corners(cell));
        if !corners().flatten().all(|x| x.abs() < 1e90) {
            return Err("a point has a coordinate that is not a finite number".into());
        }
        let mut bounds = Bounds::around(corners());
        if grid.shape(0).dimension() == 2 {
            if !bounds.is_level() {
                return Err("it has only surface cells, and they do not lie in a plane z = constant".into());
            }
            bounds.upper[2] = bounds.lower[2];
            grid.points.iter_mut().for_each(|point| point[2] = bounds.lower[2]);
        }
        let around = |cell| {
            let bounds = Bounds::around(grid.corners(cell));
            bounds.widened(TOLERANCE * bounds.diagonal())
        };
        let tree = Tree::new(&(0..grid.cell_count()).map(around).collect::<Vec<_>>());
        Ok(Self { grid, bounds, tree })
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    pub fn dimension(&self) -> usize {
        self.grid.shape(0).dimension()
    }

    /// Whether every cell spans the data's whole extent in z, as in the "2D" meshes of finite-volume codes.
    pub fn is_one_cell_thick(&self) -> bool {
        let thickness = self.bounds.extent()[2];
        (0..self.grid.cell_count()).all(|cell| Bounds::around(self.grid.corners(cell)).extent()[2] > 0.9 * thickness)
    }

    /// `smooth` says that both cells give the same value on a common face, and `in_plane` that the problem is 2D.
    pub fn walker(&self, smooth: bool, in_plane: bool) -> Walker<'_> {
        // Where the sides differ, only the tree may choose one, or the result would depend on the order of the points.
        let depth_to_stay = if smooth { -TOLERANCE } else { 1e3 * TOLERANCE };
        Walker { search: self, axes: if in_plane { 2 } else { 3 }, depth_to_stay, last: None }
    }

    fn inside(&self, point: Point) -> Option<(usize, DataCell, Point)> {
        self.tree.find(point, |index| {
            let cell = DataCell::new(&self.grid, index as usize);
            cell.locate(point, -TOLERANCE).map(|local| (index as usize, cell, local))
        })
    }

    fn nearby(&self, point: Point, axes: usize) -> Option<(usize, DataCell, Point)> {
        let ((index, cell, local), distance) = self.tree.nearest(point, self.bounds.diagonal(), |index| {
            let cell = Some(DataCell::new(&self.grid, index as usize)).filter(|cell| !cell.is_degenerate())?;
            cell.nearest(point).map(|(local, distance)| ((index as usize, cell, local), distance))
        })?;
        let smallest_extent = self.bounds.extent()[..axes].iter().copied().fold(f64::INFINITY, f64::min);
        let mut cell_extent = Bounds::around(self.grid.corners(index)).extent();
        cell_extent[axes..].fill(0.0);
        let reach = (REACH_OF_WHOLE * smallest_extent).max(REACH_OF_CELL * vector::norm(cell_extent));
        (distance <= reach).then_some((index, cell, local))
    }
}

/// Locates one point after another. Most lie in the same cell as the last, so it tries that first.
pub struct Walker<'a> {
    search: &'a Search,
    axes: usize,
    depth_to_stay: f64,
    last: Option<(usize, DataCell)>,
}

impl Walker<'_> {
    /// The number of the cell that gives a point its value, that cell, and the local coordinates in it.
    pub fn locate(&mut self, point: Point) -> Option<(usize, &DataCell, Point)> {
        let mut local = self.last.as_ref().and_then(|(_, cell)| cell.locate(point, self.depth_to_stay));
        if local.is_none() && point.iter().all(|x| x.is_finite()) {
            let (index, cell, found) = self.search.inside(point).or_else(|| self.search.nearby(point, self.axes))?;
            (self.last, local) = (Some((index, cell)), Some(found));
        }
        let (index, cell) = self.last.as_ref()?;
        Some((*index, cell, local?))
    }
}
