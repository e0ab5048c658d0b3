//! Parts of a run on the shares of a survey, which solve nothing.

use std::sync::Arc;
use std::time::Instant;

use macrohdg_runtime::{Job, Options};

use super::forcing::Forcing;
use super::operators::{OperatorCache, Operators, Stage};
use crate::case::Problem;
use crate::hdg::{Coefficients, Loads, State, check_exact};
use crate::planning::{Domain, Plan, Survey, Timings, memory_budget, rehearse};
use crate::{Error, Result};

/// Evaluates all coefficients and data wherever a run first would, for the mistakes that only values show.
pub fn check_values(problem: &Problem, Survey { element, whole, shares, .. }: &Survey) -> Result<()> {
    let (time, shares) = (problem.case.first_time(), shares.len());
    check_exact(problem)?;
    Job::local().run(&Options::with_threads(1), |actor| {
        for share in 0..shares {
            let domain = Domain::new(actor, problem, element, Arc::clone(whole), share)?;
            let mut coefficients = Coefficients::new(problem, element);
            for class in &domain.classes {
                coefficients.evaluate(domain.first_cell(class), State::at(time))?;
            }
            Forcing::new(&domain).advance(actor, &domain, time)?;
            if let Some(time) = &problem.case.time {
                Loads::new(problem, element).project(&time.initial, domain.each_cell())?;
            }
        }
        Ok(())
    })?;
    Ok(())
}

/// Times the set-up and an iteration of the busiest share, cut off from the others.
pub fn time(problem: &Problem, survey: &Survey) -> Result<Timings> {
    let (Survey { element, shares, plan: Plan { lu, method, memory, .. }, .. }, busiest) = (survey, survey.busiest());
    if method.preconditioner.is_direct {
        let name = method.preconditioner.name;
        return Err(Error::input(format!(
            "solver.preconditioner = \"{name}\" works on one actor, so it has no forecast for a cluster"
        )));
    }
    let (whole, time) = (Arc::new(survey.whole.isolate(busiest)), problem.case.first_time());
    let stage = Stage { time, shift: if time > 0.0 { time.recip() } else { 0.0 } };
    let beside = shares.iter().filter(|other| other.rank == shares[busiest].rank).count() - 1;
    let footprint = memory.footprint(method);
    let other_actors_bytes = beside as f64 * (footprint.total() - footprint.mesh) / memory.machine.actors;
    let times = Job::local().run(&Options::with_threads(1), |actor| {
        let domain = Domain::new(actor, problem, element, Arc::clone(&whole), 0)?;
        if !Plan::agree(actor, &domain, memory_budget())?.memory.fits(method) {
            let refusal = "one actor's share does not fit on this machine, so it cannot be timed. Ask for more --nodes";
            return Err(Error::input(refusal).into());
        }
        let (started, mut forcing) = (Instant::now(), Forcing::new(&domain));
        forcing.advance(actor, &domain, time)?;
        let operators = Operators::new(actor, &domain, stage, *lu, &forcing.boundary, OperatorCache::default())?;
        let (assembly, mut face_matrices) = (started.elapsed().as_secs_f64(), operators.face_matrices(&domain));
        let times = rehearse(actor, &domain, &operators.system, *method, &mut face_matrices, other_actors_bytes)?;
        Ok(Timings { setup: assembly + times.setup, ..times })
    })?;
    Ok(times[0])
}
