//! One actor's part of the trace space.
//!
//! A vector has a block for each face of the actor's cells. A face between two actors is kept by both, with the same
//! bits, so a product needs one exchange. Free faces come first, in the order of the sweep. Those whose value is given
//! follow, and Krylov vectors leave them out.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::halo::{Halo, Link};
use crate::algebra::{LANES, Lists, Table, flat_mut};

/// The level of a face whose value is given.
pub const GIVEN: u64 = u64::MAX;

/// The unknowns on any one face: a value at each node, for one component after another.
pub struct FaceSpace {
    pub components: usize,
    /// P, from the values at the vertices to those at the nodes. Its range is the coarse space.
    pub prolongation: Table,
    /// For each orientation, of the rows and of the columns of P.
    numberings: Vec<[Numbering; 2]>,
}

/// How a cell's numbers for some unknowns differ from the face's own.
pub(super) struct Numbering {
    /// For each as the cell numbers it.
    pub on_face: Vec<u32>,
    /// The inverse.
    pub in_cell: Vec<u32>,
}

impl FaceSpace {
    /// From P and the permutations of a single component.
    pub fn new(linear: &Table, permutations: impl Iterator<Item = [Vec<u32>; 2]>, components: usize) -> Self {
        let (nodes, vertices) = (linear.rows(), linear.columns());
        let entry =
            |i: usize, j: usize| if i / nodes == j / vertices { linear[(i % nodes, j % vertices)] } else { 0.0 };
        let repeat = |order: Vec<u32>| {
            let place = |k: usize| (k - k % order.len()) as u32 + order[k % order.len()];
            let on_face = Vec::from_iter((0..components * order.len()).map(place));
            let mut in_cell = on_face.clone();
            on_face.iter().zip(0..).for_each(|(&place, k)| in_cell[place as usize] = k);
            Numbering { on_face, in_cell }
        };
        Self {
            prolongation: Table::from_fn(components * nodes, components * vertices, entry),
            numberings: permutations.map(|orders| orders.map(repeat)).collect(),
            components,
        }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.prolongation.rows()
    }

    pub fn coarse_size(&self) -> usize {
        self.prolongation.columns()
    }

    /// For each unknown as a cell numbers it, its number on the face.
    #[inline(always)]
    pub fn permutation(&self, orientation: u8) -> &[u32] {
        &self.numberings(orientation)[0].on_face
    }

    pub fn coarse_permutation(&self, orientation: u8) -> &[u32] {
        &self.numberings(orientation)[1].on_face
    }

    #[inline(always)]
    pub(super) fn numberings(&self, orientation: u8) -> &[Numbering; 2] {
        &self.numberings[usize::from(orientation)]
    }
}

/// A face, as every actor describes it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Face {
    pub id: u64,
    /// Faces with a vertex in common share its coarse unknowns. The names are any numbers.
    pub vertices: [u64; 3],
    /// Its [place](Self::level) in the sweep, or [`GIVEN`].
    pub level: u64,
    /// The actors of its cells; the same one twice unless it is shared.
    pub holders: [u32; 2],
}

impl Face {
    /// The level of a face that is swept at `step`. Those of a cell that are not shared must differ in their steps.
    ///
    /// A shared face may have a `source`: the holder upstream, which then sweeps it without the terms of the other.
    pub fn level(step: u32, source: Option<u32>) -> u64 {
        source.map_or(0, |source| u64::from(source) + 1) << 32 | u64::from(step)
    }

    pub(super) fn step(&self) -> u32 {
        self.level as u32
    }

    pub(super) fn source(&self) -> Option<usize> {
        ((self.level >> 32) as usize).checked_sub(1)
    }

    fn link(&self, actor: usize) -> Option<Link> {
        let (peer, source) = (self.neighbour(actor)?, self.source());
        Some(Link { peer, sends: source != Some(peer), receives: source != Some(actor) })
    }

    /// The holder that is not `actor`.
    fn neighbour(&self, actor: usize) -> Option<usize> {
        self.holders.into_iter().map(|holder| holder as usize).find(|&holder| holder != actor)
    }
}

/// An entry of the cell-to-face map.
#[derive(Clone, Copy, Debug)]
pub struct Side {
    /// Among the actor's faces.
    pub face: u32,
    pub orientation: u8,
}

pub struct TraceSpace {
    pub reference: FaceSpace,
    pub faces: Vec<Face>,
    /// How many faces are unknown.
    pub free: usize,
    /// The sides of each cell.
    pub cells: Lists<Side>,
    /// Pairs of faces that a term joins, though no cell has both.
    pub links: Vec<[Side; 2]>,
    pub halo: Halo,
}

