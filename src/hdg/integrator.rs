//! Sums the pointwise terms, and integrates them against the shape functions of a sub-element.

use super::coefficients::{Coefficients, FlowValues};
use super::diffusion::tabulate_jump;
use super::geometry::dot;
use super::point::{FacePoint, VolumePoint};
use super::stabilisation::{tau, tau_supg};
use super::terms::{self, FaceFactors, Integrand, Operator};
use crate::algebra::{LANES, Pack, Table, dispatch};
use crate::case::Form;
use crate::element::{Layout, MacroElement};

/// Sums over a cell, for the fields of these names in its `CellOperator`.
#[derive(Default)]
pub(super) struct Totals {
    pub reaction: Vec<f64>,
    pub fixes_constant: bool,
    pub normal_velocity: Vec<f64>,
    pub speed: f64,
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
    /// For each pack of a sub-face's points.
    flux: Vec<FaceFactors>,
    advection: Vec<FaceFactors>,
    /// u − û, and the two factors of a quadrature product: a row for each point and a column for each unknown.
    jump: Table,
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
        self.largest_speed = speeds.0.into_iter().fold(0.0, f64::max);
        let reacts = properties.reacts || problem.case.form == Form::Advective;
        self.totals = Totals {
            reaction: vec![0.0; if reacts { element.cell.size() } else { 0 }],
            fixes_constant: rate != Pack::ZERO,
            normal_velocity: vec![0.0; layout.trace_size()],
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
        let (MacroElement { shape, volume, cell, .. }, case) = (coefficients.element, &coefficients.problem.case);
        let Self { steady, streamline_derivative, storage, test, trial, totals, .. } = self;
        steady.resize_with(volume.weights.len(), Integrand::default);
        streamline_derivative.resize_with(steady.len(), Operator::default);
        storage.resize_with(steady.len(), Operator::default);
        dispatch!(|_simd| for (k, sum) in steady.iter_mut().enumerate() {
            let at = VolumePoint::new(coefficients, sub, k);
            let tau_supg = tau_supg(&at, &case.discretization);
            *sum = Integrand::default();
            terms::supg(&at, tau_supg, sum);
            terms::reaction(&at, sum);
            terms::advection(&at, case.form, sum);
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
        if !totals.reaction.is_empty() {
            dispatch!(|simd| shape.apply(simd, 0..=1, |k| &steady[k].galerkin, trial));
            matrix.add_transposed_product(1.0, &shape.value, trial);
            add_column_sums(trial, cell.sub_nodes(sub), &mut totals.reaction);
        }
        if let Some(mass) = mass {
            dispatch!(|simd| shape.apply(simd, 0..=1, |k| &storage[k], test));
            mass.reset(cell.basis.size(), cell.basis.size());
            mass.add_transposed_product(1.0, test, &shape.value);
        }
    }

    /// Adds the terms on a sub-face to the matrix of its sub-element.
    pub fn add_face(&mut self, coefficients: &Coefficients, layout: &Layout, number: usize, matrix: &mut Table) {
        self.evaluate_face(coefficients, layout, number);
        let Self { flux, advection, jump, test, trial, totals, .. } = self;
        let (element, sub_face) = (coefficients.element, &layout.sub_faces[number]);
        let values = &sub_face.tables.values;
        let normal_velocity = |point: usize| advection[point / LANES].trace.0[point % LANES];

        tabulate_jump(element, layout, number, jump);
        dispatch!(|_simd| {
            // The columns of û hold −μ.
            trial.scale_rows(jump, |point| -flux[point / LANES].trace.0[point % LANES]);
            for point in 0..jump.rows() {
                let factor = flux[point / LANES].u.0[point % LANES];
                for (entry, value) in trial.values_mut(point).iter_mut().zip(values.values(point)) {
                    *entry = factor * value;
                }
            }
        });
        matrix.add_transposed_product(1.0, jump, trial);
        if coefficients.problem.case.form == Form::Advective {
            trial.scale_rows(values, |point| advection[point / LANES].u.0[point % LANES]);
            matrix.add_transposed_product(1.0, values, trial);
            add_column_sums(trial, element.cell.sub_nodes(sub_face.sub), &mut totals.reaction);
            test.scale_rows(jump, |_| 1.0);
            (0..jump.rows()).for_each(|point| test.values_mut(point)[..values.columns()].fill(0.0));
            trial.scale_rows(test, normal_velocity);
            matrix.add_transposed_product(1.0, test, trial);
        }
        trial.scale_rows(&element.face_values, normal_velocity);
        let on_side = &mut totals.normal_velocity[sub_face.side * element.face.size()..];
        add_column_sums(trial, element.face.sub_nodes(sub_face.index), on_side);
    }

    /// Overwrites `matrix` with the face matrix of a sub-face: the terms in û and μ.
    pub fn face_matrix(&mut self, coefficients: &Coefficients, layout: &Layout, number: usize, matrix: &mut Table) {
        self.evaluate_face(coefficients, layout, number);
        let (values, advective) =
            (&coefficients.element.face_values, coefficients.problem.case.form == Form::Advective);
        self.trial.scale_rows(values, |point| {
            let (k, lane) = (point / LANES, point % LANES);
            f64::from(advective) * self.advection[k].trace.0[lane] - self.flux[k].trace.0[lane]
        });
        matrix.reset(values.columns(), values.columns());
        matrix.add_transposed_product(1.0, values, &self.trial);
    }

    fn evaluate_face(&mut self, coefficients: &Coefficients, layout: &Layout, number: usize) {
        let length = coefficients.problem.mesh.length_scale();
        self.flux.clear();
        self.advection.clear();
        dispatch!(|_simd| for k in 0..layout.surface.weights.len() {
            let at = FacePoint::new(coefficients, layout, number, k);
            self.flux.push(terms::numerical_flux(&at, tau(&at, length, self.largest_speed)));
            self.advection.push(terms::advection_on_faces(&at));
        });
    }
}

fn add_column_sums(table: &Table, nodes: &[u32], sums: &mut [f64]) {
    for (j, &node) in nodes.iter().enumerate() {
        sums[node as usize] += table.column(j).sum::<f64>();
    }
}
