//! LU factors behind one interface, with the check for singularity that faer leaves to its caller.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::{DenseSolveCore, PartialPivLu};
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, Mat, MatMut, MatRef, Par};

use super::simd::{LANES, Pack, dispatch, flat, flat_mut};
use super::sparse::Sparse;
use super::static_lu::{Elimination, StaticLu};
use super::table::Table;

/// The matrix has no inverse in floating point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Singular;

/// Memory that solves reuse.
#[derive(Default)]
pub struct SolveScratch {
    permuted: Table,
    vector: Vec<f64>,
    stack: Option<MemBuffer>,
}

/// A factored square matrix.
pub enum Factors {
    Dense(Box<PartialPivLu<f64>>),
    Static(StaticLu),
    Pivoted(Box<PivotedLu>),
}

impl Factors {
    pub fn dense(matrix: MatRef<f64>) -> Result<Self, Singular> {
        let lu = matrix.partial_piv_lu();
        let floor = 1e-15 * matrix.norm_max();
        let regular = lu.U().diagonal().column_vector().iter().all(|pivot| pivot.abs() > floor && pivot.is_finite());
        if regular { Ok(Self::Dense(Box::new(lu))) } else { Err(Singular) }
    }

    /// In the fixed order where that is stable, and with pivoting where it is not.
    pub fn sparse(elimination: &Arc<Elimination>, matrix: Sparse, scratch: &mut Table) -> Result<Self, Singular> {
        /// Up to this size, dense LU is the quicker way to pivot.
        const SMALL: usize = 1500;
        let size = matrix.pattern.rows();
        match StaticLu::new(elimination, matrix, scratch) {
            Some(lu) => Ok(Self::Static(lu)),
            None if size <= SMALL => Self::dense(matrix.to_dense(size).view()),
            None => Self::pivoted(size, matrix.triplets()),
        }
    }

