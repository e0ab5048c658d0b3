//! The L2 projection on the space of a cell or of a face.

use crate::algebra::{Factors, SolveScratch, Sparse, Table};
use crate::element::Space;

/// The factored mass matrix of a space on its reference simplex, whose sub-elements have unit measure.
pub(super) struct Projector {
    mass: Factors,
    panel: Table,
}

impl Projector {
    pub fn new(space: &Space, values: &Table, weights: &[f64]) -> Self {
        let pattern = space.couplings();
        let (mut mass, mut weighted) = (vec![0.0; pattern.entries()], Table::default());
        weighted.scale_rows(values, |point| weights[point]);
        let local = values.view().transpose() * weighted.view();
        for nodes in (0..space.subs.len()).map(|sub| space.sub_nodes(sub)) {
            for (i, &row) in nodes.iter().enumerate() {
                nodes
                    .iter()
                    .enumerate()
                    .for_each(|(j, &column)| mass[pattern.position(row as usize, column)] += local[(i, j)]);
            }
        }
        let elimination = std::sync::Arc::new(crate::algebra::Elimination::new(&pattern));
        let factors = Factors::sparse(&elimination, Sparse { pattern: &pattern, values: &mass }, &mut Table::default());
        Self { mass: factors.expect("a mass matrix is definite"), panel: Table::default() }
    }

    /// Turns moments into values at the nodes.
    pub fn solve(&mut self, moments: &mut [f64]) {
        let Self { mass, panel } = self;
        panel.reset(moments.len(), 1);
        panel.load_columns(moments.len(), moments);
        mass.solve(panel, &mut SolveScratch::default());
        panel.store_columns(moments.len(), moments);
    }
}
