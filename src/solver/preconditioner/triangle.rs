//! One triangle of the trace matrix, and block Gauss-Seidel with it as a wavefront across the actors.

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use super::diagonal::InverseDiagonal;
use crate::algebra::{BlockStore, Lists, Term, dispatch};
use crate::solver::fault::Result;
use crate::solver::space::TraceSpace;

/// This actor's terms of L or of U.
pub struct Triangle {
    pub is_lower: bool,
    /// For each run of the halo.
    pub terms: Lists<Term>,
    pub blocks: BlockStore,
    /// Pᵀ L or U P, with the same numbers as `blocks`. Empty without a coarse level.
    pub projected: BlockStore,
}

impl Triangle {
    /// Collective. Solves (Δ + this) x = rhs + the actors' sum of `partial`, which may be empty. Leaves Δ x in `rest`.
    pub fn sweep(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        diagonal: &InverseDiagonal,
        [rhs, partial]: [&[f64]; 2],
        [rest, x]: [&mut [f64]; 2],
    ) -> Result<(), Failure> {
        let _span = trace_span!("sweep").entered();
        let (waves, span) = (&space.halo.waves, |run: usize| space.span(&space.halo.runs[run]));
        let begin = |run: usize, x: &[f64], rest: &mut [f64]| {
            match partial.get(span(run)) {
                Some(partial) => rest[span(run)].copy_from_slice(partial),
                None => rest[span(run)].fill(0.0),
            }
            self.blocks.add_products(-1.0, self.terms.get(run), x, rest);
        };
        let end = |run: usize, x: &mut [f64], rest: &mut [f64]| {
            add(&rhs[span(run)], &mut rest[span(run)]);
            diagonal.solve(space, run, rest, x);
        };
        for step in 0..waves.len() {
            let wave = &waves[if self.is_lower { step } else { waves.len() - 1 - step }];
            for run in wave.border.clone() {
                begin(run, x, rest);
                wave.links.iter().for_each(|(peer, faces)| actor.send(*peer, &rest[space.span(faces)]));
                actor.flush();
            }
            for run in wave.interior.clone() {
                actor.progress()?;
                begin(run, x, rest);
                end(run, x, rest);
            }
            for (peer, faces) in &wave.links {
                actor.receive(*peer, |theirs| add(theirs, &mut rest[space.span(faces)]))?;
            }
            wave.border.clone().for_each(|run| end(run, x, rest));
        }
        Ok(())
    }

    /// Collective. Adds this times x to `w`, and sums that over the actors.
    pub fn add_product(&self, actor: &mut Actor, space: &TraceSpace, x: &[f64], w: &mut [f64]) -> Result<(), Failure> {
        space.halo.overlapped(actor, space.face_size(), w, |actor, part, w| {
            for run in space.halo.runs_of(part) {
                actor.progress()?;
                self.blocks.add_products(1.0, self.terms.get(run), x, w);
            }
            Ok(())
        })
    }

    /// Subtracts this actor's part of Pᵀ L x, or of U P x.
    pub fn subtract_projected(&self, x: &[f64], out: &mut [f64]) {
        self.projected.add_products(-1.0, self.terms.items(), x, out);
    }
}

pub fn add(terms: &[f64], sums: &mut [f64]) {
    dispatch!(|_simd| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term));
}
