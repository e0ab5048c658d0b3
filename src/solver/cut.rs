//! Cuts the block between two faces out of a member's matrix, and numbers it as the faces do.

use super::domain::Port;
use crate::algebra::Table;
use crate::element::{MacroElement, Orientation};

/// The sides of a member that a block couples: that of its rows, then that of its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cut {
    sides: [u8; 2],
    turns: [Orientation; 2],
}

impl Cut {
    pub fn new(ports: &[Port], sides: [u8; 2]) -> Self {
        Self { sides, turns: sides.map(|side| ports[usize::from(side)].turn) }
    }

    /// Adds the block of S to `block`, which goes by columns.
    pub fn add(self, element: &MacroElement, matrix: &Table, block: &mut [f64]) {
        let (first, orders) = self.nodes(element);
        place(matrix, first, orders, block, |entry, value| *entry += value);
    }

    /// Overwrites `block` with the block of S.
    pub fn copy(self, element: &MacroElement, matrix: &Table, block: &mut [f64]) {
        let (first, orders) = self.nodes(element);
        place(matrix, first, orders, block, |entry, value| *entry = value);
    }

    /// The same for Pᵀ S if `axis` is 0, and for S P if it is 1. They have a table for each side along that axis.
    pub fn copy_thin(self, element: &MacroElement, axis: usize, tables: &[Table], block: &mut [f64]) {
        let ((mut first, mut orders), vertices) = (self.nodes(element), self.turns[axis].vertices());
        (first[axis], orders[axis]) = (0, &vertices[..element.dimension()]);
        place(&tables[usize::from(self.sides[axis])], first, orders, block, |entry, value| *entry = value);
    }

    /// The block's first row and column, and the numbers that the faces have for its rows and columns.
    fn nodes(self, element: &MacroElement) -> ([usize; 2], [&[u32]; 2]) {
        (
            self.sides.map(|side| usize::from(side) * element.face.size()),
            self.turns.map(|turn| element.face_permutation(turn)),
        )
    }
}

fn place(
    matrix: &Table,
    first: [usize; 2],
    [rows, columns]: [&[u32]; 2],
    block: &mut [f64],
    put: impl Fn(&mut f64, f64),
) {
    for (i, &row) in rows.iter().enumerate() {
        let block = &mut block[row as usize..];
        for (&column, &value) in columns.iter().zip(&matrix.values(first[0] + i)[first[1]..]) {
            put(&mut block[column as usize * rows.len()], value);
        }
    }
}
