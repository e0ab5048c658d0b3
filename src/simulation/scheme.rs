//! The steps in time, and the Runge-Kutta schemes that take them.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::case::Time;

/// Alexander's L-stable SDIRK schemes. Each ends on its last stage, and all its stages have one matrix.
pub struct Scheme {
    /// The diagonal entry of the tableau.
    pub gamma: f64,
    /// The entries to the left of it, for each stage.
    pub rows: &'static [&'static [f64]],
}

impl Scheme {
    pub fn of_order(order: usize) -> Self {
        /// The middle root of 6γ³ − 18γ² + 9γ − 1.
        const GAMMA: f64 = 0.435_866_521_508_459;
        const LAST: [f64; 2] =
            [(-6.0 * GAMMA * GAMMA + 16.0 * GAMMA - 1.0) / 4.0, (6.0 * GAMMA * GAMMA - 20.0 * GAMMA + 5.0) / 4.0];
        match order {
            1 => Self { gamma: 1.0, rows: &[&[]] },
            2 => Self { gamma: 1.0 - FRAC_1_SQRT_2, rows: &[&[], &[FRAC_1_SQRT_2]] },
            _ => Self { gamma: GAMMA, rows: &[&[], &[(1.0 - GAMMA) / 2.0], &LAST] },
        }
    }

    /// The share of the step at which a stage lies.
    pub fn abscissa(&self, stage: usize) -> f64 {
        if stage + 1 == self.rows.len() { 1.0 } else { self.gamma + self.rows[stage].iter().sum::<f64>() }
    }
}

/// Whole steps from zero, and a short one if they do not reach the end.
#[derive(Clone, Copy)]
pub struct Schedule {
    step: f64,
    end: f64,
    pub steps: usize,
}

impl Schedule {
    /// A remainder below this share of a step is round-off in end / step.
    const SLACK: f64 = 1e-9;

    pub fn new(&Time { end, step, .. }: &Time) -> Self {
        Self { step, end, steps: ((end / step * (1.0 - 1e-15) - Self::SLACK).ceil() as usize).max(1) }
    }

    /// The time after this many steps.
    pub fn time(&self, number: usize) -> f64 {
        if number == self.steps { self.end } else { number as f64 * self.step }
    }

    /// The length of a step, counted from 1. Whole steps have the very same, so that they share their operators.
    pub fn length(&self, number: usize) -> f64 {
        let length = self.time(number) - self.time(number - 1);
        if number == self.steps && length < self.step * (1.0 - Self::SLACK) - 1e-15 * self.end {
            length
        } else {
            self.step
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn schemes_meet_their_order_conditions() {
        for order in 1..=3 {
            let scheme = Scheme::of_order(order);
            let weights = scheme.rows[order - 1].iter().chain([&scheme.gamma]).enumerate();
            for power in 0..order as i32 {
                let moment: f64 =
                    weights.clone().map(|(stage, weight)| weight * scheme.abscissa(stage).powi(power)).sum();
                assert!((moment - 1.0 / f64::from(power + 1)).abs() < 1e-14);
            }
        }
    }

    #[test]
    fn only_a_real_remainder_makes_a_short_step() {
        let last = |end, step| {
            let schedule = Schedule::new(&Time::new(end, step));
            (schedule.steps, schedule.length(schedule.steps), schedule.time(schedule.steps))
        };
        assert_eq!(last(0.3, 0.1), (3, 0.1, 0.3));
        assert_eq!(last(2.1, 0.7), (3, 0.7, 2.1));
        assert_eq!(last(1.25, 0.5), (3, 0.25, 1.25));
        assert_eq!(last(0.125, 1.0), (1, 0.125, 0.125));
    }
}
