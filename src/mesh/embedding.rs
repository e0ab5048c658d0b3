//! The ways in which a face can lie in a cell, and what becomes of each when face or cell is split.
//!
//! There are only 120 in a tetrahedron, so refinement looks them up and never has to match faces.

use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use super::subdivision::child_corners;

/// Where a face lies in a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Embedding {
    /// The cell's facet, named after the corner opposite.
    pub facet: u8,
    /// The barycentric coordinates in the cell of the face's d vertices, counted in halves. Unused entries are 0.
    pub corners: [[u8; 4]; 3],
}

impl Embedding {
    /// The barycentric coordinates of the face's centroid.
    pub(super) fn centroid(&self, dimension: usize) -> [f64; 4] {
        std::array::from_fn(|i| {
            f64::from(self.corners.iter().map(|corner| corner[i]).sum::<u8>()) / (2 * dimension) as f64
        })
    }
}

/// The orders of a face's vertices, even and odd in turn. The first d! are those of a face with d vertices.
const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [1, 2, 0], [2, 1, 0], [2, 0, 1], [0, 2, 1]];

/// An [`Embedding`] as a number below 256: the facet, the whole of it or one of its sub-faces, and the order of the vertices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Slot(u32);

impl Slot {
    const COUNT: usize = 256;

    fn new(facet: usize, sub_face: Option<usize>, order: usize) -> Self {
        Self((facet << 6 | sub_face.map_or(0, |sub_face| 4 | sub_face) << 3 | order) as u32)
    }

    /// A whole facet, with its vertices in the cell's order.
    pub fn whole(facet: usize) -> Self {
        Self::new(facet, None, 0)
    }

    /// The whole facet of a cell with the given vertices, in the order of the face's vertices.
    pub fn matching<T: Copy + PartialEq>(cell: &[T], facet: usize, face: &[T]) -> Option<Self> {
        let corners = Self::whole(facet).corners();
        let fits = |order: &[usize; 3]| face.iter().zip(order).all(|(&v, &k)| cell.get(corners[k]) == Some(&v));
        ORDERS.iter().position(fits).map(|order| Self::new(facet, None, order))
    }

    pub fn facet(self) -> usize {
        self.index() >> 6
    }

    /// Which child of the facet a hanging face covers.
    pub fn sub_face(self) -> Option<usize> {
        (self.0 & 32 != 0).then_some(self.index() >> 3 & 3)
    }

    fn order(self) -> [usize; 3] {
        ORDERS[self.index() & 7]
    }

    /// The cell's corners that are the vertices of a whole facet. In 2D the third is the unused corner.
    pub fn corners(self) -> [usize; 3] {
        self.order().map(|k| k + usize::from(k >= self.facet()))
    }

    /// Whether the opposite corner, followed by the face's vertices, is an odd permutation of the cell's corners.
    pub fn is_odd(self) -> bool {
        (self.facet() + (self.index() & 7)) % 2 == 1
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// A slot in one child of a cell.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChildSlot {
    pub child: u8,
    pub slot: Slot,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    embedding: Embedding,
    /// The slot after the face's vertices are renumbered to undo each of the `ORDERS`.
    reordered: [Slot; 6],
    /// For a whole facet: the slots of the face's children in the same cell.
    sub_faces: [Slot; 4],
    /// The slots of the face's children in the cell's children.
    sub_faces_in_children: [ChildSlot; 4],
    /// For a hanging face: its slot in the cell's children.
    in_child: ChildSlot,
}

/// All that is known about the slots of one dimension.
pub struct Tables {
    entries: Vec<Entry>,
    /// The faces between the children of one cell.
    pub between_children: Vec<[ChildSlot; 2]>,
}

pub fn tables(dimension: usize) -> &'static Tables {
    static TABLES: [LazyLock<Tables>; 2] = [LazyLock::new(|| Tables::new(2)), LazyLock::new(|| Tables::new(3))];
    &TABLES[dimension - 2]
}

/// The vertices of a face in a cell, in barycentric coordinates counted in quarters.
type Quarters = [[u8; 4]; 3];

