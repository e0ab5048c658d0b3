//! The factored matrix [A B; C D] of one cell, and steps 1 to 3 of a product with it.

use std::sync::Arc;

use crate::algebra::{Factors, LANES, Matrix, PANEL_COLUMNS, SolveScratch, Table};

/// The vectors of up to [`PANEL_COLUMNS`] cells that share an operator, one in each column.
#[derive(Default)]
pub struct Panels {
    /// û on all sides.
    pub trace: Table,
    /// Lets a step skip work.
    pub is_trace_zero: bool,
    /// The load before step 1, and u after step 2. Any other unknowns of the cell follow u.
    pub interior: Table,
    /// C u + D û.
    pub flux: Table,
    /// For the steps' own use.
    pub work: [Table; 3],
    scratch: SolveScratch,
}

/// Steps 1 to 3 of a product, on panels with a column for each element.
pub trait Steps {
    /// Clears the load of `columns` elements.
    fn clear_load(&self, columns: usize, panels: &mut Panels);

    /// Step 1: x = load − B û.
    fn apply_b(&self, panels: &mut Panels);

    /// Step 2: u = A⁻¹ x.
    fn solve_a(&self, panels: &mut Panels);

    /// Step 3: v = C u + D û.
    fn apply_c_and_d(&self, panels: &mut Panels);
}

/// The operators of as many cells as a pack has lanes. Each acts on its own column.
pub trait Bundle: Steps + Send + Sync {
    /// The dense D − C A⁻¹ B of each. If it `is_rough`, five digits are enough.
    fn condense(&self, is_rough: bool, panels: &mut Panels, matrices: &mut [Table; LANES]);
}

/// The operator of a group of elements.
#[derive(Clone)]
pub enum Local {
    Own(Arc<LocalOperator>),
    /// Of a single cell. The bundle's other cells are the groups around it, in order.
    Lane(Arc<dyn Bundle>, usize),
}

/// Makes the dense D − C A⁻¹ B of one operator after another.
#[derive(Default)]
pub struct Condenser {
    /// Whether five digits are enough.
    pub is_rough: bool,
    panels: Panels,
    matrices: [Table; LANES],
    /// The bundle that those belong to, if they do.
    bundle: Option<Arc<dyn Bundle>>,
}

impl Condenser {
    pub fn condense(&mut self, operator: &Local) -> &Table {
        match operator {
            Local::Own(operator) => {
                self.bundle = None;
                operator.condense(&mut self.panels, &mut self.matrices[0]);
                &self.matrices[0]
            }
            Local::Lane(bundle, lane) => {
                if !self.bundle.as_ref().is_some_and(|last| Arc::ptr_eq(last, bundle)) {
                    self.bundle.insert(Arc::clone(bundle)).condense(
                        self.is_rough,
                        &mut self.panels,
                        &mut self.matrices,
                    );
                }
                &self.matrices[*lane]
            }
        }
    }
}

/// What eliminating u needs.
struct Interior {
    a: Arc<Factors>,
    b: Matrix,
    c: Matrix,
}

/// A, B, C and D of a cell; or D alone, for a term on faces.
pub struct LocalOperator {
    interior: Option<Interior>,
    d: Matrix,
}

impl LocalOperator {
    pub fn new(a: impl Into<Arc<Factors>>, b: Matrix, c: Matrix, d: Matrix) -> Self {
        Self { interior: Some(Interior { a: a.into(), b, c }), d }
    }

    pub fn without_interior(d: Matrix) -> Self {
        Self { interior: None, d }
    }

    /// Trace unknowns on all sides.
    pub fn trace_size(&self) -> usize {
        self.d.rows()
    }

    /// The dense D − C A⁻¹ B.
    fn condense(&self, panels: &mut Panels, condensed: &mut Table) {
        condensed.reshape(self.trace_size(), self.trace_size());
        for panel in 0..self.panel_count() {
            condensed.set_columns(panel * PANEL_COLUMNS, self.condense_panel(panel, panels));
        }
        self.d.add_columns(1.0, 0..self.trace_size(), condensed);
    }

    /// The same, from the result of [`Self::condense_panel`] for each panel.
    pub fn join_panels(&self, panels: &[&Table]) -> Table {
        let mut condensed = Table::zeros(self.trace_size(), self.trace_size());
        panels.iter().enumerate().for_each(|(panel, columns)| condensed.set_columns(panel * PANEL_COLUMNS, columns));
        self.d.add_columns(1.0, 0..self.trace_size(), &mut condensed);
        condensed
    }

    pub fn panel_count(&self) -> usize {
        self.trace_size().div_ceil(PANEL_COLUMNS)
    }

    /// One panel of the columns of −C A⁻¹ B: steps 1 to 3 on unit vectors.
    pub fn condense_panel<'p>(&self, panel: usize, panels: &'p mut Panels) -> &'p Table {
        let columns = panel * PANEL_COLUMNS..self.trace_size().min((panel + 1) * PANEL_COLUMNS);
        panels.flux.reset(self.trace_size(), columns.len());
        if let Some(interior) = &self.interior {
            self.clear_load(columns.len(), panels);
            interior.b.add_columns(-1.0, columns, &mut panels.interior);
            self.solve_a(panels);
            interior.c.add_product(1.0, &panels.interior, &mut panels.flux);
        }
        &panels.flux
    }
}

impl Steps for LocalOperator {
    fn clear_load(&self, columns: usize, panels: &mut Panels) {
        panels.interior.reset(self.interior.as_ref().map_or(0, |interior| interior.b.rows()), columns);
    }

    fn apply_b(&self, panels: &mut Panels) {
        if let Some(interior) = &self.interior {
            interior.b.add_product(-1.0, &panels.trace, &mut panels.interior);
        }
    }

    fn solve_a(&self, panels: &mut Panels) {
        if let Some(interior) = &self.interior {
            interior.a.solve(&mut panels.interior, &mut panels.scratch);
        }
    }

    fn apply_c_and_d(&self, panels: &mut Panels) {
        panels.flux.reset(self.trace_size(), panels.trace.columns());
        if !panels.is_trace_zero {
            self.d.add_product(1.0, &panels.trace, &mut panels.flux);
        }
        if let Some(interior) = &self.interior {
            interior.c.add_product(1.0, &panels.interior, &mut panels.flux);
        }
    }
}
