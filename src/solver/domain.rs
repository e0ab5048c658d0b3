//! One actor's share of the mesh: its cells by class of congruence, and their faces in the order of the sweep.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::halo::Halo;
use super::order::{GIVEN, Order};
use crate::Result;
use crate::algebra::{LANES, Lists, Table, flat_mut};
use crate::case::{Condition, Problem};
use crate::element::{Layout, MacroElement, Orientation, canonical};
use crate::hdg::{Cell, Coefficients, Congruence, Signature};
use crate::mesh::{CellId, Embedding, FaceId, Mesh, partition};

/// The owner of the cells that an isolated share leaves out.
const NOBODY: u32 = u32::MAX;

/// What every actor knows of the whole mesh. The actors of a rank share one.
pub struct Distribution {
    pub mesh: Arc<Mesh>,
    /// The actor of each cell.
    pub owners: Arc<Vec<u32>>,
    pub order: Order,
}

impl Distribution {
    /// Divides a mesh among `shape[node][rank]` actors, by the flow at `time`.
    pub fn new(
        problem: &Problem,
        element: &MacroElement,
        mesh: Arc<Mesh>,
        shape: &[Vec<usize>],
        time: f64,
    ) -> Result<Self> {
        let flows = Coefficients::new(problem, element).flow_across_faces(&mesh, time)?;
        let is_given = |face| {
            mesh.face(face).outer.is_none()
                && matches!(problem.case.boundaries[mesh.face_label(face)].condition, Condition::Value(_))
        };
        let order = Order::new(&mesh, &flows, is_given);
        // Hanging faces add work, and a curved cell needs quadrature for every term.
        let cost = |cell| (2 + mesh.sides(cell).len() as u32) * if mesh.map(cell).bulges.is_some() { 3 } else { 2 };
        let owners = partition(&mesh, shape, &mesh.cells().map(cost).collect::<Vec<_>>(), &order.cut_prices);
        Ok(Self { mesh, owners: Arc::new(owners), order })
    }

    /// One actor's share as the whole of the first actor's, with no neighbours.
    pub fn isolate(&self, actor: usize) -> Self {
        let mut order = self.order.clone();
        self.mesh
            .faces()
            .filter(|&face| !self.holders(face).contains(&actor))
            .for_each(|face| order.levels[face.index()] = GIVEN);
        let owners = self.owners.iter().map(|&owner| if owner as usize == actor { 0 } else { NOBODY }).collect();
        Self { mesh: Arc::clone(&self.mesh), owners: Arc::new(owners), order }
    }

    /// The actors of a face's inner and outer cell; the same one twice if only one cell has an actor.
    pub fn holders(&self, face: FaceId) -> [usize; 2] {
        let face = self.mesh.face(face);
        let owners = [face.inner, face.outer.unwrap_or(face.inner)].map(|cell| self.owners[cell.index()]);
        owners.map(|owner| if owner == NOBODY { owners[0].min(owners[1]) } else { owner } as usize)
    }

    pub(super) fn is_free(&self, face: FaceId) -> bool {
        self.order.levels[face.index()] != GIVEN
    }
}

/// Where one side of a cell finds its trace.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    /// Among the actor's faces.
    pub face: u32,
    pub turn: Orientation,
}

/// Cells with one operator.
pub struct Class {
    /// Among the actor's cells. Those that touch another actor come first.
    pub cells: Range<usize>,
    pub layout: Arc<Layout>,
    /// `None` for a cell that may share with no other.
    pub signature: Option<Signature>,
}

/// A face on the boundary.
#[derive(Clone, Copy)]
pub struct Wall {
    pub class: usize,
    pub cell: usize,
    pub side: usize,
    /// Its boundary entry.
    pub entry: usize,
}

/// One actor's cells and faces.
pub struct Domain<'a> {
    pub problem: &'a Problem,
    pub element: &'a MacroElement,
    pub whole: Arc<Distribution>,
    pub cells: Vec<CellId>,
    pub classes: Vec<Class>,
    /// For each cell, in the order of its layout's sides.
    pub ports: Lists<Port>,
    pub faces: Vec<FaceId>,
    /// How many faces are unknown.
    pub free: usize,
    pub walls: Vec<Wall>,
    pub halo: Halo,
}

