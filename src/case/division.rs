//! What a partition must know of a case: the cost of each cell, and where the flow outruns diffusion.

use macrohdg_runtime::Actor;

use super::Material;
use super::selection::Centroids;
use crate::Result;
use crate::expression::Expr;
use crate::mesh::{Mesh, Work, partition, vector};

/// A cell's cost grows with its sides, as if it had this many more.
const COST_IN_SIDES: f64 = 2.0;
/// A curved cell needs quadrature for every term.
const CURVED_COST: f64 = 1.5;

/// Collective. The actor for each of this actor's cells, by the flow at `time`.
pub fn divide(actor: &mut Actor, mesh: &Mesh, materials: &[Material], time: f64) -> Result<Vec<u32>> {
    let mut flows = vec![[0.0; 3]; mesh.cell_count()];
    for (label, material) in materials.iter().enumerate().filter(|_| actor.count() > 1) {
        let cells = mesh.cells().filter(|&cell| mesh.cell_label(cell) == label);
        let (centroids, diffusivity) = (Centroids::cells(mesh, cells.clone()).at(time), material.diffusivity.entries());
        let size = diffusivity.iter().step_by(4).map(|entry| entry.expr.clone()).sum::<Expr>();
        let [x, y, z] = material.velocity.each_ref().map(|component| centroids.sample(&component.expr));
        let (velocity, diffusivity) = ([x?, y?, z?], centroids.sample(&size)?);
        for (k, cell) in cells.enumerate() {
            let velocity = velocity.each_ref().map(|component| component[k]);
            let speed = vector::norm(velocity);
            if speed.is_normal() && speed * mesh.map(cell).size() > diffusivity[k] {
                flows[cell.index()] = vector::scale(velocity, speed.recip());
            }
        }
    }
    partition(actor, mesh, |cell| {
        let factor = if mesh.map(cell).bulges.is_some() { CURVED_COST } else { 1.0 };
        Work { cost: factor * (COST_IN_SIDES + mesh.sides(cell).len() as f64), flow: flows[cell.index()] }
    })
}
