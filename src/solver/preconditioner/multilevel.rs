//! A coarse correction between two sweeps of block Gauss-Seidel. With S = L + Δ + U, the cycle on a residual r is
//!
//! ```text
//! (Δ + U) x = r,  t = Δ x            backward sweep; the residual left is −L x
//! e = coarse solution for −Pᵀ L x
//! (Δ + L) z = t − U P e              forward sweep from x + P e
//! ```
//!
//! S z is then t − U P e + U z, which costs half a product (Eisenstat's trick).

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use super::coarse::{Coarse, CoarseSums};
use super::interface::{Kind, Preconditioner, Setup};
use super::splitting::Splitting;
use super::triangle::add;
use crate::solver::fault::Result;
use crate::solver::space::TraceSpace;

pub static KIND: Kind = Kind {
    // Diffusion takes about this many to six digits, on any mesh of round cells.
    iterations: |_| Some(20),
    sweeps: 2,
    has_coarse_level: true,
    keeps_matrix: true,
    ..Kind::new("multilevel", build, |sizes, precision| precision.bytes() * sizes.distinct * (1.0 + sizes.coarse_share))
};

struct Multilevel {
    matrix: Splitting,
    coarse: Coarse,
    /// t of the last cycle.
    smoothed: Vec<f64>,
    /// This actor's part of −U P e.
    corrected: Vec<f64>,
    scratch: Vec<f64>,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let space = &*setup.system.space;
    let mut coarse = CoarseSums::new(space);
    let matrix = Splitting::new(actor, setup, Some(&mut coarse))?;
    let coarse = coarse.finish(actor)?;
    let [smoothed, corrected, scratch] = [(); 3].map(|()| vec![0.0; space.unknowns()]);
    Ok(Box::new(Multilevel { matrix, coarse, smoothed, corrected, scratch }))
}

impl Preconditioner for Multilevel {
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        let Self { matrix: Splitting { lower, diagonal, upper }, coarse, smoothed, corrected, scratch } = self;
        upper.sweep(actor, space, diagonal, [r, &[]], [smoothed, z])?;
        {
            let _span = trace_span!("coarse").entered();
            let correction = coarse.solve(actor, |rhs| lower.subtract_projected(z, rhs))?;
            corrected.fill(0.0);
            upper.subtract_projected(correction, corrected);
        }
        lower.sweep(actor, space, diagonal, [smoothed, corrected], [scratch, z])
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