    pub fn pivoted(size: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> Result<Self, Singular> {
        Ok(Self::Pivoted(Box::new(PivotedLu::new(size, entries)?)))
    }

    /// Overwrites the panel with the solutions.
    pub fn solve(&self, panel: &mut Table, scratch: &mut SolveScratch) {
        match self {
            Self::Static(lu) => lu.solve(panel),
            Self::Pivoted(lu) => lu.solve(panel.view_mut(), scratch),
            Self::Dense(lu) if panel.columns() == 1 => {
                scratch.vector.clear();
                scratch.vector.extend(lu.P().arrays().0.iter().map(|&source| panel[(source, 0)]));
                substitute(lu, &mut scratch.vector);
                panel.load_columns(panel.rows(), &scratch.vector);
            }
            Self::Dense(lu) => {
                let scratch = &mut scratch.permuted;
                scratch.reshape(panel.rows(), panel.columns());
                for (i, &source) in lu.P().arrays().0.iter().enumerate() {
                    scratch.row_mut(i).copy_from_slice(panel.row(source));
                }
                std::mem::swap(panel, scratch);
                solve_unit_lower_triangular_in_place(lu.L(), panel.view_mut(), Par::Seq);
                solve_upper_triangular_in_place(lu.U(), panel.view_mut(), Par::Seq);
            }
        }
    }
}

/// Solves with both triangles for one vector, which is already in the order of the pivots.
pub(super) fn substitute(lu: &PartialPivLu<f64>, x: &mut [f64]) {
    fn column(factor: MatRef<'_, f64>, j: usize) -> &[f64] {
        factor.col(j).try_as_col_major().expect("faer's factors go by columns").as_slice()
    }
    dispatch!(|_simd| {
        for j in 0..x.len() {
            let value = x[j];
            x[j + 1..].iter_mut().zip(&column(lu.L(), j)[j + 1..]).for_each(|(x, entry)| *x -= entry * value);
        }
        for j in (0..x.len()).rev() {
            let entries = column(lu.U(), j);
            x[j] /= entries[j];
            let value = x[j];
            x[..j].iter_mut().zip(entries).for_each(|(x, entry)| *x -= entry * value);
        }
    });
}

/// faer's sparse LU with partial pivoting. Rows are scaled first, so that units do not choose the pivots.
pub struct PivotedLu {
    symbolic: SymbolicLu<u32>,
    numeric: NumericLu<u32, f64>,
    row_scales: Vec<f64>,
}

impl PivotedLu {
    /// From (row, column, value) entries; repeats are summed.
    pub fn new(size: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> Result<Self, Singular> {
        let mut triplets: Vec<_> = entries.map(|(i, j, value)| Triplet::new(i as u32, j as u32, value)).collect();
        let mut row_scales = vec![f64::MAX; size];
        for entry in &triplets {
            let scale = &mut row_scales[entry.row as usize];
            *scale = scale.min(entry.val.abs().recip());
        }
        triplets.iter_mut().for_each(|entry| entry.val *= row_scales[entry.row as usize]);
        let matrix = SparseColMat::try_new_from_triplets(size, size, &triplets).map_err(|_| Singular)?;
        drop(triplets);

        let symbolic = factorize_symbolic_lu(matrix.symbolic(), Default::default()).map_err(|_| Singular)?;
        let mut numeric = NumericLu::new();
        let mut memory = MemBuffer::new(symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        symbolic
            .factorize_numeric_lu(&mut numeric, matrix.as_ref(), Par::Seq, stack, Default::default())
            .map_err(|_| Singular)?;

        let lu = Self { symbolic, numeric, row_scales };
        let mut trial = Mat::from_fn(size, 1, |i, _| lu.row_scales[i].recip());
        lu.solve(trial.as_mut(), &mut SolveScratch::default());
        if trial.is_all_finite() { Ok(lu) } else { Err(Singular) }
    }

    /// Overwrites the columns with the solutions.
    pub fn solve(&self, mut columns: MatMut<f64>, scratch: &mut SolveScratch) {
        for j in 0..columns.ncols() {
            self.row_scales.iter().enumerate().for_each(|(i, scale)| columns[(i, j)] *= scale);
        }
        let need = self.symbolic.solve_in_place_scratch::<f64>(columns.ncols(), Par::Seq);
        scratch.stack.take_if(|memory| !MemStack::new(memory).can_hold(need));
        let stack = MemStack::new(scratch.stack.get_or_insert_with(|| MemBuffer::new(need)));
        LuRef::new_unchecked(&self.symbolic, &self.numeric).solve_in_place_with_conj(
            Conj::No,
            columns,
            Par::Seq,
            stack,
        );
    }

    pub fn solve_vector(&self, vector: &mut [f64], scratch: &mut SolveScratch) {
        let size = vector.len();
        self.solve(MatMut::from_column_major_slice_mut(vector, size, 1), scratch);
    }
}

/// The inverse of a small dense matrix.
pub fn invert(matrix: MatRef<f64>) -> Result<Mat<f64>, Singular> {
    let inverse = matrix.partial_piv_lu().inverse();
    if inverse.is_all_finite() { Ok(inverse) } else { Err(Singular) }
}

/// The same without allocating, for the many small blocks of a preconditioner: Gauss-Jordan with row pivoting.
pub fn invert_in_place(matrix: &mut Table) -> Result<(), Singular> {
    /// Beyond this size faer's blocked LU is quicker.
    const SMALL: usize = 64;
    let (size, width) = (matrix.rows(), matrix.width());
    if size > SMALL {
        let inverse = invert(matrix.view())?;
        matrix.view_mut().copy_from(inverse);
        return Ok(());
    }
    let (mut swaps, mut pivot_row) = ([0; SMALL], [Pack::ZERO; SMALL / LANES]);
    dispatch!(|simd| for k in 0..size {
        let larger = |best: usize, i: usize| if matrix[(i, k)].abs() > matrix[(best, k)].abs() { i } else { best };
        swaps[k] = (k + 1..size).fold(k, larger);
        let inverse = matrix[(swaps[k], k)].recip();
        for (w, pivot) in pivot_row[..width].iter_mut().enumerate() {
            matrix.packs_mut().swap(k * width + w, swaps[k] * width + w);
            *pivot = matrix.row(k)[w] * inverse;
        }
        flat_mut(&mut pivot_row)[k] = inverse;
        let mut keep = Pack::splat(1.0);
        keep.0[k % LANES] = 0.0;
        for row in matrix.packs_mut().chunks_exact_mut(width) {
            let factor = -flat(row)[k];
            row[k / LANES] = row[k / LANES] * keep;
            for (entry, &pivot) in row.iter_mut().zip(&pivot_row) {
                entry.add_scaled(simd, factor, pivot);
            }
        }
        matrix.row_mut(k).copy_from_slice(&pivot_row[..width]);
    });
    for k in (0..size).rev().filter(|&k| swaps[k] != k) {
        (0..size).for_each(|i| matrix.values_mut(i).swap(k, swaps[k]));
    }
    let finite = dispatch!(|_simd| flat(matrix.packs()).iter().fold(true, |all, x| all & (x.abs() < f64::INFINITY)));
    if finite { Ok(()) } else { Err(Singular) }
}

#[cfg(test)]
mod tests {
    use super::super::Pattern;
    use super::super::simd::at_each_width;
    use super::*;

    /// A ring with chords, so that elimination fills.
    fn ring(size: u32, diagonal: f64) -> (Pattern, Vec<f64>) {
        let pattern =
            Pattern::from_rows((0..size).map(|i| [0, 1, 7, size - 7, size - 1].map(|k| (i + k) % size).to_vec()));
        let entry = |i: u32, j: u32| if i == j { diagonal } else { f64::from((3 * i + j * j) % 11) / 10.0 - 0.45 };
        let values = (0..size).flat_map(|i| pattern.row(i as usize).iter().map(move |&j| entry(i, j))).collect();
        (pattern, values)
    }

    #[test]
    fn all_factors_undo_the_product() {
        at_each_width(|| {
            let (pattern, values) = ring(37, 3.0);
            let matrix = Sparse { pattern: &pattern, values: &values };
            let scratch = &mut Table::default();
            let all = [
                Factors::dense(matrix.to_dense(37).view()).unwrap(),
                Factors::Static(StaticLu::new(&Arc::new(Elimination::new(&pattern)), matrix, scratch).unwrap()),
                Factors::pivoted(37, matrix.triplets()).unwrap(),
            ];
            for factors in &all {
                for columns in [1, 9, 20, 32] {
                    let exact = Table::from_fn(37, columns, |i, j| ((i + 5 * j) as f64).sin());
                    let mut panel = Table::zeros(37, columns);
                    matrix.add_product(1.0, &exact, &mut panel);
                    factors.solve(&mut panel, &mut SolveScratch::default());
                    assert!((panel.view() - exact.view()).norm_max() < 1e-14);
                }
            }
        });
    }

    #[test]
    fn a_fixed_order_refuses_a_matrix_that_needs_pivoting() {
        let (pattern, values) = ring(37, 1e-9);
        let matrix = Sparse { pattern: &pattern, values: &values };
        assert!(StaticLu::new(&Arc::new(Elimination::new(&pattern)), matrix, &mut Table::default()).is_none());
    }

    #[test]
    fn inverses_in_place_pivot() {
        for size in [9, 15, 37, 70] {
            let (pattern, values) = ring(size, 0.0);
            let matrix = Sparse { pattern: &pattern, values: &values }.to_dense(size as usize);
            let mut inverse = matrix.clone();
            invert_in_place(&mut inverse).unwrap();
            let identity = Mat::<f64>::identity(size as usize, size as usize);
            assert!((inverse.view() * matrix.view() - identity).norm_max() < 1e-10);
        }
        assert!(invert_in_place(&mut Table::from_fn(3, 3, |_, _| 1.0)).is_err());
    }

    #[test]
    fn singular_matrices_are_noticed() {
        let ones = Mat::from_fn(3, 3, |_, _| 1.0);
        assert!(Factors::dense(ones.as_ref()).is_err());
        assert!(invert(ones.as_ref()).is_err());
        assert!(PivotedLu::new(2, [(0, 0, 1.0), (1, 0, 1.0)].into_iter()).is_err());
    }
}
