//! The element-wise solution of degree p + 1 of standard HDG, which converges with order p + 2 for diffusion.

use std::array::from_fn;
use std::sync::Arc;

use faer::Mat;
use faer::linalg::solvers::Solve;

use super::cell::Cell;
use crate::algebra::{LANES, Table};
use crate::element::{MacroElement, Rule, Sampling, Space};

/// Finds u* with (∇u*, ∇w) = −(q, ∇w) and the mean of u, on cells with m = 1.
pub struct Postprocessor<'a> {
    element: &'a MacroElement,
    pub space: Arc<Space>,
    sampling: Sampling,
    /// The basis of degree p, that of degree p + 1, and the latter's derivatives.
    low: Table,
    high: Table,
    slopes: [Table; 3],
}

impl<'a> Postprocessor<'a> {
    pub fn new(element: &'a MacroElement) -> Self {
        let space = Space::new(element.dimension(), 1, element.cell.degree() + 1);
        let rule = Rule::new(element.dimension(), 2 * space.degree());
        Self {
            sampling: Sampling::of_subs(&space, &rule),
            low: element.cell.basis.tabulate(&rule.points, &[]),
            high: space.basis.tabulate(&rule.points, &[]),
            slopes: from_fn(|k| space.basis.tabulate(&rule.points, &[k])),
            space: Arc::new(space),
            element,
        }
    }

    /// u* at the nodes of `space`, from u and a column of the components of q.
    pub fn improve(&self, cell: Cell, u: &[f64], q: &[Table], column: usize) -> Vec<f64> {
        let (mapping, points, size) = (cell.mapping(self.element), self.low.rows(), self.space.size());
        let metrics: Vec<_> = (0..self.sampling.packs()).map(|pack| mapping.metric(&self.sampling, pack)).collect();
        let weight = |k: usize| (self.sampling.weights[k / LANES] * metrics[k / LANES].volume).0[k % LANES];
        let weights: Vec<_> = (0..points).map(weight).collect();

        let (mut stiffness, mut load) = (Mat::<f64>::zeros(size, size), Mat::<f64>::zeros(size, 1));
        for (c, q) in q.iter().enumerate() {
            let along = |k: usize, i, axis: usize| {
                metrics[k / LANES].gradients[axis][c].0[k % LANES] * self.slopes[axis][(k, i)]
            };
            let slope = Mat::from_fn(points, size, |k, i| (0..3).map(|axis| along(k, i, axis)).sum::<f64>());
            let tested = Mat::from_fn(size, points, |i, k| weights[k] * slope[(k, i)]);
            stiffness += &tested * &slope;
            load -= &tested * (self.low.view() * q.view().subcols(column, 1));
        }
        // The first equation follows from the others, so the mean takes its place.
        let nodes = self.element.cell.sub_nodes(0);
        let scale = stiffness[(0, 0)] / weights.iter().sum::<f64>();
        let mean =
            |table: &Table, i| scale * table.column(i).zip(&weights).map(|(value, weight)| value * weight).sum::<f64>();
        (0..size).for_each(|i| stiffness[(0, i)] = mean(&self.high, i));
        load[(0, 0)] = nodes.iter().enumerate().map(|(i, &node)| mean(&self.low, i) * u[node as usize]).sum();

        let solution = stiffness.partial_piv_lu().solve(&load);
        let mut values = vec![0.0; size];
        self.space.sub_nodes(0).iter().enumerate().for_each(|(i, &node)| values[node as usize] = solution[(i, 0)]);
        values
    }
}
