//! Keeps u within its bounds at every node, and keeps its integral, or that of its `storage`.
//!
//! Each cell takes the nearest values within the bounds that have its own integral. Where its mean is beyond them, it
//! passes the excess to its neighbours. What is left after a few rounds is spread over all cells that have room.
//! It crosses a contact only if its own side is full.

use std::rc::Rc;

use macrohdg_runtime::Actor;

use super::discrete::Discrete;
use super::solution::NodeWeights;
use crate::Result;
use crate::algebra::dot;
use crate::case::{Condition, Material};
use crate::expression::Interval;
use crate::hdg::{Cell, CellFormula, Known, State};
use crate::mesh::{Components, FaceId};
use crate::planning::Domain;

/// An excess travels this many cells at most.
const ROUNDS: usize = 3;
/// u counts as varying by at least this share of its size, or by the width of its bounds.
const UNIFORM: f64 = 1e-3;

pub struct Limiter {
    bounds: Interval,
    /// What u is conserved with: ∫ c φ in time, and ∫ φ otherwise. With a `storage`, they only shape the correction.
    weights: NodeWeights,
    /// The parts of the mesh between its contacts, if it has any.
    compartments: Option<Components>,
}

/// A cell's integral, and those that its bounds allow.
#[derive(Clone, Copy)]
struct Content {
    amount: f64,
    allowed: Interval,
}

impl Content {
    fn excess(self) -> f64 {
        self.amount - self.amount.clamp(self.allowed.low, self.allowed.high)
    }

    /// How much it can take, and how much it can give.
    fn room(self) -> [f64; 2] {
        [self.allowed.high - self.amount, self.amount - self.allowed.low].map(|room| room.clamp(0.0, 1e200))
    }
}

impl Limiter {
    /// Collective. `None` if the case has no bounds.
    pub fn new(actor: &mut Actor, Discrete { domain, .. }: &Discrete) -> Result<Option<Self>> {
        let Some(bounds) = domain.problem.physics.bounds else { return Ok(None) };
        let weights = match domain.problem.case.time {
            Some(_) if !domain.problem.stores() => NodeWeights::of_capacity(domain)?,
            _ => NodeWeights::new(domain),
        };
        let has_contacts =
            domain.problem.physics.entries().any(|entry| matches!(entry.condition, Condition::Contact(_)));
        let compartments =
            has_contacts.then(|| Components::between(actor, &domain.mesh, Some(&|face| is_contact(domain, face))));
        Ok(Some(Self { bounds, weights, compartments: compartments.transpose()? }))
    }

    /// Collective. Gives what had to leave its cell, as a share of what the cells hold above the least mean.
    pub fn limit(&self, actor: &mut Actor, discrete: &mut Discrete, time: f64) -> Result<f64> {
        let stores = discrete.problem().stores() && discrete.problem().case.time.is_some();
        let mut store = stores.then(|| Store::new(discrete, time));
        let Discrete { domain, solution, components, .. } = discrete;
        let size = domain.element.cell.size();
        let content = |[measure, amount]: [f64; 2]| Content { amount, allowed: self.bounds * Interval::point(measure) };
        let integrals = Vec::from_iter(self.weights.integrate(domain, &solution.u));
        let mut by_place = Vec::from_iter(integrals.iter().copied().map(content));
        if let Some(store) = &mut store {
            for ((cell, u), content) in domain.each_cell().zip(solution.u.chunks(size)).zip(&mut by_place) {
                let [low, high] = [self.bounds.low, self.bounds.high]
                    .map(|end| if end.is_finite() { store.amount(domain, cell, &vec![end; size]) } else { Ok(end) });
                *content = Content { amount: store.amount(domain, cell, u)?, allowed: Interval::around([low?, high?]) };
            }
        }
        let mut contents = Vec::from_iter(domain.places.iter().map(|&place| by_place[place as usize]));
        let (mut sums, mut least) = ([0.0; 5], [f64::MIN]);
        for (cell, [measure, _]) in by_place.iter().zip(&integrals) {
            sums.iter_mut()
                .zip([cell.excess().abs(), cell.amount, cell.amount.abs(), *measure, cell.allowed.width().min(1e200)])
                .for_each(|(sum, term)| *sum += term);
            least[0] = least[0].max(-cell.amount / measure);
        }
        actor.sum(&mut sums)?;
        let [excess, amount, gross, measure, span] = sums;
        if excess > 0.0 {
            actor.max(&mut least)?;
            (0..ROUNDS).try_for_each(|_| pass_to_neighbours(actor, domain, &mut contents))?;
            for parts in self.compartments.iter().chain([&**components]) {
                spread(actor, parts, &mut contents)?;
            }
            contents.iter_mut().for_each(|cell| cell.amount -= cell.excess());
        }
        let cells = self.weights.each_cell(domain).zip(solution.u.chunks_mut(size));
        for (((weights, u), cell), before) in cells.zip(domain.each_cell()).zip(by_place) {
            let amount = contents[cell.id.index()].amount;
            if amount != before.amount || !u.iter().all(|&u| self.bounds.contains(u)) {
                match &mut store {
                    Some(store) => project_stored(self.bounds, weights, amount, u, |u| store.amount(domain, cell, u))?,
                    None => project(self.bounds, weights, amount, u),
                }
            }
        }
        let varying = (amount + least[0] * measure).max((UNIFORM * gross).min(span));
        Ok(if excess > 0.0 { excess / varying.max(excess) } else { 0.0 })
    }
}

