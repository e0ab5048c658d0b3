//! The operators of cells that share with no other, one in each lane of a pack.
//!
//! Only A is kept as a matrix, in its factors. B, C and D are applied from the factors of the numerical flux at the
//! faces' points, and from the weights of the reference stiffness. That is a quarter of the memory, and loses no digit.

use std::ops::Range;
use std::sync::Arc;

use super::faces::{self, Unknowns};
use super::stiffness::Stiffness;
use crate::algebra::{Factors, LANES, Narrow, Pack, Pages, Schur, SolveScratch, Table, dispatch, set_lane};
use crate::case::{Form, Problem};
use crate::element::{Layout, MacroElement};
use crate::solver::{self, Panels, Steps};

/// How the diffusive part of B, C and D is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Diffusive {
    Absent,
    /// As the weights of a [`Stiffness`].
    Weights,
    Values,
}

/// Where the parts of a bundle lie among its packs.
#[derive(Clone)]
pub struct Parts {
    pub(super) lu: Range<usize>,
    /// The factors of B, C and D, each by point and then by sub-face. Those of D are −B's in the conservative form.
    pub(super) faces: [Range<usize>; 3],
    pub(super) diffusion: Range<usize>,
    pub(super) diffusive: Diffusive,
    pub(super) mass: Range<usize>,
}

impl Parts {
    pub(super) fn new(problem: &Problem, element: &MacroElement, layout: &Layout, diffusive: Diffusive) -> Self {
        let (points, mut end) = (element.face_values.rows() * layout.sub_faces.len(), 0);
        let mut next = |length: usize| {
            end += length;
            end - length..end
        };
        Self {
            lu: next(element.elimination.entries()),
            faces: [points, points, if problem.physics.form == Form::Advective { points } else { 0 }].map(&mut next),
            diffusion: next(match diffusive {
                Diffusive::Absent => 0,
                Diffusive::Weights => Stiffness::terms(element),
                Diffusive::Values => layout.entries() - element.couplings.entries(),
            }),
            mass: next(if problem.case.time.is_some() && !problem.is_nonlinear() {
                element.couplings.entries()
            } else {
                0
            }),
            diffusive,
        }
    }

    /// The numbers that one cell keeps.
    pub fn length(&self) -> usize {
        self.mass.end
    }
}

/// Bundles of one kind, back to back.
pub(super) struct Store {
    pub element: Arc<MacroElement>,
    pub layout: Arc<Layout>,
    pub parts: Parts,
    pub stiffness: Option<Arc<Stiffness>>,
    pub schur: Schur,
    pub packs: Pages<Pack>,
}

pub struct Bundle {
    pub(super) store: Arc<Store>,
    pub(super) number: usize,
    /// The lanes whose A needed pivoting, and so has factors of its own.
    pub(super) pivoted: Vec<(usize, Factors)>,
}

impl Bundle {
    fn part(&self, part: &Range<usize>) -> &[Pack] {
        &self.store.packs[self.number * self.store.parts.length()..][part.clone()]
    }

    /// The factors of block 1, 2 or 3 on the faces, and their sign.
    fn face_factors(&self, block: usize) -> (&[Pack], f64) {
        let faces = &self.store.parts.faces;
        if faces[block - 1].is_empty() { (self.part(&faces[0]), -1.0) } else { (self.part(&faces[block - 1]), 1.0) }
    }

    /// `out += factor *` the diffusive part of block 1, 2 or 3 times x.
    fn add_diffusion(&self, block: usize, factor: f64, x: &Table, out: &mut Table) {
        let (Store { layout, parts, stiffness, .. }, x, out) = (&*self.store, x.packs(), out.packs_mut());
        let kept = self.part(&parts.diffusion);
        if let Some(stiffness) = stiffness {
            stiffness.add_lanewise(layout, block, factor, kept, x, out);
        } else if parts.diffusive == Diffusive::Values {
            let values = &kept[layout.span(block).start - layout.span(1).start..];
            layout.patterns[block].add_lanewise(factor, values, x, out);
        }
    }

    /// Applies A⁻¹ to `W` vectors in each lane.
    fn solve<const W: usize>(&self, has_entry: &mut [bool], x: &mut [[Pack; W]]) {
        let solve_alone = |&(lane, ref factors): &(usize, Factors)| {
            let mut columns = Table::from_fn(x.len(), W, |i, w| x[i][w].0[lane]);
            factors.solve(&mut columns, &mut SolveScratch::default());
            (lane, columns)
        };
        let alone = Vec::from_iter(self.pivoted.iter().map(solve_alone));
        self.store.element.elimination.solve_lanewise(self.part(&self.store.parts.lu), has_entry, x);
        for (lane, columns) in alone {
            x.iter_mut().enumerate().for_each(|(i, row)| set_lane(row, lane, columns.values(i)));
        }
    }