impl<'a> Domain<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement, whole: Arc<Distribution>, actor: usize) -> Self {
        let mesh = &*whole.mesh;
        let (cells, classes) = classify(problem, element, &whole, actor);
        let (mut ports, mut walls, mut sides) = (Lists::default(), Vec::new(), Vec::new());
        let (mut numbers, mut keys) = (FxHashMap::default(), Vec::new());
        for (class, members) in classes.iter().enumerate() {
            for cell in members.cells.clone() {
                canonical_sides(mesh, cells[cell], &mut sides);
                ports.push(sides.iter().enumerate().map(|(side, &(_, turn, face))| {
                    if mesh.face(face).outer.is_none() {
                        walls.push(Wall { class, cell, side, entry: mesh.face_label(face) });
                    }
                    let number = *numbers.entry(face).or_insert_with(|| {
                        // Both actors list the faces between them alike; others go by class, to reuse their blocks.
                        let peer = whole.holders(face).into_iter().find(|&holder| holder != actor);
                        let place = peer.map_or((u32::MAX, class as u32, side as u8), |peer| (peer as u32, 0, 0));
                        keys.push((whole.order.levels[face.index()], place, face, keys.len() as u32));
                        keys.len() as u32 - 1
                    });
                    Port { face: number, turn }
                }));
            }
        }
        keys.sort_unstable();
        let mut renumbered = vec![0; keys.len()];
        keys.iter().zip(0..).for_each(|(&(.., number), place)| renumbered[number as usize] = place);
        ports.items_mut().iter_mut().for_each(|port| port.face = renumbered[port.face as usize]);

        let free = keys.partition_point(|&(level, ..)| level != GIVEN);
        let places =
            keys[..free].iter().map(|&(level, (peer, ..), ..)| (level, (peer != u32::MAX).then_some(peer as usize)));
        let halo = Halo::new(places, element.face.size(), problem.case.runtime.overlap);
        let faces = keys.iter().map(|&(_, _, face, _)| face).collect();
        Self { problem, element, whole, cells, classes, ports, faces, free, walls, halo }
    }

    pub fn mesh(&self) -> &Mesh {
        &self.whole.mesh
    }

    /// Unknowns of one face.
    #[inline(always)]
    pub fn face_size(&self) -> usize {
        self.element.face.size()
    }

    /// The length of a vector on the free faces.
    pub fn unknowns(&self) -> usize {
        self.free * self.face_size()
    }

    /// Where some faces lie in a vector.
    pub fn span(&self, faces: &Range<usize>) -> Range<usize> {
        faces.start * self.face_size()..faces.end * self.face_size()
    }

    /// One of the cells of a class, as the kernels take it.
    pub fn cell<'c>(&'c self, class: &'c Class, cell: usize) -> Cell<'c> {
        Cell { mesh: self.mesh(), id: self.cells[cell], layout: &class.layout }
    }

    /// All cells, in order.
    pub fn each_cell(&self) -> impl Iterator<Item = Cell<'_>> {
        self.classes.iter().flat_map(move |class| class.cells.clone().map(move |cell| self.cell(class, cell)))
    }

    /// The place of a wall among the ports.
    pub fn port_of(&self, wall: &Wall) -> usize {
        self.ports.start(wall.cell) + wall.side
    }

    /// The port of a wall, as a list of one.
    pub fn wall_port(&self, wall: &Wall) -> &[Port] {
        std::slice::from_ref(&self.ports.items()[self.port_of(wall)])
    }

    /// Copies the trace at some ports to every `stride`th entry of `local`. Faces beyond the vector's end are zero.
    #[inline(always)]
    pub fn gather(&self, ports: &[Port], trace: &[f64], local: &mut [f64], stride: usize) {
        let size = self.face_size();
        for (port, local) in ports.iter().zip(local.chunks_mut(size * stride)) {
            let (first, entries) = (port.face as usize * size, local.chunks_mut(stride));
            match trace.get(first..first + size) {
                Some(values) => {
                    entries.zip(self.element.face_permutation(port.turn)).for_each(|(x, &k)| x[0] = values[k as usize])
                }
                None => entries.for_each(|entry| entry[0] = 0.0),
            }
        }
    }

    /// Copies the traces at some lists of ports to the columns of a panel.
    pub fn gather_panel(&self, ports: &Lists<Port>, lists: Range<usize>, trace: &[f64], panel: &mut Table) {
        panel.reset(ports.get(lists.start).len() * self.face_size(), lists.len());
        let stride = panel.width() * LANES;
        for (column, list) in lists.enumerate() {
            self.gather(ports.get(list), trace, &mut flat_mut(panel.packs_mut())[column..], stride);
        }
    }

    /// Adds every `stride`th entry of `local` to the trace at some ports. Faces beyond the vector's end are skipped.
    #[inline(always)]
    pub fn scatter(&self, ports: &[Port], local: &[f64], stride: usize, trace: &mut [f64]) {
        let size = self.face_size();
        for (port, local) in ports.iter().zip(local.chunks(size * stride)) {
            let first = port.face as usize * size;
            if let Some(values) = trace.get_mut(first..first + size) {
                local
                    .chunks(stride)
                    .zip(self.element.face_permutation(port.turn))
                    .for_each(|(x, &k)| values[k as usize] += x[0]);
            }
        }
    }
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
        let is_inside = mesh.sides(cell).iter().all(|side| whole.holders(side.face) == [actor; 2]);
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
        let (embedding, turn) = canonical(side.embedding, mesh.dimension());
        (embedding, turn, side.face)
    }));
    sides.sort_by_key(|(embedding, ..)| (embedding.facet, embedding.corners));
}
