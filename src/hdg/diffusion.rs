//! Diffusion on one sub-element, with the flux expanded in the orthonormal basis ψ.
//!
//! G U holds the moments −(∇u, ψ) + ⟨u − û, ψ n⟩. Then q = M⁻¹ G U, σ is the projection of κq, and the diffusive part
//! of the sub-element's matrix is Gᵀ σ.

use super::coefficients::Coefficients;
use super::geometry::{Mapping, Vector, apply};
use crate::algebra::{LANES, Pack, Table, dispatch, flat, flat_mut, invert_in_place};
use crate::element::{Derivatives, Layout, MacroElement};

/// Workspace for the diffusive terms. Each array has a table for each direction of space.
#[derive(Default)]
pub(super) struct Diffusion {
    /// G, with a column for each unknown of the sub-element.
    pub gradient: [Table; 3],
    /// q and σ, in as many columns as the moments that they were made from.
    pub q: [Table; 3],
    pub flux: [Table; 3],
    /// Quadrature weights, measure included.
    weights: Vec<Pack>,
    /// Only kept on curved cells; elsewhere M is the measure times the identity.
    inverse_mass: Table,
    q_at_points: [Table; 3],
    /// (κq, ψ), for one direction.
    flux_moments: Table,
    /// A table at the points, times the factors of a quadrature product.
    weighted: Table,
    jump: Table,
    /// For a single function: its unknowns on the sub-element, the coefficients of a component in ψ, and q at the points.
    unknowns: Vec<Pack>,
    modes: [Vec<f64>; 2],
    pub descent: Vec<Vector>,
}

/// The table of u − û on one sub-face of a sub-element.
fn tabulate_jump(element: &MacroElement, layout: &Layout, sub_face: usize, jump: &mut Table) {
    let (sub, values, traces) =
        (layout.sub_faces[sub_face].sub, &layout.sub_faces[sub_face].tables.values, &element.face_values);
    let first = first_trace_column(element, layout, sub_face);
    jump.reset(values.rows(), layout.unknowns(sub).len());
    for point in 0..values.rows() {
        jump.row_mut(point)[..values.width()].copy_from_slice(values.row(point));
        for (entry, value) in jump.values_mut(point)[first..].iter_mut().zip(traces.values(point)) {
            *entry = -value;
        }
    }
}

#[inline(always)]
fn first_trace_column(element: &MacroElement, layout: &Layout, sub_face: usize) -> usize {
    let earlier = sub_face - layout.sub_faces_of(layout.sub_faces[sub_face].sub).start;
    element.cell.basis.size() + earlier * element.face.basis.size()
}

impl Diffusion {
    /// Computes G and M of a sub-element.
    pub fn compute_gradient(&mut self, coefficients: &Coefficients, layout: &Layout, sub: usize) {
        let volume = &coefficients.element.volume;
        let packs = volume.weights.len();
        self.weights.clear();
        dispatch!(|_simd| for (k, &weight) in volume.weights.iter().enumerate() {
            self.weights.push(weight * coefficients.mapping.metric(volume, sub * packs + k).volume);
        });
        if coefficients.mapping.is_straight() {
            self.combine_reference_matrices(coefficients.element, &coefficients.mapping, layout, sub);
        } else {
            self.integrate(coefficients, layout, sub);
        }
    }

    /// The quadrature weight of a point of the sub-element.
    pub fn weight(&self, point: usize) -> f64 {
        flat(&self.weights)[point]
    }

    /// G alone, on a straight cell.
    pub fn combine_reference_matrices(
        &mut self,
        element: &MacroElement,
        mapping: &Mapping,
        layout: &Layout,
        sub: usize,
    ) {
        let (axes, metric) = (element.cell.subs[sub].axes, &mapping.straight);
        dispatch!(|simd| for (c, gradient) in self.gradient[..element.dimension()].iter_mut().enumerate() {
            gradient.reset(element.cell.basis.size(), layout.unknowns(sub).len());
            for (reference, axis) in element.gradients.iter().zip(axes) {
                gradient.add_scaled(simd, -metric.volume.0[0] * metric.gradients[axis][c].0[0], reference);
            }
            for number in layout.sub_faces_of(sub) {
                let sub_face = &layout.sub_faces[number];
                let normal = sub_face.share * mapping.area_normal(metric, sub_face.facet)[c].0[0];
                let ([of_u, of_trace], first) = (&sub_face.tables.lifts, first_trace_column(element, layout, number));
                gradient.add_scaled(simd, normal, of_u);
                for i in 0..of_trace.rows() {
                    for (entry, lift) in gradient.values_mut(i)[first..].iter_mut().zip(of_trace.values(i)) {
                        *entry = -normal * lift;
                    }
                }
            }
        });
    }

