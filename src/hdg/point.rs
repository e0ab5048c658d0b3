//! All that a term sees: the coefficients at the state, at a pack of quadrature points.

use super::coefficients::{Coefficients, FlowValues};
use super::geometry::{Vector, apply, dot};
use crate::algebra::Pack;
use crate::element::{Layout, MacroElement, SECOND_DERIVATIVES, SubFace};

/// Inside a sub-element, with vectors and tensors in its own Kuhn coordinates ξ.
#[derive(Clone, Copy)]
pub struct VolumePoint {
    /// The quadrature weight, measure included.
    pub weight: Pack,
    /// a·∇ξₖ.
    pub velocity: Vector,
    /// |a|².
    pub speed_squared: Pack,
    /// ∇·a in the conservative form, and zero in the others.
    pub velocity_divergence: Pack,
    /// ∇ξₖ·κ∇ξₗ, listed as [`SECOND_DERIVATIVES`].
    pub diffusivity: [Pack; 6],
    /// a·κa.
    pub diffusivity_along_velocity: Pack,
    /// ∇·(κ∇ξₖ).
    pub diffusivity_divergence: Vector,
    pub reaction: Pack,
    pub capacity: Pack,
}

impl VolumePoint {
    /// Pack `k` of a sub-element of the coefficients' cell.
    #[inline(always)]
    pub fn new(coefficients: &Coefficients, sub: usize, k: usize) -> Self {
        Self::with_flow(coefficients, sub, k, coefficients.inside(sub * coefficients.element.volume.weights.len() + k))
    }

    /// The same with another velocity and diffusivity.
    #[inline(always)]
    pub(super) fn with_flow(coefficients: &Coefficients, sub: usize, k: usize, flow: FlowValues) -> Self {
        let MacroElement { cell, volume, .. } = coefficients.element;
        let (pack, axes) = (sub * volume.weights.len() + k, cell.subs[sub].axes);
        let metric = coefficients.mapping.metric(volume, pack);
        let gradients = metric.along(axes);
        let (FlowValues { velocity: a, diffusivity: kappa }, bulk) = (flow, coefficients.bulk(pack));

        let mut diffusivity = [Pack::ZERO; 6];
        let (is_isotropic, speed_squared) = (coefficients.properties.isotropic, dot(&a, &a));
        for k in 0..6 {
            let [g, h] = [&gradients[SECOND_DERIVATIVES[k][0]], &gradients[SECOND_DERIVATIVES[k][1]]];
            diffusivity[k] = if is_isotropic { kappa[0] * dot(g, h) } else { dot(g, &apply(&kappa, h)) };
        }
        let mut div = bulk.diffusivity_divergence;
        if let Some(curvature) = coefficients.mapping.contract_curvature(&diffusivity, axes) {
            div = [div[0] - curvature[0], div[1] - curvature[1], div[2] - curvature[2]];
        }
        Self {
            weight: volume.weights[k] * metric.volume,
            velocity: [dot(&gradients[0], &a), dot(&gradients[1], &a), dot(&gradients[2], &a)],
            speed_squared,
            velocity_divergence: bulk.velocity_divergence,
            diffusivity,
            diffusivity_along_velocity: if is_isotropic {
                kappa[0] * speed_squared
            } else {
                dot(&a, &apply(&kappa, &a))
            },
            diffusivity_divergence: [dot(&gradients[0], &div), dot(&gradients[1], &div), dot(&gradients[2], &div)],
            reaction: bulk.reaction,
            capacity: bulk.capacity,
        }
    }
}

/// On a sub-face, whose outward unit normal is n.
pub struct FacePoint {
    /// The quadrature weight, measure included.
    pub weight: Pack,
    /// a·n, or the Fₐ of a discrete flow.
    pub normal_velocity: Pack,
    /// n·κn.
    pub normal_diffusivity: Pack,
}

impl FacePoint {
    /// Pack `k` of a sub-face of the coefficients' cell.
    #[inline(always)]
    pub fn new(coefficients: &Coefficients, layout: &Layout, number: usize, k: usize) -> Self {
        let (mapping, surface, SubFace { facet, share, .. }) =
            (&coefficients.mapping, &layout.surface, &layout.sub_faces[number]);
        let pack = number * surface.weights.len() + k;
        let (area, normal) = mapping.area_and_normal(&mapping.metric(surface, pack), *facet);
        let FlowValues { velocity, diffusivity } = coefficients.on_surface(pack);
        Self {
            weight: surface.weights[k] * *share * area,
            normal_velocity: match coefficients.surface_points.outflow.get(pack) {
                Some(&outflow) => outflow / (area * *share),
                None => dot(&velocity, &normal),
            },
            normal_diffusivity: dot(&normal, &apply(&diffusivity, &normal)),
        }
    }
}
