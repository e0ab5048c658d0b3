//! Takes the next step of a transient run: chooses its length and its scheme, and takes it again if its error is too large.

use macrohdg_runtime::Actor;
use serde::{Deserialize, Serialize};

use super::context::Context;
use super::discrete::Discrete;
use super::doubts::Tally;
use super::schedule::{Schedule, Stride};
use super::scheme::Scheme;
use super::solution::range;
use super::stepper::Stepper;
use super::variables::Variables;
use crate::case::{Model, Problem, Time};
use crate::expression::Interval;
use crate::format::significant;
use crate::{Error, Result};

/// A new length aims this far below the one that would just meet the tolerance.
const SAFETY: f64 = 0.8;
/// Each new length costs a set-up. So it only grows by powers of two, up to this one at a time.
const MOST_GROWTH: f64 = 16.0;
const MOST_SHRINKING: f64 = 50.0;
/// Steps without growth after one was taken again.
const PATIENCE: usize = 4;

/// A jump has died down for a step if it is this share of the step ago. A damped step that was cut short is not enough.
const DAMPED_SHARE: f64 = 0.7;

/// A step on which Newton's method has failed is tried again this much shorter. A fixed one, down to the second share of itself.
const RETREAT: f64 = 0.25;
const LEAST_SHARE: f64 = 1e-7;
/// No more than so many steps in a row may stay below this share of a fixed one, or the run would seem to hang.
const CRAWL: (usize, f64) = (100, 1e-3);

/// All that a run remembers beside u and its history. A checkpoint has it as it was before the last step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The length of the next step, at most.
    wanted: f64,
    /// Steps until that may grow again.
    held: usize,
    pub rejected: usize,
    /// The last steps that have all been far shorter than a fixed one.
    crawled: usize,
    /// Whether an initial value has a jump.
    pub starts_rough: bool,
    /// When the last jump was.
    jumped: Option<f64>,
    /// For each variable, what errors are measured against while its range is less.
    least_ranges: Vec<f64>,
    pub tallies: Vec<Tally>,
}

pub struct Control<'a> {
    time: &'a Time,
    /// Each variable's linear problem at the start.
    frozen: Vec<Problem>,
    pub schedule: Schedule<'a>,
    pub stepper: Stepper,
    pub memory: Memory,
}

impl<'a> Control<'a> {
    pub fn new(model: &'a Model, time: &'a Time, mut memory: Memory) -> Self {
        let formulas =
            Vec::from_iter(model.problems.iter().flat_map(Problem::coefficients).map(|coefficient| &coefficient.expr));
        let schedule = Schedule::new(time, &model.case.output.times, &formulas, model.mesh().bounds());
        memory.wanted = if memory.wanted > 0.0 { memory.wanted } else { time.step };
        memory.least_ranges.resize(model.problems.len(), 0.0);
        memory.tallies.resize(model.problems.len(), Tally::default());
        let frozen = model.problems.iter().map(Problem::frozen).collect();
        Self { time, frozen, schedule, stepper: Stepper::new(model.problems.len()), memory }
    }

