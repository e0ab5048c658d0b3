//! The figures of a solution that cost little: its range, probes and boundary fluxes.

use macrohdg_runtime::{Actor, Packet};

use super::context::Context;
use super::discrete::Discrete;
use super::doubts::{self, Evidence};
use super::report::{BoundaryFlux, MeshSize, Probe, Report, SolutionRange, Unknowns};
use super::solution::{dot, range};
use crate::element::Barycentric;
use crate::mesh::{Located, Locator};
use crate::planning::Domain;
use crate::{Result, warnings};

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
    let range = range(actor, &solution.u)?;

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
        solution: SolutionRange { min: range.low, max: range.high, integral: sums[1] },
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

/// Collective. Completes the report of the last solve.
pub fn conclude(
    actor: &mut Actor,
    context: Context,
    discrete: &Discrete,
    evidence: Evidence,
    mut report: Report,
) -> Result<Report> {
    (report.budget, report.balance) = (evidence.account.budget.clone(), evidence.account.balance);
    report.solver = discrete.describe_solver(actor, &context)?;
    doubts::examine(actor, discrete, &report, evidence)?;
    report.warnings = all_warnings(actor, &context.problem.case.warnings)?;
    (report.seconds, report.runtime) = context.clock.finish(actor, discrete.domain.cells.len())?;
    Ok(report)
}

/// Collective. Those of reading the case and then those of all actors, each once.
fn all_warnings(actor: &mut Actor, of_case: &[String]) -> Result<Vec<String>> {
    let (own, mut all) = (warnings::take().join("\0"), of_case.to_vec());
    let mut any = [own.len() as f64];
    actor.max(&mut any)?;
    if any[0] > 0.0 {
        for packet in actor.all_gather_packets(&Packet::of(own.as_bytes()))? {
            for text in String::from_utf8_lossy(packet.read().take()).split_terminator('\0') {
                all.extend((!all.iter().any(|known| known == text)).then(|| text.to_owned()));
            }
        }
    }
    Ok(all)
}
