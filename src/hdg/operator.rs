//! The factored operator of one macro-element, and steps 1 to 3 of a product with it.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Par};

use crate::algebra::{Factors, PANEL_COLUMNS, Pattern, SolveScratch, Sparse, Table};

/// One of B, C, D and the mass matrix.
pub(super) enum Matrix {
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

    fn rows(&self) -> usize {
        match self {
            Self::Sparse(pattern, _) => pattern.rows(),
            Self::Dense(table) => table.rows(),
        }
    }

    fn add_product(&self, factor: f64, panel: &Table, out: &mut Table) {
        match self {
            Self::Sparse(pattern, values) => Sparse { pattern, values }.add_product(factor, panel, out),
            Self::Dense(table) if panel.columns() == 1 => out.add_vector_product(factor, table, panel),
            // faer is slow on a few columns that lie a pack apart.
            Self::Dense(table) if panel.width() == 1 => out.add_product(factor, table, panel),
            Self::Dense(table) => matmul(out.view_mut(), Accum::Add, table.view(), panel.view(), factor, Par::Seq),
        }
    }

    fn add_columns(&self, factor: f64, columns: Range<usize>, out: &mut Table) {
        match self {
            Self::Sparse(pattern, values) => Sparse { pattern, values }.add_columns(factor, columns, out),
            Self::Dense(table) => (0..table.rows()).for_each(|i| {
                let entries = out.values_mut(i).iter_mut().zip(&table.values(i)[columns.clone()]);
                entries.for_each(|(entry, value)| *entry += factor * value);
            }),
        }
    }
}

/// The vectors of up to [`PANEL_COLUMNS`] macro-elements that share an operator, one in each column.
#[derive(Default)]
pub struct Panels {
    /// û on all sides.
    pub trace: Table,
    /// The load before step 1, and u after step 2. An uneliminated flux follows u.
    pub interior: Table,
    /// C u + D û.
    pub response: Table,
    scratch: SolveScratch,
}

/// What eliminating u needs.
pub(super) struct Interior {
    pub factors: Factors,
    pub b: Matrix,
    pub c: Matrix,
}

/// A, B, C and D of a macro-element; or D alone, for the terms that a boundary condition adds to one face.
pub struct LocalOperator {
    pub(super) interior: Option<Interior>,
    pub(super) d: Matrix,
    pub(super) mass: Option<Matrix>,
    /// What the reaction takes out, as a weight for each node; empty if nothing.
    pub reaction: Vec<f64>,
    /// Whether reaction or storage ties u to a level.
    pub anchors: bool,
    /// ⟨a·n, μ⟩ for each trace unknown.
    pub carried: Vec<f64>,
    /// ∫ |a|.
    pub speed: f64,
}

impl LocalOperator {
    pub(super) fn of_face(d: Matrix) -> Self {
        Self { interior: None, d, mass: None, reaction: Vec::new(), anchors: false, carried: Vec::new(), speed: 0.0 }
    }

    /// A spring that ties a face's first unknown to zero.
    pub fn pin(face_size: usize, stiffness: f64) -> Self {
        Self::of_face(Matrix::from_triplets(face_size, vec![(0, 0, stiffness)]))
    }

    /// Trace unknowns on all sides.
    pub fn trace_size(&self) -> usize {
        self.d.rows()
    }

    /// Clears the load of `columns` macro-elements.
    pub fn clear_load(&self, columns: usize, panels: &mut Panels) {
        panels.interior.reset(self.interior.as_ref().map_or(0, |interior| interior.b.rows()), columns);
    }

    /// Adds `factor * M * values` to the loads.
    pub fn add_mass_product(&self, factor: f64, values: &Table, loads: &mut Table) {
        self.mass.as_ref().expect("a transient operator has a mass matrix").add_product(factor, values, loads);
    }

    /// Step 1: x = load − B û.
    pub fn couple(&self, panels: &mut Panels) {
        if let Some(interior) = &self.interior {
            interior.b.add_product(-1.0, &panels.trace, &mut panels.interior);
        }
    }

    /// Step 2: u = A⁻¹ x.
    pub fn solve(&self, panels: &mut Panels) {
        if let Some(interior) = &self.interior {
            interior.factors.solve(&mut panels.interior, &mut panels.scratch);
        }
    }

    /// Step 3: v = C u + D û.
    pub fn respond(&self, panels: &mut Panels) {
        panels.response.reset(self.trace_size(), panels.trace.columns());
        self.d.add_product(1.0, &panels.trace, &mut panels.response);
        if let Some(interior) = &self.interior {
            interior.c.add_product(1.0, &panels.interior, &mut panels.response);
        }
    }

    /// The dense D − C A⁻¹ B: steps 1 to 3 on unit vectors.
    pub fn condense(&self, panels: &mut Panels, condensed: &mut Table) {
        let size = self.trace_size();
        condensed.reshape(size, size);
        for first in (0..size).step_by(PANEL_COLUMNS) {
            let columns = first..size.min(first + PANEL_COLUMNS);
            panels.response.reset(size, columns.len());
            if let Some(interior) = &self.interior {
                self.clear_load(columns.len(), panels);
                interior.b.add_columns(-1.0, columns, &mut panels.interior);
                self.solve(panels);
                interior.c.add_product(1.0, &panels.interior, &mut panels.response);
            }
            condensed.set_columns(first, &panels.response);
        }
        self.d.add_columns(1.0, 0..size, condensed);
    }
}
