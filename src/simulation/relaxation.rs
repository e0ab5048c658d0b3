//! Pseudo-transient continuation: where Newton's method finds no steady state from its guess, time steps lead it there.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::newton::{Members, Newton, Task};
use super::operators::Stage;
use crate::Result;

const MOST_STEPS: usize = 60;
/// A step grows by this factor after it has gone well, and shrinks by it after it has failed.
const GROWTH: f64 = 4.0;
/// A step that took no more iterations has gone well.
const FEW_ITERATIONS: usize = 4;
/// Steps this much shorter than the first chase a blow-up.
const MOST_SHRINKING: f64 = 1e6;
/// The steady problem is tried again after every so many steps.
const STEPS_BETWEEN_TRIES: usize = 3;
/// Only the way matters, and not the states on it.
const TOLERANCE: f64 = 1e-3;

/// Collective. `steady` has just failed. If this does too, the course and the state are those of that first try.
pub fn relax<'a>(
    actor: &mut Actor,
    context: &mut Context,
    newton: &mut Newton<'a>,
    members: &mut Members<'_, 'a>,
    steady: Task,
) -> Result<()> {
    let (first_try, guess) =
        (newton.course.clone(), Vec::from_iter(members.iter().map(|member| member.solution.clone())));
    // The first step is the time that the quickest variable takes to cross the domain.
    let measure =
        members[0].weights.integrate(&members[0].domain, &members[0].solution.u).map(|[measure, _]| measure).sum();
    let mut sums = Vec::from_iter(members.iter().map(|member| member.terms.turnover).chain([measure]));
    actor.sum(&mut sums)?;
    let measure = sums.pop().unwrap_or(1.0);
    let rate = Some(sums.into_iter().fold(0.0, f64::max) / measure).filter(|rate| rate.is_normal()).unwrap_or(1.0);
    if actor.id() == 0 {
        tracing::info!("Newton's method has failed from the guess, so it takes steps in time towards a steady state");
    }

    let (mut shift, mut taken, mut iterations) = (rate, 0, first_try.iterations);
    for _ in 0..MOST_STEPS {
        let stored = members.iter().map(|member| member.stored(0.0)).collect::<Result<Vec<_>>>()?;
        let step = Task {
            stage: Stage { time: 0.0, shift },
            bases: &Vec::from_iter(stored.iter().map(Vec::as_slice)),
            tolerance: TOLERANCE,
        };
        let has_failed = newton.solve(actor, context, members, step, None)?.is_err();
        iterations += newton.course.iterations;
        if has_failed {
            shift *= GROWTH;
            if shift > MOST_SHRINKING * rate {
                break;
            }
            continue;
        }
        shift /= if newton.course.iterations <= FEW_ITERATIONS { GROWTH } else { GROWTH.sqrt() };
        taken += 1;
        if taken % STEPS_BETWEEN_TRIES == 0 && newton.solve(actor, context, members, steady, None)?.is_ok() {
            newton.course.iterations += iterations;
            return Ok(());
        }
    }
    newton.go_to(actor, context, members, steady, (&guess, &guess, 0.0))?.ok();
    newton.course = first_try;
    Ok(())
}
