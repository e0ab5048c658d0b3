//! Predicts the time of an iteration on a cluster.
//!
//! The work is measured: the busiest actor's share runs here, alone, through the solver's own kernels. Messages are
//! modelled by a latency and a bandwidth, and the sweeps' wavefront is followed level by level.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use macrohdg_runtime::{Job, Options};
use serde::Serialize;

use super::forcing::Forcing;
use super::size;
use super::survey::{Share, Survey};
use crate::case::{Preconditioner, Problem};
use crate::solver::Stage;
use crate::solver::{Census, Domain, IterationTimes, OperatorCache, System, rehearse, rehearse_coarse};
use crate::{Error, Result};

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
        self.latency + 8.0 * values as f64 / self.bandwidth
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
    pub fn new(problem: &Problem, survey: &Survey, network: Link) -> Result<Self> {
        let sweeps = match survey.strategy.preconditioner {
            Preconditioner::Direct => {
                return Err(Error::input(
                    "solver.preconditioner = \"direct\" works on one actor, so it has no forecast for a cluster",
                ));
            }
            Preconditioner::Multilevel => 2.0,
            Preconditioner::Sweep => 1.0,
            _ => 0.0,
        };
        let (shares, size) = (&survey.shares, survey.element.face.size());
        let busiest = (0..shares.len()).max_by_key(|&actor| shares[actor].free_faces).unwrap_or(0);
        let (setup, times) = measure(problem, survey, busiest)?;
        let link = |a: usize, b: usize| if shares[a].node == shares[b].node { Link::WITHIN_NODE } else { network };
        let per_face = |seconds: f64| seconds / shares[busiest].free_faces.max(1) as f64;

        // A node's actors share its link.
        let mut leaving = vec![0; survey.census.nodes as usize];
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
        let (nodes, per_node) = (survey.census.nodes, survey.census.actors / survey.census.nodes);
        let reduction = |values| {
            nodes.log2().ceil() * network.seconds(values)
                + 2.0 * per_node.log2().ceil() * Link::WITHIN_NODE.seconds(values)
        };
        let (coarse, coarse_sum) = match survey.strategy.preconditioner {
            Preconditioner::Multilevel => (rehearse_coarse(&problem.mesh), reduction(problem.mesh.vertex_count())),
            _ => (0.0, 0.0),
        };
        let (work, reductions) =
            (times.preconditioner + times.product + times.orthogonalisation, reduction(10) + reduction(1) + coarse_sum);
        let iteration = work + halo + wavefront + coarse + reductions;
        Ok(Self { setup, iteration, work, halo, wavefront, coarse, reductions, step_2: times.step_2 })
    }
}

/// The set-up and the iteration of one actor's share, cut off from the others.
fn measure(problem: &Problem, survey: &Survey, share: usize) -> Result<(f64, IterationTimes)> {
    let (whole, time) = (Arc::new(survey.whole.isolate(share)), Survey::first_time(problem));
    let Survey { element, lu, strategy, .. } = survey;
    let stage = Stage { time, shift: if time > 0.0 { time.recip() } else { 0.0 } };
    let beside = survey.shares.iter().filter(|other| other.rank == survey.shares[share].rank).count() - 1;
    let footprint = survey.census.footprint(strategy);
    let crowd_bytes = beside as f64 * (footprint.total() - footprint.mesh) / survey.census.actors;
    let times = Job::local().run(&Options::with_threads(1), |actor| {
        let domain = Domain::new(problem, element, Arc::clone(&whole), 0);
        let census = Census::of(&domain, *lu, size::budget());
        if !census.fits(strategy) {
            return Err(Error::input(
                "one actor's share does not fit on this machine, so it cannot be timed. Ask for more --nodes",
            )
            .into());
        }
        let (started, mut forcing) = (Instant::now(), Forcing::new(&domain));
        forcing.advance(actor, &domain, time)?;
        let system = System::new(actor, &domain, stage, *lu, &forcing.boundary, OperatorCache::default())?;
        let operators = started.elapsed().as_secs_f64();
        let (preconditioner, times) = rehearse(actor, &domain, &system, strategy, crowd_bytes)?;
        Ok((operators + preconditioner, times))
    })?;
    Ok(times[0])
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
            let arrivals = wave.links.iter().map(|(peer, faces)| sent[*peer] + travel(*peer, actor, faces.len()));
            clocks[actor] = arrivals.fold(sent[actor] + work(actor, &wave.interior), f64::max);
        }
    }
    clocks.into_iter().fold(0.0, f64::max)
}
