//! Sums the pointwise terms, and integrates them against the shape functions of a sub-element.

use super::coefficients::{Coefficients, FlowValues};
use super::geometry::dot;
use super::point::{FacePoint, VolumePoint};
use super::stabilisation::{tau, tau_supg};
use super::terms::{self, Integrand, Operator};
use crate::algebra::{LANES, Pack, Table, dispatch};
use crate::case::Form;
use crate::element::{Layout, MacroElement};

/// A variable that only others fix, such as a sorbed species, has no speed at all. Its trace still needs an equation.
const LEAST_SPEED: f64 = 1e-60;

/// What the balance and the checks on a case need to know of a cell.
#[derive(Default)]
pub struct Totals {
    /// What the reaction takes out, as a weight for each node; empty if nothing.
    pub reaction: Vec<f64>,
    /// The same for what the advective form makes, ∫ u ∇·a.
    pub divergence: Vec<f64>,
    /// Whether reaction or storage keeps a constant from being added to u.
    pub fixes_constant: bool,
    /// ⟨a·n, μ⟩ for each trace unknown in the advective form, and otherwise its sum over each side.
    pub normal_velocity: Vec<f64>,
    /// ∫ |a|.
    pub speed: f64,
    /// The rate at which flow, diffusion, reaction and storage would move a difference of one across the domain.
    pub turnover: f64,
}

#[derive(Default)]
pub(super) struct Integrator {
    pub totals: Totals,
    /// The largest of |a| + (|r| + c/Δt) h + κ/ℓ on the cell.
    largest_speed: f64,
    /// For each pack of a sub-element's points.
    steady: Vec<Integrand>,
    streamline_derivative: Vec<Operator>,
    storage: Vec<Operator>,
    /// The factors of A, B, C and D, with a row for each sub-face and a column for each point.
    pub faces: [Table; 4],
    /// The two factors of a quadrature product: a row for each point and a column for each unknown.
    test: Table,
    trial: Table,
}

impl Integrator {
    /// Starts on the coefficients' cell.
    pub fn begin(&mut self, coefficients: &Coefficients, layout: &Layout, shift: f64) {
        let Coefficients { problem, element, mapping, properties, .. } = coefficients;
        let (speed_squared, rate, kappa) = dispatch!(|_simd| {
            let [mut speed_squared, mut rate, mut kappa] = [Pack::ZERO; 3];
            for pack in 0..element.volume.packs() {
                let (FlowValues { velocity, diffusivity }, bulk) = (coefficients.inside(pack), coefficients.bulk(pack));
                speed_squared = speed_squared.max(dot(&velocity, &velocity));
                rate = rate.max(bulk.reaction.abs() + bulk.capacity * shift);
                kappa = kappa.max(diffusivity[0] + diffusivity[1] + diffusivity[2]);
            }
            (speed_squared, rate, kappa)
        });
        let size = mapping.straight.volume.0[0].powf(1.0 / element.dimension() as f64);
        let speeds = speed_squared.sqrt() + rate * size + kappa / problem.mesh.length_scale();
        let is_coupled = problem.block.len() > 1;
        self.largest_speed = speeds.0.into_iter().fold(if is_coupled { LEAST_SPEED } else { 0.0 }, f64::max);
        let is_advective = problem.physics.form == Form::Advective;
        let weights = |is_needed| vec![0.0; if is_needed { element.cell.size() } else { 0 }];
        let measure = mapping.sub_measure() * element.cell.subs.len() as f64;
        let rates = (speed_squared.sqrt() + kappa / problem.mesh.length_scale()) / problem.mesh.length_scale() + rate;
        self.totals = Totals {
            reaction: weights(properties.reacts),
            divergence: weights(is_advective && properties.advects),
            turnover: measure * rates.0.into_iter().fold(0.0, f64::max),
            fixes_constant: rate != Pack::ZERO,
            normal_velocity: vec![0.0; if is_advective { layout.trace_size() } else { layout.sides.len() }],
            speed: 0.0,
        };
    }

