//! The macro-mesh: its cells, the skeleton of faces between them, refinement, point location and partition.
//!
//! Nothing here knows about polynomial spaces or the equation.

mod assemble;
mod cell;
mod cell_map;
mod embedding;
mod field;
mod gmsh;
mod groups;
mod input;
mod locator;
mod midpoints;
mod morton;
mod partition;
mod periodic;
mod refine;
mod roots;
mod shape;
mod skeleton;
mod subdivision;
mod territory;
#[cfg(test)]
mod tests;
mod together;
mod tree;
mod unit_box;
mod validate;
pub mod vector;

use std::path::PathBuf;
use std::sync::Arc;

pub use cell::{CellId, FaceId};
pub use cell_map::{CellMap, EDGES};
pub use embedding::Embedding;
pub use field::DataField;
pub use gmsh::alone;
pub use groups::Group;
pub use locator::Locator;
pub use partition::partition;
pub use refine::{Origin, Refined};
pub use skeleton::{Face, Side};
pub use subdivision::child_corners;
pub use territory::Territory;
pub use validate::LENGTHS;
pub use vector::Point;

use cell::{Cell, NONE};
use groups::{GroupSet, Groups};
use midpoints::Midpoints;
use skeleton::Skeleton;

/// What the unrefined mesh was made from. All its refinements share it.
#[derive(Debug, Default)]
struct Source {
    /// `None` for a box.
    path: Option<PathBuf>,
    /// The file's number for each root cell. Empty for a box.
    elements: Vec<u64>,
    groups: Groups,
    /// The groups of each root cell. Empty for a box.
    cell_groups: Vec<GroupSet>,
}

/// Triangles or tetrahedra, whose levels differ by at most one across a face. Valid once constructed.
#[derive(Clone, Debug)]
pub struct Mesh {
    dimension: usize,
    vertices: Vec<Point>,
    cells: Vec<Cell>,
    curves: Vec<[Point; 6]>,
    skeleton: Skeleton,
    midpoints: Midpoints,
    length_scale: f64,
    source: Arc<Source>,
}

impl Mesh {
    /// An upper estimate of the memory per cell while a mesh is built or refined.
    pub const BYTES_PER_CELL: usize = 320;
    /// The most cells whose faces and sides can be numbered in 32 bits, with room to spare.
    pub const MAX_CELLS: usize = 200_000_000;

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The cells of all actors.
    pub fn total_cells(&self) -> usize {
        self.cells.len()
    }

    /// A cell's place among those of all actors, which no layout changes.
    pub fn number(&self, cell: CellId) -> u32 {
        cell.0
    }

    pub fn face_count(&self) -> usize {
        self.skeleton.faces.len()
    }

    pub fn vertex_count(&self) -> usize {
        self.vertices.len()
    }

    pub fn cells(&self) -> impl ExactSizeIterator<Item = CellId> + Clone + use<> {
        (0..self.cell_count() as u32).map(CellId)
    }

    pub fn faces(&self) -> impl ExactSizeIterator<Item = FaceId> + Clone + use<> {
        (0..self.face_count() as u32).map(FaceId)
    }

    pub fn boundary_faces(&self) -> impl Iterator<Item = FaceId> {
        self.faces().filter(|&face| self.face(face).outer.is_none())
    }

    pub fn vertex(&self, index: u32) -> Point {
        self.vertices[index as usize]
    }

    /// The d + 1 vertices of a cell, in subdivision order.
    pub fn cell_vertices(&self, cell: CellId) -> &[u32] {
        &self.cells[cell.index()].vertices[..=self.dimension]
    }

    pub fn map(&self, cell: CellId) -> CellMap {
        let cell = &self.cells[cell.index()];
        CellMap {
            dimension: self.dimension,
            corners: cell.vertices.map(|vertex| self.vertex(vertex)),
            bulges: self.curves.get(cell.curve as usize).copied(),
        }
    }

    /// The faces around a cell, sorted by facet: one for each, or 2^(d-1) where the neighbour is finer.
    pub fn sides(&self, cell: CellId) -> &[Side] {
        self.skeleton.sides(cell)
    }

    pub fn face(&self, face: FaceId) -> &Face {
        &self.skeleton.faces[face.index()]
    }

    pub fn is_boundary(&self, face: FaceId) -> bool {
        self.face(face).outer.is_none()
    }

    /// Whether the face joins two cells that lie a period apart.
    pub fn is_periodic(&self, face: FaceId) -> bool {
        let Face { inner, outer: Some(outer), .. } = *self.face(face) else { return false };
        let (maps, slots) = ([inner, outer].map(|cell| self.map(cell)), self.skeleton.details[face.index()].slots);
        let corner = |k: usize| embedding::tables(self.dimension).embedding(slots[k]).corners[0];
        let [here, there] = [0, 1].map(|k| maps[k].point(corner(k).map(|halves| f64::from(halves) / 2.0)));
        vector::distance(here, there) > 0.01 * vector::distance(maps[0].corners[0], maps[0].corners[1])
    }

    /// The middle of a face, on its curve if it has one. For a periodic pair, that of the inner cell's side.
    pub fn face_centroid(&self, face: FaceId) -> Point {
        self.map(self.face(face).inner).point(self.inner_embedding(face).centroid(self.dimension))
    }