    fn integrate(&mut self, coefficients: &Coefficients, layout: &Layout, sub: usize) {
        let (element, mapping, surface) = (coefficients.element, &coefficients.mapping, &layout.surface);
        let (axes, packs) = (element.cell.subs[sub].axes, self.weights.len());
        let mut metrics = Vec::with_capacity(packs);
        dispatch!(|_simd| for k in 0..packs {
            metrics.push(mapping.metric(&element.volume, sub * packs + k).along(axes));
        });
        let mut factors = vec![Derivatives::default(); packs];
        for (c, gradient) in self.gradient[..element.dimension()].iter_mut().enumerate() {
            for ((factors, metric), &weight) in factors.iter_mut().zip(&metrics).zip(&self.weights) {
                (0..3).for_each(|i| factors.gradient[i] = weight * metric[i][c]);
            }
            dispatch!(|simd| element.shape.apply(simd, 1..=1, |k| &factors[k], &mut self.weighted));
            gradient.reset(element.cell.basis.size(), layout.unknowns(sub).len());
            gradient.add_transposed_product(-1.0, &element.orthonormal, &self.weighted);
        }
        for number in layout.sub_faces_of(sub) {
            let (sub_face, packs) = (&layout.sub_faces[number], surface.weights.len());
            let normal = |k| mapping.area_normal(&mapping.metric(surface, number * packs + k), sub_face.facet);
            let normals: Vec<_> = (0..packs).map(normal).collect();
            tabulate_jump(element, layout, number, &mut self.jump);
            for (c, gradient) in self.gradient[..element.dimension()].iter_mut().enumerate() {
                let weight = |point: usize| flat(&surface.weights)[point] * normals[point / LANES][c].0[point % LANES];
                self.weighted.scale_rows(&sub_face.tables.orthonormal, weight);
                gradient.add_transposed_product(sub_face.share, &self.weighted, &self.jump);
            }
        }
        self.weighted.scale_rows(&element.orthonormal, |point| flat(&self.weights)[point]);
        self.inverse_mass.reset(element.cell.basis.size(), element.cell.basis.size());
        self.inverse_mass.add_transposed_product(1.0, &self.weighted, &element.orthonormal);
        invert_in_place(&mut self.inverse_mass).expect("cells are not flat");
    }

    /// Computes q and σ from moments such as G U; from G itself if none are given.
    pub fn compute_flux(&mut self, coefficients: &Coefficients, sub: usize, moments: Option<&[Table; 3]>) {
        let Self { gradient, q, flux, weights, inverse_mass, q_at_points, flux_moments, weighted, .. } = self;
        let (element, dimension) = (coefficients.element, coefficients.element.dimension());
        let (moments, first_pack) = (moments.unwrap_or(gradient), sub * weights.len());
        let (rows, columns) = (moments[0].rows(), moments[0].columns());
        let divide_by_mass = |moments: &Table, out: &mut Table| {
            if coefficients.mapping.is_straight() {
                let inverse = coefficients.mapping.straight.volume.0[0].recip();
                dispatch!(|_simd| out.scale_rows(moments, |_| inverse));
            } else {
                out.reset(rows, columns);
                out.add_product(1.0, inverse_mass, moments);
            }
        };
        (0..dimension).for_each(|c| divide_by_mass(&moments[c], &mut q[c]));
        let coupled = |c: usize| if coefficients.properties.isotropic { c..c + 1 } else { 0..dimension };

        if coefficients.properties.uniform_diffusivity {
            return dispatch!(|simd| for (c, flux) in flux[..dimension].iter_mut().enumerate() {
                let row = tensor_row(coefficients, first_pack, c);
                flux.reset(rows, columns);
                for other in coupled(c) {
                    flux.add_scaled(simd, row[other].0[0], &q[other]);
                }
            });
        }
        for c in 0..dimension {
            q_at_points[c].reset(element.orthonormal.rows(), columns);
            q_at_points[c].add_product(1.0, &element.orthonormal, &q[c]);
        }
        for (c, flux) in flux[..dimension].iter_mut().enumerate() {
            flux_moments.reset(rows, columns);
            for other in coupled(c) {
                dispatch!(|_simd| for (k, &weight) in weights.iter().enumerate() {
                    let factors = tensor_row(coefficients, first_pack + k, c)[other] * weight;
                    weighted.reshape(q_at_points[other].rows(), columns);
                    for (point, factor) in (k * LANES..weighted.rows()).zip(factors.0) {
                        for (scaled, &value) in weighted.row_mut(point).iter_mut().zip(q_at_points[other].row(point)) {
                            *scaled = value * factor;
                        }
                    }
                });
                flux_moments.add_transposed_product(1.0, &element.orthonormal, weighted);
            }
            divide_by_mass(flux_moments, flux);
        }
    }
}

