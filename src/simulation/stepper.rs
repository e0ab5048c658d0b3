//! One step of a diagonally implicit Runge-Kutta scheme.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::initial::restore_storage;
use super::operators::Stage;
use super::schedule::Stride;
use super::scheme::Scheme;
use super::transfer;
use super::variables::Variables;
use crate::Result;

/// What a step keeps of one quantity between its stages.
#[derive(Clone, Default)]
pub struct Stages {
    /// Before the step.
    pub start: Vec<f64>,
    /// What the earlier stages make of it, for the present one.
    pub base: Vec<f64>,
    /// Δt times its rate of change, at each stage but the last.
    slopes: Vec<Vec<f64>>,
}

impl Stages {
    fn begin(&mut self, row: &[f64]) {
        self.base.clone_from(&self.start);
        for (weight, slope) in row.iter().zip(&self.slopes) {
            self.base.iter_mut().zip(slope).for_each(|(base, slope)| *base += weight * slope);
        }
    }

    fn end(&mut self, stage: usize, values: &[f64], gamma: f64) {
        self.slopes.resize_with(self.slopes.len().max(stage + 1), Vec::new);
        self.slopes[stage].clear();
        self.slopes[stage].extend(values.iter().zip(&self.base).map(|(value, base)| (value - base) / gamma));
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

pub struct Stepper {
    /// For each variable: u, and what it stores if it is nonlinear. The scheme differences the latter, and so conserves it.
    pub values: Vec<Stages>,
    stored: Vec<Stages>,
}

impl Stepper {
    pub fn new(variables: usize) -> Self {
        Self { values: vec![Stages::default(); variables], stored: vec![Stages::default(); variables] }
    }

    /// Collective. Makes the present state, which is that at this time, the start of the next step.
    pub fn begin(&mut self, actor: &mut Actor, variables: &Variables, time: f64) -> Result<()> {
        for ((discrete, values), stored) in variables.all.iter().zip(&mut self.values).zip(&mut self.stored) {
            values.start.clone_from(&discrete.solution.u);
            if discrete.problem().is_nonlinear() {
                stored.start = discrete.stored(time)?;
                if time == 0.0 {
                    restore_storage(actor, &discrete.domain, &mut stored.start)?;
                }
            }
        }
        Ok(())
    }

    /// Collective. Takes the nonlinear variables back to the start, for a step that is tried again.
    pub fn go_back(&self, actor: &mut Actor, variables: &mut Variables) -> Result<()> {
        for (number, values) in self.values.iter().enumerate() {
            let discrete = &mut variables.all[number];
            if discrete.problem().is_nonlinear() && !discrete.problem().is_instantaneous() {
                discrete.solution.u.clone_from(&values.start);
                transfer::set_trace(actor, discrete)?;
                variables.share(number);
            }
        }
        Ok(())
    }

    /// Collective. Stops at a stage that does not converge.
    pub fn step<'a>(
        &mut self,
        actor: &mut Actor,
        context: &mut Context<'a>,
        variables: &mut Variables<'a>,
        scheme: &Scheme,
        stride: Stride,
    ) -> Result<()> {
        for (stage, row) in scheme.rows.iter().enumerate() {
            self.values.iter_mut().chain(&mut self.stored).for_each(|stages| stages.begin(row));
            let time = stride.latest.min(stride.start + scheme.abscissa(stage) * stride.length);
            let base = |number: usize| {
                &(if context.model.problems[number].is_nonlinear() { &self.stored } else { &self.values })[number].base
                    [..]
            };
            let bases = Vec::from_iter((0..self.values.len()).map(base));
            variables.solve(actor, context, Stage { time, shift: (scheme.gamma * stride.length).recip() }, &bases)?;
            if !variables.has_converged() || stage + 1 == scheme.rows.len() {
                break;
            }
            for ((discrete, values), stored) in variables.all.iter().zip(&mut self.values).zip(&mut self.stored) {
                values.end(stage, &discrete.solution.u, scheme.gamma);
                if discrete.problem().is_nonlinear() {
                    stored.end(stage, &discrete.stored(time)?, scheme.gamma);
                }
            }
        }
        Ok(())
    }
}
