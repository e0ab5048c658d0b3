//! Some cells of a data file, with their points and values.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Packet, Reader};

use crate::mesh::Point;
use crate::mesh::basis::Basis;
use crate::mesh::kind::Kind;
use crate::mesh::vector;

/// What each tuple of values belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Points,
    Cells,
    /// Each node of each cell, so that the field may jump between cells.
    Nodes,
}

pub struct Grid {
    pub points: Vec<Point>,
    cells: Vec<Cell>,
    nodes: Vec<u32>,
    layout: Layout,
    components: usize,
    pub values: Vec<f64>,
    /// For its kinds of higher order, and for each cell whether it is curved. Both are made by [`Self::prepare`].
    bases: Vec<(Kind, Basis)>,
    is_curved: Vec<bool>,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Cell {
    number: u32,
    kind: u32,
    /// Where its nodes start in `nodes`.
    start: u32,
}

/// A node that is off its straight place by less than this share of the cell's size is rounded, not bent.
const STRAIGHT: f64 = 1e-12;

impl Grid {
    pub fn new(layout: Layout, components: usize) -> Self {
        let (points, cells, nodes, values, bases, is_curved) = Default::default();
        Self { points, cells, nodes, layout, components, values, bases, is_curved }
    }

    pub fn pack(&self, packet: &mut Packet) {
        packet.put(&self.points).put(&self.cells).put(&self.nodes).put(&self.values);
    }

    pub fn unpack(packet: &mut Reader, layout: Layout, components: usize) -> Self {
        let (points, cells, nodes) = (packet.take().to_vec(), packet.take().to_vec(), packet.take().to_vec());
        Self { points, cells, nodes, values: packet.take().to_vec(), ..Self::new(layout, components) }
    }

    pub fn push_cell(&mut self, number: u32, kind: Kind, nodes: impl Iterator<Item = u32>) {
        self.cells.push(Cell { number, kind: kind.to_bits(), start: self.nodes.len() as u32 });
        self.nodes.extend(nodes);
    }

    /// To be called once it has all its cells and points.
    pub fn prepare(&mut self) {
        for cell in 0..self.cell_count() {
            let kind = self.kind(cell).fitted(|k| self.node(cell, k));
            self.cells[cell].kind = kind.to_bits();
            if kind.degree > 1 && self.basis(cell).is_none() {
                self.bases.push((kind, Basis::new(kind)));
            }
            let noise = || {
                STRAIGHT * vector::distance(self.node(cell, 0), self.node(cell, 2))
                    + vector::rounding(&self.node(cell, 0))
            };
            let is_bent = |basis: &Basis| basis.bends(|k| self.node(cell, k)).any(|bend| vector::norm(bend) > noise());
            self.is_curved.push(self.basis(cell).is_some_and(is_bent));
        }
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The tuples of values that the cells need.
    pub fn tuple_count(&self) -> usize {
        match self.layout {
            Layout::Points => self.points.len(),
            Layout::Cells => self.cells.len(),
            Layout::Nodes => self.nodes.len(),
        }
    }

    /// A cell's place in the file.
    pub fn number(&self, cell: usize) -> u32 {
        self.cells[cell].number
    }

    pub fn kind(&self, cell: usize) -> Kind {
        Kind::from_bits(self.cells[cell].kind)
    }

    /// `None` for a cell of the first order.
    pub fn basis(&self, cell: usize) -> Option<&Basis> {
        self.bases.iter().find(|(kind, _)| *kind == self.kind(cell)).map(|(_, basis)| basis)
    }

    pub fn is_curved(&self, cell: usize) -> bool {
        self.is_curved[cell]
    }

    /// Of its nodes among the points.
    pub fn indices(&self, cell: usize) -> &[u32] {
        &self.nodes[self.cells[cell].start as usize..][..self.kind(cell).nodes()]
    }

    pub fn node(&self, cell: usize, k: usize) -> Point {
        self.points[self.indices(cell)[k] as usize]
    }

    pub fn nodes(&self, cell: usize) -> impl Iterator<Item = Point> {
        self.indices(cell).iter().map(|&point| self.points[point as usize])
    }

    /// The sum of a component's values at a cell's nodes, times their weights. For cell data, the cell's value.
    pub fn combine(&self, cell: usize, weights: &[f64], component: usize) -> f64 {
        let value = |tuple: usize| self.values[tuple * self.components + component];
        let nodes = (self.cells[cell].start as usize..).zip(weights);
        match self.layout {
            Layout::Cells => value(cell),
            Layout::Points => nodes.map(|(node, weight)| weight * value(self.nodes[node] as usize)).sum(),
            Layout::Nodes => nodes.map(|(node, weight)| weight * value(node)).sum(),
        }
    }
}
