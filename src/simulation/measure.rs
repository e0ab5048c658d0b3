//! The figures of a solution that cost little: its range, probes, boundary fluxes and balance.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::discrete::Discrete;
use super::report::{BoundaryFlux, MeshSize, Probe, Report, SolutionRange, Unknowns};
use super::solution::dot;
use crate::Result;
use crate::element::Barycentric;
use crate::mesh::{Located, Locator};
use crate::planning::Domain;

/// For each probe that lies in one of this actor's cells: its number, the cell, and its place there.
pub struct Probes(Vec<(usize, usize, Barycentric)>);

impl Probes {
    /// Collective.
    pub fn locate(actor: &mut Actor, domain: &Domain) -> Result<Self> {
        let (mesh, points) = (&*domain.mesh, &domain.problem.probes);
        if points.is_empty() {
            return Ok(Self(Vec::new()));
        }
        let mut own = Vec::new();
        for (probe, place) in Locator::new(mesh).locate_among_actors(actor, mesh, points)?.into_iter().enumerate() {
            match place {
                Located::Here(cell, place) => own.push((probe, domain.places[cell.index()] as usize, place)),
                Located::Elsewhere => {}
                Located::Outside => return Err(crate::Error::other("a probe has left the refined mesh")),
            }
        }
        Ok(Self(own))
    }
}

/// Collective. Fills in all of a report that follows from the solution without quadrature.
pub fn measure(actor: &mut Actor, discrete: &Discrete, probes: &Probes) -> Result<Report> {
    let (domain, problem, space) = (&discrete.domain, discrete.domain.problem, &discrete.domain.element.cell);
    let mut sums = vec![0.0; 2 + problem.probes.len() + 3 * problem.case.boundaries.len()];
    let solution = &discrete.solution;
    for [measure, integral] in discrete.weights.integrate(domain, &solution.u) {
        sums[0] += measure;
        sums[1] += integral;
    }
    let (at_probes, on_entries) = sums[2..].split_at_mut(problem.probes.len());
    for &(probe, cell, place) in &probes.0 {
        at_probes[probe] = space.evaluate(&solution.u[cell * space.size()..][..space.size()], place);
    }
    let mut trace = vec![0.0; domain.space.face_size()];
    for (face, data) in domain.boundary.iter().zip(&discrete.forcing.boundary) {
        domain.space.gather(&[domain.side(face)], &solution.trace, &mut trace, 1);
        let terms =
            [data.weights.iter().sum(), solution.outflows[domain.side_number(face)], dot(&data.weights, &trace)];
        on_entries[3 * face.entry..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    actor.sum(&mut sums)?;
    let mut extremes = solution
        .u
        .iter()
        .fold([f64::MIN; 2], |[low, high], &u| [if -u > low { -u } else { low }, if u > high { u } else { high }]);
    actor.max(&mut extremes)?;

    let (mesh, (at_probes, on_entries)) = (&*domain.mesh, sums[2..].split_at(problem.probes.len()));
    let boundaries = problem.case.boundaries.iter().zip(on_entries.as_chunks().0);
    Ok(Report {
        mesh: MeshSize {
            dimension: mesh.dimension(),
            macro_elements: mesh.total_cells(),
            elements: mesh.total_cells() * space.subs.len(),
            measure: sums[0],
        },
        dofs: Unknowns {
            trace: mesh.total_faces() * domain.space.face_size(),
            interior: mesh.total_cells() * space.size(),
        },
        solution: SolutionRange { min: -extremes[0], max: extremes[1], integral: sums[1] },
        probes: problem
            .case
            .output
            .probes
            .iter()
            .zip(at_probes)
            .map(|(at, &value)| Probe { at: at.clone(), value })
            .collect(),
        boundaries: boundaries
            .map(|(boundary, &[measure, flux, integral])| BoundaryFlux {
                name: boundary.name.clone(),
                mean: if measure > 0.0 { integral / measure } else { 0.0 },
                measure,
                flux,
            })
            .collect(),
        ..Report::default()
    })
}

/// Collective. Completes the report of the last solve, whose stage had this `base`.
pub fn conclude(
    actor: &mut Actor,
    mut context: Context,
    discrete: &Discrete,
    base: &[f64],
    mut report: Report,
) -> Result<Report> {
    report.balance = balance(actor, discrete, base)?;
    report.solver = discrete.describe_solver(actor, &context)?;
    context.warnings.about_the_answer(actor, &discrete.domain, &report);
    (report.seconds, report.runtime) = context.clock.finish(actor, discrete.domain.cells.len())?;
    Ok(report)
}

/// Collective. What the terms of the last stage fail to cancel, over the sum of their sizes.
fn balance(actor: &mut Actor, discrete: &Discrete, base: &[f64]) -> Result<f64> {
    let Discrete { domain, forcing, solution, .. } = discrete;
    let (operators, size) = (discrete.operators(), domain.element.cell.size());
    let mut storage = vec![0.0; base.len()];
    if !base.is_empty() {
        let change: Vec<_> = solution.u.iter().zip(base).map(|(u, base)| u - base).collect();
        operators.add_storage(domain, &change, &mut storage);
    }
    let cells = domain.classes.iter().zip(&operators.classes).flat_map(|(class, operator)| {
        let terms = |cell| {
            [-forcing.load(size, cell).iter().sum::<f64>(), dot(&operator.totals.reaction, &solution.u[cell * size..])]
        };
        class.cells.clone().flat_map(terms)
    });
    let outflows = domain.boundary.iter().map(|face| solution.outflows[domain.side_number(face)]);
    let terms = cells.chain(outflows).chain(storage.chunks(size).map(|stored| stored.iter().sum()));
    let mut sums = terms.fold([discrete.lost_at_faces, 0.0], |[net, gross], term| [net + term, gross + term.abs()]);
    actor.sum(&mut sums)?;
    Ok(if sums[1] > 0.0 { sums[0].abs() / sums[1] } else { 0.0 })
}
