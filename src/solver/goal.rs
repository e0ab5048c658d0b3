//! How small a residual must be before the answer can be trusted.

use macrohdg_runtime::{Actor, Failure};

/// A residual may hide an error that is this many times larger, before the solve goes beyond its tolerance.
const MOST_HIDDEN: f64 = 100.0;
/// No residual below this is asked for, except by the tolerance itself.
const LOWEST: f64 = 1e-14;

/// What a solve asks of its residual.
#[derive(Clone, Copy)]
pub struct Goal {
    pub tolerance: f64,
    pub max_iterations: usize,
    /// The strongest coupling of faces over the weakest. An error can exceed its residual by this factor.
    pub contrast: f64,
    /// The factor by which the residual of the first guess must fall too, if any.
    pub reduction: Option<f64>,
}

impl Goal {
    /// Where a solve may end that started from the residual `first`, if its iterate has this [`offset`].
    pub(super) fn residual(self, first: f64, offset: f64) -> f64 {
        let safe = self.tolerance * MOST_HIDDEN / (self.contrast.max(1.0) * offset);
        let reduced = self.reduction.map_or(1.0, |reduction| reduction * first);
        self.tolerance.min(safe.min(reduced).max(LOWEST))
    }

    /// What a solve that has run out of iterations must have reached.
    pub fn when_cut_off(self) -> f64 {
        Self { reduction: None, ..self }.residual(1.0, 1.0)
    }

    /// A residual that round-off stalls above this is a failure. A contrast explains a higher one, within reason.
    pub(super) fn highest_floor(self) -> f64 {
        (1e-10 * self.contrast).clamp(1e-6, 1e-3)
    }
}

/// Collective. The size of a trace over its spread, as 300 for values from 300 to 301. Residuals are relative to the
/// size, but the fluxes follow from the spread.
pub fn offset(actor: &mut Actor, trace: &[f64]) -> Result<f64, Failure> {
    let larger = |a: f64, b: f64| if a > b { a } else { b };
    let mut extremes = trace.iter().fold([f64::MIN; 2], |[low, high], &u| [larger(-u, low), larger(u, high)]);
    actor.max(&mut extremes)?;
    let [below, above] = extremes;
    // A trace that is all zero gives NaN, and so 1.
    Ok((below.abs().max(above.abs()) / (above + below)).max(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_contrast_or_an_offset_takes_a_steady_solve_beyond_its_tolerance() {
        let digits = |contrast, offset| {
            -Goal { tolerance: 1e-8, max_iterations: 1, contrast, reduction: None }
                .residual(1.0, offset)
                .log10()
                .round()
        };
        assert_eq!([digits(0.0, 1.0), digits(f64::NAN, 1.0), digits(10.0, 10.0)], [8.0; 3]);
        assert_eq!([digits(1e4, 1.0), digits(1e4, 100.0), digits(f64::INFINITY, 1.0)], [10.0, 12.0, 14.0]);
    }
}
