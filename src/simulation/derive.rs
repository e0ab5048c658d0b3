//! What needs the flux recovered: error norms, the post-processed solution and the fields for output.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::discrete::Discrete;
use super::fields::{Field, Fields};
use super::report::Errors;
use crate::Result;
use crate::algebra::Table;
use crate::element::Space;
use crate::hdg::{Assembler, Norms, Postprocessor, Quantity};
use crate::mesh::CellId;
use crate::planning::Domain;

/// What to derive.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub errors: bool,
    pub fields: bool,
}

/// The errors of each variable that has an exact solution, and this actor's fields.
pub type Derived = (Vec<Option<Errors>>, Option<Arc<Fields>>);

/// Collective. The `indicator` is squared, and in the order of the first variable's cells.
pub fn derive(actor: &mut Actor, all: &[Discrete], time: f64, wanted: Wanted, indicator: &[f64]) -> Result<Derived> {
    let (Domain { problem, mesh, element, cells, .. }, mut errors, mut variables) =
        (&all[0].domain, Vec::new(), Vec::new());
    for discrete in all {
        let (own, field) = derive_one(actor, discrete, cells, time, wanted)?;
        errors.push(own);
        variables.extend(field);
    }
    let region =
        |&cell| problem.materials[mesh.cell_label(cell)].region.unwrap_or(problem.physics.regions.len()) as u32;
    let fields = || Fields {
        mesh: Arc::clone(mesh),
        space: Arc::clone(&element.cell),
        owner: actor.id(),
        cells: cells.clone(),
        indicator: indicator.iter().map(|square| square.sqrt()).collect(),
        regions: cells.iter().map(region).collect(),
        variables,
    };
    Ok((errors, wanted.fields.then(fields).map(Arc::new)))
}

/// Collective. The field has its cells in this `order`.
fn derive_one(
    actor: &mut Actor,
    discrete: &Discrete,
    order: &[CellId],
    time: f64,
    wanted: Wanted,
) -> Result<(Option<Errors>, Option<Field>)> {
    let domain @ Domain { problem, element, .. } = &discrete.domain;
    let wants_errors = wanted.errors && problem.materials.iter().any(|material| material.exact.is_some());
    if !wants_errors && !wanted.fields {
        return Ok((None, None));
    }
    let (space, mut assembler) = (&element.cell, Assembler::new(problem, element));
    let postprocessor = problem.case.output.postprocess.then(|| Postprocessor::new(element));
    let mut norms = wants_errors.then(|| Norms::new(problem, element, space));
    let mut higher_norms =
        postprocessor.as_ref().filter(|_| wants_errors).map(|higher| Norms::new(problem, element, &higher.space));
    let (mut panels, mut components) = (<[Table; 2]>::default(), vec![Table::default(); element.dimension()]);
    let (mut squares, mut flux, mut improved) = ([0.0; 3], Vec::new(), Vec::new());
    let shares = node_shares(space);

    for (class, cells) in domain.batches() {
        actor.progress()?;
        let values = &discrete.solution.u[cells.start * space.size()..cells.end * space.size()];
        let each_cell =
            || cells.clone().map(|cell| domain.cell(class, cell)).zip(values.chunks(space.size())).enumerate();
        discrete.solution.load_panels(domain, cells.clone(), &mut panels);
        let first = domain.cell(class, cells.start);
        assembler.recover(first, domain.state(time), Quantity::Flux, panels.each_ref(), &mut components)?;
        for (column, (cell, values)) in each_cell() {
            if let Some(norms) = &mut norms {
                let errors = norms.errors(cell, domain.state(time), values, &components, column)?;
                (0..2).for_each(|k| squares[k] += errors[k]);
            }
            if wanted.fields {
                components
                    .iter()
                    .for_each(|component| append_means(space, &shares, component.column(column), &mut flux));
            }
        }
        if let Some(postprocessor) = &postprocessor {
            assembler.recover(
                first,
                domain.state(time),
                Quantity::NegativeGradient,
                panels.each_ref(),
                &mut components,
            )?;
            for (column, (cell, values)) in each_cell() {
                let values = postprocessor.improve(cell, values, &components, column);
                if let Some(norms) = &mut higher_norms {
                    squares[2] += norms.errors(cell, domain.state(time), &values, &[], 0)?[0];
                }
                improved.extend(values);
            }
        }
    }
    actor.sum(&mut squares)?;
    let [l2, flux_l2, postprocessed] = squares.map(f64::sqrt);
    let errors =
        wants_errors.then(|| Errors { l2, flux_l2, postprocessed_l2: postprocessor.as_ref().map(|_| postprocessed) });
    if !wanted.fields {
        return Ok((errors, None));
    }
    let ordered = |values: &[f64]| {
        let (size, mut ordered) = (values.len() / order.len().max(1), Vec::with_capacity(values.len()));
        order.iter().for_each(|cell| ordered.extend(&values[domain.places[cell.index()] as usize * size..][..size]));
        ordered
    };
    let postprocessed =
        postprocessor.as_ref().map(|postprocessor| (Arc::clone(&postprocessor.space), ordered(&improved)));
    let flux = if order == domain.cells { flux } else { ordered(&flux) };
    Ok((
        errors,
        Some(Field { name: problem.physics.name.clone(), u: ordered(&discrete.solution.u), flux, postprocessed }),
    ))
}

/// One over the number of sub-elements at each node.
fn node_shares(space: &Space) -> Vec<f64> {
    let mut counts = vec![0.0; space.size()];
    (0..space.subs.len()).flat_map(|sub| space.sub_nodes(sub)).for_each(|&node| counts[node as usize] += 1.0);
    counts.into_iter().map(f64::recip).collect()
}

/// From a value for each node of each sub-element, the mean at each node.
fn append_means(space: &Space, shares: &[f64], mut values: impl Iterator<Item = f64>, means: &mut Vec<f64>) {
    let first = means.len();
    means.resize(first + space.size(), 0.0);
    for sub in 0..space.subs.len() {
        for (&node, value) in space.sub_nodes(sub).iter().zip(&mut values) {
            means[first + node as usize] += shares[node as usize] * value;
        }
    }
}
