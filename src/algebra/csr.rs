//! A sparse matrix that owns its entries, with the products that multigrid needs.

use super::sparse::{Pattern, Sparse};

/// Compressed sparse rows with ascending columns.
#[derive(Clone, Debug, Default)]
pub struct Csr {
    pattern: Pattern,
    pub(super) values: Vec<f64>,
    columns: usize,
}

/// Sums the terms of one sparse row.
pub(super) struct RowSum {
    sums: Vec<f64>,
    present: Vec<bool>,
    columns: Vec<u32>,
}

impl RowSum {
    pub fn new(columns: usize) -> Self {
        Self { sums: vec![0.0; columns], present: vec![false; columns], columns: Vec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, column: usize, value: f64) {
        if !std::mem::replace(&mut self.present[column], true) {
            self.columns.push(column as u32);
        }
        self.sums[column] += value;
    }

    /// Moves the row to the end of a matrix.
    pub fn append_to(&mut self, matrix: &mut Csr) {
        self.columns.sort_unstable();
        for &column in &self.columns {
            matrix.values.push(std::mem::take(&mut self.sums[column as usize]));
            self.present[column as usize] = false;
        }
        matrix.pattern.push_row(self.columns.drain(..));
        matrix.columns = self.sums.len();
    }
}

impl Csr {
    /// From (row, (column, value)) entries; repeats are summed in their order.
    pub fn from_entries(rows: usize, columns: usize, entries: &[(u32, (u32, f64))]) -> Self {
        let lists = super::Lists::grouped(rows, entries);
        let (mut matrix, mut sum) = (Self::default(), RowSum::new(columns));
        for row in 0..rows {
            lists.get(row).iter().for_each(|&(column, value)| sum.add(column as usize, value));
            sum.append_to(&mut matrix);
        }
        matrix
    }

    /// A square matrix from the (column, value) terms of each row; repeats are summed in their order.
    pub fn from_rows<T: Iterator<Item = (usize, f64)>>(size: usize, terms: impl Fn(usize) -> T) -> Self {
        let (mut matrix, mut sum) = (Self::default(), RowSum::new(size));
        for row in 0..size {
            terms(row).for_each(|(column, value)| sum.add(column, value));
            sum.append_to(&mut matrix);
        }
        matrix
    }

    pub fn rows(&self) -> usize {
        self.pattern.rows()
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn view(&self) -> Sparse<'_> {
        Sparse { pattern: &self.pattern, values: &self.values }
    }

    /// One row times a vector.
    #[inline(always)]
    pub(super) fn dot(&self, row: usize, x: &[f64]) -> f64 {
        self.view().row(row).map(|(column, value)| value * x[column]).sum()
    }

    pub(super) fn transposed(&self) -> Self {
        let (pattern, places) = self.pattern.transposed(self.columns);
        let values = places.iter().map(|&place| self.values[place as usize]).collect();
        Self { pattern, values, columns: self.rows() }
    }

    pub(super) fn times(&self, right: &Self) -> Self {
        let (mut product, mut sum) = (Self::default(), RowSum::new(right.columns));
        for row in 0..self.rows() {
            for (k, factor) in self.view().row(row) {
                right.view().row(k).for_each(|(column, value)| sum.add(column, factor * value));
            }
            sum.append_to(&mut product);
        }
        product
    }
}
