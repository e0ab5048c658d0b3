//! Extracts the block between two faces from an element's matrix, numbered as the faces are.

use bytemuck::{Pod, Zeroable};

use super::space::{FaceSpace, Numbering, Side};
use crate::algebra::{LANES, Pack, Table, dispatch, flat, transpose};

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
        extract::<true>(matrix, first, orders, entries);
    }

    /// Overwrites `entries` with the block.
    pub fn copy(self, face: &FaceSpace, matrix: &Table, entries: &mut [f64]) {
        let (first, orders) = self.numbering(face);
        extract::<false>(matrix, first, orders, entries);
    }

    /// The same for Pᵀ S if `axis` is 0, and for S P if it is 1. They have a table for each side along that axis.
    pub fn copy_projected(self, face: &FaceSpace, axis: usize, tables: &[Table], entries: &mut [f64]) {
        let (mut first, mut orders) = self.numbering(face);
        (first[axis], orders[axis]) = (0, &face.numberings(self.orientations[axis])[1]);
        extract::<false>(&tables[usize::from(self.sides[axis])], first, orders, entries);
    }

    /// The block's first row and column, and the numbers that the faces have for its rows and columns.
    fn numbering(self, face: &FaceSpace) -> ([usize; 2], [&Numbering; 2]) {
        (self.sides.map(|side| usize::from(side) * face.size()), self.orientations.map(|k| &face.numberings(k)[0]))
    }
}

fn extract<const ADDS: bool>(matrix: &Table, first: [usize; 2], [rows, columns]: [&Numbering; 2], entries: &mut [f64]) {
    let (rows, columns, size) = (&rows.in_cell, &columns.on_face, rows.in_cell.len());
    let (values, stride) = (flat(matrix.packs()), matrix.width() * LANES);
    let values = &values[first[0] * stride + first[1]..];
    if size.min(columns.len()) < LANES {
        for (j, &column) in columns.iter().enumerate() {
            for (entry, &i) in entries[column as usize * size..][..size].iter_mut().zip(rows) {
                *entry = values[i as usize * stride + j] + if ADDS { *entry } else { -0.0 };
            }
        }
        return;
    }
    // The last square in each direction overlaps the one before.
    dispatch!(|simd| for next_row in (0..size).step_by(LANES) {
        let i = next_row.min(size - LANES);
        let is_new = Pack(std::array::from_fn(|k| f64::from(i + k >= next_row)));
        for next_column in (0..columns.len()).step_by(LANES) {
            let (j, mut square) = (next_column.min(columns.len() - LANES), [Pack::ZERO; LANES]);
            for (pack, &row) in square.iter_mut().zip(&rows[i..][..LANES]) {
                pack.0.copy_from_slice(&values[row as usize * stride + j..][..LANES]);
            }
            for (k, (pack, &column)) in transpose(simd, square).into_iter().zip(&columns[j..][..LANES]).enumerate() {
                let entries: &mut [f64; LANES] =
                    entries[column as usize * size + i..].first_chunk_mut().expect("the square lies in the block");
                if !ADDS {
                    *entries = pack.0;
                } else if j + k >= next_column {
                    *entries = (Pack(*entries) + pack * is_new).0;
                }
            }
        }
    });
}