    /// `sums += factor *` the mass matrix times `values`.
    pub fn add_mass(&self, factor: f64, values: &Table, sums: &mut Table) {
        let mass = self.part(&self.store.parts.mass);
        self.store.element.couplings.add_lanewise(factor, mass, values.packs(), sums.packs_mut());
    }
}

impl Steps for Bundle {
    fn clear_load(&self, _columns: usize, panels: &mut Panels) {
        panels.interior.reset(self.store.element.cell.size(), LANES);
    }

    fn apply_b(&self, panels: &mut Panels) {
        let (Panels { trace, interior, work: [nodal, at_points, _], .. }, (b, _)) = (panels, self.face_factors(1));
        let Store { element, layout, .. } = &*self.store;
        faces::interpolate(element, layout, (Unknowns::Trace, trace.packs()), [nodal, at_points]);
        dispatch!(|_simd| at_points.packs_mut().iter_mut().zip(b).for_each(|(value, &b)| *value = -(*value * b)));
        faces::add_moments(element, layout, (at_points, nodal), (Unknowns::Interior, interior.packs_mut()));
        self.add_diffusion(1, -1.0, trace, interior);
    }

    fn solve_a(&self, panels: &mut Panels) {
        self.solve::<1>(&mut [], panels.interior.packs_mut().as_chunks_mut().0);
    }

    fn apply_c_and_d(&self, panels: &mut Panels) {
        let Panels { trace, is_trace_zero, interior, flux, work: [nodal, of_u, of_trace], .. } = panels;
        let (Store { element, layout, .. }, (c, _), (d, sign)) =
            (&*self.store, self.face_factors(2), self.face_factors(3));
        faces::interpolate(element, layout, (Unknowns::Interior, interior.packs()), [nodal, of_u]);
        faces::interpolate(element, layout, (Unknowns::Trace, trace.packs()), [nodal, of_trace]);
        let terms = of_trace.packs().iter().zip(c.iter().zip(d));
        dispatch!(|_simd| for (u, (&trace, (&c, &d))) in of_u.packs_mut().iter_mut().zip(terms) {
            *u = *u * c + trace * d * sign;
        });
        flux.reset(layout.trace_size(), LANES);
        faces::add_moments(element, layout, (of_u, nodal), (Unknowns::Trace, flux.packs_mut()));
        self.add_diffusion(2, 1.0, interior, flux);
        if !*is_trace_zero {
            self.add_diffusion(3, 1.0, trace, flux);
        }
    }
}

impl solver::Bundle for Bundle {
    fn condense(&self, is_rough: bool, panels: &mut Panels, matrices: &mut [Table; LANES]) {
        let Panels { interior, work: [values, work @ ..], .. } = panels;
        let Store { element, layout, parts, stiffness, schur, .. } = &*self.store;
        let (kept, span) = (self.part(&parts.diffusion), layout.span(1).start..layout.entries());
        values.reshape(span.len(), LANES);
        match stiffness {
            Some(stiffness) => stiffness.combine(kept, span, values.packs_mut()),
            None if kept.is_empty() => values.packs_mut().fill(Pack::ZERO),
            None => values.packs_mut().copy_from_slice(kept),
        }
        let mut rest = values.packs_mut();
        let blocks = [1, 2, 3].map(|block| {
            let values = rest.split_off_mut(..layout.span(block).len()).expect("the spans follow each other");
            faces::add_block_lanewise(element, layout, block, (self.face_factors(block), work), values);
            &*values
        });
        if !is_rough || !self.pivoted.is_empty() {
            let solve = |x: &mut _, has_entry: &mut _| self.solve(has_entry, x);
            return schur.complements((blocks, Pack::splat(1.0)), solve, (interior, matrices));
        }
        work[0].reshape((parts.lu.len() + layout.entries()).div_ceil(2), LANES);
        let (lu, mut rest) = bytemuck::cast_slice_mut::<_, Narrow>(work[0].packs_mut()).split_at_mut(parts.lu.len());
        let multiple = element.elimination.round_lanewise(self.part(&parts.lu), lu);
        let blocks = blocks.map(|block| {
            let rounded = rest.split_off_mut(..block.len()).expect("there is room for the whole layout");
            Narrow::round(block, multiple, rounded);
            &*rounded
        });
        let solve = |x: &mut _, has_entry: &mut _| element.elimination.solve_lanewise(lu, has_entry, x);
        schur.complements((blocks, Pack::splat(1.0) / multiple), solve, (interior, matrices));
    }
}
