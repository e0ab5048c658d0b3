//! Newton's method for the variables of one block, damped by Deuflhard's natural monotonicity test.
//!
//! A step is good if the next one, by the same Jacobian, is shorter. That measures progress in the units of the
//! variables, however the equations are scaled. The test's solve is also the next step, for as long as a set-up is kept.

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::defect::Defect;
use super::discrete::Discrete;
use super::operators::Stage;
use super::solution::Solution;
use super::tangent::{Tangent, Verdict, agree_on};
use crate::expression::Interval;
use crate::planning::STAGE_REDUCTION;
use crate::solver::Convergence;
use crate::{Error, Result};

/// Iterations, and the least damping factor: in a steady problem, and in a time step, which can be shortened instead.
const LIMITS: [(usize, f64); 2] = [(50, 1e-3), (25, 0.05)];
/// A set-up costs about this many steps, so one is kept if it would converge within them.
const STEPS_FOR_A_SETUP: f64 = 3.0;
/// No step below this is asked for, except by the tolerance itself; and one that stalls below the second is round-off.
const LOWEST: f64 = 1e-12;
const HIGHEST_FLOOR: f64 = 1e-7;
/// A linear solve aims at this share of the error that Newton's method will leave anyway, and at the second at most.
const FORCING: f64 = 0.2;
const LOOSEST: f64 = 0.02;
/// By how much a first step is thought to cut the error.
const FIRST_CONTRACTION: f64 = 0.05;
/// A variable whose answer is zero has no size of its own. So none is measured against less than these shares of its
/// start, and of its largest solution so far.
const LEAST_OF_START: f64 = 1e-10;
const LEAST_OF_SOLUTION: f64 = 1e-6;
/// Below this share of what the other variables would make it, their terms cancel. It is then measured against them.
const CANCELLED: f64 = 1e-6;

/// The variables of a block, in its order.
pub type Members<'m, 'a> = [&'m mut Discrete<'a>];

/// What goes on from where it has, and says whether it got there.
pub type Rescue<'a> = fn(&mut Actor, &mut Context, &mut Newton<'a>, &mut Members<'_, 'a>, Task) -> Result<bool>;

/// How one solve went.
#[derive(Clone, Default)]
pub struct Course {
    pub iterations: usize,
    /// The size of the step from each iterate, relative to its variables.
    pub history: Vec<f64>,
    pub failure: Option<String>,
    /// Of all its linear solves in a row.
    pub convergence: Convergence,
}

pub struct Newton<'a> {
    pub tangent: Tangent<'a>,
    pub defects: Vec<Defect<'a>>,
    pub course: Course,
    /// What each variable's steps are measured against, and the least that this may be.
    pub units: Vec<f64>,
    floors: Vec<f64>,
    /// What to expect: the size of a solve's first step, and that of a step over the one before.
    first: f64,
    contraction: f64,
}

/// What one solve is to do.
#[derive(Clone, Copy)]
pub struct Task<'t> {
    pub stage: Stage,
    /// For each variable, what its storage is differenced against.
    pub bases: &'t [&'t [f64]],
    pub tolerance: f64,
}

impl<'a> Newton<'a> {
    /// `is_affine` says that one step would do, if its solve were exact.
    pub fn new(tangent: Tangent<'a>, defects: Vec<Defect<'a>>, is_affine: bool) -> Self {
        let (units, contraction) = (vec![0.0; defects.len()], if is_affine { 0.0 } else { FIRST_CONTRACTION });
        Self { tangent, defects, course: Course::default(), floors: units.clone(), units, first: 1.0, contraction }
    }

