//! Diffusion on one sub-element, with the flux expanded in the orthonormal basis ψ.
//!
//! G U holds the moments −(∇u, ψ) + ⟨u − û, ψ n⟩. Then q = M⁻¹ G U, σ is the projection of κq, and the diffusive part
//! of the sub-element's matrix is Gᵀ σ.

use super::geometry::{Mapping, apply};
use super::medium::Medium;
use super::transport::combine;
use crate::algebra::{LANES, Pack, Table, dispatch, flat, invert_in_place};
use crate::element::{Layout, MacroElement};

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
    at_points: [Table; 3],
    scratch: Table,
    jump: Table,
}

/// The table of u − û on one piece of a sub-element.
pub(super) fn tabulate_jump(element: &MacroElement, layout: &Layout, piece: usize, jump: &mut Table) {
    let (sub, values, traces) = (layout.pieces[piece].sub, &layout.pieces[piece].tables.values, &element.face_values);
    let first = first_trace_column(element, layout, piece);
    jump.reset(values.rows(), layout.unknowns(sub).len());
    for point in 0..values.rows() {
        jump.row_mut(point)[..values.width()].copy_from_slice(values.row(point));
        for (entry, value) in jump.values_mut(point)[first..].iter_mut().zip(traces.values(point)) {
            *entry = -value;
        }
    }
}

#[inline(always)]
fn first_trace_column(element: &MacroElement, layout: &Layout, piece: usize) -> usize {
    let earlier = piece - layout.pieces_of(layout.pieces[piece].sub).start;
    element.cell.basis.size() + earlier * element.face.basis.size()
}