    /// The unit normal at the face's centroid, out of the inner cell.
    pub fn face_normal(&self, face: FaceId) -> Point {
        let embedding = self.inner_embedding(face);
        self.map(self.face(face).inner).normal(embedding.facet.into(), embedding.centroid(self.dimension))
    }

    fn inner_embedding(&self, face: FaceId) -> Embedding {
        embedding::tables(self.dimension).embedding(self.skeleton.details[face.index()].slots[0])
    }

    /// How many times the cell's ancestors were split.
    pub fn level(&self, cell: CellId) -> u8 {
        self.cells[cell.index()].level
    }

    pub fn groups(&self) -> &[Group] {
        self.source.groups.list()
    }

    /// The groups that hold a cell, as indices into [`Mesh::groups`].
    pub fn cell_groups(&self, cell: CellId) -> &[u32] {
        let root = self.cells[cell.index()].root as usize;
        self.source.groups.members(self.source.cell_groups.get(root).copied().unwrap_or_default())
    }

    /// The groups that hold a boundary face, as indices into [`Mesh::groups`]. Other faces have none.
    pub fn face_groups(&self, face: FaceId) -> &[u32] {
        self.source.groups.members(self.skeleton.details[face.index()].groups)
    }

    /// The index of the cell's material.
    pub fn cell_label(&self, cell: CellId) -> usize {
        self.cells[cell.index()].label as usize
    }

    /// The index of a boundary face's condition.
    pub fn face_label(&self, face: FaceId) -> usize {
        self.skeleton.details[face.index()].label as usize
    }

    /// Gives every cell and every face a label, which their children inherit.
    pub fn set_labels(&mut self, cells: Vec<u32>, faces: Vec<u32>) {
        assert_eq!((cells.len(), faces.len()), (self.cell_count(), self.face_count()));
        self.cells.iter_mut().zip(cells).for_each(|(cell, label)| cell.label = label);
        self.skeleton.details.iter_mut().zip(faces).for_each(|(face, label)| face.label = label);
    }

    /// Names a cell in a message.
    pub fn describe_cell(&self, cell: CellId) -> String {
        let root = self.cells[cell.index()].root as usize;
        let near = self.describe_point(self.map(cell).centroid());
        match &self.source.path {
            Some(path) => format!("element {} of {}, near {near}", self.source.elements[root], path.display()),
            None => format!("element {} of the box, near {near}", root + 1),
        }
    }

    /// Words a position in a message.
    pub fn describe_point(&self, point: Point) -> String {
        vector::describe(&point[..self.dimension], self.length_scale)
    }

    /// ℓ = 2d |Ω| / |∂Ω| of the straight, unrefined cells. Periodic faces count as boundary.
    pub fn length_scale(&self) -> f64 {
        self.length_scale
    }

    /// The lowest and the highest corner of a box around the vertices and the middles of curved edges.
    pub fn bounds(&self) -> [Point; 2] {
        let curved = self.cells().filter(|cell| self.cells[cell.index()].curve != NONE);
        let middles = curved.flat_map(|cell| self.map(cell).edge_middles());
        let bounds = tree::Bounds::around(self.vertices.iter().copied().chain(middles));
        [bounds.lower, bounds.upper]
    }

    /// The mesh with every coordinate multiplied by a factor that is finite and not zero.
    pub fn scaled(&self, factor: f64) -> Mesh {
        let mut mesh = self.clone();
        for point in mesh.vertices.iter_mut().chain(mesh.curves.as_flattened_mut()) {
            *point = vector::scale(*point, factor);
        }
        mesh.length_scale *= factor.abs();
        mesh
    }

    /// The connected component of each cell, numbered from 0. Cells are connected through faces, periodic ones too.
    pub fn components(&self) -> Vec<u32> {
        let mut components = vec![NONE; self.cell_count()];
        let mut count = 0;
        let mut pending = Vec::new();
        for seed in self.cells() {
            if components[seed.index()] != NONE {
                continue;
            }
            components[seed.index()] = count;
            pending.push(seed);
            while let Some(cell) = pending.pop() {
                for neighbour in self.sides(cell).iter().filter_map(|side| self.face(side.face).across(cell)) {
                    if std::mem::replace(&mut components[neighbour.index()], count) == NONE {
                        pending.push(neighbour);
                    }
                }
            }
            count += 1;
        }
        components
    }

    /// A checksum of the cells' geometry, their order and their neighbours. Checkpoints store it, so it must not change.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let mut bytes = Vec::new();
        for cell in self.cells() {
            let map = self.map(cell);
            let points = map.corners[..=self.dimension].iter().chain(map.bulges.iter().flatten());
            bytes.extend(points.flatten().flat_map(|coordinate| coordinate.to_le_bytes()));
            let neighbours = self.sides(cell).iter().map(|side| self.face(side.face).across(cell));
            bytes.extend(neighbours.flat_map(|neighbour| neighbour.map_or(NONE, |cell| cell.0).to_le_bytes()));
            hasher.update(&bytes);
            bytes.clear();
        }
        hasher.finalize()
    }
}
