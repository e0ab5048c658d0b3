//! Incomplete LU of a block matrix with no fill, ILU(0).

use std::collections::BTreeMap;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::blocks::{BlockStore, Precision};
use super::factors::invert;
use super::lists::Lists;
use super::sparse::Term;

/// For each block row, its blocks by column.
pub type BlockMatrix = Vec<BTreeMap<u32, Mat<f64>>>;

pub struct Ilu {
    /// Each row on its own, as row 0.
    lower: Lists<Term>,
    /// The inverse of each pivot, as a row of one block.
    pivots: Lists<Term>,
    upper: Lists<Term>,
    blocks: BlockStore,
    sums: Vec<f64>,
}

impl Ilu {
    /// Fails with the row whose pivot is singular.
    pub fn new(mut matrix: BlockMatrix, size: usize) -> Result<Self, usize> {
        for i in 0..matrix.len() {
            let (done, [row, ..]) = matrix.split_at_mut(i) else { unreachable!("row {i} exists") };
            for k in row.range(..i as u32).map(|(&k, _)| k).collect::<Vec<_>>() {
                let multiplier = &row[&k] * &done[k as usize][&k];
                for (j, block) in done[k as usize].range(k + 1..) {
                    if let Some(target) = row.get_mut(j) {
                        matmul(target, Accum::Add, &multiplier, block, -1.0, Par::Seq);
                    }
                }
                row.insert(k, multiplier);
            }
            row.insert(i as u32, invert(row[&(i as u32)].as_ref()).map_err(|_| i)?);
        }

        let mut blocks = BlockStore::new(size, size, matrix.iter().map(BTreeMap::len).sum(), Precision::Double);
        let ([mut lower, mut pivots, mut upper], mut numbers) = (<[Lists<Term>; 3]>::default(), 0..);
        for (i, row) in (0..).zip(matrix) {
            let mut terms = Vec::new();
            for ((column, block), number) in row.into_iter().zip(&mut numbers) {
                let columns = blocks.block_mut(number).chunks_mut(size).enumerate();
                columns.for_each(|(j, values)| values.copy_from_slice(block.col_as_slice(j)));
                terms.push(Term { row: 0, column, block: number });
            }
            let pivot = terms.partition_point(|term| term.column < i);
            lower.push(terms[..pivot].iter().copied());
            pivots.push([Term { column: 0, ..terms[pivot] }]);
            upper.push(terms[pivot + 1..].iter().copied());
        }
        Ok(Self { lower, pivots, upper, blocks, sums: vec![0.0; size] })
    }

    /// Overwrites the right-hand side with the solution.
    pub fn solve(&mut self, x: &mut [f64]) {
        let Self { lower, pivots, upper, blocks, sums } = self;
        let size = sums.len();
        for i in 0..lower.count() {
            sums.copy_from_slice(&x[i * size..][..size]);
            blocks.add_products(-1.0, lower.get(i), x, sums);
            x[i * size..][..size].copy_from_slice(sums);
        }
        for i in (0..upper.count()).rev() {
            sums.copy_from_slice(&x[i * size..][..size]);
            blocks.add_products(-1.0, upper.get(i), x, sums);
            x[i * size..][..size].fill(0.0);
            blocks.add_products(1.0, pivots.get(i), sums, &mut x[i * size..]);
        }
    }
}
