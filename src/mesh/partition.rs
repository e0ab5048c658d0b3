//! Divides the cells among the actors.

use super::Mesh;
use crate::algebra::{self, Graph};

/// The actor of each cell, as [`algebra::partition`] gives it. `face_weight` is the price of cutting a face.
pub fn partition(mesh: &Mesh, shape: &[Vec<usize>], cost: &[u32], face_weight: &[u32]) -> Vec<u32> {
    if shape == [[1]] {
        return vec![0; mesh.cell_count()];
    }
    let mut graph = Graph::default();
    for cell in mesh.cells() {
        let faces = mesh.sides(cell).iter().map(|side| side.face);
        let neighbours = faces.filter_map(|face| Some((mesh.face(face).across(cell)?.0, face_weight[face.index()])));
        graph.push(cost[cell.index()], neighbours);
    }
    algebra::partition(&graph, shape)
}