/// The same steps for a single function, with the lanes along its unknowns or its points. They follow `compute_gradient`.
impl Diffusion {
    /// Finds `descent` from a cell's u and û.
    pub fn compute_descent(
        &mut self,
        coefficients: &Coefficients,
        layout: &Layout,
        sub: usize,
        [u, trace]: [&[f64]; 2],
    ) {
        let Self { gradient, unknowns, modes, descent, inverse_mass, weights, .. } = self;
        let basis = &coefficients.element.orthonormal_lanes;
        unknowns.clear();
        unknowns.resize(gradient[0].width(), Pack::ZERO);
        for (value, unknown) in
            flat_mut(unknowns).iter_mut().zip(layout.unknowns(sub).iter().map(|&unknown| unknown as usize))
        {
            *value = unknown.checked_sub(u.len()).map_or_else(|| u[unknown], |k| trace[k]);
        }
        descent.clear();
        descent.resize(weights.len(), [Pack::ZERO; 3]);
        dispatch!(|simd| for (c, gradient) in gradient[..coefficients.element.dimension()].iter().enumerate() {
            expand(coefficients, inverse_mass, (gradient, unknowns), modes);
            for (i, &mode) in modes[1].iter().enumerate() {
                for (descent, &value) in descent.iter_mut().zip(basis.row(i)) {
                    descent[c].add_scaled(simd, mode, value);
                }
            }
        });
    }

    /// Adds Gᵀσ of that function to the rows of a cell.
    pub fn add_rows(&mut self, coefficients: &Coefficients, layout: &Layout, sub: usize, rows: &mut [f64]) {
        let Self { gradient, unknowns, modes, descent, inverse_mass, weights, weighted, .. } = self;
        let (basis, packs) = (&coefficients.element.orthonormal_lanes, weights.len());
        weighted.reshape(3, packs * LANES);
        dispatch!(|simd| {
            for (k, (descent, &weight)) in descent.iter().zip(&*weights).enumerate() {
                let flux = apply(&coefficients.inside(sub * packs + k).diffusivity, descent);
                (0..3).for_each(|c| weighted.row_mut(c)[k] = flux[c] * weight);
            }
            unknowns.fill(Pack::ZERO);
            for (c, gradient) in gradient[..coefficients.element.dimension()].iter().enumerate() {
                expand(coefficients, inverse_mass, (basis, weighted.row(c)), modes);
                for (i, &mode) in modes[1].iter().enumerate() {
                    for (sum, &entry) in unknowns.iter_mut().zip(gradient.row(i)) {
                        sum.add_scaled(simd, mode, entry);
                    }
                }
            }
        });
        layout.unknowns(sub).iter().zip(flat(unknowns)).for_each(|(&row, value)| rows[row as usize] += value);
    }

    /// Adds Gᵀ times the projection of (∂κ q) φ to a sub-element's matrix, for the `slopes` ∂κ with respect to a variable.
    pub fn add_slope(&mut self, slopes: &Coefficients, sub: usize, matrix: &mut Table) {
        let Self { gradient, descent, inverse_mass, weights, weighted, flux_moments, flux, jump: factors, .. } = self;
        let (element, packs) = (slopes.element, weights.len());
        factors.reshape(3, packs * LANES);
        dispatch!(|_simd| for (k, (descent, &weight)) in descent.iter().zip(&*weights).enumerate() {
            let flux = apply(&slopes.inside(sub * packs + k).diffusivity, descent);
            (0..3).for_each(|c| factors.row_mut(c)[k] = flux[c] * weight);
        });
        for (c, gradient) in gradient[..element.dimension()].iter().enumerate() {
            dispatch!(|_simd| weighted.scale_rows(&element.shape.value, |point| factors[(c, point)]));
            flux_moments.reset(gradient.rows(), gradient.rows());
            flux_moments.add_transposed_product(1.0, &element.orthonormal, weighted);
            if slopes.mapping.is_straight() {
                matrix.add_transposed_product(slopes.mapping.sub_measure().recip(), gradient, flux_moments);
            } else {
                flux[c].reset(gradient.rows(), gradient.rows());
                flux[c].add_product(1.0, inverse_mass, flux_moments);
                matrix.add_transposed_product(1.0, gradient, &flux[c]);
            }
        }
    }
}

/// `modes` = M⁻¹ `table` `vector`.
#[inline(always)]
fn expand(
    coefficients: &Coefficients,
    inverse_mass: &Table,
    (table, vector): (&Table, &[Pack]),
    [moments, modes]: &mut [Vec<f64>; 2],
) {
    moments.resize(table.rows(), 0.0);
    modes.resize(table.rows(), 0.0);
    for (i, moment) in moments.iter_mut().enumerate() {
        let mut sum = Pack::ZERO;
        for (&entry, &value) in table.row(i).iter().zip(vector) {
            sum += entry * value;
        }
        *moment = sum.sum();
    }
    let inverse = coefficients.mapping.straight.volume.0[0].recip();
    for (i, mode) in modes.iter_mut().enumerate() {
        *mode = match coefficients.mapping.is_straight() {
            true => inverse * moments[i],
            false => inverse_mass.values(i).iter().zip(&*moments).map(|(a, b)| a * b).sum(),
        };
    }
}

/// Row `c` of κ at a pack of points.
#[inline(always)]
pub(super) fn tensor_row(coefficients: &Coefficients, pack: usize, c: usize) -> [Pack; 3] {
    let mut unit = [Pack::ZERO; 3];
    unit[c] = Pack::splat(1.0);
    apply(&coefficients.inside(pack).diffusivity, &unit)
}
