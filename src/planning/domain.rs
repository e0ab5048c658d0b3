//! One actor's share of the mesh: its cells by class of congruence, and the trace space on their faces.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::layouts::Layouts;
use super::order::Order;
use super::traces::{TWIN, Traces};
use crate::algebra::{LANES, Lists, Table};
use crate::case::{Boundary, Flux, LocalSolver, Problem, Spot};
use crate::element::{Layout, MacroElement, Orientation, canonical};
use crate::hdg::{Cell, Congruence, DiscreteFlow, Known, Signature, State, Support};
use crate::mesh::{CellId, Embedding, FaceId, Mesh, vector};
use crate::solver::{FaceSpace, Fault, Sharing, Side, TraceSpace, batches};
use crate::{Error, Result};

/// Cells with one operator.
pub struct Class {
    /// Among the actor's cells. Those that touch another actor come first.
    pub cells: Range<usize>,
    pub layout: Arc<Layout>,
    /// `None` for a cell that may share with no other.
    pub signature: Option<Signature>,
}

/// A side of a cell that lies on the boundary or on an interface.
#[derive(Clone, Copy)]
pub struct BoundaryFace {
    pub class: usize,
    pub cell: usize,
    pub side: usize,
    pub entry: usize,
}

pub struct Domain<'a> {
    pub problem: &'a Problem,
    pub element: &'a Arc<MacroElement>,
    pub mesh: Arc<Mesh>,
    /// Class by class, and the place here of each cell of the mesh.
    pub cells: Vec<CellId>,
    pub places: Vec<u32>,
    pub classes: Vec<Class>,
    /// The classes that others of the team have too.
    pub sharing: Sharing,
    /// Runs of alike classes of one cell that nobody else has, each of which fills whole bundles.
    pub bundled: Vec<Range<usize>>,
    pub boundary: Vec<BoundaryFace>,
    /// Both sides of each of their faces, as far as this actor has them.
    pub interfaces: Vec<BoundaryFace>,
    pub order: Order,
    /// A cell's sides are in the order of its layout.
    pub space: Rc<TraceSpace>,
    /// Those of the space, in the mesh.
    pub faces: Vec<FaceId>,
    /// How many of the largest sub-elements would lie side by side across the mesh.
    pub elements_across: f64,
    /// The flux that is its velocity, or makes that free of divergence, once it is known.
    pub flow: Option<Rc<DiscreteFlow>>,
    /// The variables that its formulas use, as far as they are known.
    pub known: Vec<Option<Rc<Known>>>,
    pub spots: Vec<Spot>,
    /// Whether SUPG needs their gradients.
    needs_slopes: bool,
}

impl<'a> Domain<'a> {
    /// Collective. The faces are ordered for this `flow` of the problem's carrier.
    pub fn new(
        actor: &mut Actor,
        problem: &'a Problem,
        element: &'a Arc<MacroElement>,
        mesh: Arc<Mesh>,
        flow: Option<Rc<DiscreteFlow>>,
    ) -> Result<Self> {
        let spots = problem.spots(actor, &mesh)?;
        Ok(Self { spots, ..Self::build(actor, element, (problem, &mesh, flow), &[(problem, &mesh)])? })
    }

    /// Collective. With a component for each of these. All else is as for the first that flows.
    pub fn coupled(actor: &mut Actor, members: &[&Self]) -> Result<Self> {
        let lead = members.iter().find(|member| member.order.is_advective).unwrap_or(&members[0]);
        let flow = lead.flow.clone().filter(|_| lead.problem.carrier.is_some());
        let all = Vec::from_iter(members.iter().map(|member| (member.problem, &*member.mesh)));
        Self::build(actor, lead.element, (lead.problem, &lead.mesh, flow), &all)
    }

