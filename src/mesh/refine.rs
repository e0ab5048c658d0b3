//! Dyadic refinement with hanging faces.

use super::cell_map::edges;
use super::embedding::{self, ChildSlot};
use super::skeleton::{Contact, FaceDetail, Skeleton, SkeletonBuilder};
use super::subdivision::children;
use super::{Cell, CellId, Mesh, NONE, vector};

/// Cells of this level are not split again.
const DEEPEST_LEVEL: u8 = 60;

/// A refined mesh, and where each of its cells came from.
pub struct Refined {
    pub mesh: Mesh,
    /// Cells keep their order, and the children of one cell are consecutive.
    pub origins: Vec<Origin>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub parent: CellId,
    /// `None` if the cell was kept.
    pub child: Option<u8>,
}

impl Mesh {
    /// Splits the marked cells into 2^d, and as many others as keep the levels across each face within one.
    ///
    /// A mark has no effect on a cell so small that rounding its coordinates would spoil its children.
    pub fn refine(&self, marked: &[bool]) -> Refined {
        let split = self.balance(marked);
        let count = self.count_after(&split);
        let mut mesh = Mesh {
            vertices: self.vertices.clone(),
            cells: Vec::with_capacity(count),
            curves: Vec::new(),
            skeleton: Skeleton::default(),
            midpoints: self.midpoints.clone(),
            source: self.source.clone(),
            ..*self
        };
        mesh.midpoints.grow(self.vertex_count());
        let mut origins = Vec::with_capacity(count);
        let mut first_child = Vec::with_capacity(self.cell_count());
        for parent in self.cells() {
            first_child.push(mesh.cells.len() as u32);
            if split[parent.index()] {
                mesh.push_children(self, parent);
                origins.extend((0..1 << self.dimension).map(|child| Origin { parent, child: Some(child) }));
            } else {
                let cell = self.cells[parent.index()];
                mesh.push_cell(cell, self.curves.get(cell.curve as usize).copied());
                origins.push(Origin { parent, child: None });
            }
        }
        mesh.skeleton = self.refine_skeleton(&split, &first_child, &mesh.cells);
        Refined { mesh, origins }
    }

    /// How many cells [`Self::refine`] would give.
    pub fn refined_cell_count(&self, marked: &[bool]) -> usize {
        self.count_after(&self.balance(marked))
    }

    fn count_after(&self, split: &[bool]) -> usize {
        self.cell_count() + split.iter().filter(|&&split| split).count() * ((1 << self.dimension) - 1)
    }

    /// The cells to split: the marked ones, and every coarser neighbour of a cell that is split.
    fn balance(&self, marked: &[bool]) -> Vec<bool> {
        assert_eq!(marked.len(), self.cell_count());
        let mut split = vec![false; marked.len()];
        let mut pending = Vec::new();
        for cell in self.cells().filter(|&cell| marked[cell.index()] && self.can_split(cell)) {
            pending.push(cell);
            while let Some(cell) = pending.pop() {
                if !std::mem::replace(&mut split[cell.index()], true) && self.level(cell) > 0 {
                    let neighbours = self.sides(cell).iter().filter_map(|side| self.face(side.face).outer);
                    pending.extend(neighbours.filter(|&neighbour| self.level(neighbour) < self.level(cell)));
                }
            }
        }
        split
    }

    fn can_split(&self, cell: CellId) -> bool {
        let map = self.map(cell);
        let largest_facet = (0..=self.dimension).map(|facet| map.facet_determinant(facet)).fold(0.0, f64::max);
        let rounding = vector::rounding(&map.corners[0][..self.dimension]);
        self.level(cell) < DEEPEST_LEVEL && map.determinant().abs() > 100.0 * rounding * largest_facet
    }

    fn push_cell(&mut self, cell: Cell, bulges: Option<[super::Point; 6]>) {
        self.cells.push(Cell { curve: bulges.map_or(NONE, |_| self.curves.len() as u32), ..cell });
        self.curves.extend(bulges);
    }

    fn push_children(&mut self, coarse: &Mesh, parent: CellId) {
        let (cell, map) = (coarse.cells[parent.index()], coarse.map(parent));
        let mut between = cell.vertices.map(|vertex| [vertex; 4]);
        for (edge, &[i, j]) in edges(self.dimension).iter().enumerate() {
            between[i][j] = self.midpoints.between(cell.vertices[i], cell.vertices[j]);
            if between[i][j] as usize == self.vertices.len() {
                self.vertices.push(map.edge_middle(edge));
            }
        }
        for (child, corners) in (0..).zip(children(self.dimension)) {
            let vertices = corners.map(|[i, j]| between[i][j]);
            self.push_cell(Cell { vertices, level: cell.level + 1, ..cell }, map.child_bulges(child));
        }
    }

    /// Derives the new faces from the old ones, so that periodic and hanging faces need no search.
    fn refine_skeleton(&self, split: &[bool], first_child: &[u32], cells: &[Cell]) -> Skeleton {
        let tables = embedding::tables(self.dimension);
        let expected = (cells.len() as f64 / self.cell_count() as f64 * self.face_count() as f64 * 1.1) as usize;
        let mut builder = SkeletonBuilder::new(self.dimension, cells, expected);
        let is_split = |(cell, _): Contact| split[cell.index()];
        let descend =
            |cell: CellId, ChildSlot { child, slot }| (CellId(first_child[cell.index()] + u32::from(child)), slot);
        // Where a face that stays whole, or a sub-face of one that does not, lies among the new cells.
        let follow = |(cell, slot): Contact, sub_face: Option<usize>| match (split[cell.index()], sub_face) {
            (false, None) => descend(cell, ChildSlot { child: 0, slot }),
            (false, Some(sub_face)) => descend(cell, ChildSlot { child: 0, slot: tables.sub_face(slot, sub_face) }),
            (true, None) => descend(cell, tables.in_children(slot)),
            (true, Some(sub_face)) => descend(cell, tables.sub_face_in_children(slot, sub_face)),
        };
        for cell in self.cells() {
            if split[cell.index()] {
                for &[first, second] in &tables.between_children {
                    builder.add(descend(cell, first), Some(descend(cell, second)), &FaceDetail::default());
                }
            }
            for side in self.sides(cell).iter().filter(|side| self.face(side.face).inner == cell) {
                let (inner, outer) = self.skeleton.contacts(side.face);
                let detail = &self.skeleton.details[side.face.index()];
                let mut add =
                    |sub_face| builder.add(follow(inner, sub_face), outer.map(|outer| follow(outer, sub_face)), detail);
                if is_split(inner) || outer.is_some_and(|outer| is_split(outer) && outer.1.sub_face().is_none()) {
                    (0..1 << (self.dimension - 1)).map(Some).for_each(add);
                } else {
                    add(None);
                }
            }
        }
        builder.finish()
    }
}