/// Takes points given in halves of a simplex to quarters of the cell in which that has the given corners.
fn compose(points: &[[u8; 4]], corners: &[[u8; 4]]) -> Quarters {
    std::array::from_fn(|k| {
        std::array::from_fn(|i| points[k].iter().zip(corners).map(|(w, corner)| w * corner[i]).sum())
    })
}

fn embed(dimension: usize, slot: Slot) -> Embedding {
    let mut facet = [[0; 4]; 3];
    for (row, corner) in facet[..dimension].iter_mut().zip(Slot::whole(slot.facet()).corners()) {
        row[corner] = 1;
    }
    let corners = match slot.sub_face() {
        Some(sub_face) => compose(&child_corners(dimension - 1, sub_face as u8), &facet),
        None => facet.map(|row| row.map(|weight| 2 * weight)),
    };
    Embedding { facet: slot.facet() as u8, corners: slot.order().map(|k| corners[k]) }
}

impl Tables {
    fn new(dimension: usize) -> Self {
        let (sub_faces, orders) = (1 << (dimension - 1), if dimension == 2 { 2 } else { 6 });
        let mut slots = Vec::new();
        for facet in 0..=dimension {
            for sub_face in (0..sub_faces).map(Some).chain([None]) {
                slots.extend((0..orders).map(|order| Slot::new(facet, sub_face, order)));
            }
        }
        let halves = |slot| embed(dimension, slot).corners;
        let quarters = |slot| halves(slot).map(|row| row.map(|weight| 2 * weight));

        let in_cell: FxHashMap<Quarters, Slot> = slots.iter().map(|&slot| (quarters(slot), slot)).collect();
        let mut in_children = FxHashMap::default();
        let mut between_children = Vec::new();
        for child in 0..1 << dimension {
            for &slot in &slots {
                let here = ChildSlot { child, slot };
                let twin = in_children.insert(compose(&halves(slot), &child_corners(dimension, child)), here);
                between_children.extend(twin.filter(|_| slot == Slot::whole(slot.facet())).map(|twin| [twin, here]));
            }
        }

        let mut entries = vec![Entry::default(); Slot::COUNT];
        for &slot in &slots {
            let entry = &mut entries[slot.index()];
            entry.embedding = embed(dimension, slot);
            for (reordered, order) in entry.reordered.iter_mut().zip(&ORDERS[..orders]) {
                let mut corners = [[0; 4]; 3];
                order.iter().zip(quarters(slot)).for_each(|(&k, corner)| corners[k] = corner);
                *reordered = in_cell[&corners];
            }
            for sub_face in 0..sub_faces {
                let corners = compose(&child_corners(dimension - 1, sub_face as u8), &halves(slot));
                entry.sub_faces[sub_face] = in_cell.get(&corners).copied().unwrap_or_default();
                entry.sub_faces_in_children[sub_face] = in_children[&corners];
            }
            entry.in_child = in_children.get(&quarters(slot)).copied().unwrap_or_default();
        }
        Self { entries, between_children }
    }

    pub fn embedding(&self, slot: Slot) -> Embedding {
        self.entries[slot.index()].embedding
    }

    /// Both slots of a face, after its vertices are put in the order that they have in the first cell.
    pub fn in_order_of_first(&self, slots: [Slot; 2]) -> [Slot; 2] {
        slots.map(|slot| self.entries[slot.index()].reordered[slots[0].index() & 7])
    }

    /// Where a child of a face that fills a facet lies in the same cell.
    pub fn sub_face(&self, slot: Slot, sub_face: usize) -> Slot {
        self.entries[slot.index()].sub_faces[sub_face]
    }

    /// Where a child of the face lies once the cell is split.
    pub fn sub_face_in_children(&self, slot: Slot, sub_face: usize) -> ChildSlot {
        self.entries[slot.index()].sub_faces_in_children[sub_face]
    }

    /// Where a hanging face lies once the coarse cell is split.
    pub fn in_children(&self, slot: Slot) -> ChildSlot {
        self.entries[slot.index()].in_child
    }
}
