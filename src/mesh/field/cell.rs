//! One cell of a data file, ready to locate points in.

use super::faceted::Faceted;
use super::grid::Grid;
use super::mapped::Mapped;
use crate::mesh::Point;
use crate::mesh::shape::Shape;

#[expect(
    clippy::large_enum_variant,
    reason = "the large one is the usual one, and is made for each candidate of a search"
)]
pub enum DataCell<'a> {
    Mapped(Mapped<'a>),
    Faceted(Faceted),
}

impl<'a> DataCell<'a> {
    pub fn new(grid: &'a Grid, cell: usize) -> Self {
        match grid.kind(cell).shape {
            Shape::Polygon | Shape::Polyhedron => Self::Faceted(Faceted::new(grid, cell)),
            _ => Self::Mapped(Mapped::new(grid, cell)),
        }
    }

    /// The local coordinates of a point, if it is at least `depth` inside. A negative depth reaches outside.
    pub fn locate(&self, point: Point, depth: f64) -> Option<Point> {
        match self {
            Self::Mapped(cell) => cell.locate(point, depth),
            Self::Faceted(cell) => cell.locate(point),
        }
    }

    /// Whether local coordinates that it has located are at least `depth` inside.
    pub fn holds(&self, local: Point, depth: f64) -> bool {
        if let Self::Mapped(cell) = self { cell.holds(local, depth) } else { true }
    }

    /// The local coordinates of the nearest point of its surface, and the distance. `None` if it has no extent.
    pub fn nearest(&self, point: Point) -> Option<(Point, f64)> {
        match self {
            Self::Mapped(cell) => cell.nearest(point),
            Self::Faceted(cell) => cell.nearest(point),
        }
    }

    /// Sets the weight of each node's value at a point, or its derivative `along` an axis of space.
    pub fn weights(&self, local: Point, along: Option<usize>, weights: &mut Vec<f64>) {
        match (self, along) {
            (Self::Mapped(cell), None) => cell.weights(local, weights),
            (Self::Mapped(cell), Some(axis)) => cell.weight_slopes(local, axis, weights),
            (Self::Faceted(cell), _) => cell.weights(local, along, weights),
        }
    }
}