impl Diffusion {
    /// Computes G and M of a sub-element.
    pub fn enter(&mut self, medium: &Medium, layout: &Layout, sub: usize) {
        let volume = &medium.element.volume;
        let packs = volume.weights.len();
        self.weights.clear();
        dispatch!(|_simd| for (k, &weight) in volume.weights.iter().enumerate() {
            self.weights.push(weight * medium.mapping.metric(volume, sub * packs + k).volume);
        });
        if medium.mapping.is_straight() {
            self.combine_reference_matrices(medium.element, &medium.mapping, layout, sub);
        } else {
            self.integrate(medium, layout, sub);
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
            for number in layout.pieces_of(sub) {
                let piece = &layout.pieces[number];
                let normal = piece.share * mapping.area_normal(metric, piece.facet)[c].0[0];
                let ([of_u, of_trace], first) = (&piece.tables.lifts, first_trace_column(element, layout, number));
                gradient.add_scaled(simd, normal, of_u);
                for i in 0..of_trace.rows() {
                    for (entry, lift) in gradient.values_mut(i)[first..].iter_mut().zip(of_trace.values(i)) {
                        *entry = -normal * lift;
                    }
                }
            }
        });
    }

    fn integrate(&mut self, medium: &Medium, layout: &Layout, sub: usize) {
        let (element, mapping, surface) = (medium.element, &medium.mapping, &layout.surface);
        let (axes, packs) = (element.cell.subs[sub].axes, self.weights.len());
        let mut metrics = Vec::with_capacity(packs);
        dispatch!(|_simd| for k in 0..packs {
            metrics.push(mapping.metric(&element.volume, sub * packs + k).along(axes));
        });
        let mut factors = vec![[Pack::ZERO; 10]; packs];
        for (c, gradient) in self.gradient[..element.dimension()].iter_mut().enumerate() {
            for ((factors, metric), &weight) in factors.iter_mut().zip(&metrics).zip(&self.weights) {
                (0..3).for_each(|i| factors[i] = weight * metric[i][c]);
            }
            dispatch!(|simd| combine::<_, 3>(simd, &element.derivatives[1..], &factors, &mut self.scratch));
            gradient.reset(element.cell.basis.size(), layout.unknowns(sub).len());
            gradient.add_transposed_product(-1.0, &element.orthonormal, &self.scratch);
        }
        for number in layout.pieces_of(sub) {
            let (piece, packs) = (&layout.pieces[number], surface.weights.len());
            let normal = |k| mapping.area_normal(&mapping.metric(surface, number * packs + k), piece.facet);
            let normals: Vec<_> = (0..packs).map(normal).collect();
            tabulate_jump(element, layout, number, &mut self.jump);
            for (c, gradient) in self.gradient[..element.dimension()].iter_mut().enumerate() {
                let weight = |point: usize| flat(&surface.weights)[point] * normals[point / LANES][c].0[point % LANES];
                self.scratch.scale_rows(&piece.tables.orthonormal, weight);
                gradient.add_transposed_product(piece.share, &self.scratch, &self.jump);
            }
        }
        self.scratch.scale_rows(&element.orthonormal, |point| flat(&self.weights)[point]);
        self.inverse_mass.reset(element.cell.basis.size(), element.cell.basis.size());
        self.inverse_mass.add_transposed_product(1.0, &self.scratch, &element.orthonormal);
        invert_in_place(&mut self.inverse_mass).expect("cells are not flat");
    }

    /// Computes q and σ from moments such as G U; from G itself if none are given.
    pub fn resolve(&mut self, medium: &Medium, sub: usize, moments: Option<&[Table; 3]>) {
        let Self { gradient, q, flux, weights, inverse_mass, at_points, scratch, jump } = self;
        let (element, dimension) = (medium.element, medium.element.dimension());
        let (moments, first_pack) = (moments.unwrap_or(gradient), sub * weights.len());
        let (rows, columns) = (moments[0].rows(), moments[0].columns());
        let divide_by_mass = |moments: &Table, out: &mut Table| {
            if medium.mapping.is_straight() {
                let inverse = medium.mapping.straight.volume.0[0].recip();
                dispatch!(|_simd| out.scale_rows(moments, |_| inverse));
            } else {
                out.reset(rows, columns);
                out.add_product(1.0, inverse_mass, moments);
            }
        };
        (0..dimension).for_each(|c| divide_by_mass(&moments[c], &mut q[c]));
        let coupled = |c: usize| if medium.traits.isotropic { c..c + 1 } else { 0..dimension };

        if medium.traits.uniform_diffusivity {
            return dispatch!(|simd| for (c, flux) in flux[..dimension].iter_mut().enumerate() {
                let row = tensor_row(medium, first_pack, c);
                flux.reset(rows, columns);
                for other in coupled(c) {
                    flux.add_scaled(simd, row[other].0[0], &q[other]);
                }
            });
        }
        for c in 0..dimension {
            at_points[c].reset(element.orthonormal.rows(), columns);
            at_points[c].add_product(1.0, &element.orthonormal, &q[c]);
        }
        for (c, flux) in flux[..dimension].iter_mut().enumerate() {
            jump.reset(rows, columns);
            for other in coupled(c) {
                dispatch!(|_simd| for (k, &weight) in weights.iter().enumerate() {
                    let factors = tensor_row(medium, first_pack + k, c)[other] * weight;
                    scratch.reshape(at_points[other].rows(), columns);
                    for (point, factor) in (k * LANES..scratch.rows()).zip(factors.0) {
                        for (scaled, &value) in scratch.row_mut(point).iter_mut().zip(at_points[other].row(point)) {
                            *scaled = value * factor;
                        }
                    }
                });
                jump.add_transposed_product(1.0, &element.orthonormal, scratch);
            }
            divide_by_mass(jump, flux);
        }
    }

    /// Eliminates the broken flux: adds Gᵀσ to the matrix of the sub-element that was last entered.
    pub fn add_eliminated(&mut self, medium: &Medium, sub: usize, matrix: &mut Table) {
        self.resolve(medium, sub, None);
        for c in 0..medium.element.dimension() {
            matrix.add_transposed_product(1.0, &self.gradient[c], &self.flux[c]);
        }
    }
}

/// Row `c` of κ at a pack of points.
#[inline(always)]
pub(super) fn tensor_row(medium: &Medium, pack: usize, c: usize) -> [Pack; 3] {
    let mut unit = [Pack::ZERO; 3];
    unit[c] = Pack::splat(1.0);
    apply(&medium.inside(pack).diffusivity, &unit)
}
