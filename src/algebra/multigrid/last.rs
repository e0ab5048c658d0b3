//! The last level of the multigrid: LU on the one actor that has its rows.

use faer::Mat;

use crate::algebra::csr::Csr;
use crate::algebra::factors::{Factors, Singular, SolveScratch};
use crate::algebra::table::Table;

/// Up to this many rows, dense LU is quicker than the analysis of a sparse one.
const DENSE_ROWS: usize = 250;

pub struct Last {
    factors: Factors,
    /// They keep units and materials from choosing the pivots.
    row_scales: Vec<f64>,
    panel: Table,
    scratch: SolveScratch,
}

impl Last {
    /// `None` for a matrix without rows.
    pub fn new(matrix: &Csr) -> Result<Option<Self>, Singular> {
        let (size, matrix) = (matrix.rows(), matrix.view());
        let scale = |i| matrix.row(i).fold(f64::MAX, |scale, (_, value)| scale.min(value.abs().recip()));
        let row_scales = Vec::from_iter((0..size).map(scale));
        let entries = matrix.triplets().map(|(i, j, value)| (i, j, row_scales[i] * value));
        let factors = match size {
            0 => return Ok(None),
            1..=DENSE_ROWS => {
                let mut dense = Mat::zeros(size, size);
                entries.for_each(|(i, j, value)| dense[(i, j)] = value);
                Factors::dense(dense.as_ref())?
            }
            _ => Factors::pivoted(size, entries)?,
        };
        Ok(Some(Self { factors, row_scales, panel: Table::zeros(size, 1), scratch: SolveScratch::default() }))
    }

    /// Overwrites the right-hand side with the solution.
    pub fn solve(&mut self, vector: &mut [f64]) {
        vector.iter_mut().zip(&self.row_scales).for_each(|(value, scale)| *value *= scale);
        self.panel.load_columns(vector.len(), vector);
        self.factors.solve(&mut self.panel, &mut self.scratch);
        self.panel.store_columns(vector.len(), vector);
    }
}
