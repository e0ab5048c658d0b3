//! Carries u to a refined and repartitioned mesh, and makes a trace of it for a solve to start from.

use std::collections::BTreeMap;

use macrohdg_runtime::{Actor, Packet};
use rustc_hash::FxHashMap;

use super::discrete::Discrete;
use super::solution::Solution;
use crate::Result;
use crate::algebra::{Pattern, Sparse};
use crate::case::Condition;
use crate::element::{Barycentric, Space, blend};
use crate::mesh::{Origin, child_corners};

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

/// Where the cells of a refined mesh came from, and the actors that they went to.
pub struct Lineage {
    pub origins: Vec<Origin>,
    pub numbers: Vec<u32>,
    pub owners: Vec<u32>,
}

/// Collective. Gives each cell of `fine` the solution of the cell of `coarse` that it came from.
pub fn inherit(actor: &mut Actor, coarse: &Discrete, lineage: &Lineage, fine: &mut Discrete) -> Result<()> {
    let (space, size) = (&fine.domain.element.cell, fine.domain.element.cell.size());
    let to_child = |child| Interpolation::new(space, &child_corners(space.dimension(), child), &space.nodes);
    let to_children: Vec<_> = (0..1 << space.dimension()).map(to_child).collect();
    let (mut packets, mut values) = (BTreeMap::<_, Packet>::new(), vec![0.0; size]);
    let mut store = |number: u32, values: &[f64]| {
        let cell = fine.domain.mesh.find(number).expect("values go where their cell went");
        fine.solution.u[fine.domain.places[cell.index()] as usize * size..][..size].copy_from_slice(values);
    };
    for ((&Origin { parent, child }, &number), &owner) in
        lineage.origins.iter().zip(&lineage.numbers).zip(&lineage.owners)
    {
        let u = &coarse.solution.u[coarse.domain.places[parent.index()] as usize * size..][..size];
        match child {
            Some(child) => to_children[usize::from(child)].apply(u, &mut values),
            None => values.copy_from_slice(u),
        }
        if owner as usize == actor.id() {
            store(number, &values);
        } else {
            packets.entry(owner as usize).or_default().put(&[number]).put(&values);
        }
    }
    for (_, packet) in actor.deliver(packets)? {
        let mut records = packet.read();
        while let &[number] = records.take() {
            store(number, records.take());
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
            // The two sides of a contact do not meet, and nor do two actors' on a face that is given.
            let (face, is_given) = (domain.faces[side.face as usize], side.face as usize >= domain.space.free);
            let is_contact = matches!(domain.problem.condition_on(&domain.mesh, face), Some(Condition::Contact(_)));
            if !(domain.mesh.is_boundary(face) || is_contact || (is_given && domain.mesh.owner_across(face).is_some()))
            {
                values.iter_mut().for_each(|value| *value *= 0.5);
            }
            domain.space.scatter(&[side], &values, 1, trace);
        }
    }
    Ok(domain.space.halo.sum(actor, face.size(), trace)?)
}
