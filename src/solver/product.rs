//! w = (D − C A⁻¹ B) û in its three forms.

use std::ops::Range;
use std::time::Instant;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use macrohdg_runtime::Actor;
use tracing::trace_span;

use super::assembled::Assembled;
use super::domain::Domain;
use super::local::{LocalOperator, Panels};
use super::system::System;
use crate::Result;
use crate::algebra::{LANES, Table, flat, flat_mut};

/// Members in one matrix-matrix product: enough to run at full speed, and few enough to stay in the cache.
const CONDENSED_BATCH: usize = 96;

/// What the products of a solver have cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct ProductTally {
    pub count: usize,
    pub seconds: f64,
    /// In step 2, or in the dense product that stands for it.
    pub local_seconds: f64,
}

/// A form of the operator, with its workspace.
pub enum Product {
    /// The paper's four steps.
    Factored(Box<Panels>),
    /// The transposed matrix of each group, and room for the vectors of a batch.
    Condensed(Vec<Table>, [Table; 2]),
    Assembled(Assembled),
}

impl Product {
    pub fn apply(
        &mut self,
        actor: &mut Actor,
        (domain, system): (&Domain, &System),
        x: &[f64],
        w: &mut [f64],
        local_seconds: &mut f64,
    ) -> Result<()> {
        w.fill(0.0);
        domain.halo.overlapped(actor, domain.face_size(), w, |actor, part, w| {
            match self {
                Self::Factored(panels) => {
                    for group in &system.groups {
                        for members in System::batches(group.part(part)) {
                            actor.progress()?;
                            system.gather(domain, members.clone(), x, &mut panels.trace);
                            *local_seconds += three_steps(&group.operator.local, panels);
                            system.scatter(domain, members, &panels.flux, w);
                        }
                    }
                }
                Self::Condensed(matrices, vectors) => {
                    let (_span, started) = (trace_span!("condensed").entered(), Instant::now());
                    for (members, matrix) in system.groups.iter().map(|group| group.part(part)).zip(&*matrices) {
                        for first in members.clone().step_by(CONDENSED_BATCH) {
                            actor.progress()?;
                            let batch = first..members.end.min(first + CONDENSED_BATCH);
                            multiply((domain, system), matrix, batch, vectors, x, w);
                        }
                    }
                    *local_seconds += started.elapsed().as_secs_f64();
                }
                Self::Assembled(matrix) => {
                    for run in domain.halo.runs_of(part) {
                        actor.progress()?;
                        matrix.add_product(domain.halo.runs[run].clone(), x, w);
                    }
                }
            }
            Ok(())
        })
    }
}

/// Gives the seconds that step 2 took.
fn three_steps(operator: &LocalOperator, panels: &mut Panels) -> f64 {
    operator.clear_load(panels.trace.columns(), panels);
    trace_span!("step1").in_scope(|| operator.apply_b(panels));
    let started = Instant::now();
    trace_span!("step2").in_scope(|| operator.solve_a(panels));
    let seconds = started.elapsed().as_secs_f64();
    trace_span!("step3").in_scope(|| operator.apply_c_and_d(panels));
    seconds
}

/// Applies one matrix to a batch of members, which get a row of each of `vectors`.
fn multiply(
    (domain, system): (&Domain, &System),
    transposed: &Table,
    members: Range<usize>,
    [traces, responses]: &mut [Table; 2],
    x: &[f64],
    w: &mut [f64],
) {
    let (size, padded, count) = (transposed.rows(), transposed.width() * LANES, members.len());
    traces.reshape(count, size);
    responses.reshape(count, size);
    for (row, member) in members.clone().enumerate() {
        domain.gather(system.ports(member), x, traces.values_mut(row), 1);
    }
    if count == 1 {
        transposed.combine_rows(traces.values(0), responses.row_mut(0));
    } else {
        let matrix = MatRef::from_column_major_slice(flat(transposed.packs()), padded, size);
        let out = MatMut::from_column_major_slice_mut(flat_mut(responses.packs_mut()), padded, count);
        matmul(out, Accum::Replace, matrix, traces.view().transpose(), 1.0, Par::Seq);
    }
    for (row, member) in members.enumerate() {
        domain.scatter(system.ports(member), responses.values(row), 1, w);
    }
}
