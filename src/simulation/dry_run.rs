//! What a run does before it builds an operator.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::block;
use super::forcing::Forcing;
use super::initial::initial_state;
use crate::Result;
use crate::case::{Model, Problem};
use crate::element::MacroElement;
use crate::hdg::{Coefficients, State, check_exact};
use crate::planning::{Domain, Machine, Survey, refusal};

/// Collective. For a `machine` that may have more nodes than the job. If the case fits, this evaluates all coefficients and
/// data wherever a run first would, for the mistakes that only values show.
pub fn survey(actor: &mut Actor, model: &Model, machine: Machine) -> Result<Survey> {
    let (case, first) = (&model.case, &model.problems[0]);
    refusal::check_at_once(first, crate::rendezvous::rank_count(actor), f64::MAX)?;
    let element = actor
        .share_in_team(|| MacroElement::new(first.mesh.dimension(), case.discretization.m, case.discretization.p))?;
    let frozen = Vec::from_iter(model.problems.iter().map(Problem::frozen));
    let domain = |problem| Domain::new(actor, problem, &element, Arc::clone(&problem.mesh), None);
    let mut domains = model.problems.iter().map(domain).collect::<Result<Vec<_>>>()?;
    let (mut plans, mut held) = (Vec::new(), 0.0);
    for members in &model.blocks {
        let (plan, coupled) =
            block::plan(actor, &Vec::from_iter(members.iter().map(|&member| &domains[member])), machine, held)?;
        held = plan.held(case);
        plans.push((plan.memory.bytes_per_node(&plan.method), plan, coupled, members[0]));
    }
    let (_, plan, coupled, member) =
        plans.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).expect("a case has a variable");
    let survey = Survey::new(actor, (coupled.as_ref().unwrap_or(&domains[member]), plan), &domains, machine)?;
    if refusal::check(first, &survey.plan).is_ok() {
        for (domain, problem) in domains.iter_mut().zip(&frozen) {
            domain.problem = problem;
            try_formulas(actor, domain)?;
        }
    }
    Ok(survey)
}

/// Collective.
fn try_formulas(actor: &mut Actor, domain: &Domain) -> Result<()> {
    let (problem, time) = (domain.problem, domain.problem.case.first_time());
    check_exact(problem)?;
    let mut coefficients = Coefficients::new(problem, domain.element);
    for class in &domain.classes {
        coefficients.evaluate(domain.first_cell(class), State::at(time))?;
    }
    let mut forcing = Forcing::new(domain);
    forcing.begin(actor, domain, time)?;
    forcing.finish(actor, domain)?;
    initial_state(actor, domain, &problem.physics.initial).map(drop)
}
