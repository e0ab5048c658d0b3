//! The cells and values of a data file, whatever its format.

use crate::mesh::Point;
use crate::mesh::shape::Shape;

/// What each tuple of values belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Points,
    Cells,
    /// Each corner of each cell, so that the field may jump between cells.
    Corners,
}

pub struct Grid {
    pub points: Vec<Point>,
    /// Each cell's shape, and where its corners start in `corners`.
    cells: Vec<(Shape, usize)>,
    corners: Vec<u32>,
    pub layout: Layout,
    pub components: usize,
    pub values: Vec<f64>,
    /// Whether some cell had more nodes than corners.
    pub has_higher_order: bool,
}

impl Grid {
    pub fn new(layout: Layout, components: usize) -> Self {
        let (points, cells, corners, values) = Default::default();
        Self { points, cells, corners, layout, components, values, has_higher_order: false }
    }

    /// Adds a cell, whose nodes start with its corners.
    pub fn push_cell(&mut self, shape: Shape, nodes: &[u32]) {
        self.cells.push((shape, self.corners.len()));
        self.corners.extend(&nodes[..shape.corners()]);
        self.has_higher_order |= nodes.len() > shape.corners();
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    pub fn shape(&self, cell: usize) -> Shape {
        self.cells[cell].0
    }

    pub fn corners(&self, cell: usize) -> impl Iterator<Item = Point> {
        let (shape, start) = self.cells[cell];
        self.corners[start..start + shape.corners()].iter().map(|&point| self.points[point as usize])
    }

    /// The sum of a component's values at a cell's corners, times their weights. For cell data, the cell's value.
    pub fn combine(&self, cell: usize, weights: &[f64; 8], component: usize) -> f64 {
        let (shape, start) = self.cells[cell];
        let value = |tuple: usize| self.values[tuple * self.components + component];
        let corners = (start..start + shape.corners()).zip(weights);
        match self.layout {
            Layout::Cells => value(cell),
            Layout::Points => corners.map(|(corner, weight)| weight * value(self.corners[corner] as usize)).sum(),
            Layout::Corners => corners.map(|(corner, weight)| weight * value(corner)).sum(),
        }
    }

    pub fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for numbers in [self.points.as_flattened(), &self.values] {
            hasher.update(bytemuck::cast_slice(numbers));
        }
        hasher.update(bytemuck::cast_slice(&self.corners));
        hasher.finalize()
    }
}
