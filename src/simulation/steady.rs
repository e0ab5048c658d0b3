//! The steady driver: solve, then estimate, mark and refine for as many levels as the case asks.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::conclusion::conclude;
use super::context::{Context, Outcome};
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::doubts::{Evidence, Tally};
use super::limiter::Limiter;
use super::marking::mark;
use super::measure::{Probes, measure};
use super::operators::Stage;
use super::report::{Errors, Level, Variable};
use super::solution::range;
use super::transfer::{self, Lineage};
use super::variables::Variables;
use crate::case::Adapt;
use crate::expression::Interval;
use crate::hdg::Estimator;
use crate::mesh::{Mesh, Refined};
use crate::planning::Domain;
use crate::{ErrorKind, Result};

/// Collective.
pub fn run(actor: &mut Actor, mut context: Context) -> Result<Outcome> {
    let model = context.model;
    context.clock.switch(actor, Activity::Setup);
    let mut variables =
        Variables::new(actor, &context, model.problems.iter().map(|problem| Arc::clone(&problem.mesh)))?;
    variables.guess(actor)?;
    let (mut levels, mut indicator, mut errors) = (Vec::new(), Vec::new(), Vec::new());
    loop {
        variables.solve(actor, &mut context, Stage::default(), &[])?;
        let Some(adapt) = &model.case.adapt else { break };

        context.clock.switch(actor, Activity::Measure);
        errors = derive(actor, &variables.all, 0.0, Wanted { errors: true, fields: false }, &[])?.0;
        context.clock.switch(actor, Activity::Estimate);
        indicator = estimate(actor, &variables.all, adapt)?;
        let level = describe_level(actor, &variables, errors[0].as_ref(), &indicator)?;
        context.observer.level(levels.len(), &level);
        levels.push(level);
        if levels.len() > adapt.levels || !variables.has_converged() {
            break;
        }

        context.clock.switch(actor, Activity::Adapt);
        let Some(mut finer) = refine(actor, &mut context, &variables, adapt, &indicator)? else { break };
        finer.inherit_operators(variables);
        variables = finer;
    }

    context.clock.switch(actor, Activity::Measure);
    let (probes, mut found, mut size) =
        (Probes::locate(actor, &variables.all[0].domain.mesh, &model.probes)?, Vec::new(), 0.0);
    for number in 0..variables.all.len() {
        let account = variables.account(actor, number, &[])?;
        let limiter = Limiter::new(actor, &variables.all[number])?.filter(|_| variables.has_converged());
        let moved = limiter.map_or(Ok(0.0), |limiter| limiter.limit(actor, &mut variables.all[number], 0.0))?;
        let figures;
        (size, figures) = measure(actor, &variables.all[number], &probes)?;
        let seen = Interval { low: figures.solution.min, high: figures.solution.max };
        found.push((figures, Evidence { account, seen, tally: Tally { moved, ..Tally::default() } }));
    }
    let is_limited = model.problems.iter().any(|problem| problem.physics.bounds.is_some());
    let wanted = Wanted { errors: levels.is_empty() || is_limited, fields: context.keeps_fields };
    let (last_errors, fields) = derive(actor, &variables.all, 0.0, wanted, &indicator)?;
    let errors = if wanted.errors { last_errors } else { errors };
    let found =
        found.into_iter().zip(errors).map(|((figures, evidence), error)| (Variable { error, ..figures }, evidence));
    let mut report = conclude(actor, context, &variables, (size, 0.0), found.collect())?;
    report.levels = levels;
    Ok(Outcome { report, fields, history: Vec::new() })
}

/// Collective.
fn describe_level(
    actor: &mut Actor,
    variables: &Variables,
    errors: Option<&Errors>,
    indicator: &[f64],
) -> Result<Level> {
    let (Domain { mesh, element, .. }, mut square) = (&variables.all[0].domain, [indicator.iter().sum()]);
    let mut depth = [mesh.cells().map(|cell| mesh.level(cell)).fold(0, u8::max).into()];
    actor.sum(&mut square)?;
    actor.max(&mut depth)?;
    Ok(Level {
        macro_elements: mesh.total_cells(),
        trace_dofs: variables.all.len() * mesh.total_faces() * element.face.size(),
        iterations: variables.iterations(),
        l2_error: errors.map(|errors| errors.l2),
        estimate: square[0].sqrt(),
        depth: depth[0] as usize,
    })
}

