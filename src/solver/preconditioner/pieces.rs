//! The coarse unknowns at a vertex or on an edge: one for each piece of the faces around it.
//!
//! Two good conductors that touch only there exchange next to nothing, so a coarse space that tied them together would
//! miss the slowest errors. Faces form a piece through the elements between them, but not through one that is far weaker
//! than its neighbour.

use macrohdg_runtime::{Actor, Failure, Packet};
use rustc_hash::FxHashMap;

use crate::rendezvous::mix;
use crate::solver::space::{Face, TraceSpace};
use crate::solver::system::System;

/// An element joins a face to its others if it has this share of their strength. Cells of one material differ by less.
const LEAST_SHARE: f64 = 0.02;

/// A coarse function of a face: its component, and the two vertices of the face between which it peaks.
#[derive(Clone, Copy)]
pub struct Node {
    pub component: usize,
    pub ends: [usize; 2],
}

impl Node {
    /// The same on all faces that have the node.
    fn name(self, face: &Face) -> (usize, u64, u64) {
        let [a, b] = self.ends.map(|end| face.vertices[end]);
        (2 * self.component + usize::from(self.ends[0] == self.ends[1]), a.min(b), a.max(b))
    }
}

pub struct Pieces {
    pub count: usize,
    /// That of each node of each free face.
    pub of_nodes: Vec<u32>,
    /// Those on faces between actors, with their names in the whole job.
    pub shared: Vec<(u32, u64)>,
}

impl Pieces {
    /// Collective. `strengths` has the size of each group's matrix.
    pub fn new(actor: &mut Actor, system: &System, nodes: &[Node], strengths: &[f64]) -> Result<Self, Failure> {
        let space = &*system.space;
        let elements = || {
            let groups = system.groups.iter().zip(strengths);
            groups.flat_map(|(group, &strength)| group.elements.clone().map(move |k| (system.sides(k), strength)))
        };
        let faces = |sides| space.free_sides(sides).map(|(_, side)| side.face as usize);
        let mut totals = vec![0.0; space.free];
        // A term on one face joins no two, and must not part them.
        for (sides, strength) in elements().filter(|(sides, _)| sides.len() > 1) {
            faces(sides).for_each(|face| totals[face] += strength);
        }
        space.halo.sum(actor, 1, &mut totals)?;

        let (mut parents, mut named) = (Vec::from_iter(0..(space.free * nodes.len()) as u32), Vec::new());
        for (sides, strength) in elements() {
            named.clear();
            for face in faces(sides).filter(|&face| strength >= LEAST_SHARE * totals[face]) {
                let names = nodes.iter().map(|node| node.name(&space.faces[face]));
                named.extend(names.zip((face * nodes.len()) as u32..));
            }
            named.sort_unstable();
            for pair in named.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
                let [a, b] = [pair[0].1, pair[1].1].map(|node| root(&mut parents, node));
                parents[a.max(b) as usize] = a.min(b);
            }
        }
        // A parent comes before its children, so it already has its number.
        let (mut of_nodes, mut count) = (parents, 0);
        for node in 0..of_nodes.len() {
            let parent = of_nodes[node] as usize;
            of_nodes[node] = if parent == node { count as u32 } else { of_nodes[parent] };
            count += usize::from(parent == node);
        }
        let names = name_shared(actor, space, &of_nodes, nodes.len(), count)?;

        // Pieces that are joined only through other actors become one here too.
        let (mut known, mut shared, mut count) = (FxHashMap::default(), Vec::new(), 0);
        let numbers = Vec::from_iter(names.into_iter().map(|name| {
            let number = name.map_or(count, |name| *known.entry(name).or_insert(count));
            if number == count {
                shared.extend(name.map(|name| (number, name)));
                count += 1;
            }
            number
        }));
        of_nodes.iter_mut().for_each(|piece| *piece = numbers[*piece as usize]);
        Ok(Self { count: count as usize, of_nodes, shared })
    }
}

fn root(parents: &mut [u32], mut node: u32) -> u32 {
    while parents[node as usize] != node {
        parents[node as usize] = parents[parents[node as usize] as usize];
        node = parents[node as usize];
    }
    node
}

/// Collective. A piece takes the highest name that any of its nodes on shared faces has, which takes a round for each
/// actor that it passes.
fn name_shared(
    actor: &mut Actor,
    space: &TraceSpace,
    of_nodes: &[u32],
    nodes: usize,
    count: usize,
) -> Result<Vec<Option<u64>>, Failure> {
    let on = |faces: &[usize]| Vec::from_iter(faces.iter().flat_map(|face| face * nodes..(face + 1) * nodes));
    let borders = Vec::from_iter(space.halo.neighbours.iter().map(|(peer, faces)| (*peer, on(faces))));
    let mut names = vec![0; count];
    for &node in borders.iter().flat_map(|(_, border)| border) {
        let name = &mut names[of_nodes[node] as usize];
        *name = mix(mix(space.faces[node / nodes].id) ^ (node % nodes) as u64).max(*name).max(1);
    }
    loop {
        for (peer, border) in &borders {
            let own = Vec::from_iter(border.iter().map(|&node| names[of_nodes[node] as usize]));
            actor.send_packet(*peer, &Packet::of(&own));
        }
        actor.flush();
        let mut has_news = [0.0];
        for (peer, border) in &borders {
            actor.receive_packet(*peer, |mut packet| {
                for (&node, &theirs) in border.iter().zip(packet.take::<u64>()) {
                    let name = &mut names[of_nodes[node] as usize];
                    if theirs > *name {
                        (*name, has_news) = (theirs, [1.0]);
                    }
                }
            })?;
        }
        actor.max(&mut has_news)?;
        if has_news == [0.0] {
            return Ok(names.into_iter().map(|name| (name != 0).then_some(name)).collect());
        }
    }
}
