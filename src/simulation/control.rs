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
use crate::case::Time;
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

/// All that a run remembers beside u and its history. A checkpoint has it as it was before the last step.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The length of the next step, if steps are chosen.
    wanted: f64,
    /// Steps until that may grow again.
    held: usize,
    /// What errors are measured against, while the range of u is less.
    least_range: f64,
    pub rejected: usize,
    /// Whether the initial value has a jump.
    pub starts_rough: bool,
    /// When the last jump was.
    jumped: Option<f64>,
    pub tally: Tally,
}

pub struct Control<'a> {
    time: &'a Time,
    pub schedule: Schedule<'a>,
    pub stepper: Stepper,
    pub memory: Memory,
}

impl<'a> Control<'a> {
    pub fn new(context: &Context<'a>, time: &'a Time, memory: Memory) -> Self {
        let (problem, wanted) = (context.problem, if memory.wanted > 0.0 { memory.wanted } else { time.step });
        let formulas = Vec::from_iter(problem.coefficients().map(|coefficient| &coefficient.expr));
        let schedule = Schedule::new(time, &problem.case.output.times, &formulas, problem.mesh.bounds());
        Self { time, schedule, stepper: Stepper::default(), memory: Memory { wanted, ..memory } }
    }

    /// Collective. One step from `now`, up to which u has had the range `seen`. It may end without having converged.
    pub fn advance(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        discrete: &mut Discrete,
        (now, seen): (f64, Interval),
    ) -> Result<Stride> {
        self.stepper.start.clone_from(&discrete.solution.u);
        let Some(tolerance) = self.time.tolerance else {
            let stride = self.schedule.fixed(now);
            if self.time.order > 1 && self.is_rough(actor, context, stride, seen)? {
                self.memory.jumped = Some(now);
            }
            let is_rough = self.memory.jumped.is_some_and(|jumped| now - jumped < DAMPED_SHARE * stride.length);
            let scheme = if is_rough { Scheme::DAMPED } else { Scheme::of_order(self.time.order) };
            return self.stepper.step(actor, context, discrete, &scheme, stride).map(|()| stride);
        };
        for attempt in 0.. {
            let stride = self.schedule.chosen(now, self.memory.wanted);
            // If shorter steps do not help, the state has a part that decays at once, as where there is no capacity.
            let is_rough = attempt > 2 || self.is_rough(actor, context, stride, seen)?;
            let scheme = match self.time.order {
                _ if is_rough => Scheme::DAMPED,
                1 => Scheme::EULER_TWICE,
                order => Scheme::of_order(order),
            };
            self.stepper.step(actor, context, discrete, &scheme, stride)?;
            if !discrete.convergence.converged {
                return Ok(stride);
            }
            let excess = self.error(actor, discrete, &scheme, seen, tolerance)?;
            let (memory, ideal) = (&mut self.memory, SAFETY * stride.length / excess.powf(scheme.error.1.recip()));
            if excess <= 1.0 {
                let growth = (ideal / memory.wanted).log2().floor().exp2().clamp(1.0, MOST_GROWTH);
                memory.wanted *= if memory.held == 0 { growth } else { 1.0 };
                memory.held = memory.held.saturating_sub(1);
                return Ok(stride);
            }
            memory.wanted = ideal.clamp(stride.length / MOST_SHRINKING, stride.length / 2.0);
            (memory.held, memory.rejected) = (PATIENCE, memory.rejected + 1);
            if memory.wanted < self.schedule.shortest(now) {
                break;
            }
        }
        Err(Error::not_converged(format!(
            "at t = {}, no step is short enough for time.tolerance = {tolerance:e}. Look for a formula that has a pole \
             there, or loosen the tolerance",
            significant(now, 6)
        )))
    }

    /// Collective. Whether a scheme of higher order would oscillate in this step.
    fn is_rough(&mut self, actor: &mut Actor, context: &Context, stride: Stride, seen: Interval) -> Result<bool> {
        if stride.start == 0.0 {
            let (initial, step) = (&self.time.initial.expr, self.time.fixed_step().unwrap_or(stride.length));
            return Ok(self.memory.starts_rough || context.problem.misfits(actor, initial, seen, step)?);
        }
        self.schedule.switch_at(stride).map_or(Ok(false), |switch| context.problem.jumps(actor, switch, stride.length))
    }

    /// Collective. That of the last step, over what is allowed.
    fn error(
        &mut self,
        actor: &mut Actor,
        discrete: &Discrete,
        scheme: &Scheme,
        seen: Interval,
        tolerance: f64,
    ) -> Result<f64> {
        let (u, solver) = (&discrete.solution.u, discrete.domain.problem.case.solver.tolerance);
        let (mut error, range) =
            ([self.stepper.error(scheme, u, discrete.domain.element.cell.size())], seen.union(range(actor, u)?));
        actor.max(&mut error)?;
        // From rest, a shorter step has a smaller range too, and might never pass. So the first try sets the scale.
        let noise = solver * range.magnitude();
        if seen.width() <= noise {
            self.memory.least_range = self.memory.least_range.max(range.width());
        }
        Ok(error[0] / (tolerance * range.width().max(self.memory.least_range) + noise).max(f64::MIN_POSITIVE))
    }
}
