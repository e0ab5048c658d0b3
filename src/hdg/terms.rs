//! One function for each term of
//!
//! ```text
//! (c ∂u/∂t + r u, w) − (a u + σ, ∇w) + ⟨F, w − μ⟩ + SUPG = (f, w),    F = (a·n) û + σ·n + τ (u − û)
//! ```
//!
//! All but diffusion are pointwise: they give factors at quadrature points, weights included, which are summed before
//! one shared product with the shape functions. The boundary conditions are in `boundary`.

use super::coefficients::Coefficients;
use super::diffusion::Diffusion;
use super::point::{FacePoint, VolumePoint};
use crate::algebra::{Pack, Table};
use crate::case::Form;
use crate::element::{Derivatives, Layout};

/// A differential operator at a pack of points: the factors of a function and of its derivatives along ξ.
pub type Operator = Derivatives<Pack>;

/// The integrand of (`galerkin` u, w) + (`streamline` u, a·∇w).
#[derive(Clone, Copy, Default)]
pub struct Integrand {
    pub galerkin: Operator,
    pub streamline: Operator,
}

/// The factors of u and of û at a pack of points on a face.
#[derive(Clone, Copy)]
pub struct FaceFactors {
    pub u: Pack,
    pub trace: Pack,
}

/// −(a u, ∇w) = (−u, a·∇w). The `streamline` part is tested with a·∇w, so the velocity is there already. In the advective
/// form it is (a·∇u, w), with [`advection_on_faces`].
#[inline(always)]
pub fn advection(at: &VolumePoint, form: Form, sum: &mut Integrand) {
    match form {
        Form::Conservative | Form::Projected => sum.streamline.value += -at.weight,
        Form::Advective => add_scaled(&mut sum.galerkin.gradient, at.weight, &at.velocity),
    }
}

/// What the advective form adds on faces: −⟨(a·n) u, w⟩ from integrating by parts, and ⟨(a·n) û, μ⟩. The faces then
/// balance F − (a·n) û, so that a constant stays a solution where a·n differs between their sides.
#[inline(always)]
pub fn advection_on_faces(at: &FacePoint) -> FaceFactors {
    FaceFactors { u: -at.weight * at.normal_velocity, trace: at.weight * at.normal_velocity }
}

/// −(σ, ∇w) + ⟨σ·n, w − μ⟩ = Gᵀσ, with the broken flux eliminated on a sub-element. `stiffness` has a faster way to the
/// same matrix where the cell is straight and κ uniform, and `continuous` has the paper's flux.
pub fn diffusion(at: &Coefficients, layout: &Layout, sub: usize, work: &mut Diffusion, matrix: &mut Table) {
    work.compute_gradient(at, layout, sub);
    work.compute_flux(at, sub, None);
    for c in 0..at.element.dimension() {
        matrix.add_transposed_product(1.0, &work.gradient[c], &work.flux[c]);
    }
}

/// (r u, w).
#[inline(always)]
pub fn reaction(at: &VolumePoint, sum: &mut Integrand) {
    sum.galerkin.value += at.weight * at.reaction;
}

/// (L u, τₛ a·∇w). The rest of the residual that SUPG tests is in [`storage`] and [`source`].
#[inline(always)]
pub fn supg(at: &VolumePoint, tau_supg: Pack, sum: &mut Integrand) {
    let (strong, factor) = (strong_operator(at), at.weight * tau_supg);
    sum.streamline.value += factor * strong.value;
    add_scaled(&mut sum.streamline.gradient, factor, &strong.gradient);
    add_scaled(&mut sum.streamline.hessian, factor, &strong.hessian);
}

/// (c u, w + τₛ a·∇w), as the operator on w that multiplies u.
#[inline(always)]
pub fn storage(at: &VolumePoint, tau_supg: Pack) -> Operator {
    test_function(at, tau_supg, at.weight * at.capacity)
}

/// (f, w + τₛ a·∇w), as the operator on w that multiplies f. Congruent cells share it, whatever their f.
#[inline(always)]
pub fn source(at: &VolumePoint, tau_supg: Pack) -> Operator {
    test_function(at, tau_supg, at.weight)
}

/// ⟨(a·n) û + τ (u − û), w − μ⟩. The part σ·n of F is in [`diffusion`].
#[inline(always)]
pub fn numerical_flux(at: &FacePoint, tau: Pack) -> FaceFactors {
    FaceFactors { u: at.weight * tau, trace: at.weight * (at.normal_velocity - tau) }
}

/// L u = ∇·(a u − κ∇u) + r u; the advective form leaves out (∇·a) u.
#[inline(always)]
pub fn strong_operator(at: &VolumePoint) -> Operator {
    let ([a0, a1, a2], [d0, d1, d2]) = (at.velocity, at.diffusivity_divergence);
    let [k00, k11, k22, k01, k02, k12] = at.diffusivity;
    Operator {
        value: at.reaction + at.velocity_divergence,
        gradient: [a0 - d0, a1 - d1, a2 - d2],
        hessian: [-k00, -k11, -k22, k01 * -2.0, k02 * -2.0, k12 * -2.0],
    }
}

/// An operator on a function with these derivatives.
#[inline(always)]
pub fn apply(operator: &Operator, u: &Operator) -> Pack {
    let mut sum = operator.value * u.value;
    for k in 0..3 {
        sum += operator.gradient[k] * u.gradient[k]
            + operator.hessian[k] * u.hessian[k]
            + operator.hessian[k + 3] * u.hessian[k + 3];
    }
    sum
}

/// `factor` (w + τₛ a·∇w).
#[inline(always)]
fn test_function(at: &VolumePoint, tau_supg: Pack, factor: Pack) -> Operator {
    let mut operator = Operator { value: factor, ..Operator::default() };
    add_scaled(&mut operator.gradient, factor * tau_supg, &at.velocity);
    operator
}

#[inline(always)]
fn add_scaled<const N: usize>(sums: &mut [Pack; N], factor: Pack, terms: &[Pack; N]) {
    for k in 0..N {
        sums[k] += factor * terms[k];
    }
}
