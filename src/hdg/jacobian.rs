//! What Newton's method adds to a cell's matrix: the change of each term with its coefficients.
//!
//! The terms are linear in those, so their own functions give that change when they are handed the derivatives.

use std::array::from_fn;

use super::cell::{Cell, State};
use super::coefficients::{Coefficients, FlowValues};
use super::diffusion::Diffusion;
use super::faces;
use super::formula::PointSupplies;
use super::geometry::{apply, dot};
use super::iterate::Iterate;
use super::point::{FacePoint, VolumePoint};
use super::sampler::{Correction, Sampler};
use super::stabilisation::{tau_slope, tau_supg};
use super::terms::{self, Integrand, Operator};
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch};
use crate::case::{Form, Problem};
use crate::element::MacroElement;

/// τₛ is differenced over this relative change of its coefficients, which is about the root of the round-off.
const STEP: f64 = 1e-7;

/// The derivatives with respect to one variable.
struct Column<'a> {
    slopes: Coefficients<'a>,
    /// For each material: of its source and of what it stores; and whether its velocity and its diffusivity have any.
    bulk: Vec<(Sampler, [bool; 2])>,
    supplies: PointSupplies<'a>,
}

pub(super) struct Jacobian<'a> {
    /// One for each variable of the problem's block.
    columns: Vec<Column<'a>>,
    iterate: Iterate,
    /// For each pack of a sub-element: the factors of the change of the variable, and the three tests that they meet.
    factors: Vec<[[Operator; 2]; 3]>,
    samples: Table,
    tables: [Table; 3],
}

