//! A dense D − C A⁻¹ B for each group, applied to many of its elements at once.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use macrohdg_runtime::{Actor, Failure, clock};
use tracing::trace_span;

use crate::algebra::{LANES, Table, flat, flat_mut};
use crate::solver::system::System;

/// Elements in one matrix-matrix product: enough to run at full speed, and few enough to stay in the cache.
const BATCH: usize = 96;

#[derive(Default)]
pub struct Condensed {
    transposes: Vec<Arc<Table>>,
    /// With a row for each element of a batch.
    traces: Table,
    fluxes: Table,
}

impl Condensed {
    /// Keeps the matrix of the next group, unless another actor keeps it for the team.
    pub fn push(&mut self, system: &System, matrix: &Table) {
        let keeps = system.sharing.makes(self.transposes.len());
        self.transposes.push(Arc::new(if keeps {
            Table::from_matrix(matrix.view().transpose())
        } else {
            Table::default()
        }));
    }

    /// Collective. Borrows the matrices that others keep.
    pub fn finish(&mut self, actor: &mut Actor, system: &System) -> Result<(), Failure> {
        let own = |group: usize| Ok::<_, Failure>(Arc::clone(&self.transposes[group]));
        let lent = system.sharing.lend(actor, 0..system.groups.len(), own)?;
        lent.into_iter().for_each(|(group, transpose)| self.transposes[group] = transpose);
        Ok(())
    }

    /// Collective. Gives the seconds that the elements took.
    pub fn add_product(
        &mut self,
        actor: &mut Actor,
        system: &System,
        x: &[f64],
        w: &mut [f64],
    ) -> Result<f64, Failure> {
        let mut seconds = 0.0;
        system.space.halo.overlapped(actor, system.space.face_size(), w, |actor, part, w| {
            let (_span, started) = (trace_span!("condensed").entered(), clock::now());
            for (group, elements) in system.groups.iter().map(|group| group.part(part)).enumerate() {
                for first in elements.clone().step_by(BATCH) {
                    actor.progress()?;
                    self.multiply(system, group, first..elements.end.min(first + BATCH), x, w);
                }
            }
            seconds += started.elapsed().as_secs_f64();
            Ok(())
        })?;
        Ok(seconds)
    }

    fn multiply(&mut self, system: &System, group: usize, elements: Range<usize>, x: &[f64], w: &mut [f64]) {
        let (transpose, traces, fluxes) = (&self.transposes[group], &mut self.traces, &mut self.fluxes);
        let (size, padded, count) = (transpose.rows(), transpose.width() * LANES, elements.len());
        traces.reshape(count, size);
        fluxes.reshape(count, size);
        for (row, element) in elements.clone().enumerate() {
            system.space.gather(system.sides(element), x, traces.values_mut(row), 1);
        }
        if count == 1 {
            transpose.combine_rows(traces.values(0), fluxes.row_mut(0));
        } else {
            let matrix = MatRef::from_column_major_slice(flat(transpose.packs()), padded, size);
            let out = MatMut::from_column_major_slice_mut(flat_mut(fluxes.packs_mut()), padded, count);
            matmul(out, Accum::Replace, matrix, traces.view().transpose(), 1.0, Par::Seq);
        }
        for (row, element) in elements.enumerate() {
            system.space.scatter(system.sides(element), fluxes.values(row), 1, w);
        }
    }
}
