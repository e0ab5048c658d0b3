//! One triangle of the trace matrix, and block Gauss-Seidel with it as a wavefront across the actors.

use std::ops::Range;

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
    /// Collective. Solves (Δ + L) x = rhs + the actors' sum of `partial` on the shared faces, which may be empty.
    pub fn sweep_forward(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        diagonal: &InverseDiagonal,
        [rhs, partial]: [&[f64]; 2],
        x: &mut [f64],
    ) -> Result<(), Failure> {
        let _span = trace_span!("sweep").entered();
        let (halo, mut border, mut interior) = (&space.halo, Vec::new(), Vec::new());
        // Until its turn comes, a shared face keeps its part of `partial` in x.
        for span in halo.runs_of(Part::Border).map(|run| space.run(run)) {
            copy_or_clear(partial.get(span.clone()), &mut x[span]);
        }
        if !partial.is_empty() {
            halo.sum_upstream(actor, space.face_size(), x)?;
        }
        for wave in &halo.waves {
            let first = halo.runs[wave.border.start].start;
            let in_border = |faces: &Range<usize>| space.span(&(faces.start - first..faces.end - first));
            for run in wave.border.clone() {
                x[space.run(run)].clone_into(&mut border);
                self.blocks.add_products(-1.0, self.terms.get(run), x, &mut border);
                for (link, faces) in wave.links.iter().filter(|(link, _)| link.sends) {
                    actor.send(link.peer, &border[in_border(faces)]);
                }
                actor.flush();
            }
            for run in wave.interior.clone() {
                actor.progress()?;
                rhs[space.run(run)].clone_into(&mut interior);
                self.blocks.add_products(-1.0, self.terms.get(run), x, &mut interior);
                diagonal.solve(run, &interior, &mut x[space.run(run)]);
            }
            for (link, faces) in wave.links.iter().filter(|(link, _)| link.receives) {
                actor.receive(link.peer, |theirs| add(theirs, &mut border[in_border(faces)]))?;
            }
            for run in wave.border.clone() {
                add(&rhs[space.run(run)], &mut border);
                diagonal.solve(run, &border, &mut x[space.run(run)]);
            }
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
            let rest = &mut rest[space.run(run)];
            rest.copy_from_slice(&rhs[space.run(run)]);
            self.blocks.add_products(-1.0, terms, x, rest);
            diagonal.solve(run, rest, &mut x[space.run(run)]);
        }
        Ok(())
    }

    /// Overwrites `out` on the shared faces with minus this actor's part of this times x.
    pub fn negate_on_border(&self, space: &TraceSpace, x: &[f64], out: &mut [f64]) {
        for run in space.halo.runs_of(Part::Border) {
            out[space.run(run)].fill(0.0);
            self.blocks.add_products(-1.0, self.terms.get(run), x, &mut out[space.run(run)]);
        }
    }

    /// Collective. w = this times x, plus the right-hand side of a forward sweep.
    pub fn product(
        &self,
        actor: &mut Actor,
        space: &TraceSpace,
        [rhs, partial]: [&[f64]; 2],
        x: &[f64],
        w: &mut [f64],
    ) -> Result<(), Failure> {
        space.halo.overlapped(actor, space.face_size(), w, |actor, part, w| {
            for run in space.halo.runs_of(part) {
                actor.progress()?;
                let w = &mut w[space.run(run)];
                copy_or_clear(if part == Part::Border { partial } else { rhs }.get(space.run(run)), w);
                self.blocks.add_products(1.0, self.terms.get(run), x, w);
            }
            Ok(())
        })?;
        space.halo.runs_of(Part::Border).for_each(|run| add(&rhs[space.run(run)], &mut w[space.run(run)]));
        Ok(())
    }

    /// Subtracts this actor's terms of Pᵀ L x, or of U P x, on one part.
    pub fn subtract_projected(&self, space: &TraceSpace, part: Part, x: &[f64], out: &mut [f64]) {
        let size = out.len() / space.free.max(1);
        for run in space.halo.runs_of(part) {
            self.projected.add_products(-1.0, self.terms.get(run), x, &mut out[space.halo.runs[run].start * size..]);
        }
    }
}

fn copy_or_clear(values: Option<&[f64]>, out: &mut [f64]) {
    match values {
        Some(values) => out.copy_from_slice(values),
        None => out.fill(0.0),
    }
}

pub fn add(terms: &[f64], sums: &mut [f64]) {
    dispatch!(|_simd| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term));
}
