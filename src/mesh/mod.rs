//! The macro-mesh: its cells, the skeleton of faces between them, refinement, point location and partition.
//!
//! No actor has more of it than its own cells. Nothing here knows about polynomial spaces or the equation.

mod actor_boxes;
mod basis;
mod cell;
mod cell_map;
mod components;
mod connect;
mod embedding;
mod field;
mod fingerprint;
mod format;
mod gmsh;
mod groups;
mod import;
mod input;
mod kind;
mod locator;
mod measure;
mod migrate;
mod morton;
mod name;
mod partition;
mod periodic;
mod read;
mod refine;
mod restrict;
mod roots;
mod shape;
mod skeleton;
mod spread;
mod subdivision;
mod territory;
#[cfg(test)]
pub mod tests;
mod together;
mod tree;
mod unit_box;
mod validate;
pub mod vector;
mod vtk;

use std::path::PathBuf;
use std::sync::Arc;

use bytemuck::Pod;
pub use cell::{CellId, FaceId};
pub use cell_map::{CellMap, EDGES};
pub use components::Components;
pub use embedding::Embedding;
pub use field::{DataField, Wanted};
pub use groups::Group;
pub use locator::{Located, Locator};
use macrohdg_runtime::{Actor, Packet};
pub use name::Support;
pub use partition::{Work, partition};
pub use refine::{Origin, Refined};
pub use roots::Conversion;
pub use skeleton::Side;
pub use subdivision::child_corners;
pub use territory::Territory;
pub use validate::LENGTHS;
pub use vector::Point;

use crate::Result;
use cell::{Cell, NONE};
use groups::Groups;
use skeleton::{Face, Skeleton};
use tree::Bounds;

/// What the unrefined mesh was made from. All its refinements share it.
#[derive(Debug, Default)]
struct Source {
    /// `None` for a box.
    path: Option<PathBuf>,
    groups: Groups,
    conversion: Conversion,
}

/// What all actors know of the whole mesh.
#[derive(Clone, Debug)]
struct Whole {
    dimension: usize,
    cells: usize,
    faces: usize,
    bounds: Bounds,
    length_scale: f64,
    /// Whether it is known to be in one piece, as a box is.
    is_connected: bool,
    /// Whether it stands for its revolution about the axis x = 0.
    revolves: bool,
    source: Arc<Source>,
}

/// One actor's triangles or tetrahedra, with their faces. Levels differ by at most one across a face.
///
/// A ghost, which is another actor's cell behind one of these faces, is known by its number, its owner, and where the
/// face lies in it. [`Mesh::swap`] fetches anything else.
#[derive(Clone, Debug)]
pub struct Mesh {
    whole: Whole,
    actor: u32,
    /// In the order of their numbers.
    cells: Vec<Cell>,
    curves: Vec<[Point; 6]>,
    skeleton: Skeleton,
}

impl Mesh {
    /// The memory of a cell with its share of the faces.
    pub const BYTES_PER_CELL: usize = size_of::<Cell>() + 2 * size_of::<Face>() + 4 * size_of::<Side>();
    /// The most cells whose faces and sides can be numbered in 32 bits, with room to spare.
    pub const MAX_CELLS: usize = 200_000_000;

    /// The faces know their own cells by index, or not at all.
    fn new(whole: Whole, actor: u32, cells: Vec<Cell>, curves: Vec<[Point; 6]>, faces: Vec<Face>) -> Self {
        Self { skeleton: Skeleton::new(whole.dimension, cells.len(), faces), whole, actor, cells, curves }
    }

    /// Collective. Brings the counts and the bounds of the whole up to date.
    fn recounted(mut self, actor: &mut Actor) -> Result<Self> {
        let own_faces = self.faces().filter(|&face| self.inner(face).is_some());
        let mut counts = [self.cell_count(), own_faces.count()].map(|count| count as f64);
        actor.sum(&mut counts)?;
        [self.whole.cells, self.whole.faces] = counts.map(|count| count as usize);
        let curved = self.cells().map(|cell| self.map(cell)).filter(|map| map.bulges.is_some());
        let corners = self.cells.iter().flat_map(|cell| cell.corners[..=self.dimension()].iter().copied());
        self.whole.bounds = Bounds::around(corners.chain(curved.flat_map(CellMap::edge_middles))).over_actors(actor)?;
        Ok(self)
    }

    pub fn dimension(&self) -> usize {
        self.whole.dimension
    }

    /// This actor's.
    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// Those of this actor's cells.
    pub fn face_count(&self) -> usize {
        self.skeleton.faces.len()
    }

