//! Some cells of a data file, with their points and values.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Packet, Reader};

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
    cells: Vec<Cell>,
    corners: Vec<u32>,
    layout: Layout,
    components: usize,
    pub values: Vec<f64>,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Cell {
    number: u32,
    shape: u32,
    /// Where its corners start in `corners`.
    start: u32,
}

impl Grid {
    pub fn new(layout: Layout, components: usize) -> Self {
        let (points, cells, corners, values) = Default::default();
        Self { points, cells, corners, layout, components, values }
    }

    pub fn pack(&self, packet: &mut Packet) {
        packet.put(&self.points).put(&self.cells).put(&self.corners).put(&self.values);
    }

    pub fn unpack(packet: &mut Reader, layout: Layout, components: usize) -> Self {
        let (points, cells, corners) = (packet.take().to_vec(), packet.take().to_vec(), packet.take().to_vec());
        Self { points, cells, corners, layout, components, values: packet.take().to_vec() }
    }

    pub fn push_cell(&mut self, number: u32, shape: Shape, corners: &[u32]) {
        self.cells.push(Cell { number, shape: shape as u32, start: self.corners.len() as u32 });
        self.corners.extend(corners);
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The tuples of values that the cells need.
    pub fn tuple_count(&self) -> usize {
        match self.layout {
            Layout::Points => self.points.len(),
            Layout::Cells => self.cells.len(),
            Layout::Corners => self.corners.len(),
        }
    }

    /// A cell's place in the file.
    pub fn number(&self, cell: usize) -> u32 {
        self.cells[cell].number
    }

    pub fn shape(&self, cell: usize) -> Shape {
        Shape::ALL[self.cells[cell].shape as usize]
    }

    pub fn corners(&self, cell: usize) -> impl Iterator<Item = Point> {
        let corners = &self.corners[self.cells[cell].start as usize..][..self.shape(cell).corners()];
        corners.iter().map(|&point| self.points[point as usize])
    }

    /// The sum of a component's values at a cell's corners, times their weights. For cell data, the cell's value.
    pub fn combine(&self, cell: usize, weights: &[f64; 8], component: usize) -> f64 {
        let start = self.cells[cell].start as usize;
        let value = |tuple: usize| self.values[tuple * self.components + component];
        let corners = (start..start + self.shape(cell).corners()).zip(weights);
        match self.layout {
            Layout::Cells => value(cell),
            Layout::Points => corners.map(|(corner, weight)| weight * value(self.corners[corner] as usize)).sum(),
            Layout::Corners => corners.map(|(corner, weight)| weight * value(corner)).sum(),
        }
    }
}
