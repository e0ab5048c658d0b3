//! The steady driver: solve, then estimate, mark and refine for as many levels as the case asks.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::budget::account;
use super::clock::Activity;
use super::context::{Context, Outcome};
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::doubts::{Evidence, Tally};
use super::limiter::Limiter;
use super::marking::mark;
use super::measure::{Probes, conclude, measure};
use super::operators::Stage;
use super::projection;
use super::report::{Errors, Level};
use super::transfer::{self, Lineage};
use crate::case::Adapt;
use crate::expression::Interval;
use crate::hdg::Estimator;
use crate::mesh::{Mesh, Refined};
use crate::planning::Domain;
use crate::{ErrorKind, Result};

/// Collective.
pub fn run(actor: &mut Actor, mut context: Context) -> Result<Outcome> {
    context.clock.switch(actor, Activity::Setup);
    let mut discrete = Discrete::new(actor, context.problem, &context, Arc::clone(&context.problem.mesh))?;
    let (mut levels, mut indicator, mut errors) = (Vec::new(), Vec::new(), None);
    loop {
        projection::update(actor, &mut context, &mut discrete, 0.0)?;
        discrete.solve(actor, &mut context, Stage::default(), &[])?;
        discrete.linear.release();
        let Some(adapt) = &context.problem.case.adapt else { break };

        context.clock.switch(actor, Activity::Measure);
        errors = derive(actor, &discrete, 0.0, Wanted { errors: true, fields: false }, &[])?.0;
        context.clock.switch(actor, Activity::Estimate);
        indicator = estimate(actor, &discrete, adapt)?;
        let level = describe_level(actor, &discrete, errors.as_ref(), &indicator)?;
        context.observer.level(levels.len(), &level);
        levels.push(level);
        if levels.len() > adapt.levels || !discrete.convergence.converged {
            break;
        }

        context.clock.switch(actor, Activity::Adapt);
        let Some(mut finer) = refine(actor, &mut context, &discrete, adapt, &indicator)? else { break };
        finer.cache = discrete.into_cache();
        discrete = finer;
    }

    context.clock.switch(actor, Activity::Measure);
    let account = account(actor, &discrete, &[])?;
    let limiter = Limiter::new(&discrete)?.filter(|_| discrete.convergence.converged);
    let moved = limiter.as_ref().map_or(Ok(0.0), |limiter| limiter.limit(actor, &mut discrete))?;
    let probes = Probes::locate(actor, &discrete.domain)?;
    let mut report = measure(actor, &discrete, &probes)?;
    let wanted = Wanted { errors: levels.is_empty() || limiter.is_some(), fields: context.keeps_fields };
    let (last_errors, fields) = derive(actor, &discrete, 0.0, wanted, &indicator)?;
    (report.error, report.levels) = (last_errors.or(errors), levels);
    let seen = Interval { low: report.solution.min, high: report.solution.max };
    let report = conclude(
        actor,
        context,
        &discrete,
        Evidence { account: &account, seen, tally: Tally { moved, ..Tally::default() } },
        report,
    )?;
    Ok(Outcome { report, fields, history: Vec::new() })
}

/// Collective.
fn describe_level(actor: &mut Actor, discrete: &Discrete, errors: Option<&Errors>, indicator: &[f64]) -> Result<Level> {
    let (mesh, mut square) = (&*discrete.domain.mesh, [indicator.iter().sum()]);
    let mut depth = [mesh.cells().map(|cell| mesh.level(cell)).fold(0, u8::max).into()];
    actor.sum(&mut square)?;
    actor.max(&mut depth)?;
    Ok(Level {
        macro_elements: mesh.total_cells(),
        trace_dofs: mesh.total_faces() * discrete.domain.space.face_size(),
        iterations: discrete.convergence.iterations(),
        l2_error: errors.map(|errors| errors.l2),
        estimate: square[0].sqrt(),
        depth: depth[0] as usize,
    })
}

/// The squared indicator of each of the actor's cells.
fn estimate(actor: &mut Actor, Discrete { domain, solution, .. }: &Discrete, adapt: &Adapt) -> Result<Vec<f64>> {
    let (mut estimator, size) =
        (Estimator::new(domain.problem, domain.element, adapt.indicator), domain.element.cell.size());
    let (mut squares, mut around) = (Vec::new(), Vec::new());
    for class in &domain.classes {
        actor.progress()?;
        estimator.prepare(domain.first_cell(class), domain.state(0.0))?;
        around.resize(class.layout.trace_size(), 0.0);
        for cell in class.cells.clone() {
            domain.space.gather(domain.space.cells.get(cell), &solution.trace, &mut around, 1);
            squares.push(estimator.squared(domain.cell(class, cell), &solution.u[cell * size..][..size], &around)?);
        }
    }
    Ok(squares)
}

/// Collective. The problem on the next mesh, starting from this solution; `None` if a limit is reached.
fn refine<'a>(
    actor: &mut Actor,
    context: &mut Context<'a>,
    coarse: &Discrete,
    adapt: &Adapt,
    indicator: &[f64],
) -> Result<Option<Discrete<'a>>> {
    let Domain { mesh, places, .. } = &coarse.domain;
    let cells: Vec<_> =
        mesh.cells().map(|cell| (mesh.number(cell), indicator[places[cell.index()] as usize])).collect();
    let marked = mark(actor, &cells, adapt.fraction)?;
    let splits = mesh.splits(actor, &marked)?;
    let most = adapt.max_elements.map_or(Mesh::MAX_CELLS, |elements| elements / context.element.cell.subs.len());
    if !(mesh.total_cells() + 1..=most.min(Mesh::MAX_CELLS)).contains(&splits.total_cells) {
        return Ok(None);
    }
    let Refined { mesh, origins } = mesh.refine(actor, &splits)?;
    let numbers = mesh.cells().map(|cell| mesh.number(cell)).collect();
    let lineage = Lineage { origins, numbers, owners: context.problem.divide(actor, &mesh)? };
    let mesh = Arc::new(mesh.migrated(actor, &lineage.owners)?);
    context.problem.case.localise_fields(actor, &mesh)?;

    context.clock.switch(actor, Activity::Setup);
    let mut fine = match Discrete::new(actor, context.problem, context, mesh) {
        Err(refusal) if refusal.kind() == ErrorKind::Input => {
            if actor.id() == 0 {
                crate::warnings::say(format_args!("refinement ends here, because on the next level {refusal}"));
            }
            context.problem.case.localise_fields(actor, &coarse.domain.mesh)?;
            return Ok(None);
        }
        fine => fine?,
    };
    context.clock.switch(actor, Activity::Adapt);
    context.clock.forget_balance();
    transfer::inherit(actor, coarse, &lineage, &mut fine)?;
    Ok(Some(fine))
}
