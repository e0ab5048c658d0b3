//! The faces between cells, and each cell's view of them.

use super::embedding::{self, Embedding, Slot, Tables};
use super::groups::GroupSet;
use super::{Cell, CellId, FaceId};

/// A facet of the finer of the cells that meet there. A periodic pair of facets is one face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Face {
    /// The first d are used. They are the inner cell's, in its order, and the trace is laid out along them.
    pub vertices: [u32; 3],
    /// The finer cell, or the one with the lower number.
    pub inner: CellId,
    /// `None` on the boundary.
    pub outer: Option<CellId>,
}

impl Face {
    /// The cell on the other side from `cell`.
    pub fn across(&self, cell: CellId) -> Option<CellId> {
        if cell == self.inner { self.outer } else { Some(self.inner) }
    }
}

/// A face as one of its cells sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Side {
    pub face: FaceId,
    pub embedding: Embedding,
}

/// What only the mesh needs to know of a face.
#[derive(Clone, Copy, Debug, Default)]
pub struct FaceDetail {
    /// Where it lies in the inner and in the outer cell.
    pub slots: [Slot; 2],
    pub groups: GroupSet,
    pub label: u32,
}

/// A cell and the place of a face in it.
pub type Contact = (CellId, Slot);

#[derive(Clone, Debug, Default)]
pub struct Skeleton {
    pub faces: Vec<Face>,
    pub details: Vec<FaceDetail>,
    sides: Vec<Side>,
    first_side: Vec<u32>,
}

impl Skeleton {
    pub fn sides(&self, cell: CellId) -> &[Side] {
        &self.sides[self.first_side[cell.index()] as usize..self.first_side[cell.index() + 1] as usize]
    }

    /// The inner and the outer contact of a face.
    pub fn contacts(&self, face: FaceId) -> (Contact, Option<Contact>) {
        let (Face { inner, outer, .. }, [inner_slot, outer_slot]) =
            (self.faces[face.index()], self.details[face.index()].slots);
        ((inner, inner_slot), outer.map(|outer| (outer, outer_slot)))
    }
}

/// Collects faces, orients them, and sorts them into their cells.
pub struct SkeletonBuilder<'a> {
    dimension: usize,
    cells: &'a [Cell],
    tables: &'static Tables,
    faces: Vec<Face>,
    details: Vec<FaceDetail>,
    /// For each cell, a bit for each facet behind which the cells are finer.
    split_facets: Vec<u8>,
}

impl<'a> SkeletonBuilder<'a> {
    pub fn new(dimension: usize, cells: &'a [Cell], expected_faces: usize) -> Self {
        Self {
            dimension,
            cells,
            tables: embedding::tables(dimension),
            faces: Vec::with_capacity(expected_faces),
            details: Vec::with_capacity(expected_faces),
            split_facets: vec![0; cells.len()],
        }
    }

    /// Adds a face whose contacts list its vertices in one and the same order. Its groups and label are `like`'s.
    ///
    /// The orientation depends only on the two cells, which lets congruent cells see their faces alike.
    pub fn add(&mut self, first: Contact, second: Option<Contact>, like: &FaceDetail) {
        let rank = |(cell, slot): Contact| (slot.sub_face().is_some(), cell);
        let (inner, outer) = match second {
            Some(second) if rank(second) < rank(first) => (second, Some(first)),
            _ => (first, second),
        };
        let slots = self.tables.in_order_of_first([inner.1, outer.unwrap_or(inner).1]);
        if let Some((cell, slot)) = outer.filter(|(_, slot)| slot.sub_face().is_some()) {
            self.split_facets[cell.index()] |= 1 << slot.facet();
        }
        let corners = &self.cells[inner.0.index()].vertices;
        let vertices = slots[0].corners().map(|corner| corners[corner]);
        self.faces.push(Face { vertices, inner: inner.0, outer: outer.map(|(cell, _)| cell) });
        self.details.push(FaceDetail { slots, ..*like });
    }

    pub fn finish(self) -> Skeleton {
        let extra_sub_faces = (1 << (self.dimension - 1)) - 1;
        let sides_before = |cell: usize, facet: usize| {
            facet + extra_sub_faces * (self.split_facets[cell] & ((1 << facet) - 1)).count_ones() as usize
        };
        let mut first_side = vec![0; self.cells.len() + 1];
        for cell in 0..self.cells.len() {
            first_side[cell + 1] = first_side[cell] + sides_before(cell, self.dimension + 1) as u32;
        }
        let blank = Side { face: FaceId(0), embedding: Embedding::default() };
        let mut sides = vec![blank; first_side[self.cells.len()] as usize];
        for (index, (face, detail)) in self.faces.iter().zip(&self.details).enumerate() {
            let mut place = |CellId(cell), slot: Slot| {
                let position = sides_before(cell as usize, slot.facet()) + slot.sub_face().unwrap_or(0);
                sides[first_side[cell as usize] as usize + position] =
                    Side { face: FaceId(index as u32), embedding: self.tables.embedding(slot) };
            };
            place(face.inner, detail.slots[0]);
            if let Some(outer) = face.outer {
                place(outer, detail.slots[1]);
            }
        }
        Skeleton { faces: self.faces, details: self.details, sides, first_side }
    }
}
