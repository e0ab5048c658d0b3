//! Extracts the block between two faces from an element's matrix, numbered as the faces are.

use bytemuck::{Pod, Zeroable};

use super::space::{FaceSpace, Side};
use crate::algebra::Table;

/// Which block of an element's matrix: the side of its rows, then that of its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Block {
    sides: [u8; 2],
    orientations: [u8; 2],
}

impl Block {
    pub fn new(all: &[Side], sides: [u8; 2]) -> Self {
        Self { sides, orientations: sides.map(|side| all[usize::from(side)].orientation) }
    }

    /// Adds the block to `entries`, which go by columns.
    pub fn add(self, face: &FaceSpace, matrix: &Table, entries: &mut [f64]) {
        let (first, orders) = self.numbering(face);
        extract(matrix, first, orders, entries, |entry, value| *entry += value);
    }

    /// Overwrites `entries` with the block.
    pub fn copy(self, face: &FaceSpace, matrix: &Table, entries: &mut [f64]) {
        let (first, orders) = self.numbering(face);
        extract(matrix, first, orders, entries, |entry, value| *entry = value);
    }

    /// The same for Pᵀ S if `axis` is 0, and for S P if it is 1. They have a table for each side along that axis.
    pub fn copy_projected(self, face: &FaceSpace, axis: usize, tables: &[Table], entries: &mut [f64]) {
        let (mut first, mut orders) = self.numbering(face);
        (first[axis], orders[axis]) = (0, face.coarse_permutation(self.orientations[axis]));
        extract(&tables[usize::from(self.sides[axis])], first, orders, entries, |entry, value| *entry = value);
    }

    /// The block's first row and column, and the numbers that the faces have for its rows and columns.
    fn numbering(self, face: &FaceSpace) -> ([usize; 2], [&[u32]; 2]) {
        (self.sides.map(|side| usize::from(side) * face.size()), self.orientations.map(|k| face.permutation(k)))
    }
}

fn extract(
    matrix: &Table,
    first: [usize; 2],
    [rows, columns]: [&[u32]; 2],
    entries: &mut [f64],
    put: impl Fn(&mut f64, f64),
) {
    // Four rows at a time read each column's number once.
    let (size, row) = (rows.len(), |i: usize| &matrix.values(first[0] + i)[first[1]..][..columns.len()]);
    let (fours, rest) = rows.as_chunks::<4>();
    for (i, places) in (0..).step_by(4).zip(fours) {
        let (values, places) = ([row(i), row(i + 1), row(i + 2), row(i + 3)], places.map(|place| place as usize));
        assert!(places.iter().all(|&place| place < size));
        for (j, &column) in columns.iter().enumerate() {
            let entries = &mut entries[column as usize * size..][..size];
            (0..4).for_each(|k| put(&mut entries[places[k]], values[k][j]));
        }
    }
    for (i, &place) in (size - rest.len()..).zip(rest) {
        for (&column, &value) in columns.iter().zip(row(i)) {
            put(&mut entries[column as usize * size + place as usize], value);
        }
    }
}
