//! Cuts the block between two faces out of a member's matrix, and numbers it as the faces do.

use super::domain::Port;
use crate::algebra::Table;
use crate::element::{MacroElement, Turn};

/// The sides of a member that a block couples: that of its rows, then that of its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cut {
    sides: [u8; 2],
    turns: [Turn; 2],
}

/// What a matrix has rows or columns for on each side.
#[derive(Clone, Copy)]
pub enum Unknowns {
    Nodes,
    Vertices,
}

impl Cut {
    pub fn new(ports: &[Port], sides: [u8; 2]) -> Self {
        Self { sides, turns: sides.map(|side| ports[usize::from(side)].turn) }
    }

    /// Adds the block to `block`, which goes by columns.
    pub fn add(self, element: &MacroElement, matrix: &Table, unknowns: [Unknowns; 2], block: &mut [f64]) {
        let vertices = self.turns.map(Turn::vertices);
        let [rows, columns] = [0, 1].map(|k| match unknowns[k] {
            Unknowns::Nodes => element.turn(self.turns[k]),
            Unknowns::Vertices => &vertices[k][..element.dimension()],
        });
        let (first_row, first_column) =
            (usize::from(self.sides[0]) * rows.len(), usize::from(self.sides[1]) * columns.len());
        for (i, &row) in rows.iter().enumerate() {
            for (&column, value) in columns.iter().zip(&matrix.values(first_row + i)[first_column..]) {
                block[column as usize * rows.len() + row as usize] += value;
            }
        }
    }
}