    /// Adds the steady terms inside a sub-element to the top left of its matrix, and overwrites its `mass` matrix.
    pub fn add_volume(
        &mut self,
        coefficients: &Coefficients,
        sub: usize,
        matrix: &mut Table,
        mass: Option<&mut Table>,
    ) {
        let (MacroElement { shape, volume, cell, .. }, problem) = (coefficients.element, coefficients.problem);
        let Self { steady, streamline_derivative, storage, test, trial, totals, .. } = self;
        steady.resize_with(volume.weights.len(), Integrand::default);
        streamline_derivative.resize_with(steady.len(), Operator::default);
        storage.resize_with(steady.len(), Operator::default);
        dispatch!(|_simd| for (k, sum) in steady.iter_mut().enumerate() {
            let at = VolumePoint::new(coefficients, sub, k);
            let tau_supg = tau_supg(&at, &problem.case.discretization);
            *sum = Integrand::default();
            terms::supg(&at, tau_supg, sum);
            terms::reaction(&at, sum);
            terms::advection(&at, problem.physics.form, sum);
            if mass.is_some() {
                storage[k] = terms::storage(&at, tau_supg);
            }
            streamline_derivative[k].gradient = at.velocity;
            totals.speed += (at.weight * at.speed_squared.sqrt()).sum();
        });
        if coefficients.properties.advects {
            dispatch!(|simd| {
                shape.apply(simd, 1..=1, |k| &streamline_derivative[k], test);
                shape.apply(simd, 0..=2, |k| &steady[k].streamline, trial);
            });
            matrix.add_transposed_product(1.0, test, trial);
        }
        for (order, sign, sums) in [(0, 1.0, &mut totals.reaction), (1, -1.0, &mut totals.divergence)] {
            if !sums.is_empty() {
                dispatch!(|simd| shape.apply(simd, order..=order, |k| &steady[k].galerkin, trial));
                matrix.add_transposed_product(1.0, &shape.value, trial);
                add_column_sums(sign, trial, cell.sub_nodes(sub), sums);
            }
        }
        if let Some(mass) = mass {
            dispatch!(|simd| shape.apply(simd, 0..=1, |k| &storage[k], test));
            mass.reset(cell.basis.size(), cell.basis.size());
            mass.add_transposed_product(1.0, test, &shape.value);
        }
    }

    /// Finds the factors of the terms on all sub-faces.
    pub fn evaluate_faces(&mut self, coefficients: &Coefficients, layout: &Layout) {
        let (Coefficients { problem, element, properties, .. }, packs) = (coefficients, layout.surface.weights.len());
        let (length, is_advective) = (problem.mesh.length_scale(), problem.physics.form == Form::Advective);
        let Self { faces, totals, largest_speed, .. } = self;
        faces.iter_mut().for_each(|factors| factors.reshape(layout.sub_faces.len(), packs * LANES));
        dispatch!(|_simd| for (number, sub_face) in layout.sub_faces.iter().enumerate() {
            for k in 0..packs {
                let at = FacePoint::new(coefficients, layout, number, k);
                let flux = terms::numerical_flux(&at, tau(&at, length, *largest_speed));
                let advection = terms::advection_on_faces(&at);
                let [of_u, of_trace] = if is_advective { [advection.u, advection.trace] } else { [Pack::ZERO; 2] };
                // The flux is tested with w − μ.
                for (block, factor) in
                    [flux.u + of_u, flux.trace, -flux.u, of_trace - flux.trace].into_iter().enumerate()
                {
                    faces[block].row_mut(number)[k] = factor;
                }
                if is_advective && properties.advects {
                    let (nodes, traces) = (element.cell.sub_nodes(sub_face.sub), &sub_face.unknowns[1]);
                    add_moments(&sub_face.tables.values, k, -of_u, nodes, &mut totals.divergence);
                    add_moments(&element.face_values, k, of_trace, traces, &mut totals.normal_velocity);
                } else if properties.advects {
                    totals.normal_velocity[sub_face.side] += advection.trace.sum();
                }
            }
        });
    }
}

/// Adds the moments of pack `k` of some factors against a basis.
pub(super) fn add_moments(basis: &Table, k: usize, factors: Pack, unknowns: &[u32], sums: &mut [f64]) {
    for (point, factor) in (k * LANES..basis.rows()).zip(factors.0) {
        unknowns.iter().zip(basis.values(point)).for_each(|(&unknown, value)| sums[unknown as usize] += factor * value);
    }
}

fn add_column_sums(factor: f64, table: &Table, nodes: &[u32], sums: &mut [f64]) {
    for (j, &node) in nodes.iter().enumerate() {
        sums[node as usize] += factor * table.column(j).sum::<f64>();
    }
}