    /// The cells of all actors.
    pub fn total_cells(&self) -> usize {
        self.whole.cells
    }

    pub fn total_faces(&self) -> usize {
        self.whole.faces
    }

    pub fn cells(&self) -> impl ExactSizeIterator<Item = CellId> + Clone + use<> {
        (0..self.cell_count() as u32).map(CellId)
    }

    pub fn faces(&self) -> impl ExactSizeIterator<Item = FaceId> + Clone + use<> {
        (0..self.face_count() as u32).map(FaceId)
    }

    pub fn boundary_faces(&self) -> impl Iterator<Item = FaceId> + Clone {
        self.faces().filter(|&face| self.is_boundary(face))
    }

    /// A cell's place among those of all actors, which no layout changes.
    pub fn number(&self, cell: CellId) -> u32 {
        self.cells[cell.index()].number
    }

    /// This actor's cell with that number.
    pub fn find(&self, number: u32) -> Option<CellId> {
        self.cells.binary_search_by_key(&number, |cell| cell.number).ok().map(|index| CellId(index as u32))
    }

    pub fn map(&self, cell: CellId) -> CellMap {
        let Cell { corners, curve, .. } = self.cells[cell.index()];
        CellMap { dimension: self.dimension(), corners, bulges: self.curves.get(curve as usize).copied() }
    }

    /// The faces around a cell, sorted by facet: one for each, or 2^(d-1) where the neighbour is finer.
    pub fn sides(&self, cell: CellId) -> &[Side] {
        self.skeleton.sides(cell)
    }

    fn face(&self, face: FaceId) -> &Face {
        &self.skeleton.faces[face.index()]
    }

    /// A number that only this face has, on any layout.
    pub fn face_name(&self, face: FaceId) -> u64 {
        self.face(face).name()
    }

    pub fn is_boundary(&self, face: FaceId) -> bool {
        self.face(face).is_boundary()
    }

    /// Whether the face joins two cells that lie a period apart.
    pub fn is_periodic(&self, face: FaceId) -> bool {
        self.face(face).is_periodic != 0
    }

    /// Those of a face's inner and outer cell that this actor has. The inner one is the finer, or has the lower number.
    pub fn cells_of(&self, face: FaceId) -> [Option<CellId>; 2] {
        self.face(face).ends.map(|end| end.cell())
    }

    pub fn inner(&self, face: FaceId) -> Option<CellId> {
        self.cells_of(face)[0]
    }

    /// The inner cell, or the outer one where the inner is a ghost.
    pub fn own_cell(&self, face: FaceId) -> CellId {
        CellId(self.face(face).own_end().index)
    }

    /// The actors of a face's inner and outer cell; the same one twice on the boundary.
    pub fn holders(&self, face: FaceId) -> [u32; 2] {
        self.face(face).ends.map(|end| end.owner)
    }

    /// The other actor, if a face has a ghost behind it.
    pub fn owner_across(&self, face: FaceId) -> Option<usize> {
        self.holders(face).into_iter().find(|&holder| holder != self.actor).map(|holder| holder as usize)
    }

    /// Collective among neighbours. On each face with a ghost, gives the other actor a value and gets theirs.
    pub fn swap<T: Pod>(&self, actor: &mut Actor, value: impl Fn(FaceId) -> T) -> Result<Vec<(FaceId, T)>> {
        for (peer, faces) in &self.skeleton.neighbours {
            actor.send_packet(*peer, &Packet::of(&Vec::from_iter(faces.iter().map(|&face| value(face)))));
        }
        actor.flush();
        let mut theirs = Vec::new();
        for (peer, faces) in &self.skeleton.neighbours {
            actor.receive_packet(*peer, |mut packet| {
                theirs.extend(faces.iter().copied().zip(packet.take::<T>().iter().copied()));
            })?;
        }
        Ok(theirs)
    }

    /// The middle of a face, on its curve if it has one. For a periodic pair, that on the side of [`Self::own_cell`].
    pub fn face_centroid(&self, face: FaceId) -> Point {
        self.face_point(face, 0, 0.0)
    }

    /// The point that lies this `share` of the way from there to one of its vertices.
    pub fn face_point(&self, face: FaceId, vertex: usize, share: f64) -> Point {
        let embedding = self.own_embedding(face);
        let (centroid, corner) = (embedding.centroid(self.dimension()), embedding.corners[vertex]);
        let place = std::array::from_fn(|i| centroid[i] + share * (f64::from(corner[i]) / 2.0 - centroid[i]));
        self.map(self.own_cell(face)).point(place)
    }