fn is_contact(domain: &Domain, face: FaceId) -> bool {
    matches!(domain.problem.condition_on(&domain.mesh, face), Some(Condition::Contact(_)))
}

/// What a cell would store with other values of u.
struct Store<'a> {
    formula: CellFormula<'a>,
    known: Vec<Option<Rc<Known>>>,
    time: f64,
}

impl<'a> Store<'a> {
    fn new(discrete: &Discrete<'a>, time: f64) -> Self {
        let (problem, mut known) = (discrete.problem(), discrete.domain.known.clone());
        known[problem.number] = Some(discrete.known());
        let stored = |one: &Material| Some(one.capacity.with(&one.capacity.expr * problem.stored(one).expr));
        Self { formula: CellFormula::new(problem, discrete.domain.element, stored), known, time }
    }

    fn amount(&mut self, domain: &Domain, cell: Cell, u: &[f64]) -> Result<f64> {
        let own = self.known[domain.problem.number].as_mut().and_then(Rc::get_mut).expect("it is a copy");
        own.u.items_mut()[cell.id.index() * u.len()..][..u.len()].copy_from_slice(u);
        self.formula.integrate(cell, State { known: &self.known, ..domain.state(self.time) })
    }
}

/// [`project`] onto the integral of u with which the cell has this amount `stored`. That is found by regula falsi.
fn project_stored(
    bounds: Interval,
    weights: &[f64],
    amount: f64,
    u: &mut [f64],
    mut stored: impl FnMut(&[f64]) -> Result<f64>,
) -> Result<()> {
    const MOST_ITERATIONS: usize = 60;
    let (given, measure) = (u.to_vec(), weights.iter().sum::<f64>());
    let (mut mean, mut reach) = (dot(weights, u) / measure, 1e-2 * Interval::around(given.iter().copied()).magnitude());
    let (mut ends, gross) = ([None; 2], stored(u)?.abs() + amount.abs());
    for iteration in 0..MOST_ITERATIONS {
        mean = mean.clamp(bounds.low, bounds.high);
        u.copy_from_slice(&given);
        project(bounds, weights, mean * measure, u);
        let missing = amount - stored(u)?;
        if missing.abs() <= 1e-12 * gross || mean == if missing > 0.0 { bounds.high } else { bounds.low } {
            break;
        }
        ends[usize::from(missing < 0.0)] = Some([mean, missing]);
        mean = match ends {
            [Some([low, below]), Some([high, above])] => {
                low + (high - low) * if iteration % 4 == 3 { 0.5 } else { below / (below - above) }
            }
            _ => {
                reach = (4.0 * reach).max(1e-6 * missing.abs() / measure);
                mean + reach.copysign(missing)
            }
        };
    }
    Ok(())
}

/// Collective among neighbours. Each gets its share of an excess by its room, and no more than that.
fn pass_to_neighbours(actor: &mut Actor, domain: &Domain, contents: &mut [Content]) -> Result<()> {
    let mesh = &domain.mesh;
    let mut ghosts = vec![[0.0; 2]; mesh.face_count()];
    let rooms = mesh.swap(actor, |face| contents[mesh.own_cell(face).index()].room())?;
    rooms.into_iter().for_each(|(face, room)| ghosts[face.index()] = room);
    let (mut changes, mut sent) = (vec![0.0; contents.len()], vec![0.0; mesh.face_count()]);
    for cell in mesh.cells().filter(|cell| contents[cell.index()].excess() != 0.0) {
        let (excess, faces) = (contents[cell.index()].excess(), mesh.sides(cell).iter().map(|side| side.face));
        let faces = faces.filter(|&face| !is_contact(domain, face));
        let across = |face: FaceId| mesh.cells_of(face).into_iter().flatten().find(|&other| other != cell);
        let room = |face: FaceId| {
            across(face).map_or(ghosts[face.index()], |other| contents[other.index()].room())[usize::from(excess < 0.0)]
        };
        let share = excess / faces.clone().map(room).sum::<f64>().max(excess.abs());
        for face in faces {
            changes[cell.index()] -= share * room(face);
            *across(face).map_or(&mut sent[face.index()], |other| &mut changes[other.index()]) += share * room(face);
        }
    }
    for (face, amount) in mesh.swap(actor, |face| sent[face.index()])? {
        changes[mesh.own_cell(face).index()] += amount;
    }
    contents.iter_mut().zip(changes).for_each(|(content, change)| content.amount += change);
    Ok(())
}

