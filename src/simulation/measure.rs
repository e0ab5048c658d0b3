//! The figures of a solution that cost little: its range, and its probes, boundaries, interfaces, regions and supplies.

use macrohdg_runtime::Actor;

use super::discrete::Discrete;
use super::report::{BoundaryFlux, InterfaceFlux, Probe, RegionRange, SolutionRange, SupplyRate, Variable};
use crate::Result;
use crate::algebra::dot;
use crate::case::Condition;
use crate::element::Barycentric;
use crate::hdg::{CellFormula, PointSupplies};
use crate::mesh::{CellId, Located, Locator, Mesh, Point};

/// A flow through a surface is none if its net is below this share of its gross.
const NO_NET_FLOW: f64 = 1e-6;
/// A face counts for neither way if the cosine between its normal and an interface's direction is below this.
const ALONG: f64 = 1e-9;

/// For each probe that lies in one of this actor's cells: its number, the cell, and its place there.
pub struct Probes(Vec<(usize, CellId, Barycentric)>);

impl Probes {
    /// Collective.
    pub fn locate(actor: &mut Actor, mesh: &Mesh, points: &[Point]) -> Result<Self> {
        if points.is_empty() {
            return Ok(Self(Vec::new()));
        }
        let mut own = Vec::new();
        for (probe, place) in Locator::new(mesh).locate_among_actors(actor, mesh, points)?.into_iter().enumerate() {
            match place {
                Located::Here(cell, place) => own.push((probe, cell, place)),
                Located::Elsewhere => {}
                Located::Outside => return Err(crate::Error::other("a probe has left the refined mesh")),
            }
        }
        Ok(Self(own))
    }
}

/// Sums over a part of the mesh, and the least value there, negated, with the greatest.
#[derive(Clone, Copy)]
struct Part {
    sums: [f64; 8],
    ends: [f64; 2],
}

impl Part {
    const EMPTY: Self = Self { sums: [0.0; 8], ends: [f64::MIN; 2] };

    fn add(&mut self, terms: &[f64], values: &[f64]) {
        self.sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        self.ends = values.iter().fold(self.ends, |[low, high], &u| [larger(low, -u), larger(high, u)]);
    }

    /// Its first two sums are its measure and the integral. Gives the least value, the greatest and the mean.
    fn figures(&self) -> [f64; 3] {
        if self.sums[0] > 0.0 { [-self.ends[0], self.ends[1], self.sums[1] / self.sums[0]] } else { [0.0; 3] }
    }
}

/// Collective. The measure of the mesh, and all of a variable's report that follows from its solution without quadrature.
pub fn measure(actor: &mut Actor, discrete: &Discrete, probes: &Probes) -> Result<(f64, Variable)> {
    let (Discrete { domain, solution, weights, .. }, problem) = (discrete, discrete.problem());
    let (physics, space, points) = (&problem.physics, &domain.element.cell, &problem.case.output.probes);
    // The cells in no region come last.
    let (mut regions, mut at_probes) = (vec![Part::EMPTY; physics.regions.len() + 1], vec![0.0; points.len()]);
    for ((terms, u), &cell) in
        weights.integrate(domain, &solution.u).zip(solution.u.chunks(space.size())).zip(&domain.cells)
    {
        regions[problem.materials[domain.mesh.cell_label(cell)].region.unwrap_or(physics.regions.len())].add(&terms, u);
    }
    for &(probe, cell, place) in &probes.0 {
        at_probes[probe] = space.evaluate(&solution.u[domain.places[cell.index()] as usize * space.size()..], place);
    }
    let mut parts = [regions, surfaces(discrete)?].concat();
    let mut sums = Vec::from_iter(parts.iter().flat_map(|part| part.sums).chain(at_probes));
    let mut ends = Vec::from_iter(parts.iter().map(|part| part.ends));
    actor.sum(&mut sums)?;
    actor.max(ends.as_flattened_mut())?;
    let at_probes = sums.split_off(sums.len() - points.len());
    parts.iter_mut().zip(sums.as_chunks().0).zip(ends).for_each(|((part, &sums), ends)| *part = Part { sums, ends });

    let (regions, entries) = parts.split_at(physics.regions.len() + 1);
    let mut whole = Part::EMPTY;
    regions
        .iter()
        .for_each(|part| whole.add(&part.sums, &[-part.ends[0], part.ends[1]][..2 * usize::from(part.sums[0] > 0.0)]));
    let surfaces = physics.entries().zip(entries).map(|(entry, part)| {
        let ([measure, _, flux, flow, carried, gross, drop, outflow], [min, max, mean]) = (part.sums, part.figures());
        let bulk = (flow.abs() > NO_NET_FLOW * gross).then(|| carried / flow);
        let supply = if matches!(entry.condition, Condition::Value(_)) { 0.0 - outflow } else { 0.0 };
        InterfaceFlux {
            surface: BoundaryFlux { name: entry.name.clone(), measure, flux, mean, min, max, bulk },
            jump: drop / measure.max(f64::MIN_POSITIVE),
            supply,
        }
    });
    let mut boundaries = Vec::from_iter(surfaces);
    let interfaces = boundaries.split_off(physics.boundaries.len());
    let region = |(name, part): (&String, &Part)| {
        let [min, max, mean] = part.figures();
        RegionRange { name: name.clone(), measure: part.sums[0], min, max, mean }
    };
    let variable = Variable {
        solution: SolutionRange { min: -whole.ends[0], max: whole.ends[1], integral: whole.sums[1] },
        probes: points.iter().zip(at_probes).map(|(at, value)| Probe { at: at.clone(), value }).collect(),
        boundaries: boundaries.into_iter().map(|entry| entry.surface).filter(|entry| !entry.name.is_empty()).collect(),
        regions: physics.regions.iter().map(|region| &region.name).zip(regions).map(region).collect(),
        interfaces,
        ..Variable::default()
    };
    Ok((whole.sums[0], variable))
}

