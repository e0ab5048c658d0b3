//! One forward sweep of block Gauss-Seidel: (Δ + L) z = r, where S = L + Δ + U.
//!
//! S z is then r + U z, which costs half a product (Eisenstat's trick).

use macrohdg_runtime::{Actor, Failure};

use super::interface::{Kind, Preconditioner, Setup};
use super::splitting::Splitting;
use crate::solver::fault::Result;
use crate::solver::space::TraceSpace;

pub static KIND: Kind = Kind {
    iterations: |sizes| sizes.is_triangular.then_some(2),
    keeps_matrix: true,
    ..Kind::new("sweep", build, |sizes, precision| sizes.blocks(precision, 0.0))
};

struct Sweep {
    matrix: Splitting,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    Ok(Box::new(Sweep { matrix: Splitting::new(actor, setup, None)? }))
}

impl Preconditioner for Sweep {
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        self.matrix.lower.sweep_forward(actor, space, &self.matrix.diagonal, [r, &[]], z)
    }

    fn product(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        r: &[f64],
        z: &[f64],
        w: &mut [f64],
    ) -> Result<(), Failure> {
        self.matrix.upper.product(actor, space, [r, &[]], z, w)
    }
}
