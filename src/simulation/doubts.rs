//! Signs that a converged answer is still not to be trusted.

use macrohdg_runtime::Actor;
use serde::{Deserialize, Serialize};

use super::budget::Account;
use super::discrete::Discrete;
use super::principle::allowed_range;
use super::report::Variable;
use super::unresolved;
use crate::case::{Condition, Form, Problem, SolverSettings};
use crate::expression::Interval;
use crate::format::significant;
use crate::mesh::vector;
use crate::{Result, warnings};

/// An imbalance above this puts the third digit of u in doubt.
const LARGEST_IMBALANCE: f64 = 1e-3;
/// Where errors are magnified less than this, an imbalance means that no flux is left, as in an equilibrium.
const LEAST_MAGNIFICATION: f64 = 1e4;
/// u may leave its range by this share of it, as a resolved solution does at an extreme.
const LARGEST_OVERSHOOT: f64 = 0.02;
/// The advective form may make or lose this share of what passes through.
const LARGEST_LOSS: f64 = 0.01;
/// A velocity has a divergence that can show in u if this share of it appears or vanishes. Less is quadrature.
const LEAST_DIVERGENCE: f64 = 1e-3;
/// Bounds that move more than this share of u between cells do more than cut off overshoot.
const MOST_MOVED: f64 = 0.05;
/// No flow without a closed streamline keeps what it carries for this many passages of the domain, on average.
const LONGEST_STAY: f64 = 10.0;
/// An error below this share of the range of u shows that the equation is the one that was meant.
const VERIFIED: f64 = 0.01;

/// What a run has found, beyond its report.
pub struct Evidence {
    pub account: Account,
    /// Of u after every solve.
    pub seen: Interval,
    pub tally: Tally,
}

/// Sums over the steps of a run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// The share of u that its bounds have moved between cells.
    pub moved: f64,
    /// What the advective form has made, and what was there or has entered.
    pub made: f64,
    pub given: f64,
}

impl Tally {
    pub fn add(&mut self, account: &Account, duration: f64) {
        self.made += duration * account.budget.divergence;
        self.given += duration * (account.budget.entering + account.sources);
    }
}

/// Collective. From a variable's report, on a mesh with this measure. Only the first actor speaks.
pub fn examine(
    actor: &mut Actor,
    discrete: &Discrete,
    (report, measure): (&Variable, f64),
    evidence: Evidence,
) -> Result<()> {
    let (problem, time) = (discrete.problem(), report.time.as_ref().map_or(0.0, |time| time.end));
    let allowed = allowed_range(actor, discrete, time)?;
    // Bounds that have moved u have left its trace behind.
    if evidence.tally.moved <= MOST_MOVED {
        unresolved::about_layers(actor, discrete)?;
    }
    unresolved::about_films(actor, &discrete.domain, time)?;
    let carried = only_carried(actor, discrete)?;
    if actor.id() != 0 {
        return Ok(());
    }
    // Round-off takes u out of its range too, and no finer mesh helps then.
    let has_blamed_the_flow = !about_round_off(discrete, report) && about_the_range(discrete, allowed, &evidence);
    about_the_stay(discrete, measure, &evidence.account, carried);
    // A velocity that follows from the solution has the divergence that it is meant to have.
    let is_given = problem
        .materials
        .iter()
        .all(|one| one.carried.is_none() && !one.velocity.iter().any(|a| a.expr.uses_unknowns()));
    if is_given && !is_verified(problem, report, measure) && !has_blamed_the_flow {
        about_the_form(discrete, &evidence);
    }
    Ok(())
}

fn is_verified(problem: &Problem, Variable { error, solution, .. }: &Variable, measure: f64) -> bool {
    let size = (solution.max - solution.min).max(1e-3 * solution.max.abs()) * measure.sqrt();
    problem.physics.is_manufactured() || error.as_ref().is_some_and(|error| error.l2 <= VERIFIED * size)
}

/// Round-off can spoil an answer that has a small residual. The balance shows that. Gives whether it does.
fn about_round_off(discrete: &Discrete, Variable { solution, balance, .. }: &Variable) -> bool {
    let offset = solution.min.abs().max(solution.max.abs()) / (solution.max - solution.min);
    let contrast = discrete.domain.order.contrast;
    let mut contacts = discrete.problem().physics.entries().filter_map(|entry| match &entry.condition {
        Condition::Contact(conductance) => Some(conductance),
        _ => None,
    });
    if *balance > LARGEST_IMBALANCE && contrast * offset > LEAST_MAGNIFICATION {
        let SolverSettings { preconditioner, tolerance, .. } = discrete.problem().case.solver;
        let is_tuned = preconditioner.is_some() || tolerance > SolverSettings::default().tolerance;
        let defaults =
            if is_tuned { "; or leave solver.preconditioner and solver.tolerance at their defaults" } else { "" };
        let remedy =
            if offset > 10.0 { "Subtract the constant part from u, as by taking °C for K; use" } else { "Use" };
        warnings::say(format_args!(
            "{} may be inaccurate: its fluxes fail to balance by {}%. The contrast of the diffusivities and the stretch of the \
             cells magnify errors about {contrast:.0e} times. {remedy} a milder contrast or rounder cells{defaults}",
            discrete.problem().physics.symbol(),
            significant(100.0 * balance, 2)
        ));
    } else if let Some(conductance) =
        contacts.next().filter(|_| *balance > LARGEST_IMBALANCE && offset < LEAST_MAGNIFICATION)
    {
        conductance.origin.warn(format_args!(
            "the fluxes fail to balance by {}%, as round-off makes them do at a huge conductance. For a perfect contact, \
             leave the key out",
            significant(100.0 * balance, 2)
        ));
    } else {
        return false;
    }
    true
}

