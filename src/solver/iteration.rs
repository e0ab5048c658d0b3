//! Restarted GMRES on the trace system: when to stop, and when to ask for something stronger.
//!
//! Each cycle starts from the true residual. That also refines away the rounding of a preconditioner in single precision.

use macrohdg_runtime::Actor;

use super::fault::Result;
use super::gmres::{DEEPEST_CYCLE, Gmres, norm};
use super::goal::{Goal, offset};
use super::preconditioned::{Method, Preconditioned, Tally};
use super::preconditioner::FaceMatrices;
use super::system::System;
use crate::Error;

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

/// Why a cycle fell short.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    /// The true residual did not follow GMRES's estimate.
    Rounding,
    /// At its rate, this many more iterations are needed.
    Slow { iterations: f64 },
}

/// Follows a solve, and may break it off.
pub trait Monitor {
    /// Hears the residual after an iteration. Gives whether the cycle may go on beyond its `length` so far.
    fn iteration(&mut self, number: usize, length: usize, residual: f64) -> bool;

    /// Collective. Whether to break off after `spent` iterations, so that another method can go on.
    fn breaks_off(&mut self, actor: &mut Actor, trouble: Trouble, spent: usize) -> Result<bool>;
}

/// A solver for any number of right-hand sides of one system.
pub struct TraceSolver {
    operator: Preconditioned,
    gmres: Gmres,
    restart: usize,
}

/// What a cycle started from, what GMRES expected to reach, and in how many iterations.
#[derive(Clone, Copy)]
struct Cycle {
    from: f64,
    expected: f64,
    iterations: usize,
}

impl TraceSolver {
    /// Collective. Builds the operator's form and the preconditioner.
    pub fn new(actor: &mut Actor, system: &System, method: Method, face_matrices: FaceMatrices) -> Result<Self> {
        let operator = Preconditioned::new(actor, system, method, face_matrices)?;
        Ok(Self { operator, gmres: Gmres::new(system.space.unknowns(), method.restart), restart: method.restart })
    }

    /// What was spent since the last call.
    pub fn take_tally(&mut self) -> Tally {
        std::mem::take(&mut self.operator.tally)
    }

    /// Collective. Improves `x` until S x = b, and adds to `outcome`. Gives whether the solve is over, converged or
    /// not: it is not if the monitor broke it off.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        system: &System,
        (b, x): (&[f64], &mut [f64]),
        goal: Goal,
        monitor: &mut impl Monitor,
        outcome: &mut Convergence,
    ) -> Result<bool> {
        let Self { operator, gmres, restart } = self;
        gmres.residual().copy_from_slice(b);
        operator.weigh(actor, system, gmres.residual())?;
        let Some((unit, mut starts_from_zero)) = normalise(actor, gmres.residual(), x)? else {
            x.fill(0.0);
            *outcome = Convergence { converged: true, history: vec![0.0], ..Convergence::default() };
            return Ok(true);
        };

        let mut last: Option<Cycle> = None;
        loop {
            let mut residual = 1.0;
            if !std::mem::take(&mut starts_from_zero) {
                operator.residual(actor, system, [b, x], gmres.residual())?;
                gmres.residual().iter_mut().for_each(|value| *value /= unit);
                residual = norm(actor, gmres.residual())?;
            }
            outcome.residual = if residual.is_finite() { residual } else { 1.0 };
            if outcome.history.is_empty() {
                outcome.history.push(outcome.residual);
            }
            let allowed = goal.max_iterations.saturating_sub(outcome.iterations());
            outcome.converged = residual <= if allowed > 0 { goal.tolerance } else { goal.when_cut_off() };
            let is_worse_than_zero = !residual.is_finite() || (last.is_none() && residual > 1.0);
            if is_worse_than_zero {
                x.fill(0.0);
                outcome.residual = 1.0;
            }
            let wanted = goal.residual(outcome.history[0], if residual < 1.0 { offset(actor, x)? } else { 1.0 });
            let trouble = last.and_then(|cycle| cycle.trouble(residual, wanted));
            if residual <= wanted || allowed == 0 || (outcome.converged && trouble == Some(Trouble::Rounding)) {
                return Ok(true);
            }
            if is_worse_than_zero && last.is_none() {
                return self.solve(actor, system, (b, x), goal, monitor, outcome);
            }
            if let Some(trouble) = trouble {
                if monitor.breaks_off(actor, trouble, outcome.iterations())? {
                    return Ok(false);
                }
                if trouble == Trouble::Rounding || is_worse_than_zero {
                    outcome.limited_by_round_off = residual <= goal.highest_floor();
                    outcome.converged = outcome.limited_by_round_off;
                    return Ok(true);
                }
            }

            // A little below what is wanted, so that the true residual gets there too; and no deeper than round-off.
            let target = (0.9 * wanted).max(DEEPEST_CYCLE * residual).max(f64::EPSILON.min(0.01 * residual));
            let (longest, mut cycle) = (allowed.min(*restart), Cycle::new(residual));
            let apply = |actor: &mut Actor, v: &[f64], w: &mut [f64]| operator.apply(actor, system, v, w);
            let weights = gmres.cycle(actor, residual, apply, |estimate| {
                (cycle.expected, cycle.iterations) = (estimate, cycle.iterations + 1);
                outcome.history.push(if estimate.is_finite() { estimate } else { 1.0 });
                let may_go_on = monitor.iteration(outcome.iterations(), cycle.iterations, estimate);
                may_go_on && estimate > target && cycle.iterations < longest
            })?;
            // After one iteration the preconditioned vector is still at hand.
            let weight = if let &[weight] = weights { weight } else { 1.0 };
            if cycle.iterations > 1 {
                operator.precondition(actor, system, gmres.correction())?;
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
        // The cycle has not even halved the residual, though GMRES thought that it did clearly better.
        if residual > 0.5 * self.from && residual > 1.5 * self.expected {
            return Some(Trouble::Rounding);
        }
        let digits_each = (self.from / residual).log10().max(0.0) / self.iterations as f64;
        let iterations = (residual / tolerance.max(f64::EPSILON)).log10() / digits_each;
        // Up to two more cycles are cheaper than any new set-up.
        (iterations > 2.0 * self.iterations as f64 && self.expected > tolerance).then_some(Trouble::Slow { iterations })
    }
}

/// Collective. Scales a vector to length one, whatever its units. Gives the length that it had, and whether `x` is zero;
/// or `None` if the vector is zero.
fn normalise(actor: &mut Actor, vector: &mut [f64], x: &[f64]) -> Result<Option<(f64, bool)>> {
    let mut largest =
        [&*vector, x].map(|values| f64::from_bits(values.iter().map(|x| x.abs().to_bits()).fold(0, u64::max)));
    if !largest[0].is_finite() {
        return Err(Error::input("the case's numbers overflow. Choose units in which they are nearer to one").into());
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
