//! The order in which ILU eliminates the faces, and the blocks that it keeps.
//!
//! An actor orders its own faces by least discarded fill. Shared ones follow in stages that both holders know: at
//! their step of the sweep if a flow dominates and crosses them, and otherwise at the end.

use std::collections::BTreeMap;

use macrohdg_runtime::{Actor, Failure};

use super::matrix::TraceMatrix;
use crate::algebra::{Coupling, Couplings, Lists, Neighbours, Outline, STAYS};
use crate::rendezvous::mix;
use crate::solver::space::TraceSpace;
use crate::solver::system::System;

/// The most blocks of fill, over those of S. The first few, between slivers, bring nearly all of the gain.
pub const MOST_FILL: f64 = 0.3;
/// Fill is kept from this size, relative to the weakest faces near by: about that of the couplings of round cells.
const LEAST_FILL: f32 = 0.1;
/// A face counts as at most this much stiffer than its neighbours, so that the order within a conductor stays its own.
const MOST_STIFFNESS: f64 = 1e3;
/// Where less than this share of the coupling is mutual, the flow orders the faces.
const MOST_MUTUAL: f64 = 0.25;
/// A stage takes two exchanges in a solve. After this many, hardly any two faces that are left are neighbours.
const MOST_DRAWS: usize = 12;

/// Some of an actor's own faces, one after another, and then some shared ones together.
#[derive(Default)]
pub struct Stage {
    pub interior: Vec<usize>,
    /// A coupling between two of these is dropped.
    pub shared: Vec<usize>,
    /// For each neighbour, the places among those of the faces that it has too, in the order that both know.
    pub links: Vec<(usize, Vec<usize>)>,
}

impl Stage {
    fn share(&mut self, peer: usize, face: usize) {
        match self.links.last_mut().filter(|(last, _)| *last == peer) {
            Some((_, places)) => places.push(self.shared.len()),
            None => self.links.push((peer, vec![self.shared.len()])),
        }
        self.shared.push(face);
    }
}

/// Collective. The stages, and the [pattern](Outline::pattern) of the factors.
pub fn order(
    actor: &mut Actor,
    system: &System,
    matrix: &mut TraceMatrix,
) -> Result<(Vec<Stage>, Neighbours), Failure> {
    let (space, (lists, roots)) = (&*system.space, measure(actor, system, matrix)?);
    let follows_flow = is_one_sided(actor, &lists)?;
    let is_crossed = |face: usize| follows_flow && space.faces[face].source().is_some();
    let mut crossed = BTreeMap::<_, Stage>::new();
    for (peer, faces) in &space.halo.neighbours {
        for &face in faces.iter().filter(|&&face| is_crossed(face)) {
            crossed.entry(space.faces[face].step()).or_default().share(*peer, face);
        }
    }
    let (steps, mut stages): (Vec<_>, Vec<_>) = crossed.into_iter().unzip();
    let stage_of = |face: usize| steps.partition_point(|&step| step < space.faces[face].step());
    let mut is_left = Vec::from_iter((0..space.free).map(|face| space.halo.is_shared(face) && !is_crossed(face)));
    let rank = |face: usize| match is_left[face] {
        true => STAYS,
        false => 2 * stage_of(face) as u32 + u32::from(space.halo.is_shared(face)),
    };
    // A smooth error has the energy of the weakest faces around it, since stiff ones move with it at no cost. So what
    // is discarded between stiff faces counts by their stiffness.
    let weight = |face: usize| {
        let weakest = lists.get(face).iter().map(|other| roots[other.neighbour as usize]).fold(roots[face], f64::min);
        if follows_flow { 1.0 } else { (roots[face] / weakest).min(MOST_STIFFNESS.sqrt()) as f32 }
    };
    let (weights, ranks) = (0..space.free).map(|face| (weight(face), rank(face))).unzip();
    let most = (MOST_FILL * lists.items().len() as f64) as usize;
    let Outline { order, pattern } =
        Couplings { lists, weights, ranks, is_one_sided: follows_flow }.outline(LEAST_FILL, most);
    for number in 1..=MOST_DRAWS {
        stages.push(draw(actor, space, &pattern, &mut is_left, number == MOST_DRAWS)?);
        let mut any_left = [f64::from(is_left.contains(&true))];
        actor.max(&mut any_left)?;
        if any_left == [0.0] {
            break;
        }
    }
    for face in order.into_iter().map(|face| face as usize).filter(|&face| !space.halo.is_shared(face)) {
        stages[stage_of(face)].interior.push(face);
    }
    Ok((stages, pattern))
}