    /// Collective. Starts from the variables' present state, and returns to it unless it converges or `rescue` does.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &mut Members<'_, 'a>,
        task: Task,
        rescue: Option<Rescue<'a>>,
    ) -> Result<Verdict> {
        context.clock.switch(actor, Activity::Load);
        for Discrete { domain, forcing, .. } in members.iter_mut().map(|member| &mut **member) {
            forcing.find_details(actor, domain, task.stage.time)?;
        }
        if let Err(fault) = self.evaluate(actor, context, members, task)? {
            let advice = if task.stage.shift > 0.0 { "its initial value or its last step" } else { "its `guess`" };
            return Err(Error::input(format!("{fault}\nThat is where Newton's method starts: at {advice}.")));
        }
        let start = Vec::from_iter(members.iter().map(|member| member.solution.clone()));
        self.course = Course::default();
        let mut verdict = self.iterate(actor, context, members, task)?;
        if let (Err(_), Some(rescue)) = (&verdict, rescue)
            && rescue(actor, context, self, members, task)?
        {
            verdict = Ok(());
        }
        let Course { history, failure, convergence, .. } = &mut self.course;
        (convergence.converged, convergence.residual, *failure) =
            (verdict.is_ok(), history.last().copied().unwrap_or(1.0), verdict.clone().err());
        if verdict.is_err() {
            self.tangent.release();
            self.go_to(actor, context, members, task, (&start, &start, 0.0))?.ok();
        }
        Ok(verdict)
    }

    /// Collective. From a state whose defects are known.
    pub fn iterate(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &mut Members<'_, 'a>,
        task: Task,
    ) -> Result<Verdict> {
        let (Task { stage, bases, tolerance }, is_stage) = (task, task.stage.shift > 0.0);
        let (most_iterations, least_damping) = LIMITS[usize::from(is_stage)];
        let goal_after =
            |first: f64| if is_stage { tolerance.min((STAGE_REDUCTION * first).max(LOWEST)) } else { tolerance };
        let first = self.course.history.first().copied().unwrap_or(self.first);
        let (mut goal, mut expected, mut damping) = (goal_after(first), first, 1.0_f64);
        let most_iterations = self.course.iterations + most_iterations;
        let (mut step, mut wants_setup) = (None, !self.tangent.is_ready(stage));
        if self.units.iter().all(|&unit| unit == 0.0) {
            self.find_units(actor, members, None)?;
            self.raise_floors(LEAST_OF_START);
        }
        loop {
            let is_fresh = std::mem::take(&mut wants_setup);
            if is_fresh
                && let Err(why) = self.tangent.set_up(actor, context, members, (stage, bases, false), &self.units)?
            {
                return Ok(Err(why));
            }
            let now = match step.take().filter(|_| !is_fresh) {
                Some(step) => step,
                None => match self.step(actor, context, members, [expected, goal])? {
                    Ok((step, _)) => step,
                    Err(why) => return Ok(Err(why)),
                },
            };
            self.find_units(actor, members, Some(&now))?;
            let (size, iterations) = (self.size(actor, &now)?, self.course.iterations);
            self.course.history.truncate(iterations);
            self.course.history.push(size);
            if iterations == 0 {
                (goal, self.first) = (goal_after(size), size.max(LOWEST));
            } else if size <= goal {
                return Ok(Ok(()));
            } else if iterations == most_iterations {
                return Ok(Err(format!("it has not converged in {iterations} iterations")));
            } else if !is_fresh && !self.tangent.suits(&self.units) {
                wants_setup = true;
                continue;
            }

            let from = Vec::from_iter(members.iter().map(|member| member.solution.clone()));
            loop {
                let tried = match self.go_to(actor, context, members, task, (&from, &now, damping))? {
                    Ok(()) => self.step(actor, context, members, [size * self.contraction.max(1.0 - damping), goal])?,
                    Err(fault) => Err(fault),
                };
                let left = tried.as_ref().map_or(Ok(f64::INFINITY), |(next, _)| self.size(actor, next))?;
                let (ratio, is_short) = (left / size, left <= goal || left < (1.0 - damping / 4.0) * size);
                if let (true, Ok((next, forcing))) = (is_short, &tried) {
                    // If the linear solves set the pace, no new set-up would be faster.
                    let is_quick = (goal / left).ln() / ratio.ln() <= STEPS_FOR_A_SETUP
                        || ratio <= forcing.max(self.contraction.min(LOOSEST));
                    wants_setup = left > goal && (damping < 1.0 || !is_quick);
                    if left > goal {
                        self.contraction = if wants_setup { ratio * ratio } else { ratio };
                    }
                    (expected, damping, step) = (left, (4.0 * damping).min(1.0), Some(next.clone()));
                    self.course.iterations += 1;
                    break;
                }
                let is_round_off = size <= tolerance || (is_fresh && size <= HIGHEST_FLOOR);
                if is_round_off || !is_fresh {
                    self.go_to(actor, context, members, task, (&from, &now, 0.0))?.ok();
                    if is_round_off {
                        // That is far below the error of any time step.
                        self.course.convergence.limited_by_round_off = size > tolerance && !is_stage;
                        return Ok(Ok(()));
                    }
                    (wants_setup, expected) = (true, size);
                    break;
                }
                // Where a parabola through what is known has its least value.
                let best = damping * damping / (2.0 * (ratio - 1.0 + damping));
                damping = if ratio.is_finite() { best.clamp(0.1 * damping, 0.5 * damping) } else { 0.25 * damping };
                if damping < least_damping {
                    self.go_to(actor, context, members, task, (&from, &now, 0.0))?.ok();
                    return Ok(Err(tried
                        .err()
                        .unwrap_or_else(|| "no step, however short, brings it nearer to a solution".into())));
                }
            }
        }
    }

    /// Collective. Moves the variables `from` a state by a share of a step, and finds their defects there.
    pub fn go_to(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &mut Members<'_, 'a>,
        task: Task,
        (from, step, share): (&[Solution], &[Solution], f64),
    ) -> Result<Verdict> {
        for ((member, from), step) in members.iter_mut().zip(from).zip(step) {
            let Solution { u, trace, .. } = &mut member.solution;
            for (values, from, step) in [(u, &from.u, &step.u), (trace, &from.trace, &step.trace)] {
                values.iter_mut().zip(from).zip(step).for_each(|((value, from), step)| *value = from + share * step);
            }
        }
        self.evaluate(actor, context, members, task)
    }

    /// Collective. A state at which a formula has no value, or an impossible one, is no error yet.
    pub fn evaluate(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &mut Members<'_, 'a>,
        task: Task,
    ) -> Result<Verdict> {
        context.clock.switch(actor, Activity::Load);
        for (variable, known) in Vec::from_iter(members.iter().map(|member| (member.problem().number, member.known())))
        {
            members.iter_mut().for_each(|member| member.domain.known[variable] = Some(known.clone()));
        }
        let evaluate_one = |(place, defect): (usize, &mut Defect<'a>)| {
            defect.evaluate(actor, members[place], task.stage, task.bases[place])?;
            let carrier = Some(members[place].problem().number);
            if members.iter().any(|member| member.problem().carrier == carrier) {
                let flow = members[place].as_flow(actor, task.stage, task.bases[place])?;
                members
                    .iter_mut()
                    .filter(|member| member.problem().carrier == carrier)
                    .for_each(|member| member.domain.flow = Some(flow.clone()));
            }
            if defect.is_finite() { Ok(()) } else { Err(Error::input("its numbers overflow")) }
        };
        let outcome = self.defects.iter_mut().enumerate().try_for_each(evaluate_one);
        agree_on(actor, outcome)
    }

    /// Collective. The step from the present state, as accurate as its expected size and the goal call for, and that accuracy.
    fn step(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &Members<'_, 'a>,
        [expected, goal]: [f64; 2],
    ) -> Result<Verdict<(Vec<Solution>, f64)>> {
        let forcing = (FORCING * self.contraction.max(goal / expected.max(goal))).min(LOOSEST);
        let (step, Convergence { converged, history, .. }) = self.solve_tangent(actor, context, members, forcing)?;
        let all = &mut self.course.convergence.history;
        let from = all.last().copied().unwrap_or(1.0);
        all.extend(history.iter().skip(usize::from(!all.is_empty())).map(|residual| (from * residual).max(1e-300)));
        Ok(if converged { Ok((step, forcing)) } else { Err("the solve for a step did not converge".into()) })
    }

    /// Collective. A variable that is zero, lacks nothing and feels no other stays zero. The solve would give it round-off.
    pub fn solve_tangent(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &Members<'_, 'a>,
        tolerance: f64,
    ) -> Result<(Vec<Solution>, Convergence)> {
        let (mut step, convergence) = self.tangent.solve(actor, context, (members, &self.defects), tolerance)?;
        for member in
            (0..step.len()).filter(|&member| self.units[member] == 0.0 && self.tangent.scales.is_aloof(member))
        {
            let mut lacks = [f64::from(self.defects[member].entries().any(|value| value != 0.0))];
            actor.max(&mut lacks)?;
            if lacks == [0.0] {
                step[member].u.fill(0.0);
                step[member].trace.fill(0.0);
            }
        }
        Ok((step, convergence))
    }

    /// Collective. A variable is measured against its range before and after the step, as a linear solve measures its trace.
    pub fn find_units(&mut self, actor: &mut Actor, members: &Members, step: Option<&[Solution]>) -> Result<()> {
        let mut ends = Vec::new();
        for (place, u) in members.iter().map(|member| &member.solution.u).enumerate() {
            let changes = step.map_or(&[][..], |step| &step[place].u);
            let values = u.iter().copied().chain(u.iter().zip(changes).map(|(u, change)| u + change));
            ends.push(values.fold([f64::MIN; 2], |[low, high], value| [low.max(-value), high.max(value)]));
        }
        actor.max(ends.as_flattened_mut())?;
        let own = Vec::from_iter(ends.into_iter().map(|[low, high]| {
            let range = Interval { low: -low, high };
            range.magnitude().min((100.0 * range.width()).max(1e-2 * range.magnitude()))
        }));
        for (member, unit) in self.units.iter_mut().enumerate() {
            let made = self.tangent.scales.made(member, &own);
            *unit = if own[member] < CANCELLED * made { made } else { own[member] }.max(self.floors[member]);
        }
        Ok(())
    }

    /// Notes the size of a solution, so that what decays to nothing is not solved for to its last digit.
    pub fn remember(&mut self) {
        self.raise_floors(LEAST_OF_SOLUTION);
    }

    fn raise_floors(&mut self, share: f64) {
        self.floors.iter_mut().zip(&self.units).for_each(|(floor, unit)| *floor = floor.max(share * unit));
    }

    /// Collective. The root mean square of a step over the nodes, in the variables' units.
    pub fn size(&self, actor: &mut Actor, step: &[Solution]) -> Result<f64> {
        let squares =
            |(step, &unit): (&Solution, &f64)| step.u.iter().map(|change| (change / unit).powi(2)).sum::<f64>();
        let mut sums =
            [step.iter().zip(&self.units).filter(|&(_, &unit)| unit > 0.0).map(squares).sum(), step[0].u.len() as f64];
        actor.sum(&mut sums)?;
        Ok(Some((sums[0] / sums[1]).sqrt()).filter(|size| size.is_finite()).unwrap_or(f64::MAX))
    }
}
