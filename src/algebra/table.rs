//! A small dense matrix whose rows are whole packs, and its products.

use std::ops::{Index, IndexMut};

use faer::{MatMut, MatRef};
use pulp::Simd;

use super::simd::{LANES, Pack, dispatch, flat, flat_mut, prefetch};
use super::tiles::multiply;

/// A row-major matrix. The padding that completes each row is zero.
#[derive(Clone, Debug, Default)]
pub struct Table {
    packs: Vec<Pack>,
    rows: usize,
    columns: usize,
    width: usize,
}

impl Table {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let mut table = Self::default();
        table.reset(rows, columns);
        table
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut table = Self::zeros(rows, columns);
        for i in 0..rows {
            for j in 0..columns {
                table[(i, j)] = entry(i, j);
            }
        }
        table
    }

    pub fn from_matrix(matrix: MatRef<f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }

    /// The transpose of a table with a row for each point. Its last pack is filled by repeating points.
    pub fn along_lanes(&self) -> Self {
        let whole = self.rows / LANES * LANES;
        let point = |k: usize| if k < self.rows { k } else { whole + (k - whole) % (self.rows - whole) };
        Self::from_fn(self.columns, self.rows.next_multiple_of(LANES), |i, k| self[(point(k), i)])
    }

    /// Becomes a zero matrix of this shape, in the memory that it already has.
    #[inline(always)]
    pub fn reset(&mut self, rows: usize, columns: usize) {
        self.reshape(rows, columns);
        self.packs_mut().fill(Pack::ZERO);
    }

    /// Takes this shape with stale entries, for a caller that writes every pack.
    #[inline(always)]
    pub fn reshape(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns, self.width) = (rows, columns, columns.div_ceil(LANES));
        if self.packs.len() < rows * self.width {
            self.packs.resize(rows * self.width, Pack::ZERO);
        }
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Packs in a row.
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn packs(&self) -> &[Pack] {
        &self.packs[..self.rows * self.width]
    }

    #[inline(always)]
    pub fn packs_mut(&mut self) -> &mut [Pack] {
        &mut self.packs[..self.rows * self.width]
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[Pack] {
        &self.packs[i * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [Pack] {
        &mut self.packs[i * self.width..][..self.width]
    }

    /// A row without its padding.
    #[inline(always)]
    pub fn values(&self, i: usize) -> &[f64] {
        &flat(self.row(i))[..self.columns]
    }

    #[inline(always)]
    pub fn values_mut(&mut self, i: usize) -> &mut [f64] {
        let columns = self.columns;
        &mut flat_mut(self.row_mut(i))[..columns]
    }

    /// The entries of one column, from the top.
    #[inline(always)]
    pub fn column(&self, j: usize) -> impl Iterator<Item = f64> {
        self.packs().chunks_exact(self.width).map(move |row| flat(row)[j])
    }

    #[inline(always)]
    pub fn column_mut(&mut self, j: usize) -> impl Iterator<Item = &mut f64> {
        let width = self.width;
        self.packs_mut().chunks_exact_mut(width).map(move |row| &mut flat_mut(row)[j])
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(flat(self.packs()), self.rows, self.width * LANES).subcols(0, self.columns)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        let (rows, columns, stride) = (self.rows, self.columns, self.width * LANES);
        MatMut::from_row_major_slice_mut(flat_mut(self.packs_mut()), rows, stride).subcols_mut(0, columns)
    }

    /// `self += factor * left * right`. A narrower `right` leaves the last columns alone.
    pub fn add_product(&mut self, factor: f64, left: &Self, right: &Self) {
        self.add_product_from(factor, left, 0, right);
    }

    /// The same for a `right` of one column, which would leave all lanes but one idle.
    pub fn add_vector_product(&mut self, factor: f64, left: &Self, right: &Self) {
        const PACKS: usize = 32;
        dispatch!(|_simd| for first in (0..left.width).step_by(PACKS) {
            let mut vector = [Pack::ZERO; PACKS];
            flat_mut(&mut vector).iter_mut().zip(right.column(0).skip(first * LANES)).for_each(|(x, value)| *x = value);
            for i in 0..left.rows {
                let mut sum = Pack::ZERO;
                for (entries, &x) in left.row(i)[first..].iter().zip(&vector) {
                    prefetch(entries);
                    sum += *entries * x;
                }
                self[(i, 0)] += factor * sum.sum();
            }
        });
    }

    /// `self += factor * left * right` with the columns of `left` from `first`, as many as `right` has rows.
    pub fn add_product_from(&mut self, factor: f64, left: &Self, first: usize, right: &Self) {
        let (shape, width) = ([left.rows, right.rows, right.columns], self.width);
        let left = (&flat(left.packs())[first..], left.width);
        multiply::<false>(shape, factor, left, (right.packs(), right.width), (self.packs_mut(), width));
    }

    /// `self += factor * leftᵀ * right`: with points along the rows of both, a quadrature.
    pub fn add_transposed_product(&mut self, factor: f64, left: &Self, right: &Self) {
        self.add_transposed_product_from(factor, left, right, 0);
    }

    /// The same with the rows of `right` from `first`, as many as `left` has.
    pub fn add_transposed_product_from(&mut self, factor: f64, left: &Self, right: &Self, first: usize) {
        let shape = [left.columns, left.rows.min(right.rows - first), right.columns];
        let (right, width) = ((&right.packs()[first * right.width..], right.width), self.width);
        multiply::<true>(shape, factor, (flat(left.packs()), left.width), right, (self.packs_mut(), width));
    }

    /// `self += factor * other`. A narrower or shorter `other` leaves the rest alone.
    #[inline(always)]
    pub fn add_scaled<S: Simd>(&mut self, simd: S, factor: f64, other: &Self) {
        let width = self.width;
        for (sums, terms) in self.packs_mut().chunks_exact_mut(width).zip(other.packs().chunks_exact(other.width)) {
            for (sum, &term) in sums.iter_mut().zip(terms) {
                sum.add_scaled(simd, factor, term);
            }
        }
    }

    /// Overwrites the columns from `first`, which starts a pack.
    pub fn set_columns(&mut self, first: usize, source: &Self) {
        dispatch!(|_simd| for i in 0..source.rows {
            for (pack, &value) in self.row_mut(i)[first / LANES..].iter_mut().zip(source.row(i)) {
                *pack = value;
            }
        });
    }

    /// Overwrites the top of the first columns with vectors of this length, which lie one after another.
    pub fn load_columns(&mut self, length: usize, vectors: &[f64]) {
        for (j, vector) in vectors.chunks_exact(length).enumerate() {
            self.column_mut(j).zip(vector).for_each(|(entry, &value)| *entry = value);
        }
    }

    /// The reverse of [`Self::load_columns`].
    pub fn store_columns(&self, length: usize, vectors: &mut [f64]) {
        for (j, vector) in vectors.chunks_exact_mut(length).enumerate() {
            vector.iter_mut().zip(self.column(j)).for_each(|(value, entry)| *value = entry);
        }
    }

    /// `sum = Σ weights[i] * row i`. A core reads four streams from memory nearly twice as fast as one.
    pub fn combine_rows(&self, weights: &[f64], sum: &mut [Pack]) {
        const STREAMS: usize = 4;
        let (length, sum) = (self.rows / STREAMS, &mut sum[..self.width]);
        sum.fill(Pack::ZERO);
        dispatch!(|simd| {
            for i in 0..length {
                let [a, b, c, d] =
                    [self.row(i), self.row(i + length), self.row(i + 2 * length), self.row(i + 3 * length)];
                let factors = [weights[i], weights[i + length], weights[i + 2 * length], weights[i + 3 * length]];
                for (k, sum) in sum.iter_mut().enumerate() {
                    for (factor, term) in factors.into_iter().zip([a[k], b[k], c[k], d[k]]) {
                        sum.add_scaled(simd, factor, term);
                    }
                }
            }
            for (i, &weight) in weights[..self.rows].iter().enumerate().skip(STREAMS * length) {
                sum.iter_mut().zip(self.row(i)).for_each(|(sum, &term)| sum.add_scaled(simd, weight, term));
            }
        });
    }

    /// Becomes `source` with each row times its factor.
    #[inline(always)]
    pub fn scale_rows(&mut self, source: &Self, factor: impl Fn(usize) -> f64) {
        self.reshape(source.rows, source.columns);
        for i in 0..source.rows {
            let factor = factor(i);
            for (scaled, &pack) in self.row_mut(i).iter_mut().zip(source.row(i)) {
                *scaled = pack * factor;
            }
        }
    }
}

impl Index<(usize, usize)> for Table {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &flat(&self.packs)[i * self.width * LANES + j]
    }
}

impl IndexMut<(usize, usize)> for Table {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut flat_mut(&mut self.packs)[i * self.width * LANES + j]
    }
}

