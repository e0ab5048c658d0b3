//! Carries u to a refined and repartitioned mesh, and makes a trace of it for a solve to start from.

use std::collections::BTreeMap;

use macrohdg_runtime::{Actor, Packet};
use rustc_hash::FxHashMap;

use super::discrete::Discrete;
use super::solution::Solution;
use crate::Result;
use crate::algebra::{Pattern, Sparse};
use crate::element::{Barycentric, Space, blend};
use crate::mesh::{CellId, Origin, child_corners};

/// Takes a function on a cell to its values at some points.
struct Interpolation(Pattern, Vec<f64>);

impl Interpolation {
    /// The points are barycentric in a simplex, whose corners in the cell are counted in halves.
    fn new(space: &Space, corners: &[[u8; 4]], points: &[Barycentric]) -> Self {
        let corners: Vec<_> = corners.iter().map(|corner| corner.map(|halves| f64::from(halves) / 2.0)).collect();
        let (pattern, weights) = space.interpolation(points.iter().map(|&point| blend(&corners, point)));
        Self(pattern, weights)
    }

    fn apply(&self, u: &[f64], values: &mut [f64]) {
        let matrix = Sparse { pattern: &self.0, values: &self.1 };
        values
            .iter_mut()
            .enumerate()
            .for_each(|(i, value)| *value = matrix.row(i).map(|(j, weight)| weight * u[j]).sum());
    }
}

/// Collective. Gives each cell of `fine` the solution of the cell of `coarse` that it came from.
pub fn inherit(actor: &mut Actor, coarse: &Discrete, origins: &[Origin], fine: &mut Discrete) -> Result<()> {
    let space = &fine.domain.element.cell;
    let mut messages = BTreeMap::<_, Packet>::new();
    for (&parent, u) in coarse.domain.cells.iter().zip(coarse.solution.u.chunks(space.size())) {
        let first = origins.partition_point(|origin| origin.parent < parent);
        let children = origins[first..].iter().take_while(|origin| origin.parent == parent).count();
        let owners = &fine.domain.whole.owners[first..first + children];
        for (_, &owner) in owners.iter().enumerate().filter(|&(k, owner)| !owners[..k].contains(owner)) {
            messages.entry(owner as usize).or_default().put(&[parent.0]).put(u);
        }
    }
    let (received, mut parents) = (actor.deliver(messages)?, FxHashMap::default());
    for mut records in received.iter().map(|(_, packet)| packet.read()) {
        while let &[parent] = records.take() {
            parents.insert(CellId(parent), records.take::<f64>());
        }
    }

    let dimension = space.dimension();
    let to_child = |child| Interpolation::new(space, &child_corners(dimension, child), &space.nodes);
    let to_children: Vec<_> = (0..1 << dimension).map(to_child).collect();
    for (cell, u) in fine.domain.cells.iter().zip(fine.solution.u.chunks_mut(space.size())) {
        let Origin { parent, child } = origins[cell.index()];
        match child {
            Some(child) => to_children[usize::from(child)].apply(parents[&parent], u),
            None => u.copy_from_slice(parents[&parent]),
        }
    }
    set_trace(actor, fine)
}

/// Collective. Makes the trace the mean of u on each face's two sides.
pub fn set_trace(
    actor: &mut Actor,
    Discrete { domain, solution: Solution { u, trace, .. }, .. }: &mut Discrete,
) -> Result<()> {
    let (space, face) = (&domain.element.cell, &domain.element.face);
    let (mut to_sides, mut values) = (FxHashMap::default(), vec![0.0; face.size()]);
    trace.fill(0.0);
    for (number, (cell, u)) in domain.each_cell().zip(u.chunks(space.size())).enumerate() {
        for (embedding, &side) in cell.layout.sides.iter().zip(domain.space.cells.get(number)) {
            to_sides
                .entry(*embedding)
                .or_insert_with(|| Interpolation::new(space, &embedding.corners, &face.nodes))
                .apply(u, &mut values);
            if domain.face(side.face as usize).outer.is_some() {
                values.iter_mut().for_each(|value| *value *= 0.5);
            }
            domain.space.scatter(&[side], &values, 1, trace);
        }
    }
    Ok(domain.space.halo.sum(actor, face.size(), trace)?)
}
