//! A matrix that owns its values, and is sparse or dense.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Par};

use super::sparse::{Pattern, Sparse};
use super::table::Table;

pub enum Matrix {
    Sparse(Arc<Pattern>, Vec<f64>),
    Dense(Table),
}

impl Matrix {
    /// From (row, column, value) entries; repeats are summed.
    pub fn from_triplets(rows: usize, mut triplets: Vec<(usize, usize, f64)>) -> Self {
        triplets.sort_by_key(|&(i, j, _)| (i, j));
        let (mut columns, mut values) = (vec![Vec::new(); rows], Vec::new());
        for entry in triplets.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            columns[entry[0].0].push(entry[0].1 as u32);
            values.push(entry.iter().map(|&(.., value)| value).sum());
        }
        Self::Sparse(Arc::new(Pattern::from_rows(columns)), values)
    }

    pub fn rows(&self) -> usize {
        match self {
            Self::Sparse(pattern, _) => pattern.rows(),
            Self::Dense(table) => table.rows(),
        }
    }

    /// `out += factor * self * panel`.
    pub fn add_product(&self, factor: f64, panel: &Table, out: &mut Table) {
        match self {
            Self::Sparse(pattern, values) => Sparse { pattern, values }.add_product(factor, panel, out),
            Self::Dense(table) if panel.columns() == 1 => out.add_vector_product(factor, table, panel),
            // faer is slow on a few columns that lie a pack apart.
            Self::Dense(table) if panel.width() == 1 => out.add_product(factor, table, panel),
            Self::Dense(table) => matmul(out.view_mut(), Accum::Add, table.view(), panel.view(), factor, Par::Seq),
        }
    }

    /// `out += factor *` these columns.
    pub fn add_columns(&self, factor: f64, columns: Range<usize>, out: &mut Table) {
        match self {
            Self::Sparse(pattern, values) => Sparse { pattern, values }.add_columns(factor, columns, out),
            Self::Dense(table) => (0..table.rows()).for_each(|i| {
                let entries = out.values_mut(i).iter_mut().zip(&table.values(i)[columns.clone()]);
                entries.for_each(|(entry, value)| *entry += factor * value);
            }),
        }
    }
}
