//! What enters, leaves, reacts and is stored in the last stage, and how well that adds up.

use macrohdg_runtime::Actor;

use super::discrete::{CellTerms, Discrete};
use super::report::Budget;
use super::solution::range;
use crate::Result;
use crate::case::Condition;

/// u is at rest if its spread is within this many tolerances of the solver.
const SPREAD_AT_REST: f64 = 1e3;

/// The budget of a stage, with what to judge it by.
pub struct Account {
    pub budget: Budget,
    /// What its terms fail to cancel, over the sum of their sizes.
    pub balance: f64,
    /// That sum, taken cell by cell and face by face.
    pub gross: f64,
    /// ∫ |f|.
    pub sources: f64,
}

/// Collective. From the cells' terms, which must be up to date.
pub fn account(actor: &mut Actor, Discrete { domain, solution, terms, .. }: &Discrete) -> Result<Account> {
    let CellTerms { mut source, reaction, storage, made, turnover, lost_at_faces } = *terms;
    let [mut inflow, mut outflow] = [[0.0; 2]; 2];
    let add = |sums: &mut [f64; 2], term: f64| *sums = [sums[0] + term, sums[1] + term.abs()];
    for flux in domain.boundary.iter().map(|face| solution.outflows[domain.side_number(face)]) {
        add(if flux < 0.0 { &mut inflow } else { &mut outflow }, flux);
    }
    for face in domain.interfaces.iter().filter(|face| matches!(domain.entry(face).condition, Condition::Value(_))) {
        add(&mut source, -solution.outflows[domain.side_number(face)]);
    }
    let mut sums = [source, reaction, storage, inflow, outflow, [made[0] - lost_at_faces, made[1]], [turnover, 0.0]];
    actor.sum(sums.as_flattened_mut())?;
    let ([source, reaction, storage, entering, leaving, divergence, turnover], sources) =
        (sums.map(|sums| sums[0]), sums[0][1]);
    let (gross, u) = (sums.iter().map(|sums| sums[1]).sum::<f64>(), range(actor, &solution.u)?);

    // At rest all terms are round-off. They are then measured against what would move if u differed by its own size.
    let is_at_rest = u.width() <= (SPREAD_AT_REST * domain.problem.case.solver.tolerance).min(1e-4) * u.magnitude();
    let whole = gross + if is_at_rest { turnover * u.magnitude() } else { 0.0 };
    let budget = Budget {
        source,
        outflow: entering + leaving,
        entering: 0.0 - entering,
        leaving,
        reaction,
        storage,
        divergence,
    };
    let missing = source + divergence - budget.outflow - reaction - storage;
    Ok(Account { budget, balance: if whole > 0.0 { missing.abs() / whole } else { 0.0 }, gross, sources })
}
