//! Integrals of the solution, and its distance from the exact one.

use super::cell::{Cell, State};
use super::sampler::{Points, Sampler};
use super::values::split;
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch, flat};
use crate::case::Problem;
use crate::element::{MacroElement, Rule, Sampling, Space};
use crate::expression::{Expr, Variable};

/// Appends ∫ φ for each node of a cell. They sum to its measure.
pub fn node_weights(element: &MacroElement, cell: Cell, weights: &mut Vec<f64>) {
    let (mapping, volume, space) = (cell.mapping(element), &element.volume, &element.cell);
    let packs = volume.weights.len();
    let mut point_weights = Table::zeros(if mapping.is_straight() { 1 } else { space.subs.len() }, packs * LANES);
    for (pack, weight) in point_weights.packs_mut().iter_mut().enumerate() {
        *weight = volume.weights[pack % packs] * mapping.metric(volume, pack).volume;
    }
    let mut moments = Table::zeros(point_weights.rows(), space.basis.size());
    moments.add_product(1.0, &point_weights, &element.shape.value);
    let first = weights.len();
    weights.resize(first + space.size(), 0.0);
    for sub in 0..space.subs.len() {
        let moments = moments.values(sub % moments.rows());
        space.sub_nodes(sub).iter().zip(moments).for_each(|(&node, moment)| weights[first + node as usize] += moment);
    }
}

/// Tries the exact solution in some cells, so that a plain mistake in it does not show only after the solve.
pub fn check_exact(problem: &Problem) -> Result<()> {
    /// Enough to meet a mistake, at no cost beside a solve.
    const MOST_CELLS: usize = 1000;
    let (mesh, time) = (&problem.mesh, problem.case.time.as_ref().map_or(0.0, |time| time.end));
    for (label, exact) in
        problem.materials.iter().enumerate().filter_map(|(label, material)| Some((label, material.exact.as_ref()?)))
    {
        let (mut points, cells) = (Points::default(), mesh.cells().step_by(mesh.total_cells().div_ceil(MOST_CELLS)));
        for cell in cells.filter(|&cell| mesh.cell_label(cell) == label) {
            // Off the centre, where a symmetric mesh may have a singular point.
            let weights = if mesh.dimension() == 2 { [0.31, 0.32, 0.37, 0.0] } else { [0.21, 0.23, 0.27, 0.29] };
            points.x.iter_mut().zip(mesh.map(cell).point(weights)).for_each(|(packs, x)| packs.push(Pack::splat(x)));
        }
        Sampler::new(mesh.dimension(), &[exact], &[]).sample(&points, time, &mut Table::default())?;
    }
    Ok(())
}

/// One actor's workspace for squared L2 errors in one space.
pub struct Norms<'a> {
    element: &'a MacroElement,
    space: &'a Space,
    sampling: Sampling,
    /// The basis, with a column for each point.
    values: Table,
    /// For each material that has an exact solution: u alone, and u with its flux.
    exact: Vec<Option<[Sampler; 2]>>,
    points: Points,
    samples: Table,
    nodal: Table,
    at_points: Table,
}

impl<'a> Norms<'a> {
    pub fn new(problem: &Problem, element: &'a MacroElement, space: &'a Space) -> Self {
        let dimension = space.dimension();
        let rule = Rule::new(dimension, 2 * space.degree() + 2);
        let exact = problem.materials.iter().map(|material| {
            let exact = material.exact.as_ref()?;
            let term = |i, j| material.diffusivity.entry(i, j) * exact.expr.derivative(Variable::axis(j));
            let flux: Vec<_> =
                (0..dimension).map(|i| (0..dimension).fold(Expr::constant(0.0), |sum, j| sum - term(i, j))).collect();
            Some([Sampler::new(dimension, &[exact], &[]), Sampler::new(dimension, &[exact], &flux)])
        });
        let (sampling, values) = (Sampling::of_subs(space, &rule), space.basis.tabulate(&rule.points, &[]));
        let values = Table::from_matrix(values.view().transpose());
        let (points, samples, nodal, at_points) = Default::default();
        Self { element, space, sampling, values, exact: exact.collect(), points, samples, nodal, at_points }
    }

    /// The squared errors of u and of the flux on a cell. The flux is a column of the components from
    /// `Assembler::recover`, which may be none.
    pub fn errors(&mut self, cell: Cell, state: State, u: &[f64], flux: &[Table], column: usize) -> Result<[f64; 2]> {
        let Some(exact) = &mut self.exact[cell.material()] else { return Ok([0.0; 2]) };
        let (mapping, sampling) = (cell.mapping(self.element), &self.sampling);
        self.points.place(&mapping, sampling);
        // The exact flux takes its diffusivity at the computed state.
        for sub in (0..self.space.subs.len()).filter(|_| !flux.is_empty()) {
            self.points.add_state(self.element, (cell, state), sub, &self.values);
        }
        exact[usize::from(!flux.is_empty())].sample(&self.points, state.time, &mut self.samples)?;
        let mut errors = [0.0; 2];
        for field in 0..=flux.len() {
            match field.checked_sub(1) {
                None => split(self.space, u, &mut self.nodal),
                Some(c) => {
                    let mut values = flux[c].column(column);
                    for sub in 0..self.nodal.rows() {
                        self.nodal
                            .values_mut(sub)
                            .iter_mut()
                            .zip(&mut values)
                            .for_each(|(entry, value)| *entry = value);
                    }
                }
            }
            self.at_points.reset(self.nodal.rows(), flat(&sampling.weights).len());
            self.at_points.add_product(1.0, &self.nodal, &self.values);
            errors[field.min(1)] += dispatch!(|_simd| {
                let (mut sum, computed) = (Pack::ZERO, self.at_points.packs().iter());
                let points = computed.zip(self.samples.row(field)).zip(sampling.weights.iter().cycle());
                for (pack, ((&computed, &exact), &weight)) in points.enumerate() {
                    sum += weight * mapping.metric(sampling, pack).volume * (computed - exact) * (computed - exact);
                }
                sum.sum()
            });
        }
        Ok(errors)
    }
}