    /// The unit normal at the face's centroid, out of [`Self::own_cell`].
    pub fn face_normal(&self, face: FaceId) -> Point {
        let embedding = self.own_embedding(face);
        self.map(self.own_cell(face)).normal(embedding.facet.into(), embedding.centroid(self.dimension()))
    }

    fn own_embedding(&self, face: FaceId) -> Embedding {
        embedding::tables(self.dimension()).embedding(self.face(face).own_end().slot)
    }

    /// The names of a face's vertices, along which its trace is laid out, if this actor has the inner cell. Periodic
    /// images have one name. The names of midpoints are hashes, so two may be equal by a rare chance.
    pub fn face_vertices(&self, face: FaceId) -> Option<[u64; 3]> {
        let vertices = self.cells[self.inner(face)?.index()].vertices;
        Some(self.face(face).ends[0].slot.corners().map(|corner| vertices[corner]))
    }

    /// How many times the cell's ancestors were split.
    pub fn level(&self, cell: CellId) -> u8 {
        self.cells[cell.index()].level as u8
    }

    pub fn groups(&self) -> &[Group] {
        self.whole.source.groups.list()
    }

    /// Whether the file names groups but puts no element in any.
    pub fn has_lost_its_groups(&self) -> bool {
        self.whole.source.groups.have_no_members()
    }

    /// The groups that hold a cell, as indices into [`Mesh::groups`].
    pub fn cell_groups(&self, cell: CellId) -> &[u32] {
        self.whole.source.groups.members(self.cells[cell.index()].groups)
    }

    /// The groups that hold a face, as indices into [`Mesh::groups`].
    pub fn face_groups(&self, face: FaceId) -> &[u32] {
        self.whole.source.groups.members(self.face(face).groups)
    }

    /// The index of the cell's material.
    pub fn cell_label(&self, cell: CellId) -> usize {
        self.cells[cell.index()].label as usize
    }

    /// Tells which entry of a case a face belongs to.
    pub fn face_label(&self, face: FaceId) -> usize {
        self.face(face).label as usize
    }

    /// Gives every cell and every face a label, which their children inherit.
    pub fn set_labels(&mut self, cells: Vec<u32>, faces: Vec<u32>) {
        assert_eq!((cells.len(), faces.len()), (self.cell_count(), self.face_count()));
        self.cells.iter_mut().zip(cells).for_each(|(cell, label)| cell.label = label);
        self.skeleton.faces.iter_mut().zip(faces).for_each(|(face, label)| face.label = label);
    }

    /// Names a cell in a message.
    pub fn describe_cell(&self, cell: CellId) -> String {
        self.describe_element(self.cells[cell.index()].tag, self.map(cell).centroid())
    }

    fn describe_element(&self, tag: u64, centroid: Point) -> String {
        let source = self.whole.source.path.as_ref().map_or("the box".into(), |path| path.display().to_string());
        format!("element {tag} of {source}, near {}", self.describe_point(centroid))
    }

    pub fn conversion(&self) -> &Conversion {
        &self.whole.source.conversion
    }

    /// Words a position in a message.
    pub fn describe_point(&self, point: Point) -> String {
        vector::describe(&point[..self.dimension()], self.length_scale())
    }

    /// ℓ = 2d |Ω| / |∂Ω| of the straight, unrefined cells. Periodic faces count as boundary.
    pub fn length_scale(&self) -> f64 {
        self.whole.length_scale
    }

    /// The lowest and the highest corner of a box around the vertices and the middles of curved edges.
    pub fn bounds(&self) -> [Point; 2] {
        [self.whole.bounds.lower, self.whole.bounds.upper]
    }

    pub fn revolves(&self) -> bool {
        self.whole.revolves
    }

    /// Whether all of a cell has one metric: it is straight, and does not revolve.
    pub fn is_affine(&self, cell: CellId) -> bool {
        !self.revolves() && self.cells[cell.index()].curve == NONE
    }

    /// A 2D mesh as its revolution about the axis x = 0.
    pub fn revolved(mut self) -> Mesh {
        self.whole.revolves = true;
        self
    }

    /// The mesh with every coordinate multiplied by a factor that is finite and not zero.
    pub fn scaled(mut self, factor: f64) -> Mesh {
        let corners = self.cells.iter_mut().flat_map(|cell| &mut cell.corners);
        corners.chain(self.curves.as_flattened_mut()).for_each(|point| *point = vector::scale(*point, factor));
        self.whole.bounds = Bounds::around(self.bounds().map(|corner| vector::scale(corner, factor)));
        self.whole.length_scale *= factor.abs();
        self
    }
}
