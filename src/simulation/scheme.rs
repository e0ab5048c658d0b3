//! The Runge-Kutta schemes that take a step.

use std::f64::consts::FRAC_1_SQRT_2;

/// An L-stable SDIRK scheme. It ends on its last stage, and all its stages have one matrix.
pub struct Scheme {
    /// The diagonal entry of the tableau.
    pub gamma: f64,
    /// The entries to the left of it, for each stage.
    pub rows: &'static [&'static [f64]],
    /// The stages' slopes, with these weights, estimate the error of the step. That falls with this power of its length.
    pub error: (&'static [f64], f64),
}

impl Scheme {
    pub const EULER: Self = Self { gamma: 1.0, rows: &[&[]], error: (&[], 2.0) };

    /// Two steps of backward Euler, whose second difference is their error.
    pub const EULER_TWICE: Self = Self { gamma: 0.5, rows: &[&[], &[0.5]], error: (&[-0.5, 0.5], 2.0) };

    /// Four steps of backward Euler, which cannot overshoot. Two would leave too much of a jump. The estimate takes the
    /// last two, in which the jump has died down.
    pub const DAMPED: Self =
        Self { gamma: 0.25, rows: &[&[], &[0.25], &[0.25; 2], &[0.25; 3]], error: (&[0.0, 0.0, -0.5, 0.5], 2.0) };

    /// Alexander's. The estimates are their distances from the schemes of one order less in their first stages.
    pub fn of_order(order: usize) -> Self {
        const SECOND: f64 = 1.0 - FRAC_1_SQRT_2;
        /// The middle root of 6γ³ − 18γ² + 9γ − 1.
        const GAMMA: f64 = 0.435_866_521_508_459;
        const LAST: [f64; 2] =
            [(-6.0 * GAMMA * GAMMA + 16.0 * GAMMA - 1.0) / 4.0, (6.0 * GAMMA * GAMMA - 20.0 * GAMMA + 5.0) / 4.0];
        const LOWER: f64 = (1.0 - 2.0 * GAMMA) / (1.0 - GAMMA);
        const ERROR: [f64; 3] = [LAST[0] - 1.0 + LOWER, LAST[1] - LOWER, GAMMA];
        match order {
            1 => Self::EULER,
            2 => Self { gamma: SECOND, rows: &[&[], &[FRAC_1_SQRT_2]], error: (&[-SECOND, SECOND], 2.0) },
            _ => Self { gamma: GAMMA, rows: &[&[], &[(1.0 - GAMMA) / 2.0], &LAST], error: (&ERROR, 3.0) },
        }
    }

    /// The share of the step at which a stage lies.
    pub fn abscissa(&self, stage: usize) -> f64 {
        if stage + 1 == self.rows.len() { 1.0 } else { self.gamma + self.rows[stage].iter().sum::<f64>() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn schemes_and_their_estimates_meet_their_order_conditions() {
        let schemes = (1..=3).map(|order| (Scheme::of_order(order), order as i32));
        for (scheme, order) in schemes.chain([(Scheme::EULER_TWICE, 1), (Scheme::DAMPED, 1)]) {
            let moment = |weights: &[f64], power| {
                weights
                    .iter()
                    .enumerate()
                    .map(|(stage, weight)| weight * scheme.abscissa(stage).powi(power))
                    .sum::<f64>()
            };
            let weights = [scheme.rows[scheme.rows.len() - 1], &[scheme.gamma]].concat();
            (0..order).for_each(|power| assert!((moment(&weights, power) - 1.0 / f64::from(power + 1)).abs() < 1e-14));
            let (error, rate) = (scheme.error.0, scheme.error.1 as i32);
            (0..rate - 1).for_each(|power| assert!(moment(error, power).abs() < 1e-14));
            assert!(error.is_empty() || moment(error, rate - 1).abs() > 0.01);
        }
    }
}
