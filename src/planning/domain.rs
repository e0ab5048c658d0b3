//! One actor's share of the mesh: its cells by class of congruence, and the trace space on their faces.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::distribution::Distribution;
use crate::Error;
use crate::algebra::{Lists, Table};
use crate::case::Problem;
use crate::element::{Layout, MacroElement, Orientation, canonical};
use crate::hdg::{Cell, Congruence, Signature};
use crate::mesh::{self, CellId, Embedding, FaceId, Mesh};
use crate::solver::{FaceSpace, Fault, Side, TraceSpace};

/// Cells with one operator.
pub struct Class {
    /// Among the actor's cells. Those that touch another actor come first.
    pub cells: Range<usize>,
    pub layout: Arc<Layout>,
    /// `None` for a cell that may share with no other.
    pub signature: Option<Signature>,
}

#[derive(Clone, Copy)]
pub struct BoundaryFace {
    pub class: usize,
    pub cell: usize,
    pub side: usize,
    /// Its boundary entry.
    pub entry: usize,
}

pub struct Domain<'a> {
    pub problem: &'a Problem,
    pub element: &'a MacroElement,
    pub whole: Arc<Distribution>,
    pub cells: Vec<CellId>,
    pub classes: Vec<Class>,
    pub boundary: Vec<BoundaryFace>,
    /// A cell's sides are in the order of its layout.
    pub space: Rc<TraceSpace>,
}

impl<'a> Domain<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement, whole: Arc<Distribution>, actor: usize) -> Self {
        let mesh = &*whole.mesh;
        let (cells, classes) = classify(problem, element, &whole, actor);
        let (mut cell_sides, mut boundary, mut sides) = (Lists::default(), Vec::new(), Vec::new());
        let (mut numbers, mut faces) = (FxHashMap::default(), Vec::new());
        for (class, members) in classes.iter().enumerate() {
            for cell in members.cells.clone() {
                canonical_sides(mesh, cells[cell], &mut sides);
                cell_sides.push(sides.iter().enumerate().map(|(side, &(_, orientation, face))| {
                    if mesh.face(face).outer.is_none() {
                        boundary.push(BoundaryFace { class, cell, side, entry: mesh.face_label(face) });
                    }
                    let face = *numbers.entry(face).or_insert_with(|| {
                        faces.push((whole.face(face), (class as u64) << u8::BITS | side as u64));
                        faces.len() as u32 - 1
                    });
                    Side { face, orientation: orientation.index() as u8 }
                }));
            }
        }
        drop(numbers);
        let space = TraceSpace::new(face_space(element), actor, &faces, cell_sides, problem.case.runtime.overlap);
        Self { problem, element, whole, cells, classes, boundary, space: Rc::new(space) }
    }

    pub fn mesh(&self) -> &Mesh {
        &self.whole.mesh
    }

    /// One of the cells of a class, as the kernels take it.
    pub fn cell<'c>(&'c self, class: &'c Class, cell: usize) -> Cell<'c> {
        Cell { mesh: self.mesh(), id: self.cells[cell], layout: &class.layout }
    }

    /// The cell that stands for its class.
    pub fn first_cell<'c>(&'c self, class: &'c Class) -> Cell<'c> {
        self.cell(class, class.cells.start)
    }

    /// All cells, in order.
    pub fn each_cell(&self) -> impl Iterator<Item = Cell<'_>> {
        self.classes.iter().flat_map(move |class| class.cells.clone().map(move |cell| self.cell(class, cell)))
    }

    /// One of the space's faces, in the mesh.
    pub fn face(&self, face: usize) -> &mesh::Face {
        self.mesh().face(FaceId(self.space.faces[face].id as u32))
    }

    /// The place of a boundary face among the sides of all cells.
    pub fn side_number(&self, face: &BoundaryFace) -> usize {
        self.space.cells.start(face.cell) + face.side
    }

    pub fn side(&self, face: &BoundaryFace) -> Side {
        self.space.cells.items()[self.side_number(face)]
    }

    /// What a fault of the solver means for the case.
    pub fn explain(&self, fault: Fault) -> Error {
        match fault {
            Fault::SingularFace(face) => Error::input(format!(
                "the equation does not determine u on a face of {}. Give an inflow a value or a total_flux, and that place a \
                 diffusivity above zero if nothing flows there",
                self.mesh().describe_cell(self.face(face).inner)
            )),
            Fault::Singular => Error::input(
                "the trace system is singular, so the case has no single solution. Give every inflow a value or a total_flux",
            ),
            Fault::Other(error) => error,
        }
    }
}

fn face_space(element: &MacroElement) -> FaceSpace {
    let (face, vertices) = (&element.face, element.dimension());
    let linear = Table::from_fn(face.size(), vertices, |node, vertex| face.nodes[node][vertex]);
    let permutations = Orientation::all(vertices)
        .map(|orientation| [element.face_permutation(orientation), &orientation.vertices()[..vertices]].map(Vec::from));
    FaceSpace::new(&linear, permutations, 1)
}

/// An actor's cells, class by class.
fn classify(
    problem: &Problem,
    element: &MacroElement,
    whole: &Distribution,
    actor: usize,
) -> (Vec<CellId>, Vec<Class>) {
    let (mesh, congruence) = (&*whole.mesh, Congruence::new(problem));
    let (mut known, mut keys, mut sides) = (FxHashMap::default(), Vec::new(), Vec::new());
    let mut classes: Vec<Class> = Vec::new();
    for cell in mesh.cells().filter(|cell| whole.owners[cell.index()] as usize == actor) {
        let signature = problem.case.solver.share.then(|| congruence.signature(mesh, cell)).flatten();
        let class =
            signature.clone().map_or(classes.len(), |signature| *known.entry(signature).or_insert(classes.len()));
        if class == classes.len() {
            canonical_sides(mesh, cell, &mut sides);
            let embeddings: Vec<_> = sides.iter().map(|&(embedding, ..)| embedding).collect();
            classes.push(Class { cells: 0..0, layout: element.layout(&embeddings), signature });
        }
        let is_inside = mesh.sides(cell).iter().all(|side| whole.holders(side.face) == [actor as u32; 2]);
        keys.push((class as u32, is_inside, cell));
    }
    keys.sort_unstable();
    let mut first = 0;
    for (class, members) in classes.iter_mut().zip(keys.chunk_by(|a, b| a.0 == b.0)) {
        class.cells = first..first + members.len();
        first = class.cells.end;
    }
    (keys.into_iter().map(|(.., cell)| cell).collect(), classes)
}

/// The sides of a cell in the order that all cells with the same hanging faces have.
fn canonical_sides(mesh: &Mesh, cell: CellId, sides: &mut Vec<(Embedding, Orientation, FaceId)>) {
    sides.clear();
    sides.extend(mesh.sides(cell).iter().map(|side| {
        let (embedding, orientation) = canonical(side.embedding, mesh.dimension());
        (embedding, orientation, side.face)
    }));
    sides.sort_by_key(|(embedding, ..)| (embedding.facet, embedding.corners));
}
