//! Restarted GMRES on the trace system: when to stop, and when to try something stronger.
//!
//! Each cycle starts from the true residual. That also refines away the rounding of a preconditioner in single precision.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use super::footprint::Census;
use super::gmres::{DEEPEST_CYCLE, Gmres, norm};
use super::goal::{Goal, offset};
use super::preconditioned::Preconditioned;
use super::product::ProductTally;
use super::strategy::{Strategy, Trouble};
use super::system::System;
use crate::Result;

/// How one solve went.
#[derive(Clone, Debug, Default)]
pub struct Convergence {
    pub converged: bool,
    pub limited_by_round_off: bool,
    /// Recomputed from the answer.
    pub residual: f64,
    /// At the start, and after each iteration.
    pub history: Vec<f64>,
}

impl Convergence {
    pub fn iterations(&self) -> usize {
        self.history.len().saturating_sub(1)
    }
}

/// A solver for any number of right-hand sides of one system.
pub struct TraceSolver {
    pub strategy: Strategy,
    pub tally: ProductTally,
    census: Census,
    /// Built anew when the system or the strategy changes.
    parts: Option<(Preconditioned, Gmres)>,
}

/// What a cycle started from, what GMRES expected to reach, and in how many iterations.
#[derive(Clone, Copy)]
struct Cycle {
    from: f64,
    expected: f64,
    iterations: usize,
}

impl TraceSolver {
    pub fn new(strategy: Strategy, census: Census) -> Self {
        Self { strategy, census, tally: ProductTally::default(), parts: None }
    }

    /// Forgets the system that it was prepared for.
    pub fn release(&mut self) {
        self.parts = None;
    }

    /// Collective. Builds the operator's form and the preconditioner, unless they stand.
    pub fn prepare(&mut self, actor: &mut Actor, domain: &Domain, system: &System) -> Result<()> {
        if self.parts.is_none() {
            let operator = Preconditioned::new(actor, domain, system, &self.strategy)?;
            self.parts = Some((operator, Gmres::new(domain.unknowns(), self.strategy.restart)));
        }
        Ok(())
    }

