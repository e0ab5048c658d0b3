//! What to tell a user whose solve did not converge.

use super::report::{Report, SolverRun};
use crate::Error;
use crate::case::Case;
use crate::format::{counted, significant};
use crate::solver::preconditioner;

/// The error for a report whose solver did not converge, with what to try.
pub fn not_converged(case: &Case, Report { solver, time, solution, .. }: &Report) -> Error {
    let (settings, history) = (&case.solver, &solver.history);
    let when = time.as_ref().map_or(String::new(), |time| format!(" near t = {}", significant(time.end, 6)));
    if let Some(why) = &solver.newton_failure {
        return newton_failed(case, solver, why, &when);
    }
    let ran_out = solver.iterations >= settings.max_iterations;
    let is_falling =
        history.last().zip(history.get(history.len() / 2)).is_some_and(|(last, halfway)| *last < 0.9 * halfway);
    let is_within = solver.residual <= settings.tolerance;
    let caveat = if is_within { ", but a contrast of diffusivities or stretched cells call for less" } else { "" };
    let used = preconditioner::ALL.iter().find(|kind| kind.name == solver.preconditioner);
    let (is_direct, has_coarse_level) = used.map_or((false, false), |kind| (kind.is_direct, kind.has_coarse_level));
    let has_overflowed = ![solution.min, solution.max].iter().all(|u| u.abs() < 1e290);
    let remedies = [
        (has_overflowed, "u has grown without bound: look for a negative reaction or transfer, or an inflow with no value".to_owned()),
        (!ran_out && !has_overflowed, "round-off stopped it, so the problem is singular or nearly so: look for a part that only a tiny transfer or reaction ties to a level".to_owned()),
        (ran_out && (is_falling || solver.iterations < settings.restart), format!("--set solver.max_iterations={}", (4 * settings.max_iterations).max(200))),
        (ran_out && !is_direct && !has_coarse_level, "--set solver.preconditioner=auto".to_owned()),
        (ran_out && solver.iterations > settings.restart, format!("--set solver.restart={}", 4 * settings.restart)),
        (ran_out && !is_direct, "--set solver.preconditioner=direct, if memory allows".to_owned()),
        ((settings.tolerance..1e-4).contains(&solver.residual), format!("--set solver.tolerance={:.0e}, if that is accurate enough", 2.0 * solver.residual)),
        (!ran_out || !is_falling, "check that the boundary conditions fix one solution, with a value on each inflow".to_owned()),
    ];
    let remedies: String =
        remedies.iter().filter(|(applies, _)| *applies).map(|(_, remedy)| format!("\n  {remedy}")).collect();
    Error::not_converged(format!(
        "the solver did not converge{when}: after {} the residual is {:.1e}, and the tolerance is {:e}{caveat}.\n\
         Any results hold its last iterate, which is not the solution. Things to try:{remedies}",
        counted(solver.iterations, "iteration"),
        solver.residual,
        settings.tolerance,
    ))
}

fn newton_failed(case: &Case, solver: &SolverRun, why: &str, when: &str) -> Error {
    /// A longer history is in the report.
    const MOST_SHOWN: usize = 12;
    let last = &solver.newton_history[solver.newton_history.len().saturating_sub(MOST_SHOWN)..];
    let history = match Vec::from_iter(last.iter().map(|size| format!("{size:.1e}"))).join(", ") {
        none if none.is_empty() => none,
        sizes => format!("Its residual history, as steps relative to the solution, ends with {sizes}.\n"),
    };
    let (tried, remedies) = match case.time {
        Some(_) => (
            "Far shorter steps failed too",
            "look for a source that makes the solution blow up at this time, or a `storage` that falls as u rises",
        ),
        None => (
            "Steps in time from the guess found no steady state either",
            "there may be none: look for a source that grows faster with u than it can leave, and weaken it to see where the solution ends\n  \
             give a `guess` nearer to the solution, or add [time] to see where it goes\n  \
             give some boundary a value or a transfer, if only fluxes are given",
        ),
    };
    Error::not_converged(format!(
        "Newton's method did not converge{when}: {why}\n{history}{tried}. Any results hold its start, which is not the solution. \
         Things to try:\n  {remedies}\n  smooth any jump in u of a formula, and guard it where u may overshoot, as in max(u, 0)"
    ))
}
