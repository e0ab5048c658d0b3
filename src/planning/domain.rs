//! One actor's share of the mesh: its cells by class of congruence, and the trace space on their faces.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::distribution::Distribution;
use super::layouts::Layouts;
use super::order::{FaceFlow, Order};
use crate::algebra::{Lists, Table};
use crate::case::{Condition, Problem};
use crate::element::{Layout, MacroElement, Orientation, canonical};
use crate::hdg::{Cell, Congruence, Signature};
use crate::mesh::{self, CellId, Embedding, FaceId, Mesh};
use crate::solver::{FaceSpace, Fault, Side, TraceSpace};
use crate::{Error, Result};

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
    pub order: Order,
    pub cells: Vec<CellId>,
    pub classes: Vec<Class>,
    pub boundary: Vec<BoundaryFace>,
    /// A cell's sides are in the order of its layout.
    pub space: Rc<TraceSpace>,
}

impl<'a> Domain<'a> {
    /// Collective. One actor alone may take any `share`, and orders it as if it had no neighbours.
    pub fn new(
        actor: &mut Actor,
        problem: &'a Problem,
        element: &'a MacroElement,
        whole: Arc<Distribution>,
        share: usize,
    ) -> Result<Self> {
        let mesh = &*whole.mesh;
        let (cells, classes) = classify(actor, problem, element, &whole, share)?;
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
                        faces.push((whole.face(face, 0), (class as u64) << u8::BITS | side as u64));
                        faces.len() as u32 - 1
                    });
                    Side { face, orientation: orientation.index() as u8 }
                }));
            }
        }
        drop(numbers);
        let places: FxHashMap<_, _> = cells.iter().copied().zip(0..).collect();
        let flow = |(face, _): &(crate::solver::Face, u64)| {
            let id = FaceId(face.id as u32);
            let (inner, outer) = (mesh.face(id).inner, mesh.face(id).outer);
            FaceFlow {
                id: face.id,
                holders: if actor.count() == 1 { [0; 2] } else { face.holders },
                cells: [Some(inner), outer].map(|cell| places.get(&cell?).copied()),
                is_boundary: outer.is_none(),
                is_given: outer.is_none()
                    && matches!(problem.case.boundaries[mesh.face_label(id)].condition, Condition::Value(_)),
                flow: whole.flows[id.index()],
                size: mesh.map(inner).size(),
            }
        };
        let flows: Vec<_> = faces.iter().map(flow).collect();
        let stretch = cells.iter().map(|&cell| mesh.map(cell).aspect_ratio().powi(2)).sum();
        let mut order = Order::new(actor, mesh.dimension(), &cell_sides.map(|side| side.face), &flows, stretch)?;
        drop((places, flows));
        order.is_triangular &= !Congruence::new(problem).depends_on_time;
        faces.iter_mut().zip(std::mem::take(&mut order.levels)).for_each(|((face, _), level)| face.level = level);
        let space = TraceSpace::new(face_space(element), share, &faces, cell_sides, problem.case.runtime.overlap);
        Ok(Self { problem, element, whole, order, cells, classes, boundary, space: Rc::new(space) })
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

/// Collective within the team. An actor's cells, class by class.
fn classify(
    actor: &mut Actor,
    problem: &Problem,
    element: &MacroElement,
    whole: &Distribution,
    share: usize,
) -> Result<(Vec<CellId>, Vec<Class>)> {
    let (mesh, congruence) = (&*whole.mesh, Congruence::new(problem));
    let (mut known, mut keys, mut sides) = (FxHashMap::default(), Vec::new(), Vec::new());
    let (mut classes, mut layouts) = (Vec::new(), Layouts::default());
    for cell in mesh.cells().filter(|cell| whole.owners[cell.index()] as usize == share) {
        let signature = problem.case.solver.share.then(|| congruence.signature(mesh, cell)).flatten();
        let class =
            signature.clone().map_or(classes.len(), |signature| *known.entry(signature).or_insert(classes.len()));
        if class == classes.len() {
            canonical_sides(mesh, cell, &mut sides);
            classes.push((layouts.want(sides.iter().map(|&(embedding, ..)| embedding)), signature));
        }
        let is_inside = mesh.sides(cell).iter().all(|side| whole.holders(side.face) == [share as u32; 2]);
        keys.push((class as u32, is_inside, cell));
    }
    keys.sort_unstable();
    let (layouts, mut end) = (layouts.build(actor, element)?, 0);
    let classes = classes.into_iter().zip(keys.chunk_by(|a, b| a.0 == b.0)).map(|((layout, signature), members)| {
        end += members.len();
        Class { cells: end - members.len()..end, layout: Arc::clone(&layouts[layout]), signature }
    });
    Ok((keys.iter().map(|&(.., cell)| cell).collect(), classes.collect()))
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
