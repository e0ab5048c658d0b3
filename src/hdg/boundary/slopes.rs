//! What conditions whose formulas use u add to the Jacobian.

use super::conditions::{FluxCondition, flux_condition};
use super::faces::{BoundaryTerms, Triplet};
use crate::Result;
use crate::algebra::{Table, flat};
use crate::case::{Condition, Form};
use crate::hdg::cell::{Cell, State};

impl BoundaryTerms<'_> {
    /// How the condition's equation changes through its formulas, with the variable at place `column` of the block. That
    /// equation is û − g for a value. A contact has two, and `trace` has both its traces.
    pub fn slope(
        &mut self,
        (cell, side, entry): (Cell, usize, usize),
        state: State,
        column: usize,
        trace: &[f64],
    ) -> Result<Vec<Triplet>> {
        let (flows, boundary) = (self.sample(cell, side, entry, state)?, self.problem.physics.entry(entry));
        let ([conditions, velocities], mut slopes) = (&mut self.slopes[column], Table::default());
        conditions[entry].sample_leniently(&self.points, state.time, &mut slopes)?;
        velocities[cell.material()].sample_leniently(&self.points, state.time, &mut self.velocity)?;
        if let Condition::Contact(_) = boundary.condition {
            return Ok(self.contact_slope(&flows, &slopes, trace));
        }
        let (mut factors, reference) = (vec![0.0; flows.len()], flat(&cell.layout.surface.weights));
        for (point, nodes, values) in self.each_point() {
            let (weight, a_n, turning) = (flat(&self.weights)[point], flows[point][0], self.across(point));
            let trace: f64 = nodes.iter().zip(values).map(|(&node, value)| trace[node as usize] * value).sum();
            factors[point] = match boundary.condition {
                Condition::Value(_) => -reference[point % reference.len()] * slopes[(0, point)],
                _ => {
                    let FluxCondition { matrix, load, .. } =
                        flux_condition(&boundary.condition, &slopes, point, turning);
                    let (last, is_advective) = (slopes.rows() - 1, self.problem.physics.form == Form::Advective);
                    let brought = match boundary.inflow.is_some() && a_n < 0.0 {
                        true => turning * (self.samples[(last, point)] - trace) + a_n * slopes[(last, point)],
                        false => 0.0,
                    };
                    weight * ((matrix - if is_advective { turning } else { 0.0 }) * trace - load + brought)
                }
            };
        }
        let entries = Vec::from_iter(self.entries(&self.mass(|point| factors[point])));
        if entries.is_empty() || !matches!(boundary.condition, Condition::Value(_)) {
            return Ok(entries);
        }
        let mut columns = vec![vec![0.0; trace.len()]; trace.len()];
        entries.into_iter().for_each(|(i, j, value)| columns[j][i] = value);
        columns.iter_mut().for_each(|column| self.projector.solve(column));
        Ok((0..trace.len())
            .flat_map(|i| columns.iter().enumerate().map(move |(j, column)| (i, j, column[i])))
            .collect())
    }

    /// Its formulas see the mean of both traces, so each has half of the slope.
    fn contact_slope(&self, flows: &[[f64; 2]], slopes: &Table, traces: &[f64]) -> Vec<Triplet> {
        let (size, mut factors) = (self.element.face.size(), vec![[0.0; 2]; flows.len()]);
        for (point, nodes, values) in self.each_point() {
            let at = |first: usize| {
                nodes.iter().zip(values).map(|(&node, value)| traces[first + node as usize] * value).sum()
            };
            let ([own, beyond], turning, h): ([f64; 2], _, _) =
                ([0, size].map(at), self.across(point), slopes[(0, point)]);
            let [out, back] = if flows[point][0] > 0.0 { [h + turning, h] } else { [h, h - turning] };
            let rows = match self.problem.physics.form {
                Form::Advective => [back * (own - beyond), out * (beyond - own)],
                _ => [out * own - back * beyond, back * beyond - out * own],
            };
            factors[point] = rows.map(|row| flat(&self.weights)[point] * row / 2.0);
        }
        let of_row = |row: usize| {
            let both = |(i, j, value)| [0, size].map(|first| (row * size + i, first + j, value));
            Vec::from_iter(self.entries(&self.mass(|point| factors[point][row])).flat_map(both))
        };
        (0..2).flat_map(of_row).collect()
    }
}
