//! A backward and a forward sweep of block Gauss-Seidel. With S = L + Δ + U, on a residual r:
//!
//! ```text
//! (Δ + U − V) x = r,  t = Δ x         the residual left is −(L + V) x
//! (Δ + L) z = t − V x
//! ```
//!
//! V is U's rows on the shared faces. Without them, each actor sweeps backward on its own.
//! S z is the last right-hand side plus U z, which costs half a product (Eisenstat's trick).

use macrohdg_runtime::{Actor, Failure};

use super::interface::{Kind, Preconditioner, Setup};
use super::splitting::Splitting;
use crate::algebra::Precision;
use crate::solver::fault::Result;
use crate::solver::space::TraceSpace;

pub static KIND: Kind = Kind {
    iterations: |sizes| sizes.is_flushed.then_some(16),
    keeps_matrix: true,
    ..Kind::new("symmetric", build, |sizes, precision| sizes.blocks(precision, 0.0))
};

pub(super) struct Symmetric {
    pub matrix: Splitting,
    /// The forward sweep's right-hand side, but for what `corrected` has.
    pub smoothed: Vec<f64>,
    /// On the shared faces, this actor's part of all but t.
    pub corrected: Vec<f64>,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    // Where sweeps suffice no smooth error is slow, so the blocks need not keep a constant to more digits than they have.
    setup.is_rough = setup.precision == Precision::Half;
    Ok(Box::new(Symmetric::new(&setup.system.space, Splitting::new(actor, setup, None)?)))
}

impl Symmetric {
    pub fn new(space: &TraceSpace, matrix: Splitting) -> Self {
        let [smoothed, corrected] = [(); 2].map(|()| vec![0.0; space.unknowns()]);
        Self { matrix, smoothed, corrected }
    }

    pub fn sweep_backward(
        &mut self,
        actor: &mut Actor,
        space: &TraceSpace,
        r: &[f64],
        x: &mut [f64],
    ) -> Result<(), Failure> {
        let Self { matrix: Splitting { diagonal, upper, .. }, smoothed, corrected } = self;
        upper.sweep_backward(actor, space, diagonal, r, [smoothed, x])?;
        upper.negate_on_border(space, x, corrected);
        Ok(())
    }

    /// Collective.
    pub fn sweep_forward(&self, actor: &mut Actor, space: &TraceSpace, z: &mut [f64]) -> Result<(), Failure> {
        self.matrix.lower.sweep_forward(actor, space, &self.matrix.diagonal, [&self.smoothed, &self.corrected], z)
    }
}

impl Preconditioner for Symmetric {
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        self.sweep_backward(actor, space, r, z)?;
        self.sweep_forward(actor, space, z)
    }

    fn product(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        _: &[f64],
        z: &[f64],
        w: &mut [f64],
    ) -> Result<(), Failure> {
        self.matrix.upper.product(actor, space, [&self.smoothed, &self.corrected], z, w)
    }
}