/// Collective. The squared indicator of each of the actor's cells, in the order and the units of the first variable.
/// Each of the others counts as if it had that one's range.
fn estimate(actor: &mut Actor, all: &[Discrete], adapt: &Adapt) -> Result<Vec<f64>> {
    let (first, mut unit) = (&all[0].domain, None);
    let (mut squares, size) = (vec![0.0; first.cells.len()], first.element.cell.size());
    for Discrete { domain, solution, .. } in all {
        let range = range(actor, &solution.u)?;
        // A variable that is uniform has nothing but round-off to show.
        let width = range.width().max(1e-3 * range.magnitude()).max(1e-150);
        let weight =
            (*unit.get_or_insert(if range.magnitude() > 0.0 || all.len() == 1 { width } else { 1.0 }) / width).powi(2);
        let (mut estimator, state) =
            (Estimator::new(domain.problem, domain.element, adapt.indicator), domain.state(0.0));
        for class in &domain.classes {
            actor.progress()?;
            estimator.prepare(domain.first_cell(class), state)?;
            for cell in class.cells.clone() {
                let around = domain.space.values(domain.space.cells.get(cell), &solution.trace);
                let square =
                    estimator.squared(domain.cell(class, cell), state, &solution.u[cell * size..][..size], &around)?;
                squares[first.places[domain.cells[cell].index()] as usize] += weight * square;
            }
        }
    }
    Ok(squares)
}

/// Collective. The problem on the next mesh, starting from this solution; `None` if a limit is reached.
fn refine<'a>(
    actor: &mut Actor,
    context: &mut Context<'a>,
    coarse: &Variables,
    adapt: &Adapt,
    indicator: &[f64],
) -> Result<Option<Variables<'a>>> {
    let (model, Domain { mesh, places, .. }) = (context.model, &coarse.all[0].domain);
    let cells: Vec<_> =
        mesh.cells().map(|cell| (mesh.number(cell), indicator[places[cell.index()] as usize])).collect();
    let marked = mark(actor, &cells, adapt.fraction)?;
    let splits = mesh.splits(actor, &marked)?;
    let most = adapt.max_elements.map_or(Mesh::MAX_CELLS, |elements| elements / context.element.cell.subs.len());
    if !(mesh.total_cells() + 1..=most.min(Mesh::MAX_CELLS)).contains(&splits.total_cells) {
        return Ok(None);
    }
    let refined = coarse.all.iter().map(|one| one.domain.mesh.refine(actor, &splits)).collect::<Result<Vec<_>>>()?;
    let (meshes, mut origins): (Vec<_>, Vec<_>) =
        refined.into_iter().map(|Refined { mesh, origins }| (mesh, origins)).unzip();
    let numbers = meshes[0].cells().map(|cell| meshes[0].number(cell)).collect();
    let lineage =
        Lineage { origins: origins.swap_remove(0), numbers, owners: model.divide(actor, &Vec::from_iter(&meshes))? };
    let meshes = meshes
        .into_iter()
        .map(|mesh| mesh.migrated(actor, &lineage.owners).map(Arc::new))
        .collect::<Result<Vec<_>>>()?;
    model.case.localise_fields(actor, &meshes[0])?;

    context.clock.switch(actor, Activity::Setup);
    let mut fine = match Variables::new(actor, context, meshes.into_iter()) {
        Err(refusal) if refusal.kind() == ErrorKind::Input => {
            if actor.id() == 0 {
                crate::warnings::say(format_args!("refinement ends here, because on the next level {refusal}"));
            }
            model.case.localise_fields(actor, mesh)?;
            return Ok(None);
        }
        fine => fine?,
    };
    context.clock.switch(actor, Activity::Adapt);
    context.clock.forget_balance();
    coarse
        .all
        .iter()
        .zip(&mut fine.all)
        .try_for_each(|(coarse, fine)| transfer::inherit(actor, coarse, &lineage, fine))?;
    fine.share_all();
    Ok(Some(fine))
}
