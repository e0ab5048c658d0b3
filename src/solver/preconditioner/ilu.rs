//! A quadratic coarse correction, and then one solve with the incomplete factors of S.
//!
//! The factors take the strong couplings of thin cells together, which a sweep cannot. They are not shared between
//! congruent cells.

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use super::incomplete::Incomplete;
use super::interface::{Kind, Preconditioner, Setup};
use super::matrix::TraceMatrix;
use super::quadratic::Quadratic;
use super::stages::MOST_FILL;
use crate::algebra::Precision;
use crate::solver::fault::Result;
use crate::solver::sizes::SystemSizes;
use crate::solver::space::TraceSpace;

/// The coarse levels and the index lists, for each vertex of each face, as runs measure them.
const BYTES_PER_VERTEX: f64 = 1000.0;

pub static KIND: Kind = Kind {
    // What thin parts take to eight digits, and the few more that their contrast asks for.
    iterations: |_| Some(25),
    has_coarse_level: true,
    keeps_matrix: true,
    ..Kind::new("ilu", build, bytes)
};

fn bytes(sizes: &SystemSizes, precision: Precision) -> f64 {
    let factors = precision.bytes() * sizes.assembled * (1.0 + 0.5 * MOST_FILL);
    // S, and S Q, whose blocks have up to twice as many columns as a face has vertices.
    let matrix = Precision::Double.bytes() * sizes.read * (1.0 + (2.0 * sizes.coarse_share).min(1.0));
    factors + matrix + BYTES_PER_VERTEX * sizes.coarse_share * sizes.unknowns
}

struct Ilu {
    matrix: TraceMatrix,
    coarse: Quadratic,
    factors: Incomplete,
    /// This actor's term of what the coarse correction adds to the residual.
    change: Vec<f64>,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let (system, mut matrix) = (setup.system, TraceMatrix::new(actor, setup)?);
    let coarse = Quadratic::new(actor, system, &mut matrix)?;
    let factors = Incomplete::new(actor, system, &mut matrix, setup.precision)?;
    Ok(Box::new(Ilu { matrix, coarse, factors, change: vec![0.0; system.space.unknowns()] }))
}

impl Preconditioner for Ilu {
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        let Self { matrix, coarse, factors, change } = self;
        trace_span!("coarse").in_scope(|| coarse.solve(actor, space, r))?;
        change.fill(0.0);
        coarse.subtract_product(space, matrix, change);
        factors.solve(actor, space, [r, change], z)?;
        coarse.prolong(z);
        Ok(())
    }

    fn product(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        _: &[f64],
        z: &[f64],
        w: &mut [f64],
    ) -> Result<(), Failure> {
        self.matrix.product(actor, space, z, w)
    }

    fn take_coarse_wait(&mut self) -> f64 {
        self.coarse.multigrid.take_wait()
    }
}
