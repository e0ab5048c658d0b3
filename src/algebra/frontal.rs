//! Multifrontal LU of a block matrix with a symmetric pattern, in a given nested dissection.
//!
//! Rows are exchanged only within a front, which is stable enough for a matrix whose symmetric part is definite. Free
//! pivoting has to allow for the fill of AᵀA, which takes over ten times the memory.

use std::collections::BTreeMap;

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Accum, Mat, MatMut, Par};

use super::dissection::Dissection;
use super::factors::{Singular, substitute};

/// For each block row, its blocks by column.
pub type BlockMatrix = Vec<BTreeMap<u32, Mat<f64>>>;

pub struct Frontal {
    /// Children come before their parents.
    fronts: Vec<Front>,
    size: usize,
    /// The vectors of one front.
    scratch: [Vec<f64>; 2],
}

/// The matrix [P R; B ·] on the block rows of one separator and on those that they border.
struct Front {
    pivots: Vec<u32>,
    border: Vec<u32>,
    /// Of P, after each row is scaled.
    lu: PartialPivLu<f64>,
    row_scales: Vec<f64>,
    /// P⁻¹ R and B.
    right: Mat<f64>,
    below: Mat<f64>,
}

impl Frontal {
    pub fn new(matrix: &BlockMatrix, size: usize, tree: &Dissection) -> Result<Self, Singular> {
        let mut frontal = Self { fronts: Vec::new(), size, scratch: Default::default() };
        frontal.eliminate(matrix, tree, 1)?;
        Ok(frontal)
    }

    /// Factors a subtree, and gives the Schur complement on its border.
    fn eliminate(&mut self, matrix: &BlockMatrix, tree: &Dissection, node: usize) -> Result<Mat<f64>, Singular> {
        let mut children = Vec::new();
        for child in (2 * node..2 * node + 2).filter(|&child| child < tree.borders.len()) {
            children.push((&tree.borders[child], self.eliminate(matrix, tree, child)?));
        }
        let (pivots, border, size) = (tree.pivots.get(node), &tree.borders[node], self.size);
        let place = |row: &u32| {
            Some(
                size * pivots
                    .binary_search(row)
                    .or_else(|_| border.binary_search(row).map(|k| pivots.len() + k))
                    .ok()?,
            )
        };

        let (split, rest) = (size * pivots.len(), size * border.len());
        let mut front = Mat::<f64>::zeros(split + rest, split + rest);
        for (i, row) in pivots.iter().enumerate().map(|(k, row)| (size * k, row)) {
            for (j, column, block) in
                matrix[*row as usize].iter().filter_map(|(column, block)| Some((place(column)?, column, block)))
            {
                front.submatrix_mut(i, j, size, size).copy_from(block);
                front.submatrix_mut(j, i, size, size).copy_from(&matrix[*column as usize][row]);
            }
        }
        for (rows, update) in children {
            let places: Vec<_> = rows.iter().filter_map(place).collect();
            for (column, target) in places.iter().flat_map(|&first| first..first + size).enumerate() {
                let sums = front.col_as_slice_mut(target);
                for (&first, terms) in places.iter().zip(update.col_as_slice(column).chunks(size)) {
                    sums[first..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
                }
            }
        }

        // Without the scaling, units and contrasts would choose the pivots.
        let row_scales: Vec<_> = (0..split).map(|i| front[(i, i)].abs().max(f64::MIN_POSITIVE).recip()).collect();
        for j in 0..split + rest {
            front.col_as_slice_mut(j).iter_mut().zip(&row_scales).for_each(|(entry, scale)| *entry *= scale);
        }
        let (top, right, below, update) = front.split_at(split, split);
        let (lu, mut right, mut update) = (top.partial_piv_lu(), right.to_owned(), update.to_owned());
        lu.solve_in_place(&mut right);
        if !lu.U().diagonal().column_vector().iter().all(|pivot| pivot.is_normal()) || !right.is_all_finite() {
            return Err(Singular);
        }
        matmul(&mut update, Accum::Add, below, &right, -1.0, Par::Seq);
        self.fronts.push(Front {
            pivots: pivots.to_vec(),
            border: border.clone(),
            lu,
            row_scales,
            right,
            below: below.to_owned(),
        });
        Ok(update)
    }

    /// Overwrites the right-hand side with the solution.
    pub fn solve(&mut self, x: &mut [f64]) {
        let (size, [own, other]) = (self.size, &mut self.scratch);
        for front in &self.fronts {
            gather(x, &front.pivots, size, other);
            own.clear();
            own.extend(front.lu.P().arrays().0.iter().map(|&i| front.row_scales[i] * other[i]));
            substitute(&front.lu, own);
            scatter(own, &front.pivots, size, x);
            gather(x, &front.border, size, other);
            matmul(column(other), Accum::Add, &front.below, column(own), -1.0, Par::Seq);
            scatter(other, &front.border, size, x);
        }
        for front in self.fronts.iter().rev() {
            gather(x, &front.pivots, size, own);
            gather(x, &front.border, size, other);
            matmul(column(own), Accum::Add, &front.right, column(other), -1.0, Par::Seq);
            scatter(own, &front.pivots, size, x);
        }
    }
}

fn column(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

fn gather(x: &[f64], rows: &[u32], size: usize, values: &mut Vec<f64>) {
    values.clear();
    rows.iter().for_each(|&row| values.extend_from_slice(&x[row as usize * size..][..size]));
}

fn scatter(values: &[f64], rows: &[u32], size: usize, x: &mut [f64]) {
    rows.iter()
        .zip(values.chunks(size))
        .for_each(|(&row, values)| x[row as usize * size..][..size].copy_from_slice(values));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dissected_chain_is_solved_in_the_memory_that_was_counted() {
        const ROWS: usize = 70;
        let mut elements = super::super::Lists::default();
        (1..ROWS as u32).for_each(|row| elements.push([row - 1, row]));
        let entry = |i: usize, j: usize| if i == j { 9.0 } else { ((7 * i + j * j) as f64).sin() };
        let block = |i: usize, j: usize| (j as u32, Mat::from_fn(3, 3, |r, c| entry(3 * i + r, 3 * j + c)));
        let matrix: BlockMatrix =
            (0..ROWS).map(|i| (i.saturating_sub(1)..ROWS.min(i + 2)).map(|j| block(i, j)).collect()).collect();
        let product =
            |i: usize| (0..3 * ROWS).filter(|j| (j / 3).abs_diff(i / 3) <= 1).map(|j| entry(i, j) * j as f64).sum();
        let (mut x, tree) = (Vec::<f64>::from_iter((0..3 * ROWS).map(product)), Dissection::new(&elements, ROWS));
        let mut lu = Frontal::new(&matrix, 3, &tree).unwrap();
        lu.solve(&mut x);
        assert!(x.iter().enumerate().all(|(j, x)| (x - j as f64).abs() < 1e-11), "{x:?}");

        let shapes = lu.fronts.iter().map(|front| front.right.shape());
        let kept: usize = shapes.map(|(pivots, border)| 2 * pivots * (pivots + border)).sum();
        assert!(lu.fronts.len() > 7 && (1.0..1.3).contains(&(tree.fill(3).entries / kept as f64)));
    }
}
