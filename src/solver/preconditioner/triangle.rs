//! One triangle of the trace matrix, and block Gauss-Seidel with it as a wavefront across the actors.

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use super::diagonal::InverseDiagonal;
use crate::algebra::{BlockStore, Lists, Term, dispatch};
use crate::solver::fault::Result;
use crate::solver::halo::Part;
use crate::solver::space::TraceSpace;

/// This actor's terms of L or of U.
pub struct Triangle {
    /// For each run of the halo.
    pub terms: Lists<Term>,
    pub blocks: BlockStore,
    /// Pᵀ L or U P, with the same numbers as `blocks`. Empty without a coarse level.
    pub projected: BlockStore,
}

impl Triangle {
    /// Collective. Solves (Δ + L) x = rhs + the actors' sum of `partial`, which may be empty. Leaves Δ x in `rest`.
    pub fn sweep_forward(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        diagonal: &InverseDiagonal,
        [rhs, partial]: [&[f64]; 2],
        [rest, x]: [&mut [f64]; 2],
    ) -> Result<(), Failure> {
        let _span = trace_span!("sweep").entered();
        let (halo, span) = (&space.halo, |run: usize| space.span(&space.halo.runs[run]));
        let begin = |run: usize, rest: &mut [f64]| match partial.get(span(run)) {
            Some(partial) => rest[span(run)].copy_from_slice(partial),
            None => rest[span(run)].fill(0.0),
        };
        let end = |run: usize, x: &mut [f64], rest: &mut [f64]| {
            add(&rhs[span(run)], &mut rest[span(run)]);
            diagonal.solve(space, run, rest, x);
        };
        halo.runs_of(Part::Border).for_each(|run| begin(run, rest));
        if !partial.is_empty() {
            halo.sum_upstream(actor, space.face_size(), rest)?;
        }
        for wave in &halo.waves {
            for run in wave.border.clone() {
                self.blocks.add_products(-1.0, self.terms.get(run), x, rest);
                for (link, faces) in wave.links.iter().filter(|(link, _)| link.sends) {
                    actor.send(link.peer, &rest[space.span(faces)]);
                }
                actor.flush();
            }
            for run in wave.interior.clone() {
                actor.progress()?;
                begin(run, rest);
                self.blocks.add_products(-1.0, self.terms.get(run), x, rest);
                end(run, x, rest);
            }
            for (link, faces) in wave.links.iter().filter(|(link, _)| link.receives) {
                actor.receive(link.peer, |theirs| add(theirs, &mut rest[space.span(faces)]))?;
            }
            wave.border.clone().for_each(|run| end(run, x, rest));
        }
        Ok(())
    }

    /// Solves (Δ + U) x = rhs without U's rows on the shared faces, so it needs no message. Leaves Δ x in `rest`.
    pub fn sweep_backward(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        diagonal: &InverseDiagonal,
        rhs: &[f64],
        [rest, x]: [&mut [f64]; 2],
    ) -> Result<(), Failure> {
        let _span = trace_span!("sweep").entered();
        let border = space.halo.runs_of(Part::Border).map(|run| (run, &[][..]));
        for (run, terms) in border.chain(space.halo.runs_of(Part::Interior).rev().map(|run| (run, self.terms.get(run))))
        {
            actor.progress()?;
            let span = space.span(&space.halo.runs[run]);
            rest[span.clone()].copy_from_slice(&rhs[span]);
            self.blocks.add_products(-1.0, terms, x, rest);
            diagonal.solve(space, run, rest, x);
        }
        Ok(())
    }

    /// Subtracts this actor's part of this times x on the shared faces.
    pub fn subtract_on_border(&self, space: &TraceSpace, x: &[f64], out: &mut [f64]) {
        space.halo.runs_of(Part::Border).for_each(|run| self.blocks.add_products(-1.0, self.terms.get(run), x, out));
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
