//! The paper's preconditioner: the inverse of each face matrix, on the left.

use macrohdg_runtime::{Actor, Failure};

use super::diagonal::{DiagonalSums, InverseDiagonal};
use super::interface::{Kind, Preconditioner, Setup};
use crate::algebra::{Precision, Table};
use crate::solver::fault::Result;
use crate::solver::space::TraceSpace;

pub static KIND: Kind =
    Kind { is_on_the_left: true, ..Kind::new("face", build, |sizes, _| Precision::Double.bytes() * sizes.diagonal) };

struct FaceJacobi(InverseDiagonal);

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let (system, mut matrix) = (setup.system, Table::default());
    let mut sums = DiagonalSums::new(system, &system.incidences(), Precision::Double);
    for group in 0..system.groups.len() {
        actor.progress()?;
        (setup.face_matrices)(group, &mut matrix)?;
        sums.add(&system.space, group, &matrix)?;
    }
    Ok(Box::new(FaceJacobi(sums.finish(actor, &system.space)?)))
}

impl Preconditioner for FaceJacobi {
    fn apply(&mut self, _: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        (0..space.halo.runs.len()).for_each(|run| self.0.solve(space, run, r, z));
        Ok(())
    }
}
