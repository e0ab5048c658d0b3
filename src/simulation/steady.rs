//! The steady driver: solve, then estimate, mark and refine for as many levels as the case asks.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::derive::{Wanted, derive};
use super::discrete::Discrete;
use super::measure::{Probes, balance, measure};
use super::report::Level;
use super::{Outcome, transfer};
use crate::case::Adapt;
use crate::hdg::Estimator;
use crate::mesh::{Mesh, Origin, Refined};
use crate::solver::Stage;
use crate::solver::{Distribution, pooled};
use crate::{ErrorKind, Result};

/// Collective.
pub fn run(actor: &mut Actor, mut context: Context) -> Result<Outcome> {
    let case = &context.problem.case;
    let whole = context.distribute(actor, 0.0)?;
    context.clock.switch(actor, Activity::Setup);
    let mut discrete = Discrete::new(actor, &context, whole)?;
    let (mut levels, mut indicator) = (Vec::new(), Vec::new());
    let mut errors = None;
    loop {
        discrete.solve(actor, &mut context, Stage::default(), &[])?;
        discrete.release_solver();
        let Some(adapt) = &case.adapt else { break };

        context.clock.switch(actor, Activity::Measure);
        errors = derive(actor, &discrete, 0.0, Wanted { errors: true, fields: false }, &[])?.0;
        context.clock.switch(actor, Activity::Estimate);
        indicator = estimate(actor, &discrete, adapt)?;
        let mut square = [indicator.iter().sum()];
        actor.sum(&mut square)?;
        let mesh = discrete.domain.mesh();
        levels.push(Level {
            macro_elements: mesh.cell_count(),
            trace_dofs: mesh.face_count() * discrete.domain.face_size(),
            iterations: discrete.convergence.iterations(),
            l2_error: errors.as_ref().map(|errors| errors.l2),
            estimate: square[0].sqrt(),
            depth: mesh.cells().map(|cell| mesh.level(cell)).fold(0, u8::max).into(),
        });
        context.observer.level(levels.len() - 1, &levels[levels.len() - 1]);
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
    report.balance = balance(actor, &discrete, &[])?;
    report.solver = discrete.describe_solver(actor, &context)?;
    context.warnings.about_the_answer(actor, &discrete.domain, &report);
    let wanted = Wanted { errors: levels.is_empty(), fields: context.keeps_fields };
    let (last_errors, fields) = derive(actor, &discrete, 0.0, wanted, &indicator)?;
    (report.error, report.levels) = (last_errors.or(errors), levels);
    (report.seconds, report.runtime) = context.clock.finish(actor, discrete.domain.cells.len())?;
    Ok(Outcome { report, fields, history: Vec::new() })
}

/// The squared indicator of each of the actor's cells.
fn estimate(actor: &mut Actor, Discrete { domain, u, trace, .. }: &Discrete, adapt: &Adapt) -> Result<Vec<f64>> {
    let (mut estimator, size) =
        (Estimator::new(domain.problem, domain.element, adapt.indicator), domain.element.cell.size());
    let (mut squares, mut around) = (Vec::new(), Vec::new());
    for class in &domain.classes {
        actor.progress()?;
        estimator.prepare(domain.cell(class, class.cells.start))?;
        around.resize(class.layout.trace_size(), 0.0);
        for cell in class.cells.clone() {
            domain.gather(domain.ports.get(cell), trace, &mut around, 1);
            squares.push(estimator.squared(domain.cell(class, cell), &u[cell * size..][..size], &around)?);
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
    let own: Vec<_> =
        coarse.domain.cells.iter().zip(indicator).flat_map(|(cell, &square)| [cell.0.into(), square]).collect();
    let next = pooled(actor, &own, |parts| -> Result<Option<(Arc<Distribution>, Vec<Origin>)>> {
        let marked = mark(parts.iter().flat_map(|part| part.as_chunks().0).copied().collect(), adapt.fraction);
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

/// Dörfler's marking, from the number and the squared indicator of every cell.
fn mark(mut cells: Vec<[f64; 2]>, fraction: f64) -> Vec<bool> {
    // Symmetry makes ties, which round-off must not decide: six digits count, then the cell's number.
    cells.sort_unstable_by_key(|&[cell, square]| (std::cmp::Reverse((square * 1.37).to_bits() >> 32), cell as u32));
    let mut unmarked: f64 = cells.iter().rev().map(|[_, square]| square).sum();
    let (allowed, mut marked) = ((1.0 - fraction) * unmarked, vec![false; cells.len()]);
    for [cell, square] in cells {
        marked[cell as usize] = square > 0.0 && (unmarked > allowed || fraction >= 1.0);
        unmarked -= square;
    }
    marked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fewest_cells_that_hold_the_share_are_marked() {
        let cells = || vec![[0.0, 1.0], [1.0, 5.0], [2.0, 0.0], [3.0, 4.0]];
        assert_eq!(mark(cells(), 0.5), [false, true, false, false]);
        assert_eq!(mark(cells(), 0.51), [false, true, false, true]);
        assert_eq!(mark(cells(), 1.0), [true, true, false, true]);
    }
}