impl TraceSpace {
    /// Sorts and renumbers the faces. Each comes with a key that is equal where their blocks are likely to be, so that
    /// those are used together. Without `overlap`, a product sends only when all its work is done.
    pub fn new(
        reference: FaceSpace,
        actor: usize,
        faces: &[(Face, u64)],
        (mut cells, mut links): (Lists<Side>, Vec<[Side; 2]>),
        overlap: bool,
    ) -> Self {
        // Two actors must list the faces between them alike.
        let place = |(face, key): &(Face, u64)| {
            face.neighbour(actor).map_or((u32::MAX, *key), |peer| (peer as u32, face.level))
        };
        let mut order: Vec<_> =
            faces.iter().zip(0_u32..).map(|(face, k)| (face.0.step(), place(face), face.0.id, k)).collect();
        order.sort_unstable();
        let mut numbers = vec![0; faces.len()];
        order.iter().zip(0..).for_each(|(&(.., old), new)| numbers[old as usize] = new);
        cells
            .items_mut()
            .iter_mut()
            .chain(links.as_flattened_mut())
            .for_each(|side| side.face = numbers[side.face as usize]);

        let faces: Vec<_> = order.iter().map(|&(.., old)| faces[old as usize].0).collect();
        let free = faces.partition_point(|face| face.level != GIVEN);
        let places = faces[..free].iter().map(|face| (face.step(), face.link(actor)));
        Self { halo: Halo::new(places, reference.size(), overlap), reference, faces, free, cells, links }
    }

    /// Unknowns of one face.
    #[inline(always)]
    pub fn face_size(&self) -> usize {
        self.reference.size()
    }

    /// The length of a vector on the free faces.
    pub fn unknowns(&self) -> usize {
        self.free * self.face_size()
    }

    /// A vector of zeros on all faces.
    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.faces.len() * self.face_size()]
    }

    /// Where some faces lie in a vector.
    pub fn span(&self, faces: &Range<usize>) -> Range<usize> {
        faces.start * self.face_size()..faces.end * self.face_size()
    }

    /// Where one of the halo's runs does.
    pub fn run(&self, run: usize) -> Range<usize> {
        self.span(&self.halo.runs[run])
    }

    /// Those of an element's sides that lie on free faces, each with its place among all.
    pub fn free_sides(&self, sides: &[Side]) -> impl Iterator<Item = (u8, Side)> + Clone {
        sides.iter().enumerate().map(|(k, &side)| (k as u8, side)).filter(|(_, side)| (side.face as usize) < self.free)
    }

    /// Whether this actor's term that couples two free faces belongs to L. All others but the diagonal ones are U.
    pub fn is_lower(&self, row: usize, column: usize) -> bool {
        self.faces[column].step() < self.faces[row].step() && !self.halo.is_inlet(row)
    }

    /// The ids of an element's free faces.
    pub fn free_ids(&self, sides: &[Side]) -> impl Iterator<Item = u64> {
        self.free_sides(sides).map(|(_, side)| self.faces[side.face as usize].id)
    }

    /// Whether an element with these sides touches another actor.
    pub fn is_on_border(&self, sides: &[Side]) -> bool {
        sides.iter().any(|side| self.halo.is_shared(side.face as usize))
    }

    /// Copies the trace on some sides to every `stride`th entry of `local`. Faces beyond the vector's end are zero.
    #[inline(always)]
    pub fn gather(&self, sides: &[Side], trace: &[f64], local: &mut [f64], stride: usize) {
        let size = self.face_size();
        for (side, local) in sides.iter().zip(local.chunks_mut(size * stride)) {
            let (first, entries) = (side.face as usize * size, local.chunks_mut(stride));
            let order = self.reference.permutation(side.orientation);
            match trace.get(first..first + size) {
                Some(values) => entries.zip(order).for_each(|(entry, &k)| entry[0] = values[k as usize]),
                None => entries.for_each(|entry| entry[0] = 0.0),
            }
        }
    }

    /// The same as a new vector.
    pub fn values(&self, sides: &[Side], trace: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; sides.len() * self.face_size()];
        self.gather(sides, trace, &mut values, 1);
        values
    }

    /// Overwrites the trace on one side.
    pub fn set(&self, side: Side, values: &[f64], trace: &mut [f64]) {
        let face = side.face as usize;
        trace[self.span(&(face..face + 1))].fill(0.0);
        self.scatter(&[side], values, 1, trace);
    }

    /// Copies the traces around some elements to the columns of a panel.
    pub fn gather_panel(&self, sides: &Lists<Side>, elements: Range<usize>, trace: &[f64], panel: &mut Table) {
        panel.reset(sides.get(elements.start).len() * self.face_size(), elements.len());
        let stride = panel.width() * LANES;
        for (column, element) in elements.enumerate() {
            self.gather(sides.get(element), trace, &mut flat_mut(panel.packs_mut())[column..], stride);
        }
    }

    /// Adds every `stride`th entry of `local` to the trace on some sides. Faces beyond the vector's end are skipped.
    #[inline(always)]
    pub fn scatter(&self, sides: &[Side], local: &[f64], stride: usize, trace: &mut [f64]) {
        let size = self.face_size();
        for (side, local) in sides.iter().zip(local.chunks(size * stride)) {
            let (first, order) = (side.face as usize * size, self.reference.permutation(side.orientation));
            if let Some(values) = trace.get_mut(first..first + size) {
                local.chunks(stride).zip(order).for_each(|(entry, &k)| values[k as usize] += entry[0]);
            }
        }
    }
}