impl<'a> Jacobian<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let column = |&variable: &usize| {
            let bulk = problem.materials.iter().map(|material| {
                let sampler =
                    Sampler::derivatives([&material.source.expr, &problem.stored(material).expr].into_iter(), variable);
                let parts = [&material.velocity[..], material.diffusivity.entries()];
                (sampler, parts.map(|part| part.iter().any(|one| one.expr.unknowns().any(|used| used == variable))))
            });
            let (slopes, supplies) = (
                Coefficients::derivatives(problem, element, variable),
                PointSupplies::new(problem, element, Some(variable)),
            );
            Column { slopes, bulk: bulk.collect(), supplies }
        };
        let (factors, samples, tables) = Default::default();
        Self {
            columns: problem.block.iter().map(column).collect(),
            iterate: Iterate::new(problem, element),
            factors,
            samples,
            tables,
        }
    }

    /// Starts on the cell that the coefficients have evaluated.
    pub fn begin(&mut self, coefficients: &Coefficients, cell: Cell, state: State) -> Result<()> {
        self.iterate.evaluate(coefficients, cell, state, Correction::default())
    }

    /// Adds the terms for the variable at place `column` of the block to `values` of the cell's layout. They reach beyond
    /// A only if the velocity or the diffusivity follows it. Gives whether they keep a constant from being added to it.
    pub fn add(
        &mut self,
        (coefficients, diffusion): (&Coefficients<'a>, &mut Diffusion),
        (cell, state, shift): (Cell, State, f64),
        column: usize,
        values: &mut [f64],
    ) -> Result<bool> {
        let (element, layout, Column { slopes, bulk, .. }) =
            (coefficients.element, cell.layout, &mut self.columns[column]);
        let (sampler, [moves, conducts]) = &mut bulk[cell.material()];
        let conducts = *conducts && !state.lags_diffusivity;
        let (has_flux, size, mut fixes_constant) = (*moves || conducts, element.cell.basis.size(), false);
        slopes.follow(coefficients, cell, state.time)?;
        sampler.sample_leniently(&coefficients.volume_points, state.time, &mut self.samples)?;
        for sub in 0..element.cell.subs.len() {
            self.tables[0].reset(if conducts { layout.unknowns(sub).len() } else { size }, size);
            fixes_constant |= self.add_volume(coefficients, (column, has_flux), sub, shift);
            if conducts {
                diffusion.compute_gradient(coefficients, layout, sub);
                diffusion.compute_descent(coefficients, layout, sub, state.unknowns(coefficients.problem.number, cell));
                diffusion.add_slope(&self.columns[column].slopes, sub, &mut self.tables[0]);
            }
            layout.scatter(sub, &self.tables[0], values);
        }
        if has_flux {
            self.add_faces(coefficients, cell, column, values);
        }
        self.columns[column].supplies.each(cell, state, |_, slope, sub, shape| {
            layout.scatter(sub, &Table::from_fn(size, size, |i, j| -slope * shape[i] * shape[j]), values);
            fixes_constant |= slope != 0.0;
        })?;
        Ok(fixes_constant)
    }

    /// Adds to the first table. The tests are w, a·∇w and ∂a·∇w.
    fn add_volume(
        &mut self,
        coefficients: &Coefficients,
        (column, has_flux): (usize, bool),
        sub: usize,
        shift: f64,
    ) -> bool {
        let Self { columns, iterate, factors, samples, tables: [matrix, test, trial] } = self;
        let (MacroElement { shape, volume, .. }, problem, slopes) =
            (coefficients.element, coefficients.problem, &columns[column].slopes);
        let (packs, form, advects) = (volume.weights.len(), problem.physics.form, coefficients.properties.advects);
        factors.resize_with(packs, Default::default);
        dispatch!(|_simd| for (k, [plain, streamline, turned]) in factors.iter_mut().enumerate() {
            let pack = sub * packs + k;
            let (at, slope, u) =
                (VolumePoint::new(coefficients, sub, k), VolumePoint::new(slopes, sub, k), iterate.u.at(pack));
            let tau = if advects { tau_supg(&at, &problem.case.discretization) } else { Pack::ZERO };
            let [given, gain] = iterate.source_and_gain(pack);
            let stored = (slope.capacity * gain + at.capacity * samples.row(1)[pack]) * shift;
            let (mut sum, supplied) = (Integrand::default(), at.weight * (samples.row(0)[pack] - stored));
            terms::reaction(&slope, &mut sum);
            if form == Form::Advective {
                terms::advection(&slope, form, &mut sum);
            }
            plain[0].value = terms::apply(&sum.galerkin, &u) - supplied;
            if !advects {
                continue;
            }
            terms::supg(&slope, tau, &mut sum);
            let strong =
                at.weight * (terms::apply(&terms::strong_operator(&at), &u) + at.capacity * gain * shift - given);
            let change = if has_flux { tau_supg_slope(coefficients, slopes, (sub, k), tau) } else { Pack::ZERO };
            streamline[0].value = terms::apply(&sum.streamline, &u) - tau * supplied + change * strong;
            // ∇·a and ∇·κ have the gradient of the variable in them.
            let (conducted, carried) =
                (apply(&slope.diffusivity, &u.gradient), if form == Form::Conservative { u.value } else { Pack::ZERO });
            streamline[0].gradient = from_fn(|k| at.weight * tau * (slope.velocity[k] * carried - conducted[k]));
            turned[0].value = tau * strong - if form == Form::Advective { Pack::ZERO } else { at.weight * u.value };
            (streamline[1].gradient, turned[1].gradient) = (at.velocity, slope.velocity);
        });
        let fixes_constant = factors.iter().any(|tests| tests[0][0].value != Pack::ZERO);
        if fixes_constant {
            dispatch!(|simd| shape.apply(simd, 0..=0, |k| &factors[k][0][0], trial));
            matrix.add_transposed_product(1.0, &shape.value, trial);
        }
        for part in (1..2 + usize::from(has_flux)).filter(|_| advects) {
            dispatch!(|simd| {
                shape.apply(simd, 0..=1, |k| &factors[k][part][0], trial);
                shape.apply(simd, 1..=1, |k| &factors[k][part][1], test);
            });
            matrix.add_transposed_product(1.0, test, trial);
        }
        fixes_constant
    }

    /// Coefficients on a face see the trace, so these terms are in B and D.
    fn add_faces(&mut self, coefficients: &Coefficients, cell: Cell, column: usize, values: &mut [f64]) {
        let Self { columns, iterate, tables: [masses, of_w, of_mu], .. } = self;
        let (problem, layout, packs) = (coefficients.problem, cell.layout, cell.layout.surface.weights.len());
        [&mut *of_w, &mut *of_mu]
            .into_iter()
            .for_each(|factors| factors.reshape(layout.sub_faces.len(), packs * LANES));
        dispatch!(
            |_simd| for (pack, (&u, &trace)) in iterate.on_faces[0].iter().zip(&iterate.on_faces[1]).enumerate() {
                let (number, k) = (pack / packs, pack % packs);
                let (at, slope) = (
                    FacePoint::new(coefficients, layout, number, k),
                    FacePoint::new(&columns[column].slopes, layout, number, k),
                );
                let flux = terms::numerical_flux(&slope, tau_slope(&at, &slope, problem.mesh.length_scale()));
                let (flux, advection) = (flux.u * u + flux.trace * trace, terms::advection_on_faces(&slope));
                let share = f64::from(problem.physics.form == Form::Advective);
                (of_w.row_mut(number)[k], of_mu.row_mut(number)[k]) =
                    (flux + advection.u * u * share, advection.trace * trace * share - flux);
            }
        );
        for (block, factors) in [(1, of_w), (3, of_mu)] {
            faces::add_block(coefficients.element, layout, block, (factors, masses), &mut values[layout.span(block)]);
        }
    }
}

/// The derivative of τₛ, which has the value `tau` at pack `k` of a sub-element. It is no formula, so it is differenced.
#[inline(always)]
fn tau_supg_slope(coefficients: &Coefficients, slopes: &Coefficients, (sub, k): (usize, usize), tau: Pack) -> Pack {
    let pack = sub * coefficients.element.volume.weights.len() + k;
    let (at, slope) = (coefficients.inside(pack), slopes.inside(pack));
    let size = |kappa: &[Pack; 6]| kappa.iter().fold(Pack::ZERO, |sum, entry| sum + entry.abs());
    let rate = dot(&slope.velocity, &slope.velocity).over(dot(&at.velocity, &at.velocity)).sqrt()
        + size(&slope.diffusivity).over(size(&at.diffusivity));
    let step = Pack::splat(STEP).over(rate);
    let velocity = from_fn(|c| at.velocity[c] + step * slope.velocity[c]);
    let moved = FlowValues { velocity, diffusivity: from_fn(|c| at.diffusivity[c] + step * slope.diffusivity[c]) };
    (tau_supg(&VolumePoint::with_flow(coefficients, sub, k, moved), &coefficients.problem.case.discretization) - tau)
        .over(step)
}
