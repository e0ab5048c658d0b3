//! The equations of a cell at a state: the same terms as in its matrix, applied to that state's own u and û.

use super::cell::{Cell, State};
use super::coefficients::Coefficients;
use super::diffusion::Diffusion;
use super::formula::PointSupplies;
use super::integrator::{Integrator, Totals, add_moments};
use super::iterate::Iterate;
use super::point::VolumePoint;
use super::sampler::Correction;
use super::stabilisation::tau_supg;
use super::terms::{self, Integrand, Operator};
use super::values::{add_tested, stacked};
use crate::Result;
use crate::algebra::{Pack, Table, dispatch};
use crate::case::Problem;
use crate::element::MacroElement;

/// A cell's terms of the budget.
#[derive(Clone, Copy, Default)]
pub struct Rates {
    pub source: f64,
    pub reaction: f64,
    pub storage: f64,
    /// By the advective form.
    pub made: f64,
}

/// One actor's workspace.
pub struct Residual<'a> {
    coefficients: Coefficients<'a>,
    integrator: Integrator,
    diffusion: Diffusion,
    iterate: Iterate,
    supplies: PointSupplies<'a>,
    stacked: Table,
    weighted: Table,
    moments: Table,
    /// Of the last cell: those tested with w, and then those tested with μ.
    pub rows: Vec<f64>,
}

impl<'a> Residual<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let (integrator, diffusion, weighted, moments, rows) = Default::default();
        Self {
            coefficients: Coefficients::new(problem, element),
            iterate: Iterate::new(problem, element),
            supplies: PointSupplies::new(problem, element, None),
            stacked: stacked(
                element,
                if problem.materials.iter().any(|one| one.advects()) { 1 + element.dimension() } else { 1 },
            ),
            integrator,
            diffusion,
            weighted,
            moments,
            rows,
        }
    }

    /// Fills `rows`. Storage is `shift` times its gain over the state's base, and `detail` is that of the source.
    pub fn evaluate(
        &mut self,
        cell: Cell,
        (state, shift): (State, f64),
        detail: Correction,
    ) -> Result<(Rates, Totals)> {
        self.coefficients.evaluate(cell, state)?;
        self.coefficients.evaluate_surface(cell, state)?;
        self.iterate.evaluate(&self.coefficients, cell, state, detail)?;
        self.integrator.begin(&self.coefficients, cell.layout, shift);
        self.integrator.evaluate_faces(&self.coefficients, cell.layout);
        let (element, unknowns) = (self.coefficients.element, state.unknowns(self.coefficients.problem.number, cell));
        self.rows.clear();
        self.rows.resize(element.cell.size() + cell.layout.trace_size(), 0.0);

        let mut rates = self.add_volume(shift);
        self.add_faces(cell);
        for sub in (0..element.cell.subs.len()).filter(|_| self.coefficients.properties.diffuses) {
            self.diffusion.compute_gradient(&self.coefficients, cell.layout, sub);
            self.diffusion.compute_descent(&self.coefficients, cell.layout, sub, unknowns);
            self.diffusion.add_rows(&self.coefficients, cell.layout, sub, &mut self.rows);
        }
        rates.source += self.supplies.add_load(cell, state, -1.0, &mut self.rows)?;
        let totals = std::mem::take(&mut self.integrator.totals);
        rates.made += totals.divergence.iter().zip(unknowns[0]).map(|(weight, u)| weight * u).sum::<f64>();
        Ok((rates, totals))
    }

    fn add_volume(&mut self, shift: f64) -> Rates {
        let Self { coefficients, integrator, iterate, stacked, weighted, moments, rows, .. } = self;
        let (element, problem, packs) =
            (coefficients.element, coefficients.problem, coefficients.element.volume.weights.len());
        let [mut source, mut reaction, mut storage, mut advected, mut speed] = [Pack::ZERO; 5];
        weighted.reshape(element.cell.subs.len(), stacked.rows());
        dispatch!(|_simd| for pack in 0..element.volume.packs() {
            let (at, u) = (VolumePoint::new(coefficients, pack / packs, pack % packs), iterate.u.at(pack));
            let tau_supg =
                if coefficients.properties.advects { tau_supg(&at, &problem.case.discretization) } else { Pack::ZERO };
            let (mut sum, [given, gain]) = (Integrand::default(), iterate.source_and_gain(pack));
            terms::supg(&at, tau_supg, &mut sum);
            terms::reaction(&at, &mut sum);
            terms::advection(&at, problem.physics.form, &mut sum);
            let (galerkin, streamline) = (terms::apply(&sum.galerkin, &u), terms::apply(&sum.streamline, &u));
            let (Operator { value, gradient, .. }, stored) = (terms::source(&at, tau_supg), at.capacity * gain * shift);
            for (part, factors) in weighted.row_mut(pack / packs).chunks_exact_mut(packs).enumerate() {
                factors[pack % packs] = match part.checked_sub(1) {
                    None => galerkin + value * (stored - given),
                    Some(k) => streamline * at.velocity[k] + gradient[k] * (stored - given),
                };
            }
            source += at.weight * given;
            reaction += sum.galerkin.value * u.value;
            storage += at.weight * stored;
            advected += galerkin - sum.galerkin.value * u.value;
            speed += at.weight * at.speed_squared.sqrt();
        });
        add_tested(&element.cell, [weighted, stacked], moments, rows);
        integrator.totals.speed = speed.sum();
        Rates { source: source.sum(), reaction: reaction.sum(), storage: storage.sum(), made: -advected.sum() }
    }

    fn add_faces(&mut self, cell: Cell) {
        let (element, packs, [u, trace]) =
            (self.coefficients.element, cell.layout.surface.weights.len(), &self.iterate.on_faces);
        let (inside, on_sides) = self.rows.split_at_mut(element.cell.size());
        for (number, sub_face) in cell.layout.sub_faces.iter().enumerate() {
            for (k, pack) in (number * packs..).take(packs).enumerate() {
                let [a, b, c, d] = self.integrator.faces.each_ref().map(|factors| factors.row(number)[k]);
                add_moments(
                    &sub_face.tables.values,
                    k,
                    a * u[pack] + b * trace[pack],
                    element.cell.sub_nodes(sub_face.sub),
                    inside,
                );
                add_moments(&element.face_values, k, c * u[pack] + d * trace[pack], &sub_face.unknowns[1], on_sides);
            }
        }
    }
}