/// Collective. Within each part. Cells that rest on a bound are left there, if the others have room enough. What finds no
/// room stays where it was.
fn spread(actor: &mut Actor, parts: &Components, contents: &mut [Content]) -> Result<()> {
    let rooms = |cell: &Content| {
        let [up, down] = Content { amount: cell.amount - cell.excess(), ..*cell }.room();
        [up.min(down), up, down]
    };
    let mut sums = vec![[0.0; 4]; parts.first_cells.len()];
    for (cell, &part) in contents.iter().zip(&parts.of_cells) {
        let terms = [cell.excess()].into_iter().chain(rooms(cell));
        sums[part as usize].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    actor.sum(sums.as_flattened_mut())?;
    for (cell, &part) in contents.iter_mut().zip(&parts.of_cells) {
        let [excess, totals @ ..] = sums[part as usize];
        let kind = if totals[0] >= excess.abs() { 0 } else { 1 + usize::from(excess < 0.0) };
        let placed = if totals[kind] < excess.abs() { totals[kind] / excess.abs() } else { 1.0 };
        let share = if totals[kind] > 0.0 { rooms(cell)[kind] / totals[kind] } else { 0.0 };
        cell.amount = cell.amount - placed * cell.excess() + placed * excess * share;
    }
    Ok(())
}

/// The nearest values within the bounds that have this integral are clamp(u + λ w). The integral rises with λ whatever
/// the signs of the weights, and is piecewise linear. So Newton's method ends, with bisection as its guard.
fn project(bounds: Interval, weights: &[f64], amount: f64, u: &mut [f64]) {
    const MOST_ITERATIONS: usize = 100;
    let at = |u: f64, weight: f64, lambda: f64| (u + lambda * weight).clamp(bounds.low, bounds.high);
    let (squares, gross) =
        (dot(weights, weights), weights.iter().zip(&*u).map(|(weight, u)| (weight * u).abs()).sum::<f64>());
    let (mut lambda, mut bracket) = (0.0_f64, Interval::ENTIRE);
    for _ in 0..MOST_ITERATIONS {
        let (mut missing, mut slope) = (amount, 0.0);
        for (&u, &weight) in u.iter().zip(weights) {
            let value = at(u, weight, lambda);
            missing -= weight * value;
            slope += if value == u + lambda * weight { weight * weight } else { 0.0 };
        }
        if missing.abs() <= 1e-14 * (gross + amount.abs()) || squares == 0.0 {
            break;
        }
        *(if missing > 0.0 { &mut bracket.low } else { &mut bracket.high }) = lambda;
        let newton = lambda + missing / slope;
        lambda = match (
            bracket.low < newton && newton < bracket.high && slope > 1e-12 * squares,
            bracket.width().is_finite(),
        ) {
            (true, _) => newton,
            (false, true) => bracket.low.midpoint(bracket.high),
            (false, false) => lambda + (missing / squares).abs().max(lambda.abs()).copysign(missing),
        };
    }
    u.iter_mut().zip(weights).for_each(|(u, &weight)| *u = at(*u, weight, lambda));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(15), ..ProptestConfig::default() })]

        /// The weights are those of a quadratic tetrahedron, some of them negative, and one that is zero.
        #[test]
        fn a_cell_keeps_any_mean_within_its_bounds(mut u in prop::collection::vec(-2.0..3.0_f64, 11), mean in -0.2..1.2_f64) {
            let (weights, mean) = ([&[-0.05; 4][..], &[0.2; 6], &[0.0]].concat(), mean.clamp(0.0, 1.0));
            for high in [1.0, f64::INFINITY] {
                project(Interval { low: 0.0, high }, &weights, mean, &mut u);
                prop_assert!(u.iter().all(|u| (0.0..=high).contains(u)) && (dot(&weights, &u) - mean).abs() < 1e-12);
            }
        }
    }
}