/// This actor's part of each entry. Each side of an interface counts half, with the sign of its direction.
fn surfaces(Discrete { domain, forcing, solution, .. }: &Discrete) -> Result<Vec<Part>> {
    let (problem, mesh) = (domain.problem, &domain.mesh);
    let mut parts = vec![Part::EMPTY; problem.physics.entries().count()];
    let mut cosines = Vec::new();
    for (interface, entry) in (problem.physics.boundaries.len()..parts.len()).enumerate() {
        let faces = domain.interfaces.iter().filter(|face| face.entry == entry).map(|face| domain.face(face));
        cosines.push(problem.cosines(mesh, interface, faces)?.into_iter());
    }
    for (face, data) in forcing.each_face(domain) {
        let (trace, outflow) =
            (domain.space.values(&[domain.side(face)], &solution.trace), solution.outflows[domain.side_number(face)]);
        let (share, sign) = match face.entry.checked_sub(problem.physics.boundaries.len()) {
            None => (1.0, 1.0),
            Some(interface) => {
                let outward = if mesh.own_cell(domain.face(face)) == domain.cells[face.cell] { 1.0 } else { -1.0 };
                let cosine = outward * cosines[interface].next().expect("each face has one");
                (0.5, if cosine.abs() > ALONG { cosine.signum() } else { 0.0 })
            }
        };
        let (measure, integral, flow) =
            (data.weights.iter().sum::<f64>(), dot(&data.weights, &trace), data.flow.iter().sum::<f64>());
        let along = [outflow, flow, dot(&data.flow, &trace)].map(|term| share * sign * term);
        parts[face.entry].add(
            &[
                share * measure,
                share * integral,
                along[0],
                along[1],
                along[2],
                share * flow.abs(),
                sign * integral,
                outflow,
            ],
            &trace,
        );
    }
    Ok(parts)
}

/// Collective. What each supply delivers at this time.
pub fn supplies(actor: &mut Actor, Discrete { domain, .. }: &Discrete, time: f64) -> Result<Vec<SupplyRate>> {
    let (problem, state) = (domain.problem, domain.state(time));
    let (mut rates, mut at_points) =
        (vec![0.0; problem.physics.supplies.len()], PointSupplies::new(problem, domain.element, None));
    for spots in domain.spots.chunk_by(|a, b| a.cell == b.cell) {
        at_points.each(domain.cell_of(spots[0].cell), state, |spot, rate, _, _| rates[spot.supply] += rate)?;
    }
    for (number, rate) in rates.iter_mut().enumerate() {
        let mut density = CellFormula::new(problem, domain.element, |material| {
            Some(material.supplies.iter().find(|own| own.0 == number)?.1.clone())
        });
        *rate += domain.each_cell().map(|cell| density.integrate(cell, state)).sum::<Result<f64>>()?;
    }
    actor.sum(&mut rates)?;
    Ok(problem
        .physics
        .supplies
        .iter()
        .zip(rates)
        .map(|(supply, rate)| SupplyRate { name: supply.name.clone(), rate })
        .collect())
}