    /// Collective. Improves `x` until it solves the system for `b`. `listen` hears each iteration's number and residual.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        terms @ (domain, system): (&Domain, &System),
        b: &[f64],
        x: &mut [f64],
        listen: &dyn Fn(usize, f64),
    ) -> Result<Convergence> {
        let mut outcome =
            Convergence { history: Vec::with_capacity(2 * self.strategy.restart), ..Convergence::default() };
        loop {
            self.prepare(actor, domain, system)?;
            let Some((strategy, reason)) = self.iterate(actor, terms, b, x, &mut outcome, listen)? else {
                return Ok(outcome);
            };
            if actor.id() == 0 {
                tracing::info!("{reason} after {} iterations; going on with {strategy}", outcome.iterations());
            }
            (self.strategy, self.parts) = (strategy, None);
        }
    }

    /// Runs cycles until the solve ends, or until another strategy promises more.
    fn iterate(
        &mut self,
        actor: &mut Actor,
        terms @ (domain, system): (&Domain, &System),
        b: &[f64],
        x: &mut [f64],
        outcome: &mut Convergence,
        listen: &dyn Fn(usize, f64),
    ) -> Result<Option<(Strategy, &'static str)>> {
        let Self { strategy, tally, census, parts: Some((operator, gmres)) } = self else {
            unreachable!("it is prepared")
        };
        let settings = &domain.problem.case.solver;
        gmres.residual().copy_from_slice(b);
        operator.weigh(domain, gmres.residual());
        let Some((unit, mut starts_from_zero)) = normalise(actor, gmres.residual(), x)? else {
            x.fill(0.0);
            *outcome = Convergence { converged: true, history: vec![0.0], ..Convergence::default() };
            return Ok(None);
        };

        let wanted =
            Goal { tolerance: settings.tolerance, contrast: census.contrast, is_stage: system.stage.shift > 0.0 };
        let mut last: Option<Cycle> = None;
        loop {
            let mut residual = 1.0;
            if !std::mem::take(&mut starts_from_zero) {
                operator.residual(actor, terms, [b, x], gmres.residual(), tally)?;
                gmres.residual().iter_mut().for_each(|value| *value /= unit);
                residual = norm(actor, gmres.residual())?;
            }
            outcome.residual = if residual.is_finite() { residual } else { 1.0 };
            if outcome.history.is_empty() {
                outcome.history.push(outcome.residual);
            }
            let allowed = settings.max_iterations.saturating_sub(outcome.iterations());
            outcome.converged = residual <= if allowed > 0 { wanted.tolerance } else { wanted.when_cut_off() };
            let is_lost = !residual.is_finite() || (last.is_none() && residual > 1.0);
            if is_lost {
                x.fill(0.0);
                outcome.residual = 1.0;
            }
            let goal = wanted.residual(outcome.history[0], if residual < 1.0 { offset(actor, x)? } else { 1.0 });
            let trouble = last.and_then(|cycle| cycle.trouble(residual, goal));
            if residual <= goal || allowed == 0 || (outcome.converged && trouble == Some(Trouble::Rounding)) {
                return Ok(None);
            }
            if is_lost && last.is_none() {
                return self.iterate(actor, terms, b, x, outcome, listen);
            }
            if let Some(trouble) = trouble {
                if let Some(change) = strategy.escalate(trouble, outcome.iterations(), settings, census) {
                    return Ok(Some(change));
                }
                if trouble == Trouble::Rounding || is_lost {
                    outcome.limited_by_round_off = residual <= wanted.highest_floor();
                    outcome.converged = outcome.limited_by_round_off;
                    return Ok(None);
                }
            }

            let target = (0.9 * goal).max(DEEPEST_CYCLE * residual).max(f64::EPSILON.min(0.01 * residual));
            let (limit, mut cycle) = (strategy.patience(settings).min(allowed), Cycle::new(residual));
            let apply = |actor: &mut Actor, v: &[f64], w: &mut [f64]| operator.apply(actor, terms, v, w, tally);
            let weights = gmres.cycle(actor, residual, apply, |estimate| {
                (cycle.expected, cycle.iterations) = (estimate, cycle.iterations + 1);
                outcome.history.push(if estimate.is_finite() { estimate } else { 1.0 });
                listen(outcome.iterations(), estimate);
                estimate > target && cycle.iterations < limit
            })?;
            // After one iteration the preconditioned vector is still at hand.
            let weight = if let &[weight] = weights { weight } else { 1.0 };
            if cycle.iterations > 1 {
                operator.precondition(actor, domain, gmres.correction())?;
            }
            x.iter_mut().zip(&operator.direction).for_each(|(x, step)| *x += unit * weight * step);
            last = Some(cycle);
        }
    }
}

impl Cycle {
    fn new(from: f64) -> Self {
        Self { from, expected: from, iterations: 0 }
    }

    /// What is wrong, if the cycle has left this residual.
    fn trouble(self, residual: f64, tolerance: f64) -> Option<Trouble> {
        if !residual.is_finite() {
            return Some(Trouble::Slow { iterations: f64::INFINITY });
        }
        if residual > 0.5 * self.from && residual > 1.5 * self.expected {
            return Some(Trouble::Rounding);
        }
        let digits_each = (self.from / residual).log10().max(0.0) / self.iterations as f64;
        let iterations = (residual / tolerance.max(f64::EPSILON)).log10() / digits_each;
        (iterations > 2.0 * self.iterations as f64 && self.expected > tolerance).then_some(Trouble::Slow { iterations })
    }
}

/// Collective. Scales a vector to length one, whatever its units. Gives the length that it had, and whether `x` is zero;
/// or `None` if the vector is zero.
fn normalise(actor: &mut Actor, vector: &mut [f64], x: &[f64]) -> Result<Option<(f64, bool)>> {
    let mut largest =
        [&*vector, x].map(|values| f64::from_bits(values.iter().map(|x| x.abs().to_bits()).fold(0, u64::max)));
    if !largest[0].is_finite() {
        return Err(crate::Error::input("the case's numbers overflow. Choose units in which they are nearer to one"));
    }
    actor.max(&mut largest)?;
    if largest[0] == 0.0 {
        return Ok(None);
    }
    vector.iter_mut().for_each(|value| *value /= largest[0]);
    let length = norm(actor, vector)?;
    vector.iter_mut().for_each(|value| *value /= length);
    Ok(Some((largest[0] * length, largest[1] == 0.0)))
}
