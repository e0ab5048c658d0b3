//! What a partition must know of a case: the cost of each cell, and along which directions it is coupled most.

use std::array::from_fn;

use macrohdg_runtime::Actor;

use super::Material;
use super::transport::Transport;
use crate::Result;
use crate::mesh::{CellId, Mesh, Point, Work, partition, vector};

/// A cell's cost grows with its sides, as if it had this many more.
const COST_IN_SIDES: f64 = 2.0;
/// A curved cell needs quadrature for every term.
const CURVED_COST: f64 = 1.5;
/// Diffusion along an axis is stiff if it is this much faster than the slowest transport, as across a cell of 5:1.
const STIFFNESS: f64 = 25.0;

/// Collective. The actor for each of this actor's cells, by the coefficients at `time`.
pub fn divide(actor: &mut Actor, mesh: &Mesh, materials: &[Material], time: f64) -> Result<Vec<u32>> {
    let mut works = Vec::new();
    if actor.count() > 1 {
        works.resize(mesh.cell_count(), Work::plain(0.0));
        Transport::sample(mesh, materials, time, |cell, at| works[cell.index()] = work(mesh, cell, at))?;
    }
    partition(actor, mesh, |cell| works[cell.index()])
}

fn work(mesh: &Mesh, cell: CellId, Transport { velocity, diffusivity }: Transport) -> Work {
    let (map, axes, speed) = (mesh.map(cell), 0..mesh.dimension(), vector::norm(velocity));
    let is_directed = speed.is_normal() && axes.clone().all(|i| speed * map.size() > diffusivity[i][i]);
    let widths: Point = from_fn(|i| {
        let along = map.corners[..=map.dimension].iter().map(|corner| corner[i]);
        along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
    });
    let diffusion = |i: usize| diffusivity[i][i] / widths[i] / widths[i];
    let advection = axes.clone().map(|i| velocity[i].abs() / widths[i]).fold(0.0, f64::max);
    let slowest = advection + axes.clone().map(diffusion).fold(f64::MAX, f64::min);
    Work {
        cost: if map.bulges.is_some() { CURVED_COST } else { 1.0 } * (COST_IN_SIDES + mesh.sides(cell).len() as f64),
        flow: if is_directed { vector::scale(velocity, speed.recip()) } else { [0.0; 3] },
        stiff: from_fn(|i| axes.contains(&i) && diffusion(i) > STIFFNESS * slowest),
    }
}
