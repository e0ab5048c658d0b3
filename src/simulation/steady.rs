//! The steady driver: solve, then estimate, mark and refine for as many levels as the case asks.

use std::sync::Arc;

use macrohdg_runtime::{Actor, Packet};

use super::clock::Activity;
use super::context::{Context, Outcome};
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::measure::{Probes, conclude, measure};
use super::operators::Stage;
use super::report::{Errors, Level};
use super::transfer;
use crate::case::Adapt;
use crate::hdg::Estimator;
use crate::mesh::{Mesh, Refined};
use crate::planning::Distribution;
use crate::solver::all_gather_by_rank;
use crate::{ErrorKind, Result};

/// Collective.
pub fn run(actor: &mut Actor, mut context: Context) -> Result<Outcome> {
    let whole = context.distribute(actor, 0.0)?;
    context.clock.switch(actor, Activity::Setup);
    let mut discrete = Discrete::new(actor, &context, whole)?;
    let (mut levels, mut indicator, mut errors) = (Vec::new(), Vec::new(), None);
    loop {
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
    let probes = Probes::locate(actor, &discrete.domain)?;
    let mut report = measure(actor, &discrete, &probes)?;
    let wanted = Wanted { errors: levels.is_empty(), fields: context.keeps_fields };
    let (last_errors, fields) = derive(actor, &discrete, 0.0, wanted, &indicator)?;
    (report.error, report.levels) = (last_errors.or(errors), levels);
    let report = conclude(actor, context, &discrete, &[], report)?;
    Ok(Outcome { report, fields, history: Vec::new() })
}

/// Collective.
fn describe_level(actor: &mut Actor, discrete: &Discrete, errors: Option<&Errors>, indicator: &[f64]) -> Result<Level> {
    let (mesh, mut square) = (discrete.domain.mesh(), [indicator.iter().sum()]);
    actor.sum(&mut square)?;
    Ok(Level {
        macro_elements: mesh.cell_count(),
        trace_dofs: mesh.face_count() * discrete.domain.space.face_size(),
        iterations: discrete.convergence.iterations(),
        l2_error: errors.map(|errors| errors.l2),
        estimate: square[0].sqrt(),
        depth: mesh.cells().map(|cell| mesh.level(cell)).fold(0, u8::max).into(),
    })
}

/// The squared indicator of each of the actor's cells.
fn estimate(actor: &mut Actor, Discrete { domain, solution, .. }: &Discrete, adapt: &Adapt) -> Result<Vec<f64>> {
    let (mut estimator, size) =
        (Estimator::new(domain.problem, domain.element, adapt.indicator), domain.element.cell.size());
    let (mut squares, mut around) = (Vec::new(), Vec::new());
    for class in &domain.classes {
        actor.progress()?;
        estimator.prepare(domain.first_cell(class))?;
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
    let (mesh, shape) = (coarse.domain.mesh(), actor.shape().to_vec());
    let mut own = Packet::of(&Vec::from_iter(coarse.domain.cells.iter().map(|cell| cell.0)));
    let next = all_gather_by_rank(actor, own.put(indicator), |parts| {
        let mut squares = vec![0.0; mesh.cell_count()];
        for mut part in parts.iter().map(Packet::read) {
            part.take::<u32>().iter().zip(part.take()).for_each(|(&cell, &square)| squares[cell as usize] = square);
        }
        let marked = mark(&squares, adapt.fraction);
        let most = adapt.max_elements.map_or(Mesh::MAX_CELLS, |elements| elements / context.element.cell.subs.len());
        if !(mesh.cell_count() + 1..=most.min(Mesh::MAX_CELLS)).contains(&mesh.refined_cell_count(&marked)) {
            return Ok(None);
        }
        let Refined { mesh, origins } = mesh.refine(&marked);
        Ok(Some((Arc::new(Distribution::new(context.problem, context.element, Arc::new(mesh), &shape, 0.0)?), origins)))
    })?;
    let Some((whole, origins)) = &*next else { return Ok(None) };

    context.clock.switch(actor, Activity::Setup);
    let mut fine = match Discrete::new(actor, context, Arc::clone(whole)) {
        Err(refusal) if refusal.kind() == ErrorKind::Input => {
            if actor.id() == 0 {
                tracing::warn!("refinement ends here, because on the next level {refusal}");
            }
            return Ok(None);
        }
        fine => fine?,
    };
    context.clock.switch(actor, Activity::Adapt);
    context.clock.forget_balance();
    transfer::inherit(actor, coarse, origins, &mut fine)?;
    Ok(Some(fine))
}

/// Dörfler's marking, from the squared indicator of every cell.
fn mark(squares: &[f64], fraction: f64) -> Vec<bool> {
    // Symmetry makes ties, which round-off must not decide: six digits count, then the cell's number. The odd factor
    // keeps round numbers away from the edge between two sixth digits.
    let mut cells: Vec<_> = squares.iter().copied().enumerate().collect();
    cells.sort_unstable_by_key(|&(cell, square)| (std::cmp::Reverse((square * 1.37).to_bits() >> 32), cell));
    let mut unmarked: f64 = cells.iter().rev().map(|(_, square)| square).sum();
    let (allowed, mut marked) = ((1.0 - fraction) * unmarked, vec![false; cells.len()]);
    for (cell, square) in cells {
        marked[cell] = square > 0.0 && (unmarked > allowed || fraction >= 1.0);
        unmarked -= square;
    }
    marked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fewest_cells_that_hold_the_share_are_marked() {
        let squares = [1.0, 5.0, 0.0, 4.0];
        assert_eq!(mark(&squares, 0.5), [false, true, false, false]);
        assert_eq!(mark(&squares, 0.51), [false, true, false, true]);
        assert_eq!(mark(&squares, 1.0), [true, true, false, true]);
    }
}