/// Gives whether it has blamed the velocity.
fn about_the_range(
    discrete: &Discrete,
    allowed: Interval,
    &Evidence { seen, tally: Tally { moved, .. }, .. }: &Evidence,
) -> bool {
    let problem @ Problem { physics, .. } = discrete.problem();
    let diverges = physics.form == Form::Conservative && discrete.flow.divergent_share() > LEAST_DIVERGENCE;
    if let Some(bounds) = physics.bounds {
        if moved > MOST_MOVED && (diverges || bounds.union(allowed) != bounds) {
            problem.origin("bounds").warn(format_args!(
                "they have moved or removed far more of u than an overshoot. The equation itself seems to take u beyond \
                 them: check the sources, the boundary data{}, or widen the bounds",
                if diverges { " and the velocity, which may need form = \"projected\"" } else { "" },
            ));
        }
        return false;
    }
    let is_known = allowed.width().is_finite();
    let scale = if is_known { allowed } else { seen };
    let scale = scale.width().max(1e-4 * scale.magnitude());
    if allowed.low > allowed.high || (allowed.low - seen.low).max(seen.high - allowed.high) <= LARGEST_OVERSHOOT * scale
    {
        return false;
    }
    let [low, high] =
        [allowed.low, allowed.high].map(|end| significant(if end.abs() < 1e-6 * scale { 0.0 } else { end }, 6));
    let allows = if low == high { low.clone() } else { format!("{low} to {high}") };
    let digits = 3 + (seen.magnitude() / seen.width().max(scale)).log10().clamp(0.0, 9.0) as usize;
    let number = |value| significant(value, digits);
    let facts = format!(
        "{} runs from {} to {}, but its data allow only {allows}",
        physics.symbol(),
        number(seen.low),
        number(seen.high)
    );
    let blames_the_flow = diverges && !physics.is_manufactured();
    if let Some(carrier) = problem.carrier.filter(|_| diverges).map(|carrier| problem.case.variables[carrier].symbol())
    {
        problem.origin("velocity").warn(format_args!(
            "{facts}. Where {carrier} has a source or a supply, {0} needs one too: that rate times {0} where it is drawn off, or \
             times the value that it brings",
            physics.symbol()
        ));
    } else if blames_the_flow {
        problem.origin("velocity").warn(format_args!(
            "{facts}. The velocity has a divergence, so the conservative form compresses and dilutes u. Unless that is meant, \
             set form = \"projected\"; and bounds, for what a sharp front leaves"
        ));
    } else if is_known {
        warnings::say(format_args!(
            "{facts}: it overshoots at a front that the mesh or the step does not resolve. Refine, or set {}.bounds = \
             [{low}, {high}] to keep the range and the integral",
            physics.table()
        ));
    }
    blames_the_flow
}

/// Collective. The measure of the cells in which nothing but the flow fixes u, and the size of its integral there.
fn only_carried(actor: &mut Actor, Discrete { domain, weights, solution, .. }: &Discrete) -> Result<[f64; 2]> {
    let only_advects = |&(_, cell): &(_, _)| domain.problem.materials[domain.mesh.cell_label(cell)].only_advects();
    let cells = weights.integrate(domain, &solution.u).zip(domain.cells.iter().copied()).filter(only_advects);
    let mut sums = cells.fold([0.0; 2], |sums, ([measure, integral], _)| [sums[0] + measure, sums[1] + integral.abs()]);
    actor.sum(&mut sums)?;
    Ok(sums)
}

/// What a source gives to a closed streamline stays for as long as the numerical diffusion decides.
fn about_the_stay(discrete: &Discrete, whole: f64, account: &Account, [measure, held]: [f64; 2]) {
    let (problem, [lower, upper]) = (discrete.domain.problem, discrete.domain.mesh.bounds());
    let passage = vector::distance(lower, upper) * whole / discrete.flow.speed;
    let has_only_flow = measure > 0.0 && problem.case.time.is_none() && !problem.is_nonlinear();
    let supply = account.sources + account.budget.entering;
    if has_only_flow && account.sources > 0.0 && held > LONGEST_STAY * passage * supply {
        problem.materials[0].source.origin.warn(
            "what it gives stays far longer than the flow takes to pass, so it seems to lie on closed streamlines. With no \
             diffusion there is then no steady state, and u depends on the mesh. Give a diffusivity above zero, a reaction, or [time]",
        );
    }
}

fn about_the_form(discrete: &Discrete, Evidence { account, tally, .. }: &Evidence) {
    let (problem, made) = (discrete.problem(), account.budget.divergence);
    let passing = (account.budget.entering + account.sources).max(account.budget.leaving).max(account.gross / 4.0);
    let (made, passing) =
        if tally.made.abs() * passing > made.abs() * tally.given { (tally.made, tally.given) } else { (made, passing) };
    let advice = match problem.physics.form {
        Form::Advective
            if made.abs() > LARGEST_LOSS * passing
                && discrete.flow.divergent_share() > 0.0
                && account.balance < LARGEST_IMBALANCE =>
        {
            format!(
                "the velocity has a divergence, so the advective form {} {}% of the u that passes. To keep both its mass and its \
             constants, set form = \"projected\"",
                if made > 0.0 { "makes" } else { "loses" },
                significant(100.0 * made.abs() / passing, 2)
            )
        }
        Form::Conservative if discrete.flow.is_divergent(discrete.domain.problem) => format!(
            "{}% of the flow appears or vanishes on its way, so the conservative form ∇·(a u) compresses and dilutes u. If u \
             is only carried along, set form = \"projected\", or \"advective\" to keep the velocity as it is",
            significant(100.0 * discrete.flow.divergent_share(), 2)
        ),
        _ => return,
    };
    problem.origin("velocity").warn(advice);
}
