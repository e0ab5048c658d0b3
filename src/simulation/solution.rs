//! One actor's unknowns, and integrals over its cells.

use macrohdg_runtime::Actor;

use super::operators::Operators;
use crate::Result;
use crate::hdg::node_weights;
use crate::planning::Domain;
use crate::solver::Recovered;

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

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