#[cfg(test)]
mod tests {
    use super::super::simd::at_each_width;
    use super::*;

    #[test]
    fn products_agree_with_faer_for_every_remainder() {
        at_each_width(|| {
            for (rows, inner, columns) in (1..14).map(|n| (n, 17 - n, 3 * n - 2)) {
                let left = Table::from_fn(rows, inner, |i, j| (i * 7 + j * j) as f64 % 5.0 - 2.0);
                let right = Table::from_fn(inner, columns, |i, j| (i * i + 3 * j) as f64 % 7.0 - 3.0);
                let mut sum = Table::zeros(rows, columns);
                sum.add_product(3.0, &left, &right);
                sum.add_transposed_product(-2.0, &Table::from_matrix(left.view().transpose()), &right);
                assert_eq!(sum.view(), left.view() * right.view());
            }
        });
    }

    #[test]
    fn a_product_with_one_column_agrees_with_faer() {
        for inner in [1, 9, 256, 601] {
            let left = Table::from_fn(5, inner, |i, j| (i * 7 + j * j) as f64 % 5.0 - 2.0);
            let (right, mut sum) = (Table::from_fn(inner, 1, |i, _| (i * i) as f64 % 7.0 - 3.0), Table::zeros(5, 1));
            sum.add_vector_product(-1.0, &left, &right);
            assert_eq!(sum.view(), -(left.view() * right.view()));
        }
    }
}
