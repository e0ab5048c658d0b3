//! The figures of a solution that cost little: its range, probes, boundary fluxes and balance.

use macrohdg_runtime::Actor;

use super::discrete::Discrete;
use super::report::{BoundaryFlux, MeshSize, Probe, Report, SolutionRange, Unknowns};
use crate::Result;
use crate::element::Barycentric;
use crate::mesh::Locator;
use crate::solver::Domain;

/// For each probe that lies in one of this actor's cells: its number, the cell, and its place there.
pub struct Probes(Vec<(usize, usize, Barycentric)>);

impl Probes {
    /// Collective within the rank.
    pub fn locate(actor: &mut Actor, domain: &Domain) -> Result<Self> {
        let (mesh, points) = (domain.mesh(), &domain.problem.probes);
        if points.is_empty() {
            return Ok(Self(Vec::new()));
        }
        let places = actor.share(|| {
            let locator = Locator::new(mesh);
            let locate = |&point| {
                locator.locate(mesh, point).ok_or_else(|| crate::Error::other("a probe has left the refined mesh"))
            };
            Ok(points.iter().map(locate).collect::<Result<Vec<_>>>()?)
        })?;
        let own: rustc_hash::FxHashMap<_, _> = domain.cells.iter().zip(0..).collect();
        Ok(Self(
            places.iter().enumerate().filter_map(|(probe, (id, place))| Some((probe, *own.get(id)?, *place))).collect(),
        ))
    }
}

/// Collective. Fills in all of a report that follows from the solution without quadrature.
pub fn measure(actor: &mut Actor, discrete: &Discrete, probes: &Probes) -> Result<Report> {
    let (domain, problem, space) = (&discrete.domain, discrete.domain.problem, &discrete.domain.element.cell);
    let mut sums = vec![0.0; 2 + problem.probes.len() + 3 * problem.case.boundaries.len()];
    for (_, weights, u) in discrete.weighted(&discrete.u) {
        sums[0] += weights.iter().sum::<f64>();
        sums[1] += dot(weights, u);
    }
    let (at_probes, on_entries) = sums[2..].split_at_mut(problem.probes.len());
    for &(probe, cell, place) in &probes.0 {
        at_probes[probe] = space.evaluate(&discrete.u[cell * space.size()..][..space.size()], place);
    }
    let mut trace = vec![0.0; domain.face_size()];
    for (wall, data) in domain.walls.iter().zip(&discrete.forcing.boundary) {
        domain.gather(domain.wall_port(wall), &discrete.trace, &mut trace, 1);
        let terms = [data.weights.iter().sum(), discrete.outflows[domain.port_of(wall)], dot(&data.weights, &trace)];
        on_entries[3 * wall.entry..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    actor.sum(&mut sums)?;
    let mut extremes = discrete
        .u
        .iter()
        .fold([f64::MIN; 2], |[low, high], &u| [if -u > low { -u } else { low }, if u > high { u } else { high }]);
    actor.max(&mut extremes)?;

    let (mesh, (at_probes, on_entries)) = (domain.mesh(), sums[2..].split_at(problem.probes.len()));
    let boundaries = problem.case.boundaries.iter().zip(on_entries.as_chunks().0);
    Ok(Report {
        mesh: MeshSize {
            dimension: mesh.dimension(),
            macro_elements: mesh.cell_count(),
            elements: mesh.cell_count() * space.subs.len(),
            measure: sums[0],
        },
        dofs: Unknowns { trace: mesh.face_count() * domain.face_size(), interior: mesh.cell_count() * space.size() },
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

/// Collective. What the terms of the last stage fail to cancel, over the sum of their sizes. `base` is that stage's.
pub fn balance(actor: &mut Actor, discrete: &Discrete, base: &[f64]) -> Result<f64> {
    let (domain, system, size) = (&discrete.domain, discrete.system(), discrete.domain.element.cell.size());
    let mut storage = vec![0.0; base.len()];
    if !base.is_empty() {
        let change: Vec<_> = discrete.u.iter().zip(base).map(|(u, base)| u - base).collect();
        system.add_storage(domain, &change, &mut storage);
    }
    let cells = discrete.weighted(&discrete.u).enumerate().flat_map(|(cell, (class, _, u))| {
        [-discrete.forcing.source_of(size, cell), dot(&system.groups[class].operator.reaction, u)]
    });
    let outflows = domain.walls.iter().map(|wall| discrete.outflows[domain.port_of(wall)]);
    let terms = cells.chain(outflows).chain(storage.chunks(size).map(|stored| stored.iter().sum()));
    let mut sums = terms.fold([discrete.lost_at_faces, 0.0], |[net, gross], term| [net + term, gross + term.abs()]);
    actor.sum(&mut sums)?;
    Ok(if sums[1] > 0.0 { sums[0].abs() / sums[1] } else { 0.0 })
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
