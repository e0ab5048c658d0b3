//! The mesh divided among the actors.

use std::sync::Arc;

use crate::Result;
use crate::case::Problem;
use crate::element::MacroElement;
use crate::hdg::{Coefficients, Flow};
use crate::mesh::{FaceId, Mesh, partition};
use crate::solver::Face;

/// The owner of the cells that an isolated share leaves out.
const NOBODY: u32 = u32::MAX;

/// What every actor knows of the whole mesh. The actors of a rank share one.
pub struct Distribution {
    pub mesh: Arc<Mesh>,
    /// The actor of each cell.
    pub owners: Arc<Vec<u32>>,
    pub(super) flows: Vec<Flow>,
    /// For each vertex, the first of its periodic images. Empty if no sides are joined.
    images: Vec<u32>,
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
        let sizes: Vec<_> = mesh.cells().map(|cell| mesh.map(cell).size()).collect();
        // Cuts along the streamlines let both actors sweep at once.
        let price = |(face, flow): (FaceId, &Flow)| {
            let is_advective = flow.speed * sizes[mesh.face(face).inner.index()] > flow.diffusivity;
            1 + if is_advective { (16.0 * (flow.across / flow.speed).powi(2)) as u32 } else { 0 }
        };
        let cut_prices: Vec<_> = mesh.faces().zip(&flows).map(price).collect();
        // Hanging faces add work, and a curved cell needs quadrature for every term.
        let cost = |cell| (2 + mesh.sides(cell).len() as u32) * if mesh.map(cell).bulges.is_some() { 3 } else { 2 };
        let owners = partition(&mesh, shape, &mesh.cells().map(cost).collect::<Vec<_>>(), &cut_prices);
        let images = if problem.case.mesh.periodic.is_empty() { Vec::new() } else { first_images(&mesh) };
        Ok(Self { mesh, owners: Arc::new(owners), flows, images })
    }

    /// One actor's share as the whole of the first actor's, with no neighbours.
    pub fn isolate(&self, actor: usize) -> Self {
        let owners = self.owners.iter().map(|&owner| if owner as usize == actor { 0 } else { NOBODY }).collect();
        Self {
            mesh: Arc::clone(&self.mesh),
            owners: Arc::new(owners),
            flows: self.flows.clone(),
            images: self.images.clone(),
        }
    }

    /// The actors of a face's inner and outer cell; the same one twice if only one cell has an actor.
    pub(super) fn holders(&self, face: FaceId) -> [u32; 2] {
        let face = self.mesh.face(face);
        let owners = [face.inner, face.outer.unwrap_or(face.inner)].map(|cell| self.owners[cell.index()]);
        owners.map(|owner| if owner == NOBODY { owners[0].min(owners[1]) } else { owner })
    }

    /// A face as the solver knows it.
    pub(super) fn face(&self, face: FaceId, level: u64) -> Face {
        let vertices = self.mesh.face(face).vertices.map(|vertex| *self.images.get(vertex as usize).unwrap_or(&vertex));
        Face { id: face.0.into(), level, holders: self.holders(face), vertices: vertices.map(u64::from) }
    }
}

/// Union-find over the vertices that the two cells of a face put at one corner of it.
fn first_images(mesh: &Mesh) -> Vec<u32> {
    let mut parents: Vec<_> = (0..mesh.vertex_count() as u32).collect();
    let root = |parents: &[u32], mut vertex: u32| {
        while parents[vertex as usize] != vertex {
            vertex = parents[vertex as usize];
        }
        vertex
    };
    for (cell, side) in mesh.cells().flat_map(|cell| mesh.sides(cell).iter().map(move |side| (cell, side))) {
        for (corner, &vertex) in side.embedding.corners.iter().zip(&mesh.face(side.face).vertices[..mesh.dimension()]) {
            if let Some(k) = corner.iter().position(|&halves| halves == 2) {
                let (a, b) = (root(&parents, vertex), root(&parents, mesh.cell_vertices(cell)[k]));
                parents[a.max(b) as usize] = a.min(b);
            }
        }
    }
    (0..parents.len() as u32).map(|vertex| root(&parents, vertex)).collect()
}
