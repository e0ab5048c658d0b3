//! The paper's preconditioner: the inverse of each face matrix, on the left.

use std::sync::Arc;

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
    let (system, groups, mut own) = (setup.system, 0..setup.system.groups.len(), Table::default());
    let mut sums = DiagonalSums::new(actor, system, &system.incidences(), Precision::Double)?;
    let mut shared = system.sharing.lend(actor, groups.clone(), |group| {
        let mut matrix = Table::default();
        (setup.face_matrices)(group, &mut matrix).map(|()| Arc::new(matrix))
    })?;
    for group in groups {
        actor.progress()?;
        let shared = shared.remove(&group);
        if shared.is_none() {
            (setup.face_matrices)(group, &mut own)?;
        }
        sums.add(&system.space, group, shared.as_deref().unwrap_or(&own))?;
    }
    Ok(Box::new(FaceJacobi(sums.finish(actor, &system.space)?)))
}

impl Preconditioner for FaceJacobi {
    fn apply(&mut self, _: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        (0..space.halo.runs.len()).for_each(|run| self.0.solve(run, &r[space.run(run)], &mut z[space.run(run)]));
        Ok(())
    }
}
