//! What a problem would need on a layout, found without solving it.

use macrohdg_runtime::Actor;

use super::auto::Plan;
use super::domain::Domain;
use super::memory::{Machine, WORD};
use crate::Result;
use crate::mesh::Group;

/// The same on every actor.
pub struct Survey {
    pub dimension: usize,
    pub cells: usize,
    pub faces: usize,
    /// Each with its cells, or its faces.
    pub groups: Vec<(Group, usize)>,
    /// The faces of each variable's boundaries and interfaces, as the case states them.
    pub entries: Vec<usize>,
    /// Of any one actor.
    pub most_cells: usize,
    pub most_neighbours: usize,
    /// Summed over the actors.
    pub neighbours: usize,
    /// What one product sends within ranks, between the ranks of a node, and between nodes.
    pub bytes: [usize; 3],
    /// The actors with cells on the machine, for each one in the job.
    pub stand_for: f64,
    /// That of the variables which need the most memory.
    pub plan: Plan,
}

impl Survey {
    /// Collective. If the `machine` has more actors than the job, the layout's figures are scaled to it.
    /// `domain` is the one that the `plan` is for, and `all` are those of the case's variables.
    pub fn new(actor: &mut Actor, (domain, plan): (&Domain, Plan), all: &[Domain], machine: Machine) -> Result<Self> {
        let (mesh, neighbours) = (&domain.mesh, &domain.space.halo.neighbours);
        let (mut members, mut entries) = (vec![0.0; mesh.groups().len()], Vec::new());
        let of_faces = mesh.faces().filter(|&face| mesh.inner(face).is_some()).map(|face| mesh.face_groups(face));
        mesh.cells()
            .map(|cell| mesh.cell_groups(cell))
            .chain(of_faces)
            .flatten()
            .for_each(|&group| members[group as usize] += 1.0);
        for own in all {
            let mut faces = vec![0.0; own.problem.physics.entries().count()];
            own.boundary
                .iter()
                .chain(&own.interfaces)
                .filter(|face| own.is_inner(face))
                .for_each(|face| faces[face.entry] += 1.0);
            entries.extend(
                own.problem
                    .physics
                    .entries()
                    .zip(faces)
                    .filter(|(entry, _)| !entry.name.is_empty())
                    .map(|(_, faces)| faces),
            );
        }

        let [nodes, ranks] = first_actors(actor.shape());
        let are_together = |firsts: &[usize], peer: usize| {
            firsts.partition_point(|&first| first <= peer) == firsts.partition_point(|&first| first <= actor.id())
        };
        let mut bytes = [0.0; 3];
        for (peer, faces) in neighbours {
            let link = 2 - usize::from(are_together(&nodes, *peer)) - usize::from(are_together(&ranks, *peer));
            bytes[link] += WORD * (faces.len() * domain.space.face_size()) as f64;
        }
        let (mut most, mut links) =
            ([mesh.cell_count(), neighbours.len()].map(|count| count as f64), [neighbours.len() as f64]);
        actor.max(&mut most)?;
        for sums in [&mut members[..], &mut entries, &mut bytes, &mut links] {
            actor.sum(sums)?;
        }
        let busy = |actors: f64| actors.min(mesh.total_cells() as f64);
        let more = busy(machine.actors) / busy(actor.count() as f64);
        Ok(Self {
            dimension: mesh.dimension(),
            cells: mesh.total_cells(),
            faces: mesh.total_faces(),
            groups: mesh.groups().iter().cloned().zip(members.into_iter().map(|count| count as usize)).collect(),
            entries: entries.into_iter().map(|count| count as usize).collect(),
            most_cells: (most[0] / more).ceil() as usize,
            most_neighbours: most[1] as usize,
            neighbours: (more * links[0]) as usize,
            bytes: bytes.map(|bytes| (bytes * more.powf(1.0 / mesh.dimension() as f64)) as usize),
            stand_for: more,
            plan,
        })
    }
}

/// Of each node, and of each rank.
fn first_actors(shape: &[Vec<usize>]) -> [Vec<usize>; 2] {
    let firsts = |sizes: Vec<usize>| {
        sizes.into_iter().scan(0, |next, size| Some(std::mem::replace(next, *next + size))).collect()
    };
    [shape.iter().map(|ranks| ranks.iter().sum()).collect(), shape.concat()].map(firsts)
}
