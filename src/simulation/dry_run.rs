//! What a run does before it builds an operator.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::forcing::{Forcing, initial_state};
use crate::Result;
use crate::case::Problem;
use crate::element::MacroElement;
use crate::hdg::{Coefficients, State, check_exact};
use crate::planning::{Domain, Machine, Survey, refusal};

/// Collective. For a `machine` that may have more nodes than the job. If the problem fits, this evaluates all coefficients and data wherever a
/// run first would, for the mistakes that only values show.
pub fn survey(actor: &mut Actor, problem: &Problem, machine: Machine) -> Result<Survey> {
    let (case, time) = (&problem.case, problem.case.first_time());
    refusal::check_at_once(problem, crate::rendezvous::rank_count(actor), f64::MAX)?;
    let (m, p) = (case.discretization.m, case.discretization.p);
    let element = actor.share_in_team(|| MacroElement::new(problem.mesh.dimension(), m, p))?;
    let domain = Domain::new(actor, problem, &element, Arc::clone(&problem.mesh))?;
    let survey = Survey::new(actor, &domain, machine)?;
    if refusal::check(problem, &survey.plan).is_ok() {
        check_exact(problem)?;
        let mut coefficients = Coefficients::new(problem, &element);
        for class in &domain.classes {
            coefficients.evaluate(domain.first_cell(class), State::at(time))?;
        }
        let mut forcing = Forcing::new(&domain);
        forcing.begin(actor, &domain, time)?;
        forcing.finish(actor, &domain)?;
        if let Some(time) = &case.time {
            initial_state(actor, &domain, time)?;
        }
    }
    Ok(survey)
}
