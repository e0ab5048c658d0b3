//! The stabilisation parameters: τ of the numerical flux, and τₛ of SUPG.

use super::point::{FacePoint, VolumePoint};
use crate::algebra::Pack;
use crate::case::Discretization;

/// τ is at least this share of the cell's largest speed |a| + (|r| + c/Δt) h + κ/ℓ, so that a face that nothing crosses keeps an equation.
const LEAST_TAU: f64 = 1e-12;

/// The constant in the bound on τₛ. On cells up to 1,000:1, 2 was stable at every degree tried, and 3 was not.
const INVERSE_ESTIMATE: f64 = 1.5;

/// τ = n·κn/ℓ + max(a·n, 0), with the domain's `length` ℓ. Being upwind, it makes the trace system block-triangular as
/// κ → 0.
#[inline(always)]
pub fn tau(at: &FacePoint, length: f64, largest_speed: f64) -> Pack {
    (at.normal_diffusivity / length).max(Pack::splat(LEAST_TAU * largest_speed)) + at.normal_velocity.max(Pack::ZERO)
}

/// The derivative of τ, from that of the coefficients.
#[inline(always)]
pub fn tau_slope(at: &FacePoint, slope: &FacePoint, length: f64) -> Pack {
    let outflow = at.normal_velocity.max(Pack::ZERO);
    slope.normal_diffusivity / length + slope.normal_velocity * outflow.over(outflow)
}

/// τₛ = min(h/(2|a|) (coth Pe − 1/Pe), 1.5/(p⁴ Σ ∇λᵢ·κ∇λᵢ)) with Pe = |a| h/(2κ), or zero with SUPG off. The bound
/// keeps τₛ within the inverse estimate of the sub-element's shortest direction.
#[inline(always)]
pub fn tau_supg(at: &VolumePoint, discretization: &Discretization) -> Pack {
    if !discretization.supg {
        return Pack::ZERO;
    }
    let p = discretization.p as f64;
    let rate = advection_rate(at, p);
    let kappa = at.diffusivity_along_velocity.over(at.speed_squared).max(Pack::ZERO);
    let peclet = (at.speed_squared / (rate * kappa)).max(Pack::ZERO);
    // The barycentric coordinates are λ = (1 − ξ₀, ξ₀ − ξ₁, ξ₁ − ξ₂, ξ₂).
    let [k00, k11, k22, k01, _, k12] = at.diffusivity;
    let diffusion_rate = ((k00 + k11 + k22 - k01 - k12) * 2.0).max(Pack::ZERO);
    langevin(peclet).over(rate).min(Pack::splat(INVERSE_ESTIMATE / p.powi(4)) / diffusion_rate)
}

/// 2|a|/h = p Σ |a·∇λᵢ|, which defines the length h along the flow.
#[inline(always)]
pub fn advection_rate(at: &VolumePoint, p: f64) -> Pack {
    let [a0, a1, a2] = at.velocity;
    (a0.abs() + (a0 - a1).abs() + (a1 - a2).abs() + a2.abs()) * p
}

/// coth x − 1/x for x in [0, ∞]. Lambert's fraction x/(3 + x²/(5 + …)) cancels nothing at small x.
#[inline(always)]
fn langevin(x: Pack) -> Pack {
    // Beyond 18, coth x is 1 to round-off; up to there, 14 terms of the fraction reach round-off.
    const TERMS: usize = 14;
    const COTH_IS_ONE: f64 = 18.0;
    const FRACTION: [[f64; TERMS]; 2] = {
        let (mut denominator, mut numerator) = ([0.0; TERMS], [0.0; TERMS]);
        denominator[0] = 1.0;
        let mut level = 2 * TERMS - 1;
        while level > 0 {
            let mut next = [0.0; TERMS];
            let mut k = 0;
            while k < TERMS {
                next[k] = (2 * level + 1) as f64 * denominator[k] + if k > 0 { numerator[k - 1] } else { 0.0 };
                k += 1;
            }
            (numerator, denominator) = (denominator, next);
            level -= 1;
        }
        [numerator, denominator]
    };
    if x.0.iter().fold(true, |all, &x| all & (x >= COTH_IS_ONE)) {
        return Pack::splat(1.0) - Pack::splat(1.0) / x;
    }
    let near = x.min(Pack::splat(COTH_IS_ONE));
    let (mut numerator, mut denominator) = (Pack::ZERO, Pack::ZERO);
    for k in (0..TERMS).rev() {
        numerator = numerator * (near * near) + FRACTION[0][k];
        denominator = denominator * (near * near) + FRACTION[1][k];
    }
    // Each of the two is below the true value where the other is exact.
    (near * numerator / denominator).max(Pack::splat(1.0) - Pack::splat(1.0) / x)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn langevin_is_right_from_zero_to_infinity() {
        let at = |x: f64| langevin(Pack::splat(x)).0[0];
        for x in [0.5, 1.0, 3.0, 10.0, 17.9, 18.1, 40.0, 1e9] {
            assert!((at(x) - (1.0 / x.tanh() - 1.0 / x)).abs() < 2e-15, "{x}");
        }
        assert_eq!((at(0.0), at(f64::INFINITY)), (0.0, 1.0));
        assert!((at(1e-9) * 3e9 - 1.0).abs() < 1e-15);
    }
}
