//! Times the kernels of an iteration on this machine, for a forecast of another.

use std::hint::black_box;
use std::time::Instant;

use macrohdg_runtime::Actor;

use super::domain::Domain;
use crate::Result;
use crate::algebra::{Csr, Multigrid, MultigridScratch, Pack};
use crate::mesh::Mesh;
use crate::solver::preconditioner::FaceMatrices;
use crate::solver::{Gmres, Method, Preconditioned, System};

/// Seconds with no communication: of the set-up, then of the parts of one iteration.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timings {
    pub setup: f64,
    pub preconditioner: f64,
    pub product: f64,
    /// The part of the product that is step 2.
    pub step_2: f64,
    pub orthogonalisation: f64,
}

/// More than a usual last-level cache holds.
const MOST_BALLAST_BYTES: f64 = 128e6;

/// On an actor that works alone. The set-up is that of the preconditioner.
///
/// Alone, a small share would have the whole cache. So the bytes of the actors that would divide it, `other_actors_bytes`,
/// pass through it in each iteration, untimed.
pub fn rehearse(
    actor: &mut Actor,
    domain: &Domain,
    system: &System,
    method: Method,
    face_matrices: FaceMatrices,
    other_actors_bytes: f64,
) -> Result<Timings> {
    const ITERATIONS: usize = 20;
    let started = Instant::now();
    let mut operator =
        Preconditioned::new(actor, system, method, face_matrices).map_err(|fault| domain.explain(fault))?;
    let (setup, length) = (started.elapsed().as_secs_f64(), ITERATIONS.min(method.restart));
    let mut gmres = Gmres::new(system.space.unknowns(), length);
    let ballast = vec![1_u8; other_actors_bytes.min(MOST_BALLAST_BYTES) as usize];
    let mut best: Option<(f64, Timings)> = None;
    // The first cycle touches its memory, and a noisy machine spoils some of the others.
    for _ in 0..4 {
        gmres.residual().fill(1.0);
        let (mut applying, mut crowding) = (0.0, 0.0);
        let (mut left, started) = (1..length, Instant::now());
        let apply = |actor: &mut Actor, v: &[f64], w: &mut [f64]| {
            let started = Instant::now();
            operator.apply(actor, system, v, w).map(|()| applying += started.elapsed().as_secs_f64())
        };
        gmres.cycle(actor, 1.0, apply, |_| {
            let started = Instant::now();
            black_box(black_box(&ballast).iter().step_by(size_of::<Pack>()).fold(0, |all, byte| all ^ byte));
            crowding += started.elapsed().as_secs_f64();
            left.next().is_some()
        })?;
        let (all, tally) = (started.elapsed().as_secs_f64() - crowding, std::mem::take(&mut operator.tally));
        let [preconditioner, product, step_2, orthogonalisation] =
            [applying - tally.seconds, tally.seconds, tally.local_seconds, all - applying]
                .map(|sum| sum / length as f64);
        best = best
            .filter(|&(least, _)| least < all)
            .or(Some((all, Timings { setup, preconditioner, product, step_2, orthogonalisation })));
    }
    Ok(best.unwrap_or_default().1)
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
