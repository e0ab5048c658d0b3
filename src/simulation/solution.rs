//! One actor's unknowns, and integrals over its cells.

use std::ops::Range;

use macrohdg_runtime::Actor;

use super::operators::Operators;
use crate::Result;
use crate::algebra::{Table, dot};
use crate::expression::Interval;
use crate::hdg::{Loads, node_weights};
use crate::planning::Domain;
use crate::solver::Recovered;

#[derive(Clone)]
pub struct Solution {
    /// On the cells.
    pub u: Vec<f64>,
    /// On all faces. Its free part is where the next solve starts.
    pub trace: Vec<f64>,
    /// What leaves each cell through each of its sides.
    pub outflows: Vec<f64>,
}

impl Solution {
    pub fn zeros(domain: &Domain) -> Self {
        Self {
            u: vec![0.0; domain.cells.len() * domain.element.cell.size()],
            trace: domain.space.zeros(),
            outflows: vec![0.0; domain.space.cells.items().len()],
        }
    }

    /// Fills a panel of u and one of û, for some cells of a class.
    pub fn load_panels(&self, domain: &Domain, cells: Range<usize>, [u, trace]: &mut [Table; 2]) {
        let size = domain.element.cell.size();
        u.reset(size, cells.len());
        u.load_columns(size, &self.u[cells.start * size..cells.end * size]);
        domain.space.gather_panel(&domain.space.cells, cells, &self.trace, trace);
    }

    /// Finds u and the outflows from the trace. In the advective form the outflows still lack the advective flux.
    pub fn recover(&mut self, actor: &mut Actor, operators: &Operators, loads: &[f64]) -> Result<()> {
        Ok(operators.system.recover(
            actor,
            loads,
            &self.trace,
            &mut Recovered { u: &mut self.u, outflows: &mut self.outflows },
        )?)
    }
}

/// ∫ φ for the nodes of each class.
pub struct NodeWeights(Vec<f64>);

impl NodeWeights {
    pub fn new(domain: &Domain) -> Self {
        let mut weights = Vec::new();
        domain.classes.iter().for_each(|class| node_weights(domain.element, domain.first_cell(class), &mut weights));
        Self(weights)
    }

    /// ∫ c φ instead, with the capacity at the start.
    pub fn of_capacity(domain: &Domain) -> Result<Self> {
        let frozen = domain.problem.frozen();
        let (size, mut loads) = (domain.element.cell.size(), Loads::new(&frozen, domain.element));
        let (mut weights, state) =
            (vec![0.0; domain.classes.len() * size], domain.state(domain.problem.case.first_time()));
        for (class, weights) in domain.classes.iter().zip(weights.chunks_mut(size)) {
            loads.add_capacity(domain.first_cell(class), state, weights)?;
        }
        Ok(Self(weights))
    }

    pub fn each_cell(&self, domain: &Domain) -> impl Iterator<Item = &[f64]> {
        let classes = domain.classes.iter().zip(self.0.chunks(domain.element.cell.size()));
        classes.flat_map(|(class, weights)| std::iter::repeat_n(weights, class.cells.len()))
    }

    /// For each cell, its measure and the integral of a function.
    pub fn integrate(&self, domain: &Domain, values: &[f64]) -> impl Iterator<Item = [f64; 2]> {
        let size = domain.element.cell.size();
        domain.classes.iter().zip(self.0.chunks(size)).flat_map(move |(class, weights)| {
            let cells = values[class.cells.start * size..class.cells.end * size].chunks(size);
            let measure = weights.iter().sum();
            cells.map(move |values| [measure, dot(weights, values)])
        })
    }
}

/// Collective.
pub fn range(actor: &mut Actor, values: &[f64]) -> Result<Interval> {
    let mut ends = values
        .iter()
        .fold([f64::MIN; 2], |[low, high], &u| [if -u > low { -u } else { low }, if u > high { u } else { high }]);
    actor.max(&mut ends)?;
    Ok(Interval { low: -ends[0], high: ends[1] })
}
