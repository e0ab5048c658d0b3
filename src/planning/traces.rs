//! Which faces have an unknown trace, and the order in which the flow reaches them.
//!
//! At a contact, the inner cell sees a twin of the face that only its actor has. A link joins the two.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;

use super::order::Order;
use super::walk::FaceFlow;
use crate::Result;
use crate::algebra::Lists;
use crate::case::{Condition, Problem};
use crate::element::MacroElement;
use crate::hdg::{Coefficients, DiscreteFlow, Flow};
use crate::mesh::{CellId, FaceId, Mesh, vector};
use crate::solver::Face;

/// Set in the id of a twin. The names of faces have 34 bits.
pub(super) const TWIN: u64 = 1 << 40;

/// The faces of a trace space: those of the mesh, and then the twins.
pub(super) struct Traces<'a> {
    mesh: &'a Mesh,
    is_given: Vec<bool>,
    /// The face of each twin, ascending.
    pub twins: Vec<FaceId>,
}

/// What both holders of a face know of it, as the actor of its inner cell has found it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct FromInside {
    vertices: [u64; 3],
    flow: Flow,
    size: f64,
}

impl<'a> Traces<'a> {
    /// For variables that are solved together, each with its mesh.
    pub fn new(members: &[(&Problem, &'a Mesh)]) -> Self {
        let (mesh, mut twins) = (members[0].1, Vec::new());
        let mut is_given = vec![true; mesh.face_count()];
        for &(problem, own) in members {
            let is_implicit = problem.implicit_values();
            for face in own.faces() {
                let entry = problem
                    .entry_of(own, face)
                    .map(|entry| (&problem.physics.entry(entry).condition, is_implicit[entry]));
                is_given[face.index()] &= matches!(entry, Some((Condition::Value(_), false)));
                twins.extend(
                    (matches!(entry, Some((Condition::Contact(_), _))) && own.inner(face).is_some()).then_some(face),
                );
            }
        }
        twins.sort_unstable();
        twins.dedup();
        Self { mesh, is_given, twins }
    }

    /// The number of the face that a cell sees on one of its sides.
    pub fn seen_by(&self, cell: CellId, face: FaceId) -> u32 {
        let twin = self.twins.binary_search(&face).ok().filter(|_| self.mesh.inner(face) == Some(cell));
        twin.map_or(face.0, |twin| (self.mesh.face_count() + twin) as u32)
    }

    /// Whether a cell sees an unknown trace that another actor has too.
    pub fn is_on_border(&self, cell: CellId) -> bool {
        let is_shared = |face: FaceId| {
            self.mesh.owner_across(face).is_some() && !self.is_given[face.index()] && self.seen_by(cell, face) == face.0
        };
        self.mesh.sides(cell).iter().any(|side| is_shared(side.face))
    }

    /// Collective. The order of the faces in a problem's flow at the start, and each face as the solver knows it.
    pub fn order(
        &self,
        actor: &mut Actor,
        element: &MacroElement,
        (problem, mesh): (&Problem, &Mesh),
        flux: Option<&DiscreteFlow>,
    ) -> Result<(Order, Vec<Face>)> {
        let flows =
            Coefficients::new(&problem.frozen(), element).flow_across_faces(mesh, problem.case.first_time(), flux)?;
        let maps = mesh.cells().map(|cell| mesh.map(cell));
        let (sizes, stretches): (Vec<_>, Vec<_>) = maps.map(|map| (map.size(), map.aspect_ratio().powi(2))).unzip();
        let from_inside = |(face, flow)| {
            let size = sizes[mesh.own_cell(face).index()];
            FromInside { vertices: mesh.face_vertices(face).unwrap_or_default(), flow, size }
        };
        let mut known: Vec<_> = mesh.faces().zip(flows).map(from_inside).collect();
        let theirs = mesh.swap(actor, |face| known[face.index()])?;
        theirs
            .into_iter()
            .filter(|&(face, _)| mesh.inner(face).is_none())
            .for_each(|(face, theirs)| known[face.index()] = theirs);

        let mut flows =
            Vec::from_iter(mesh.faces().zip(&known).map(|(face, &FromInside { flow, size, .. })| FaceFlow {
                id: mesh.face_name(face),
                holders: mesh.holders(face),
                cells: mesh.cells_of(face).map(|cell| cell.map(|cell| cell.0)),
                is_boundary: mesh.is_boundary(face),
                is_given: self.is_given[face.index()],
                flow,
                size,
            }));
        let mut cells = Lists::default();
        mesh.cells().for_each(|cell| cells.push(mesh.sides(cell).iter().map(|side| self.seen_by(cell, side.face))));
        // To the flow, a link is one more cell.
        for face in &self.twins {
            let (real, link) = (flows[face.index()], Some(cells.count() as u32));
            cells.push([flows.len() as u32, face.0]);
            flows.push(FaceFlow {
                id: real.id | TWIN,
                holders: [real.holders[0]; 2],
                cells: [real.cells[0], link],
                ..real
            });
            flows[face.index()].cells[0] = link;
            known.push(known[face.index()]);
        }
        let extent = (mesh.dimension(), vector::distance(mesh.bounds()[0], mesh.bounds()[1]));
        let mut order = Order::new(actor, extent, &cells, &flows, stretches.iter().sum())?;
        order.loops.retain(|&cell| (cell as usize) < mesh.cell_count());
        let faces = flows.iter().zip(known).zip(std::mem::take(&mut order.levels));
        Ok((
            order,
            faces
                .map(|((face, known), level)| Face {
                    id: face.id,
                    vertices: known.vertices,
                    level,
                    holders: face.holders,
                })
                .collect(),
        ))
    }
}
