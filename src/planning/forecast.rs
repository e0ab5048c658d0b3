//! Predicts the time of an iteration on a cluster.
//!
//! The work is measured: the busiest actor's share runs here, alone, through the solver's own kernels. Messages are
//! modelled by a latency and a bandwidth, and the sweeps' wavefront is followed level by level.

use std::ops::Range;

use serde::Serialize;

use super::memory::WORD;
use super::rehearsal::{Timings, rehearse_coarse};
use super::survey::{Share, Survey};
use crate::case::Problem;

/// A link between actors.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Link {
    /// Seconds.
    pub latency: f64,
    /// Bytes a second.
    pub bandwidth: f64,
}

impl Link {
    /// Assumed between the cores of a node.
    const WITHIN_NODE: Self = Self { latency: 3e-7, bandwidth: 5e9 };

    fn seconds(self, values: usize) -> f64 {
        self.latency + WORD * values as f64 / self.bandwidth
    }
}

/// Predicted seconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Forecast {
    /// Operators, preconditioner and loads, once.
    pub setup: f64,
    /// The rest are of one iteration, and this is their sum.
    pub iteration: f64,
    /// The busiest actor's kernels.
    pub work: f64,
    /// What of the product's messages the interior work does not hide.
    pub halo: f64,
    /// Waiting for the sweeps' wavefront.
    pub wavefront: f64,
    /// The coarse solve, which every actor repeats.
    pub coarse: f64,
    pub reductions: f64,
    /// The part of `work` that is step 2.
    pub step_2: f64,
}

impl Forecast {
    /// From the timings of the busiest actor.
    pub fn new(problem: &Problem, survey: &Survey, times: Timings, network: Link) -> Self {
        let (kind, machine) = (survey.plan.method.preconditioner, survey.plan.memory.machine);
        let (shares, size, busiest, sweeps) =
            (&survey.shares, survey.element.face.size(), survey.busiest(), kind.sweeps as f64);
        let link = |a: usize, b: usize| if shares[a].node == shares[b].node { Link::WITHIN_NODE } else { network };
        let per_face = |seconds: f64| seconds / shares[busiest].free_faces.max(1) as f64;

        // A node's actors share its link.
        let mut leaving = vec![0; machine.nodes as usize];
        for share in shares {
            let remote = share.neighbours.iter().filter(|(peer, _)| shares[*peer].node != share.node);
            leaving[share.node] += remote.map(|(_, faces)| faces * size).sum::<usize>();
        }
        let exposed = |(actor, share): (usize, &Share)| {
            let travel = |&(peer, faces): &(usize, usize)| match shares[peer].node == share.node {
                true => link(actor, peer).seconds(faces * size),
                false => network.seconds(leaving[share.node]),
            };
            let interior = per_face(times.product)
                * share.free_faces as f64
                * (1.0 - share.border_cells as f64 / share.cells.max(1) as f64);
            share.neighbours.iter().map(travel).fold(0.0, f64::max)
                - if problem.case.runtime.overlap { interior } else { 0.0 }
        };
        let halo = shares.iter().enumerate().map(exposed).fold(0.0, f64::max);

        let sweep = || {
            wavefront(shares, per_face(times.preconditioner / sweeps), |a, b, faces| link(a, b).seconds(faces * size))
        };
        let wavefront = if sweeps > 0.0 { (sweeps * sweep() - times.preconditioner).max(0.0) } else { 0.0 };
        let (nodes, per_node) = (machine.nodes, machine.actors / machine.nodes);
        let reduction = |values| {
            nodes.log2().ceil() * network.seconds(values)
                + 2.0 * per_node.log2().ceil() * Link::WITHIN_NODE.seconds(values)
        };
        let (coarse, coarse_sum) = match kind.has_coarse_level {
            true => (rehearse_coarse(&problem.mesh), reduction(problem.mesh.vertex_count())),
            false => (0.0, 0.0),
        };
        let (work, reductions) =
            (times.preconditioner + times.product + times.orthogonalisation, reduction(10) + reduction(1) + coarse_sum);
        let iteration = work + halo + wavefront + coarse + reductions;
        Self { setup: times.setup, iteration, work, halo, wavefront, coarse, reductions, step_2: times.step_2 }
    }
}

/// When the last actor ends a sweep. On each level it does its border, sends it, does the rest, and awaits its peers.
fn wavefront(shares: &[Share], per_face: f64, travel: impl Fn(usize, usize, usize) -> f64) -> f64 {
    let mut waves: Vec<_> = shares
        .iter()
        .enumerate()
        .flat_map(|(actor, share)| share.halo.waves.iter().map(move |wave| (actor, wave)))
        .collect();
    waves.sort_by_key(|(_, wave)| wave.level);
    let work = |actor: usize, runs: &Range<usize>| {
        per_face * shares[actor].halo.runs[runs.clone()].iter().map(Range::len).sum::<usize>() as f64
    };
    let (mut clocks, mut sent) = (vec![0.0; shares.len()], vec![0.0; shares.len()]);
    for level in waves.chunk_by(|a, b| a.1.level == b.1.level) {
        level.iter().for_each(|&(actor, wave)| sent[actor] = clocks[actor] + work(actor, &wave.border));
        for &(actor, wave) in level {
            let arrivals = wave
                .links
                .iter()
                .filter(|(link, _)| link.receives)
                .map(|(link, faces)| sent[link.peer] + travel(link.peer, actor, faces.len()));
            clocks[actor] = arrivals.fold(sent[actor] + work(actor, &wave.interior), f64::max);
        }
    }
    clocks.into_iter().fold(0.0, f64::max)
}