    fn build(
        actor: &mut Actor,
        element: &'a Arc<MacroElement>,
        (problem, mesh, flow): (&'a Problem, &Arc<Mesh>, Option<Rc<DiscreteFlow>>),
        members: &[(&Problem, &Mesh)],
    ) -> Result<Self> {
        let traces = Traces::new(members);
        let (mut order, faces) = traces.order(actor, element, (problem, mesh), flow.as_deref())?;
        let is_steady = !Congruence::timeline(problem).varies();
        order.is_triangular &= is_steady;
        order.is_flushed &= is_steady && !problem.is_nonlinear();
        let (cells, classes) = classify(actor, problem, element, (mesh, &traces))?;
        let sharing = Sharing::agree(actor, classes.iter().map(|class| class.signature.clone()))?;
        let bundled = bundled(problem, mesh, &cells, &classes, &sharing);
        let mut faces: Vec<_> = faces.into_iter().map(|face| (face, u64::MAX)).collect();
        let (mut cell_sides, mut boundary, mut interfaces, mut sides) =
            (Lists::default(), Vec::new(), Vec::new(), Vec::new());
        let (mut in_mesh, mut links) = (Vec::new(), Vec::new());
        for (class, members) in classes.iter().enumerate() {
            for cell in members.cells.clone() {
                canonical_sides(mesh, cells[cell], &mut sides);
                cell_sides.push(sides.iter().enumerate().map(|(side, &(_, orientation, face))| {
                    let list = if mesh.is_boundary(face) { &mut boundary } else { &mut interfaces };
                    list.extend(problem.entry_of(mesh, face).map(|entry| BoundaryFace { class, cell, side, entry }));
                    let seen = Side { face: traces.seen_by(cells[cell], face), orientation: orientation.index() as u8 };
                    links.extend((seen.face != face.0).then_some([seen, Side { face: face.0, ..seen }]));
                    let key = &mut faces[seen.face as usize].1;
                    *key = (*key).min((class as u64) << u8::BITS | side as u64);
                    in_mesh.push(face);
                    seen
                }));
            }
        }
        in_mesh.extend(links.iter().map(|link| FaceId(link[1].face)));
        let reference = face_space(element, members.len());
        let space = TraceSpace::new(reference, actor.id(), &faces, (cell_sides, links), problem.case.runtime.overlap);
        let (mut faces, mut places) = (vec![FaceId(0); faces.len()], vec![0; cells.len()]);
        let sides = space.cells.items().iter().chain(space.links.iter().map(|link| &link[1]));
        sides.zip(in_mesh).for_each(|(side, face)| faces[side.face as usize] = face);
        cells.iter().zip(0..).for_each(|(cell, place)| places[cell.index()] = place);
        let extent = |&cell: &CellId| {
            let corners = mesh.map(cell).corners;
            corners[1..=mesh.dimension()].iter().map(|&corner| vector::distance(corner, corners[0])).fold(0.0, f64::max)
        };
        let (mut largest, [lower, upper]) = ([cells.iter().map(extent).fold(0.0, f64::max)], mesh.bounds());
        actor.max(&mut largest)?;
        Ok(Self {
            elements_across: element.cell.m as f64 * vector::distance(lower, upper) / largest[0],
            known: vec![None; problem.case.variables.len()],
            spots: Vec::new(),
            needs_slopes: problem.case.discretization.supg
                && problem
                    .materials
                    .iter()
                    .any(|one| one.advects() && one.flow_coefficients().any(|one| one.expr.uses_unknowns())),
            mesh: Arc::clone(mesh),
            flow,
            interfaces,
            problem,
            element,
            cells,
            places,
            classes,
            sharing,
            bundled,
            boundary,
            order,
            space: Rc::new(space),
            faces,
        })
    }

    /// One of the cells of a class, as the kernels take it.
    pub fn cell<'c>(&'c self, class: &'c Class, cell: usize) -> Cell<'c> {
        Cell { mesh: &self.mesh, id: self.cells[cell], layout: &class.layout }
    }

    pub fn cell_of(&self, id: CellId) -> Cell<'_> {
        let place = self.places[id.index()] as usize;
        self.cell(&self.classes[self.classes.partition_point(|class| class.cells.end <= place)], place)
    }

    pub fn state(&self, time: f64) -> State<'_> {
        State {
            known: &self.known,
            has_slopes: self.needs_slopes,
            flow: self.flow.as_deref(),
            spots: &self.spots,
            ..State::at(time)
        }
    }

    pub fn cell_at(&self, face: &BoundaryFace) -> Cell<'_> {
        self.cell(&self.classes[face.class], face.cell)
    }

    pub fn entry(&self, face: &BoundaryFace) -> &'a Boundary {
        self.problem.physics.entry(face.entry)
    }

    /// The face in the mesh.
    pub fn face(&self, face: &BoundaryFace) -> FaceId {
        self.faces[self.side(face).face as usize]
    }

    /// Whether the side is that of the face's inner cell.
    pub fn is_inner(&self, face: &BoundaryFace) -> bool {
        self.mesh.inner(self.face(face)) == Some(self.cells[face.cell])
    }

    /// Whether a face of the space is the twin at a contact.
    pub fn is_twin(&self, face: usize) -> bool {
        self.space.faces[face].id & TWIN != 0
    }

    /// The inner side of each contact, by its place among the `interfaces`, with its link.
    pub fn contacts(&self) -> impl Iterator<Item = (usize, [Side; 2])> {
        let inner = self.interfaces.iter().enumerate().filter(|(_, face)| self.is_twin(self.side(face).face as usize));
        inner.map(|(place, _)| place).zip(self.space.links.iter().copied())
    }

    pub fn support_of(&self, face: &BoundaryFace) -> Support {
        let (cell, id) = (self.cell_at(face), self.face(face));
        let [a, b, c] = cell.layout.sides[face.side].corners.map(|corner| corner.map(|halves| f64::from(halves) / 2.0));
        Support {
            corners: [a, b, c, c],
            normal: self.mesh.face_normal(id),
            name: self.mesh.face_name(id),
            ..cell.support()
        }
    }

    /// The cell that stands for its class.
    pub fn first_cell<'c>(&'c self, class: &'c Class) -> Cell<'c> {
        self.cell(class, class.cells.start)
    }

    /// All cells, in as many of one class as fill a panel.
    pub fn batches(&self) -> impl Iterator<Item = (&Class, Range<usize>)> {
        self.classes.iter().flat_map(|class| batches(class.cells.clone()).map(move |cells| (class, cells)))
    }

    /// All cells, in order.
    pub fn each_cell(&self) -> impl Iterator<Item = Cell<'_>> {
        self.classes.iter().flat_map(move |class| class.cells.clone().map(move |cell| self.cell(class, cell)))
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
                self.mesh.describe_cell(self.mesh.own_cell(self.faces[face]))
            )),
            Fault::Singular => Error::input(
                "the trace system is singular, so the case has no single solution. Give every inflow a value or a total_flux",
            ),
            Fault::Other(error) => error,
        }
    }
}