    /// Collective. One step from `now`, up to which the variables have had the ranges `seen`. It may end without having converged.
    pub fn advance(
        &mut self,
        actor: &mut Actor,
        context: &mut Context<'a>,
        variables: &mut Variables<'a>,
        (now, seen): (f64, &[Interval]),
    ) -> Result<Stride> {
        for attempt in 0.. {
            let stride = match self.time.tolerance {
                Some(_) => self.schedule.chosen(now, self.memory.wanted),
                None => self.schedule.shortened(now, self.memory.wanted),
            };
            let before = self.schedule.switch_at(stride).map_or(now, |switch| switch.before.max(0.0));
            context.model.case.hold_fields(actor, context.model.mesh(), [before.min(now), stride.end])?;
            match attempt {
                0 => self.stepper.begin(actor, variables, before)?,
                _ => self.stepper.go_back(actor, variables)?,
            }
            let scheme = self.scheme(actor, stride, seen, attempt)?;
            self.stepper.step(actor, context, variables, &scheme, stride)?;
            let (fixed, is_stuck) = (self.time.fixed_step().unwrap_or(0.0), self.memory.crawled > CRAWL.0);
            let shortest = self.schedule.shortest(now).max(fixed * if is_stuck { CRAWL.1 } else { LEAST_SHARE });
            // What the length should have been, and whether it was short enough.
            let (ideal, is_good) = match self.time.tolerance {
                _ if variables.newton_has_failed() && RETREAT * stride.length >= shortest => {
                    (RETREAT * stride.length, false)
                }
                _ if !variables.has_converged() => return Ok(stride),
                None => (2.0 * self.memory.wanted, true),
                Some(tolerance) => {
                    let excess = self.error(actor, variables, &scheme, seen, tolerance)?;
                    (SAFETY * stride.length / excess.powf(scheme.error.1.recip()), excess <= 1.0)
                }
            };
            let memory = &mut self.memory;
            if is_good {
                let growth = (ideal / memory.wanted).log2().floor().exp2().clamp(1.0, MOST_GROWTH);
                memory.wanted = (memory.wanted * if memory.held == 0 { growth } else { 1.0 })
                    .min(self.time.fixed_step().unwrap_or(f64::MAX));
                memory.held = memory.held.saturating_sub(1);
                memory.crawled = if memory.wanted < CRAWL.1 * fixed { memory.crawled + 1 } else { 0 };
                return Ok(stride);
            }
            memory.wanted = ideal.clamp(stride.length / MOST_SHRINKING, stride.length / 2.0);
            (memory.held, memory.rejected) = (PATIENCE, memory.rejected + 1);
            if memory.wanted < shortest {
                break;
            }
        }
        Err(Error::not_converged(format!(
            "at t = {}, no step is short enough for time.tolerance = {:e}. Look for a formula that has a pole there or a \
             solution that blows up, or loosen the tolerance",
            significant(now, 6),
            self.time.tolerance.unwrap_or_default()
        )))
    }

    /// Collective. For a step that has been tried this often.
    fn scheme(&mut self, actor: &mut Actor, stride: Stride, seen: &[Interval], attempt: usize) -> Result<Scheme> {
        let (order, is_fixed) = (self.time.order, self.time.tolerance.is_none());
        if is_fixed && order == 1 {
            return Ok(Scheme::EULER);
        }
        if self.is_rough(actor, stride, seen)? {
            self.memory.jumped = Some(stride.start);
        }
        let since = self.memory.jumped.map_or(f64::INFINITY, |jumped| stride.start - jumped);
        Ok(match order {
            // If shorter steps do not help, the state has a part that decays at once, as where there is no capacity.
            _ if since == 0.0 || attempt > 2 || (is_fixed && since < DAMPED_SHARE * stride.length) => Scheme::DAMPED,
            1 => Scheme::EULER_TWICE,
            order => Scheme::of_order(order),
        })
    }

    /// Collective. Whether a scheme of higher order would oscillate in this step.
    fn is_rough(&mut self, actor: &mut Actor, stride: Stride, seen: &[Interval]) -> Result<bool> {
        let (step, switch) = (self.time.fixed_step().unwrap_or(stride.length), self.schedule.switch_at(stride));
        let mut is_rough = stride.start == 0.0 && self.memory.starts_rough;
        for (problem, &seen) in self.frozen.iter().zip(seen) {
            is_rough |= match switch {
                _ if stride.start == 0.0 => !problem.is_instantaneous() && problem.misfits(actor, seen, step)?,
                Some(switch) => problem.jumps(actor, switch, step)?,
                None => false,
            };
        }
        Ok(is_rough)
    }

    /// Collective. That of the last step over what is allowed, for the worst variable.
    fn error(
        &mut self,
        actor: &mut Actor,
        variables: &Variables,
        scheme: &Scheme,
        seen: &[Interval],
        tolerance: f64,
    ) -> Result<f64> {
        let mut worst = 0.0_f64;
        for (number, Discrete { domain, solution, .. }) in variables.all.iter().enumerate() {
            let (mut error, range) = (
                [self.stepper.values[number].error(scheme, &solution.u, domain.element.cell.size())],
                seen[number].union(range(actor, &solution.u)?),
            );
            actor.max(&mut error)?;
            // From rest, a shorter step has a smaller range too, and might never pass. So the first try sets the scale.
            let (noise, least) =
                (domain.problem.case.solver.tolerance * range.magnitude(), &mut self.memory.least_ranges[number]);
            if seen[number].width() <= noise {
                *least = least.max(range.width());
            }
            // What stores nothing has no error of its own.
            if !domain.problem.is_instantaneous() {
                worst = worst.max(error[0] / (tolerance * range.width().max(*least) + noise).max(f64::MIN_POSITIVE));
            }
        }
        Ok(worst)
    }
}
