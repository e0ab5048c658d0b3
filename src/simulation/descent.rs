//! A slower iteration that gets on where Newton's method does not: at the kinks of a storage, and at a steep diffusivity.
//!
//! It leaves the change of the diffusivity out of the Jacobian, as Picard's does, and goes along each step until the
//! defect is normal to it. For a storage that rises with u, that is where the stage's convex energy is least.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::defect::Defect;
use super::newton::{Members, Newton, Task};
use super::solution::Solution;
use crate::Result;
use crate::algebra::dot;

const MOST_STEPS: usize = 120;
/// Newton's method is tried again once the steps have shrunk by this factor.
const PROGRESS: f64 = 0.03;
/// The accuracy of the solve for a step.
const FORCING: f64 = 1e-3;
/// The search along a step ends where the slope has fallen to this share, or after so many tries.
const FLAT: f64 = 0.1;
const MOST_TRIES: usize = 40;

/// Collective. Goes on from where Newton's method has failed. Gives whether that has converged in the end.
pub fn descend<'a>(
    actor: &mut Actor,
    context: &mut Context,
    newton: &mut Newton<'a>,
    members: &mut Members<'_, 'a>,
    task: Task,
) -> Result<bool> {
    let mut mark = None;
    for _ in 0..MOST_STEPS {
        if newton.tangent.set_up(actor, context, members, (task.stage, task.bases, true), &newton.units)?.is_err() {
            break;
        }
        let (step, convergence) = newton.solve_tangent(actor, context, members, FORCING)?;
        newton.tangent.release();
        newton.find_units(actor, members, Some(&step))?;
        let size = newton.size(actor, &step)?;
        if !convergence.converged || !search(actor, context, newton, members, task, &step)? {
            break;
        }
        newton.course.iterations += 1;
        newton.course.history.push(size);
        if size <= PROGRESS * *mark.get_or_insert(size) {
            if newton.iterate(actor, context, members, task)?.is_ok() {
                return Ok(true);
            }
            mark = Some(size);
        }
    }
    Ok(false)
}

/// Collective. Moves along a step, by regula falsi on the slope. Gives whether it led downhill.
fn search<'a>(
    actor: &mut Actor,
    context: &mut Context,
    newton: &mut Newton<'a>,
    members: &mut Members<'_, 'a>,
    task: Task,
    step: &[Solution],
) -> Result<bool> {
    let (from, first) =
        (Vec::from_iter(members.iter().map(|member| member.solution.clone())), slopes(actor, newton, step)?);
    // The energy says nothing until the trace has its given values, which takes a whole step.
    let (mut low, mut high, mut share) = ([0.0, 1.0], [1.0, f64::NAN], 1.0);
    let is_held = first.iter().all(|[_, miss]| *miss == 0.0);
    let downhill = first.iter().filter(|[slope, _]| *slope > 0.0).count();
    for attempt in 0..if is_held && downhill == 0 { 0 } else { MOST_TRIES } {
        let slope = match newton.go_to(actor, context, members, task, (&from, step, share))? {
            Ok(()) if !is_held => return Ok(true),
            Ok(()) => {
                let pairs = slopes(actor, newton, step)?.into_iter().zip(&first).filter(|(_, first)| first[0] > 0.0);
                pairs.map(|(now, first)| now[0] / first[0]).sum::<f64>() / downhill as f64
            }
            Err(_) => f64::NAN,
        };
        let is_blocked = high[1].is_nan() && high[0] - share < FLAT * share;
        if slope.abs() <= FLAT || (slope > 0.0 && (is_blocked || attempt + 1 == MOST_TRIES)) {
            return Ok(true);
        }
        *(if slope > 0.0 { &mut low } else { &mut high }) = [share, slope];
        let secant = low[1] / (low[1] - high[1]);
        share = low[0] + (high[0] - low[0]) * if attempt % 2 == 0 && secant.is_finite() { secant } else { 0.5 };
    }
    newton.go_to(actor, context, members, task, (&from, step, low[0]))?.ok();
    Ok(low[0] > 0.0)
}

/// Collective. For each variable: its defect along the step, and whether its trace is far from a given value.
fn slopes(actor: &mut Actor, newton: &Newton, step: &[Solution]) -> Result<Vec<[f64; 2]>> {
    let of_one = |((Defect { cells, faces, values, .. }, step), unit): ((&Defect, &Solution), &f64)| {
        [
            dot(cells, &step.u) + dot(faces, &step.trace),
            f64::from(values.iter().any(|miss| miss.abs() > FORCING * unit)),
        ]
    };
    let mut slopes = Vec::from_iter(newton.defects.iter().zip(step).zip(&newton.units).map(of_one));
    actor.sum(slopes.as_flattened_mut())?;
    Ok(slopes)
}
