//! Times the kernels of an iteration on this machine, for a forecast of another.

use std::hint::black_box;
use std::time::Instant;

use macrohdg_runtime::Actor;

use super::domain::Domain;
use super::gmres::Gmres;
use super::preconditioned::Preconditioned;
use super::product::ProductTally;
use super::strategy::Strategy;
use super::system::System;
use crate::Result;
use crate::algebra::{Csr, Multigrid, MultigridScratch, Pack};
use crate::mesh::Mesh;

/// Seconds in one iteration, with no communication.
#[derive(Clone, Copy, Debug, Default)]
pub struct IterationTimes {
    pub preconditioner: f64,
    pub product: f64,
    /// The part of the product that is step 2.
    pub step_2: f64,
    pub orthogonalisation: f64,
}

/// More than a usual last-level cache holds.
const MOST_BALLAST_BYTES: f64 = 128e6;

/// On an actor that works alone. Gives the seconds that the preconditioner's set-up took, too.
///
/// Alone, a small share would have the whole cache. So the bytes of the actors that would divide it, `crowd_bytes`,
/// pass through it in each iteration, untimed.
pub fn rehearse(
    actor: &mut Actor,
    domain: &Domain,
    system: &System,
    strategy: &Strategy,
    crowd_bytes: f64,
) -> Result<(f64, IterationTimes)> {
    const ITERATIONS: usize = 20;
    let started = Instant::now();
    let mut operator = Preconditioned::new(actor, domain, system, strategy)?;
    let (setup, length) = (started.elapsed().as_secs_f64(), ITERATIONS.min(strategy.restart));
    let mut gmres = Gmres::new(domain.unknowns(), length);
    let ballast = vec![1_u8; crowd_bytes.min(MOST_BALLAST_BYTES) as usize];
    let mut best: Option<(f64, IterationTimes)> = None;
    // The first cycle touches its memory, and a noisy machine spoils some of the others.
    for _ in 0..4 {
        gmres.residual().fill(1.0);
        let (mut tally, mut applying, mut crowding) = (ProductTally::default(), 0.0, 0.0);
        let (mut left, started) = (1..length, Instant::now());
        let apply = |actor: &mut Actor, v: &[f64], w: &mut [f64]| {
            let started = Instant::now();
            operator
                .apply(actor, (domain, system), v, w, &mut tally)
                .map(|()| applying += started.elapsed().as_secs_f64())
        };
        gmres.cycle(actor, 1.0, apply, |_| {
            let started = Instant::now();
            black_box(black_box(&ballast).iter().step_by(size_of::<Pack>()).fold(0, |all, byte| all ^ byte));
            crowding += started.elapsed().as_secs_f64();
            left.next().is_some()
        })?;
        let all = started.elapsed().as_secs_f64() - crowding;
        let [preconditioner, product, step_2, orthogonalisation] =
            [applying - tally.seconds, tally.seconds, tally.local_seconds, all - applying]
                .map(|sum| sum / length as f64);
        best = best
            .filter(|&(least, _)| least < all)
            .or(Some((all, IterationTimes { preconditioner, product, step_2, orthogonalisation })));
    }
    Ok((setup, best.unwrap_or_default().1))
}

/// Seconds in one coarse solve for a whole mesh, with the graph of its vertices standing for the matrix.
pub fn rehearse_coarse(mesh: &Mesh) -> f64 {
    let mut entries: Vec<_> = (0..mesh.vertex_count() as u32).map(|i| (i, (i, 1e-3))).collect();
    for vertices in mesh.cells().map(|cell| mesh.cell_vertices(cell)) {
        let weight = |i, j| if i == j { mesh.dimension() as f64 } else { -1.0 };
        entries.extend(vertices.iter().flat_map(|&i| vertices.iter().map(move |&j| (i, (j, weight(i, j))))));
    }
    let size = mesh.vertex_count();
    let Ok(multigrid) = Multigrid::new(Csr::from_entries(size, size, &entries)) else { return 0.0 };
    let (rhs, mut solution, mut scratch) = (vec![1.0; size], vec![0.0; size], MultigridScratch::default());
    let time = |_| {
        let started = Instant::now();
        multigrid.solve(&rhs, &mut solution, &mut scratch);
        started.elapsed().as_secs_f64()
    };
    (0..4).map(time).fold(f64::MAX, f64::min)
}
