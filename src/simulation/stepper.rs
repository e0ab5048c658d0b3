//! One step of a diagonally implicit Runge-Kutta scheme.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::discrete::Discrete;
use super::operators::Stage;
use super::scheme::Scheme;
use crate::Result;

/// What a step keeps between its stages.
pub struct Stepper {
    scheme: Scheme,
    /// u before the step.
    pub start: Vec<f64>,
    /// What the earlier stages make of it, for the present one.
    pub base: Vec<f64>,
    /// Δt ∂u/∂t at each stage but the last.
    slopes: Vec<Vec<f64>>,
}

impl Stepper {
    pub fn new(order: usize, discrete: &Discrete) -> Self {
        let scheme = Scheme::of_order(order);
        let (stages, zero) = (scheme.rows.len(), vec![0.0; discrete.solution.u.len()]);
        Self { scheme, slopes: vec![zero.clone(); stages - 1], start: zero.clone(), base: zero }
    }

    /// Collective. Stops at a stage that does not converge.
    pub fn step(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        discrete: &mut Discrete,
        time: f64,
        length: f64,
    ) -> Result<()> {
        let Self { scheme, start, base, slopes } = self;
        start.copy_from_slice(&discrete.solution.u);
        for (stage, row) in scheme.rows.iter().enumerate() {
            base.copy_from_slice(start);
            for (weight, slope) in row.iter().zip(&*slopes) {
                base.iter_mut().zip(slope).for_each(|(base, slope)| *base += weight * slope);
            }
            let stage_at =
                Stage { time: time + scheme.abscissa(stage) * length, shift: (scheme.gamma * length).recip() };
            discrete.solve(actor, context, stage_at, base)?;
            if !discrete.convergence.converged {
                break;
            }
            for (slope, (u, base)) in
                slopes.get_mut(stage).into_iter().flatten().zip(discrete.solution.u.iter().zip(&*base))
            {
                *slope = (u - base) / scheme.gamma;
            }
        }
        Ok(())
    }
}
