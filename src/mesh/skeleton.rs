//! The faces of an actor's cells, and each cell's view of them.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};

use super::cell::{CellId, FaceId, NONE};
use super::embedding::{self, Embedding, Slot, Tables};
use super::groups::GroupSet;

/// One of the cells of a face.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct End {
    /// `NONE` beyond the boundary.
    pub number: u32,
    pub owner: u32,
    /// Among this actor's cells; `NONE` for a ghost.
    pub index: u32,
    /// Where the face lies in it.
    pub slot: Slot,
}

impl End {
    pub fn cell(self) -> Option<CellId> {
        (self.index != NONE).then_some(CellId(self.index))
    }

    /// An end that another actor has sent, as `actor` sees it.
    pub fn seen_from(self, actor: u32) -> Self {
        Self { index: if self.owner == actor { self.index } else { NONE }, ..self }
    }
}

/// A facet of the finer of the cells that meet there. A periodic pair of facets is one face.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Face {
    /// The inner cell is the finer, or the one with the lower number. The trace is laid out along its vertices.
    pub ends: [End; 2],
    pub groups: GroupSet,
    pub label: u32,
    pub is_periodic: u32,
}

impl Face {
    /// From ends whose slots list its vertices in one and the same order.
    ///
    /// The orientation depends only on the two cells, which lets congruent cells see their faces alike.
    pub fn new(tables: &Tables, first: End, second: Option<End>) -> Self {
        let rank = |end: End| (end.slot.sub_face().is_some(), end.number);
        let mut ends = match second {
            Some(second) if rank(second) < rank(first) => [second, first],
            _ => [first, second.unwrap_or(End { number: NONE, index: NONE, ..first })],
        };
        [ends[0].slot, ends[1].slot] = tables.in_order_of_first(ends.map(|end| end.slot));
        Self { ends, groups: GroupSet::default(), label: 0, is_periodic: 0 }
    }

    pub fn is_boundary(&self) -> bool {
        self.ends[1].number == NONE
    }

    pub fn outer(&self) -> Option<End> {
        (!self.is_boundary()).then_some(self.ends[1])
    }

    /// The first that is no ghost.
    pub fn own_end(&self) -> &End {
        &self.ends[usize::from(self.ends[0].index == NONE)]
    }

    pub fn name(&self) -> u64 {
        u64::from(self.ends[0].number) << 2 | self.ends[0].slot.facet() as u64
    }
}

/// A face as one of its cells sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Side {
    pub face: FaceId,
    pub embedding: Embedding,
}

#[derive(Clone, Debug, Default)]
pub struct Skeleton {
    pub faces: Vec<Face>,
    /// Each actor that owns a ghost, and the faces between the two in the order that both have them in.
    pub neighbours: Vec<(usize, Vec<FaceId>)>,
    sides: Vec<Side>,
    first_side: Vec<u32>,
}

impl Skeleton {
    /// Sorts the faces into their cells.
    pub fn new(dimension: usize, cells: usize, faces: Vec<Face>) -> Self {
        // For each cell, a bit for each facet behind which the cells are finer.
        let (mut split_facets, mut neighbours) = (vec![0_u8; cells], BTreeMap::<_, Vec<_>>::new());
        for (face, Face { ends: [inner, outer], .. }) in (0..).map(FaceId).zip(&faces) {
            if let (Some(cell), Some(_)) = (outer.cell(), outer.slot.sub_face()) {
                split_facets[cell.index()] |= 1 << outer.slot.facet();
            }
            if inner.owner != outer.owner {
                neighbours
                    .entry(if inner.index == NONE { inner } else { outer }.owner as usize)
                    .or_default()
                    .push(face);
            }
        }
        neighbours.values_mut().for_each(|shared| shared.sort_unstable_by_key(|face| faces[face.index()].name()));

        let extra_sub_faces = (1 << (dimension - 1)) - 1;
        let sides_before = |cell: usize, facet: usize| {
            facet + extra_sub_faces * (split_facets[cell] & ((1 << facet) - 1)).count_ones() as usize
        };
        let mut first_side = vec![0; cells + 1];
        for cell in 0..cells {
            first_side[cell + 1] = first_side[cell] + sides_before(cell, dimension + 1) as u32;
        }
        let (blank, tables) = (Side { face: FaceId(0), embedding: Embedding::default() }, embedding::tables(dimension));
        let mut sides = vec![blank; first_side[cells] as usize];
        for (face, Face { ends, .. }) in (0..).map(FaceId).zip(&faces) {
            for &End { index, slot, .. } in ends.iter().filter(|end| end.index != NONE) {
                let position = sides_before(index as usize, slot.facet()) + slot.sub_face().unwrap_or(0);
                sides[first_side[index as usize] as usize + position] =
                    Side { face, embedding: tables.embedding(slot) };
            }
        }
        Self { faces, neighbours: neighbours.into_iter().collect(), sides, first_side }
    }

    pub fn into_faces(self) -> Vec<Face> {
        self.faces
    }

    pub fn sides(&self, cell: CellId) -> &[Side] {
        &self.sides[self.first_side[cell.index()] as usize..self.first_side[cell.index() + 1] as usize]
    }
}
