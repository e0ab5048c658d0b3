//! The Jacobian of several variables on one cell, as one operator.
//!
//! Inside, the variables alternate node by node, which keeps the fill of A in its usual places. On a side, one follows another.

use std::array::from_fn;
use std::sync::Arc;

use super::assembler::{Assembler, singular};
use super::cell::{Cell, State};
use crate::Result;
use crate::algebra::{Elimination, Factors, Matrix, Pattern, Singular, Sparse, Table};
use crate::case::Problem;
use crate::element::{Layout, MacroElement};
use crate::mesh::Embedding;
use crate::solver::LocalOperator;

/// What brings a variable and its equations to the size one, whatever their units.
#[derive(Clone, Copy)]
pub struct Scale {
    /// The unit of the variable.
    pub unknown: f64,
    /// The factors on its equations inside a cell, and on its faces.
    pub rows: [f64; 2],
}

/// The sparsity of A, B, C and D for one layout.
struct Structure {
    sides: Vec<Embedding>,
    patterns: [Arc<Pattern>; 4],
    /// For each pair of variables and each block, where the layout's values go.
    targets: Vec<[Vec<u32>; 4]>,
}

/// One actor's workspace.
pub struct Composite<'a> {
    element: &'a MacroElement,
    assemblers: Vec<Assembler<'a>>,
    structures: Vec<Structure>,
    elimination: Option<Arc<Elimination>>,
    columns: Vec<Vec<f64>>,
    scratch: Table,
    /// For each variable, whether a cell so far keeps a constant from being added to it.
    pub fixes_constant: Vec<bool>,
}

impl<'a> Composite<'a> {
    pub fn new(problems: impl Iterator<Item = &'a Problem>, element: &'a MacroElement) -> Self {
        let assemblers = Vec::from_iter(problems.map(|problem| Assembler::new(problem, element)));
        let (columns, fixes_constant) = (vec![Vec::new(); assemblers.len()], vec![false; assemblers.len()]);
        Self {
            element,
            assemblers,
            structures: Vec::new(),
            elimination: None,
            columns,
            scratch: Table::default(),
            fixes_constant,
        }
    }

    /// The mean size of a diagonal in one variable's rows: of its D, and then of A in the columns of each variable.
    pub fn diagonals(&mut self, member: usize, cell: Cell, state: State, shift: f64) -> Result<Vec<f64>> {
        self.assemblers[member].linearise(cell, state, shift, &mut self.columns)?;
        let mean = |(values, block): (&Vec<f64>, usize)| {
            let Some(block) = (!values.is_empty()).then(|| cell.layout.blocks(values)[block]) else { return 0.0 };
            let diagonal = block.triplets().filter(|(i, j, _)| i == j);
            diagonal.map(|(.., value)| value.abs()).sum::<f64>() / block.pattern.rows() as f64
        };
        Ok([(&self.columns[member], 3)]
            .into_iter()
            .chain(self.columns.iter().map(|values| (values, 0)))
            .map(mean)
            .collect())
    }

    /// `cells` are the same one, as each variable has it. Where a variable `has_value` on a side, its rows there are left out.
    pub fn operator(
        &mut self,
        cells: &[(Cell, State)],
        (shift, scales): (f64, &[Scale]),
        has_value: impl Fn(usize, usize) -> bool,
    ) -> Result<LocalOperator> {
        let (layout, count, face) = (cells[0].0.layout, cells.len(), self.element.face.size());
        let known =
            self.structures.iter().position(|known| known.sides == layout.sides).unwrap_or(self.structures.len());
        self.structures.extend((known == self.structures.len()).then(|| Structure::new(layout, face, count)));
        let Structure { patterns, targets, .. } = &self.structures[known];
        let mut blocks = patterns.each_ref().map(|pattern| vec![0.0; pattern.entries()]);
        for (i, (assembler, &(cell, state))) in self.assemblers.iter_mut().zip(cells).enumerate() {
            self.fixes_constant[i] |= assembler.linearise(cell, state, shift, &mut self.columns)?.fixes_constant;
            for (j, values) in self.columns.iter().enumerate().filter(|(_, values)| !values.is_empty()) {
                for (block, (sums, targets)) in blocks.iter_mut().zip(&targets[i * count + j]).enumerate() {
                    let factor = scales[i].rows[block / 2] * scales[j].unknown;
                    targets
                        .iter()
                        .zip(&values[layout.span(block)])
                        .for_each(|(&target, value)| sums[target as usize] = factor * value);
                }
            }
            for first in
                (0..layout.sides.len()).filter(|&side| has_value(i, side)).map(|side| (side * count + i) * face)
            {
                (2..4).for_each(|block| blocks[block][patterns[block].spans(first..first + face)].fill(0.0));
            }
        }
        let elimination = self.elimination.get_or_insert_with(|| Arc::new(Elimination::new(&patterns[0])));
        let a = Factors::sparse(elimination, Sparse { pattern: &patterns[0], values: &blocks[0] }, &mut self.scratch);
        let [b, c, d] =
            [1, 2, 3].map(|block| Matrix::Sparse(Arc::clone(&patterns[block]), std::mem::take(&mut blocks[block])));
        Ok(LocalOperator::new(a.map_err(|Singular| singular(cells[0].0))?, b, c, d))
    }
}

impl Structure {
    /// For `count` variables, each with this many unknowns on a `face`.
    fn new(layout: &Layout, face: usize, count: usize) -> Self {
        let place = |is_trace: bool, k: usize, variable: usize| {
            if is_trace { (k / face * count + variable) * face + k % face } else { k * count + variable }
        };
        let entries = |block: usize, i: usize, j: usize| {
            let pattern = &layout.patterns[block];
            let own = (0..pattern.rows())
                .flat_map(move |row| pattern.row(row).iter().map(move |&column| (row, column as usize)));
            own.map(move |(row, column)| (place(block >= 2, row, i), place(block % 2 == 1, column, j) as u32))
        };
        let pairs = || (0..count).flat_map(|i| (0..count).map(move |j| (i, j)));
        let patterns: [_; 4] = from_fn(|block| {
            let mut rows = vec![Vec::new(); count * layout.patterns[block].rows()];
            pairs().flat_map(|(i, j)| entries(block, i, j)).for_each(|(row, column)| rows[row].push(column));
            Arc::new(Pattern::from_rows(rows))
        });
        let targets = |(i, j)| {
            from_fn(|block| {
                entries(block, i, j).map(|(row, column)| patterns[block].position(row, column) as u32).collect()
            })
        };
        Self { sides: layout.sides.clone(), targets: pairs().map(targets).collect(), patterns }
    }
}
