//! One step of a diagonally implicit Runge-Kutta scheme.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::discrete::Discrete;
use super::operators::Stage;
use super::projection;
use super::schedule::Stride;
use super::scheme::Scheme;
use crate::Result;

/// What a step keeps between its stages.
#[derive(Default)]
pub struct Stepper {
    /// u before the step.
    pub start: Vec<f64>,
    /// What the earlier stages make of it, for the present one.
    pub base: Vec<f64>,
    /// Δt ∂u/∂t at each stage but the last.
    slopes: Vec<Vec<f64>>,
}

impl Stepper {
    /// Collective. Starts from `self.start`, and stops at a stage that does not converge.
    pub fn step(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        discrete: &mut Discrete,
        scheme: &Scheme,
        stride: Stride,
    ) -> Result<()> {
        let Self { start, base, slopes } = self;
        slopes.resize_with(scheme.rows.len() - 1, Vec::new);
        for (stage, row) in scheme.rows.iter().enumerate() {
            base.clone_from(start);
            for (weight, slope) in row.iter().zip(&*slopes) {
                base.iter_mut().zip(slope).for_each(|(base, slope)| *base += weight * slope);
            }
            let time = stride.latest.min(stride.start + scheme.abscissa(stage) * stride.length);
            projection::update(actor, context, discrete, time)?;
            discrete.solve(actor, context, Stage { time, shift: (scheme.gamma * stride.length).recip() }, base)?;
            if !discrete.convergence.converged {
                break;
            }
            if let Some(slope) = slopes.get_mut(stage) {
                slope.clear();
                slope.extend(discrete.solution.u.iter().zip(&*base).map(|(u, base)| (u - base) / scheme.gamma));
            }
        }
        Ok(())
    }

    /// The scheme's estimate for the step that ended on `u`: the largest of its root mean squares on this actor's cells.
    pub fn error(&self, scheme: &Scheme, u: &[f64], cell_size: usize) -> f64 {
        let (last, earlier) = scheme.error.0.split_last().expect("the scheme has an estimate");
        let at = |k: usize| {
            let terms = earlier.iter().zip(&self.slopes).map(|(weight, slope)| weight * slope[k]);
            terms.sum::<f64>() + last * (u[k] - self.base[k]) / scheme.gamma
        };
        let on_cell = |first: usize| (first..first + cell_size).map(at).fold(0.0, f64::hypot);
        (0..u.len()).step_by(cell_size).map(on_cell).fold(0.0, f64::max) / (cell_size as f64).sqrt()
    }
}