fn face_space(element: &MacroElement, components: usize) -> FaceSpace {
    let (face, vertices) = (&element.face, element.dimension());
    let linear = Table::from_fn(face.size(), vertices, |node, vertex| face.nodes[node][vertex]);
    let permutations = Orientation::all(vertices)
        .map(|orientation| [element.face_permutation(orientation), &orientation.vertices()[..vertices]].map(Vec::from));
    FaceSpace::new(&linear, permutations, components)
}

/// Collective within the team. An actor's cells, class by class.
fn classify(
    actor: &mut Actor,
    problem: &Problem,
    element: &MacroElement,
    (mesh, traces): (&Mesh, &Traces),
) -> Result<(Vec<CellId>, Vec<Class>)> {
    let congruence = Congruence::new(problem);
    let (mut known, mut keys, mut sides) = (FxHashMap::default(), Vec::new(), Vec::new());
    let (mut classes, mut layouts) = (Vec::new(), Layouts::default());
    for cell in mesh.cells() {
        let signature = problem.case.solver.share.then(|| congruence.signature(mesh, cell)).flatten();
        let class =
            signature.clone().map_or(classes.len(), |signature| *known.entry(signature).or_insert(classes.len()));
        if class == classes.len() {
            canonical_sides(mesh, cell, &mut sides);
            classes.push((layouts.want(sides.iter().map(|&(embedding, ..)| embedding)), signature));
        }
        keys.push((class as u32, !traces.is_on_border(cell), cell));
    }
    // Cells that are alone in their classes come last, with those together that can be bundled.
    let mut sizes = vec![0; classes.len()];
    keys.iter().for_each(|&(class, ..)| sizes[class as usize] += 1);
    keys.sort_by_cached_key(|&(class, is_inside, cell)| {
        let alone = (sizes[class as usize] == 1).then(|| (classes[class as usize].0, kind(mesh, cell), is_inside));
        (alone, class, is_inside)
    });
    let (layouts, mut end) = (layouts.build(actor, element)?, 0);
    let classes = keys.chunk_by(|a, b| a.0 == b.0).map(|members| {
        let (layout, signature) = std::mem::take(&mut classes[members[0].0 as usize]);
        end += members.len();
        Class { cells: end - members.len()..end, layout: Arc::clone(&layouts[layout]), signature }
    });
    Ok((keys.iter().map(|&(.., cell)| cell).collect(), classes.collect()))
}

/// What the cells of a bundle have in common, beside their layout.
fn kind(mesh: &Mesh, cell: CellId) -> (usize, bool) {
    (mesh.cell_label(cell), !mesh.is_affine(cell))
}

fn bundled(
    problem: &Problem,
    mesh: &Mesh,
    cells: &[CellId],
    classes: &[Class],
    sharing: &Sharing,
) -> Vec<Range<usize>> {
    if problem.is_composite()
        || problem.case.discretization.flux == Flux::Continuous
        || problem.case.solver.local == LocalSolver::Dense
    {
        return Vec::new();
    }
    let kinds = classes.iter().enumerate().map(|(number, Class { cells: members, layout, .. })| {
        let is_alone = members.len() == 1 && sharing.holders(number) == 1;
        (number, is_alone.then(|| (Arc::as_ptr(layout), kind(mesh, cells[members.start]))))
    });
    let kinds = Vec::from_iter(kinds);
    let runs = kinds.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1.is_some() && run.len() >= LANES);
    runs.map(|run| run[0].0..run[0].0 + run.len() / LANES * LANES).collect()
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
