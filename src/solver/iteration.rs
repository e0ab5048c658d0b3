//! Restarted GMRES on the trace system: when to stop, and when to ask for something stronger.
//!
//! Each cycle starts from the true residual. That also refines away the rounding of a preconditioner in single precision.

use macrohdg_runtime::Actor;

use super::fault::Result;
use super::gmres::{DEEPEST_CYCLE, Gmres, norm};
use super::goal::{Goal, offset};
use super::preconditioned::{Method, Preconditioned, Tally};
use super::preconditioner::FaceMatrices;
use super::prediction::Predictor;
use super::system::{Data, Recovered, System};
use crate::Error;
use crate::algebra::Precision;

/// What a cycle can gain with products in half precision.
const DEEPEST_HALF_CYCLE: f64 = 5e-5;

/// How one solve went.
#[derive(Clone, Debug, Default)]
pub struct Convergence {
    pub converged: bool,
    pub limited_by_round_off: bool,
    /// Recomputed from the answer.
    pub residual: f64,
    /// At the start, and after each iteration.
    pub history: Vec<f64>,
    /// Whether the last residual has done the recovery that was asked for.
    pub has_recovered: bool,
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
    /// For solves whose goal has a reduction, which follow each other in time.
    predictor: Predictor,
    method: Method,
}

/// What a cycle started from, what it was to reach and GMRES thought that it did, and in how many iterations.
#[derive(Clone, Copy)]
struct Cycle {
    from: f64,
    target: f64,
    expected: f64,
    iterations: usize,
    /// Whether it started from a residual that has the round-off of a prediction.
    is_predicted: bool,
}

impl TraceSolver {
    /// Collective. Builds the operator's form and the preconditioner.
    pub fn new(actor: &mut Actor, system: &System, method: Method, face_matrices: FaceMatrices) -> Result<Self> {
        let operator = Preconditioned::new(actor, system, method, face_matrices)?;
        Ok(Self {
            operator,
            gmres: Gmres::new(system.space.unknowns(), method.restart),
            predictor: Predictor::default(),
            method,
        })
    }

    /// What was spent since the last call.
    pub fn take_tally(&mut self) -> Tally {
        std::mem::take(&mut self.operator.tally)
    }

    /// Collective. Improves the free part x of `trace` until S x = b, and adds to `outcome`. Gives whether the solve is
    /// over, converged or not: it is not if the monitor broke it off. With a reduction, x must be the last solution.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        system: &System,
        (b, trace, mut recovery): (&[f64], &mut [f64], Option<&mut (Data, Recovered)>),
        goal: Goal,
        monitor: &mut impl Monitor,
        outcome: &mut Convergence,
    ) -> Result<bool> {
        let Self { operator, gmres, predictor, method } = self;
        let (is_half, x) = (method.fused && method.precision == Precision::Half, &mut trace[..b.len()]);
        gmres.residual().copy_from_slice(b);
        operator.weigh(actor, system, gmres.residual())?;
        let Some((unit, mut starts_from_zero)) = normalise(actor, gmres.residual(), x)? else {
            x.fill(0.0);
            *predictor = Predictor::default();
            *outcome = Convergence { converged: true, history: vec![0.0], ..Convergence::default() };
            return Ok(true);
        };

        let mut is_predicted = goal.reduction.is_some() && predictor.predict(actor, x, gmres.residual(), unit)?;
        let mut last: Option<Cycle> = None;
        loop {
            let (mut residual, from_zero) = (1.0, std::mem::take(&mut starts_from_zero));
            let is_predicted = std::mem::take(&mut is_predicted);
            if is_predicted {
                residual = norm(actor, gmres.residual())?;
            } else if !from_zero {
                outcome.has_recovered =
                    operator.residual(actor, system, [b, trace], recovery.as_deref_mut(), gmres.residual())?;
                gmres.residual().iter_mut().for_each(|value| *value /= unit);
                residual = norm(actor, gmres.residual())?;
            }
            let x = &mut trace[..b.len()];
            outcome.residual = if residual.is_finite() { residual } else { 1.0 };
            if outcome.history.is_empty() {
                outcome.history.push(outcome.residual);
            }
            let allowed = goal.max_iterations.saturating_sub(outcome.iterations());
            outcome.converged = residual <= if allowed > 0 { goal.tolerance } else { goal.when_cut_off() };
            let is_worse_than_zero = !residual.is_finite() || (last.is_none() && residual > 1.0);
            if is_worse_than_zero {
                x.fill(0.0);
                (outcome.residual, outcome.has_recovered) = (1.0, false);
            }
            let wanted = goal.residual(outcome.history[0], if residual < 1.0 { offset(actor, x)? } else { 1.0 });
            let trouble = last.and_then(|cycle| cycle.trouble(residual, wanted, is_half));
            if residual <= wanted || allowed == 0 || (outcome.converged && trouble == Some(Trouble::Rounding)) {
                // Only a true residual may end a solve.
                if is_predicted {
                    continue;
                }
                if !is_worse_than_zero {
                    predictor.record(x, gmres.residual(), unit);
                }
                return Ok(true);
            }
            if is_worse_than_zero && last.is_none() {
                return self.solve(actor, system, (b, trace, recovery), goal, monitor, outcome);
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

            let target = cycle_target(residual, wanted, is_half);
            let mut cycle = Cycle { from: residual, target, expected: residual, iterations: 0, is_predicted };
            let longest = allowed.min(method.restart);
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

/// Where a cycle from this `residual` ends: a little below what is wanted, so that the true residual gets there too, and
/// no deeper than round-off.
fn cycle_target(residual: f64, wanted: f64, is_half: bool) -> f64 {
    if is_half {
        // Cycles of equal depth keep the basis short.
        let fall = 0.8 * wanted / residual;
        return residual * fall.powf(fall.log(DEEPEST_HALF_CYCLE).ceil().recip());
    }
    (0.9 * wanted).max(DEEPEST_CYCLE * residual).max(f64::EPSILON.min(0.01 * residual))
}

impl Cycle {
    /// What is wrong, if the cycle has left this residual.
    fn trouble(self, residual: f64, tolerance: f64, is_half: bool) -> Option<Trouble> {
        if !residual.is_finite() {
            return Some(Trouble::Slow { iterations: f64::INFINITY });
        }
        // The cycle has not even halved the residual, though GMRES thought that it did clearly better. Half precision is
        // not worth keeping for less than a digit and a half.
        if residual > if is_half { 0.03 } else { 0.5 } * self.from
            && residual > 1.5 * self.expected
            && !self.is_predicted
        {
            return Some(Trouble::Rounding);
        }
        let digits_each = (self.from / residual).log10().max(0.0) / self.iterations as f64;
        let iterations = (residual / tolerance.max(f64::EPSILON)).log10() / digits_each;
        // Up to two more cycles are cheaper than any new set-up.
        (iterations > 2.0 * self.iterations as f64 && self.expected > tolerance.max(self.target))
            .then_some(Trouble::Slow { iterations })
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
    // A state that has decayed this far has no digits left to solve for.
    if largest[0] < f64::MIN_POSITIVE {
        return Ok(None);
    }
    vector.iter_mut().for_each(|value| *value /= largest[0]);
    let length = norm(actor, vector)?;
    vector.iter_mut().for_each(|value| *value /= length);
    Ok(Some((largest[0] * length, largest[1] == 0.0)))
}
