//! A function on a cell, with its derivatives at the quadrature points.

use super::terms::Operator;
use crate::algebra::{LANES, Table};
use crate::element::{Derivatives, MacroElement, Space};

pub(super) struct PointValues {
    /// The basis and its derivatives, with a column for each point.
    basis: Derivatives<Table>,
    /// With a row for each sub-element: the values at its nodes, and those at its points.
    pub nodal: Table,
    at_points: Derivatives<Table>,
    has_derivatives: bool,
}

impl PointValues {
    pub fn new(element: &MacroElement) -> Self {
        let Derivatives { value, gradient, hessian } = &element.shape;
        let basis = Derivatives {
            value: transposed(value),
            gradient: gradient.each_ref().map(transposed),
            hessian: hessian.each_ref().map(transposed),
        };
        Self { basis, nodal: Table::default(), at_points: Derivatives::default(), has_derivatives: false }
    }

    /// Without derivatives, those count as zero.
    pub fn evaluate(&mut self, space: &Space, u: &[f64], has_derivatives: bool) {
        let Self { basis, nodal, at_points, .. } = self;
        split(space, u, nodal);
        tabulate(nodal, std::slice::from_ref(&basis.value), std::slice::from_mut(&mut at_points.value));
        if has_derivatives {
            tabulate(nodal, &basis.gradient, &mut at_points.gradient);
            tabulate(nodal, &basis.hessian, &mut at_points.hessian);
        }
        self.has_derivatives = has_derivatives;
    }

    /// Along the Kuhn coordinates of the pack's sub-element.
    #[inline(always)]
    pub fn at(&self, pack: usize) -> Operator {
        let mut u = Operator { value: self.at_points.value.packs()[pack], ..Operator::default() };
        for k in 0..if self.has_derivatives { 6 } else { 0 } {
            u.gradient[k % 3] = self.at_points.gradient[k % 3].packs()[pack];
            u.hessian[k] = self.at_points.hessian[k].packs()[pack];
        }
        u
    }
}

pub(super) fn transposed(table: &Table) -> Table {
    Table::from_matrix(table.view().transpose())
}

/// A row for each sub-element, with the values at its nodes.
pub(super) fn split(space: &Space, values: &[f64], split: &mut Table) {
    split.reshape(space.subs.len(), space.basis.size());
    for sub in 0..space.subs.len() {
        let entries = split.values_mut(sub).iter_mut().zip(space.sub_nodes(sub));
        entries.for_each(|(entry, &node)| *entry = values[node as usize]);
    }
}

/// Applies tables with a column for each point to the nodal values of all sub-elements.
pub(super) fn tabulate(nodal: &Table, tables: &[Table], results: &mut [Table]) {
    for (table, result) in tables.iter().zip(results) {
        result.reset(nodal.rows(), table.width() * LANES);
        result.add_product(1.0, nodal, table);
    }
}

/// φ and its first derivatives at the padded points, one below the other, in as many `parts`.
pub(super) fn stacked(element: &MacroElement, parts: usize) -> Table {
    let (padded, values) = (element.volume.weights.len() * LANES, Vec::from_iter(element.shape.iter()));
    let entry = |i: usize, j| if i % padded < values[0].rows() { values[i / padded][(i % padded, j)] } else { 0.0 };
    Table::from_fn(parts * padded, values[0].columns(), entry)
}

/// Adds the moments of `weighted`, which has a row for each sub-element and a column for each row of the `stacked` basis.
pub(super) fn add_tested(space: &Space, [weighted, stacked]: [&Table; 2], moments: &mut Table, sums: &mut [f64]) {
    moments.reset(space.subs.len(), space.basis.size());
    moments.add_product(1.0, weighted, stacked);
    for sub in 0..space.subs.len() {
        space.sub_nodes(sub).iter().zip(moments.values(sub)).for_each(|(&node, moment)| sums[node as usize] += moment);
    }
}
