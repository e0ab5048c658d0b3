//! A coarse correction between the two sweeps of `symmetric`. After the backward one has given x and t,
//!
//! ```text
//! e = coarse solution for −Pᵀ (L + V) x
//! (Δ + L) z = t − V x − U P e         forward sweep from x + P e
//! ```

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use super::coarse::{Coarse, CoarseSums};
use super::interface::{Kind, Preconditioner, Setup};
use super::splitting::Splitting;
use super::symmetric::Symmetric;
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
    sweeps: Symmetric,
    coarse: Coarse,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let space = &*setup.system.space;
    let mut coarse = CoarseSums::new(space);
    let matrix = Splitting::new(actor, setup, Some(&mut coarse))?;
    Ok(Box::new(Multilevel { coarse: coarse.finish(actor)?, sweeps: Symmetric::new(space, matrix) }))
}

impl Preconditioner for Multilevel {
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        self.sweeps.sweep_backward(actor, space, r, z)?;
        {
            let _span = trace_span!("coarse").entered();
            let Symmetric { matrix: Splitting { lower, upper, .. }, smoothed, corrected } = &mut self.sweeps;
            let correction = self.coarse.solve(actor, |rhs| {
                restrict_border(space, corrected, rhs);
                [Part::Border, Part::Interior]
                    .into_iter()
                    .for_each(|part| lower.subtract_projected(space, part, z, rhs));
            })?;
            upper.subtract_projected(space, Part::Border, correction, corrected);
            upper.subtract_projected(space, Part::Interior, correction, smoothed);
        }
        self.sweeps.sweep_forward(actor, space, z)
    }

    fn take_coarse_wait(&mut self) -> f64 {
        self.coarse.multigrid.take_wait()
    }

    fn product(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        r: &[f64],
        z: &[f64],
        w: &mut [f64],
    ) -> Result<(), Failure> {
        self.sweeps.product(actor, space, r, z, w)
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