/// Collective among neighbours. The couplings of each face, and the root of the size of its diagonal block.
fn measure(
    actor: &mut Actor,
    system: &System,
    matrix: &mut TraceMatrix,
) -> Result<(Lists<Coupling>, Vec<f64>), Failure> {
    let (space, incidences) = (&*system.space, system.incidences());
    let norms = Vec::from_iter((0..matrix.count).map(|block| norm(matrix.blocks.block_mut(block))));
    let size = |row: usize, column: usize| matrix.terms(row, column).map(|block| norms[block as usize]).sum::<f64>();
    let mut roots = Vec::from_iter((0..space.free).map(|face| size(face, face)));
    space.halo.sum(actor, 1, &mut roots)?;
    roots.iter_mut().for_each(|diagonal| *diagonal = diagonal.sqrt());
    let relative = |row: usize, column: usize| (size(row, column) / roots[row] / roots[column]) as f32;
    let mut lists = Lists::default();
    for face in 0..space.free {
        let sizes = |other| [relative(face, other), relative(other, face)];
        // The cells come before any terms on the face alone.
        let elements = |other: usize| {
            let cells = incidences.get(face).iter().map(|on| system.sides(on.element as usize)).zip([0b01, 0b10]);
            cells.filter(|(sides, _)| sides.iter().any(|side| side.face as usize == other)).map(|(_, bit)| bit).sum()
        };
        let coupling = |other| Coupling { neighbour: other as u32, elements: elements(other), sizes: sizes(other) };
        lists.push(matrix.neighbours(face).map(coupling));
    }
    Ok((lists, roots))
}

/// Collective. Whether most of the coupling goes one way. Otherwise, stages along the flow would break the chains of
/// faces that diffusion ties together.
fn is_one_sided(actor: &mut Actor, couplings: &Lists<Coupling>) -> Result<bool, Failure> {
    let mut sums = [0.0; 2];
    for &Coupling { sizes: [a, b], .. } in couplings.items() {
        sums = [sums[0] + f64::from(a.min(b)).powi(2), sums[1] + f64::from(a.max(b)).powi(2)];
    }
    actor.sum(&mut sums)?;
    Ok(sums[0] < MOST_MUTUAL * sums[1])
}

/// Frobenius's norm, which faer keeps from overflowing in any unit.
fn norm(entries: &[f64]) -> f64 {
    faer::ColRef::from_slice(entries).norm_l2()
}

/// Collective among neighbours. A stage of the faces that draw a higher lot than all their neighbours that are left.
fn draw(
    actor: &mut Actor,
    space: &TraceSpace,
    pattern: &Neighbours,
    is_left: &mut [bool],
    takes_all: bool,
) -> Result<Stage, Failure> {
    let (lot, mut defeats) = (|face: usize| mix(space.faces[face].id), vec![0.0; space.free]);
    if !takes_all {
        for face in (0..space.free).filter(|&face| is_left[face]) {
            let mut rivals = pattern.get(face).iter().map(|&(other, _)| other as usize).filter(|&other| is_left[other]);
            defeats[face] = f64::from(rivals.any(|other| lot(other) > lot(face)));
        }
        space.halo.sum(actor, 1, &mut defeats)?;
    }
    let mut stage = Stage::default();
    for (peer, faces) in &space.halo.neighbours {
        let winners = faces.iter().filter(|&&face| defeats[face] == 0.0 && std::mem::take(&mut is_left[face]));
        winners.for_each(|&face| stage.share(*peer, face));
    }
    Ok(stage)
}
