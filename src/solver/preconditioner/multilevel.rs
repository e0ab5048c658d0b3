//! A coarse correction between two sweeps of block Gauss-Seidel. With S = L + Δ + U, the cycle on a residual r is
//!
//! ```text
//! (Δ + U − V) x = r,  t = Δ x         backward sweep; the residual left is −(L + V) x
//! e = coarse solution for −Pᵀ (L + V) x
//! (Δ + L) z = t − V x − U P e         forward sweep from x + P e
//! ```
//!
//! V is U's rows on the shared faces. Without them, each actor sweeps backward on its own.
//! S z is the last right-hand side plus U z, which costs half a product (Eisenstat's trick).

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use super::coarse::{Coarse, CoarseSums};
use super::interface::{Kind, Preconditioner, Setup};
use super::splitting::Splitting;
use super::triangle::add;
use crate::solver::fault::Result;
use crate::solver::halo::Part;
use crate::solver::space::TraceSpace;

pub static KIND: Kind = Kind {
    // Diffusion takes about this many to six digits, on any mesh of round cells.
    iterations: |_| Some(20),
    has_coarse_level: true,
    keeps_matrix: true,
    ..Kind::new("multilevel", build, |sizes, precision| sizes.blocks(precision, sizes.coarse_share))
};

struct Multilevel {
    matrix: Splitting,
    coarse: Coarse,
    /// t of the last cycle.
    smoothed: Vec<f64>,
    /// This actor's part of −V x − U P e.
    corrected: Vec<f64>,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let space = &*setup.system.space;
    let mut coarse = CoarseSums::new(space);
    let matrix = Splitting::new(actor, setup, Some(&mut coarse))?;
    let coarse = coarse.finish(actor)?;
    let [smoothed, corrected] = [(); 2].map(|()| vec![0.0; space.unknowns()]);
    Ok(Box::new(Multilevel { matrix, coarse, smoothed, corrected }))
}

impl Preconditioner for Multilevel {
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        let Self { matrix: Splitting { lower, diagonal, upper }, coarse, smoothed, corrected } = self;
        upper.sweep_backward(actor, space, diagonal, r, [smoothed, z])?;
        corrected.fill(0.0);
        upper.subtract_on_border(space, z, corrected);
        {
            let _span = trace_span!("coarse").entered();
            let correction = coarse.solve(actor, |rhs| {
                restrict_border(space, corrected, rhs);
                lower.subtract_projected(space, z, rhs);
            })?;
            upper.subtract_projected(space, correction, corrected);
        }
        lower.sweep_forward(actor, space, diagonal, [smoothed, corrected], z)
    }

    fn take_coarse_wait(&mut self) -> f64 {
        self.coarse.multigrid.take_wait()
    }

    fn product(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        _: &[f64],
        z: &[f64],
        w: &mut [f64],
    ) -> Result<(), Failure> {
        w.copy_from_slice(&self.corrected);
        self.matrix.upper.add_product(actor, space, z, w)?;
        add(&self.smoothed, w);
        Ok(())
    }
}

/// Adds Pᵀ times a vector on the shared faces.
fn restrict_border(space: &TraceSpace, vector: &[f64], coarse: &mut [f64]) {
    let (prolongation, size) = (&space.reference.prolongation, space.face_size());
    for face in space.halo.runs_of(Part::Border).flat_map(|run| space.halo.runs[run].clone()) {
        let values = &vector[face * size..][..size];
        for (k, sum) in coarse[face * prolongation.columns()..][..prolongation.columns()].iter_mut().enumerate() {
            *sum += values.iter().enumerate().map(|(node, value)| prolongation[(node, k)] * value).sum::<f64>();
        }
    }
}
