//! A coarse level of traces that are quadratic on each face, the range of Q, with Galerkin's matrix Qᵀ S Q.
//!
//! Linear functions lock on flat cells: most of them vary across the short direction, which costs too much energy.

use macrohdg_runtime::{Actor, Failure};

use super::matrix::TraceMatrix;
use super::pieces::{Node, Pieces};
use crate::algebra::{BlockStore, Csr, Lists, Multigrid, Precision, Reinforcement, Term};
use crate::solver::space::{FaceSpace, TraceSpace};
use crate::solver::system::System;

/// A level with this share of an actor's entries of S is factored in about the time of that actor's ILU,
const DIRECT_SHARE: f64 = 0.025;
/// up to this size, beyond which its fill in 3D outgrows that.
const MOST_DIRECT_ENTRIES: f64 = 1.5e5;

pub struct Quadratic {
    /// Q and Qᵀ of any one face, as block 0.
    prolongation: BlockStore,
    restriction: BlockStore,
    /// Block 0 on each face.
    each_face: Vec<Term>,
    /// S Q, in the places of the blocks of S.
    projected: BlockStore,
    /// The coarse unknown of each node of each face.
    unknowns: Vec<u32>,
    pub multigrid: Multigrid,
    on_faces: Vec<f64>,
    vector: Vec<f64>,
}

impl Quadratic {
    /// Collective.
    pub fn new(actor: &mut Actor, system: &System, matrix: &mut TraceMatrix) -> Result<Self, Failure> {
        let space = &*system.space;
        let (nodes, size) = (nodes(&space.reference), space.face_size());
        let value = |row: usize, node: usize| shape(&space.reference, nodes[node], row);
        let (width, entries) = (nodes.len(), 0..size * nodes.len());
        let by_columns = Vec::from_iter(entries.clone().map(|k| value(k % size, k / size)));
        let [mut prolongation, mut restriction] =
            [[size, width], [width, size]].map(|[rows, columns]| BlockStore::new(rows, columns, 1, Precision::Double));
        prolongation.set(0, &by_columns);
        restriction.set(0, &Vec::from_iter(entries.map(|k| value(k / width, k % width))));

        let diagonal = |count: usize, block: u32| (0..count as u32).map(move |k| Term { row: k, column: k, block });
        let mut projected = BlockStore::new(size, width, matrix.count as usize, Precision::Double);
        let (mut small, mut terms) = (vec![0.0; matrix.count as usize * width * width], Vec::new());
        let first_block = Vec::from_iter(diagonal(width, 0));
        for (block, small) in (0..).zip(small.chunks_mut(width * width)) {
            terms.clear();
            terms.extend(diagonal(width, block));
            matrix.blocks.add_products(1.0, &terms, &by_columns, projected.block_mut(block));
            restriction.add_products(1.0, &first_block, projected.block_mut(block), small);
        }

        let Pieces { count, of_nodes: unknowns, shared } = Pieces::new(actor, system, &nodes, &matrix.strengths)?;
        let members = Lists::grouped(count, &Vec::from_iter(unknowns.iter().copied().zip(0_u32..)));
        let (small, all, rows) = (&small, &unknowns, &matrix.rows);
        let galerkin = Csr::from_rows(count, |row| {
            members.get(row).iter().map(|&node| (node as usize / width, node as usize % width)).flat_map(|(face, i)| {
                rows.get(face).iter().flat_map(move |term| {
                    let (columns, first) = (term.column as usize * width, term.block as usize * width * width);
                    (0..width).map(move |j| (all[columns + j] as usize, small[first + j * width + i]))
                })
            })
        });
        let mut entries = [(matrix.rows.items().len() * size * size) as f64];
        actor.sum(&mut entries)?;
        let direct_entries = (DIRECT_SHARE * entries[0] / actor.count() as f64).min(MOST_DIRECT_ENTRIES);
        let parents = parents(&nodes, &unknowns, count);
        let has_edges = nodes.iter().any(|node| node.ends[0] != node.ends[1]);
        let reinforcement =
            Reinforcement { parents: has_edges.then_some(&parents), direct_entries: direct_entries as usize };
        Ok(Self {
            multigrid: Multigrid::reinforced(actor, galerkin, &shared, Some(reinforcement))?,
            each_face: diagonal(space.free, 0).collect(),
            on_faces: vec![0.0; unknowns.len()],
            vector: vec![0.0; count],
            prolongation,
            restriction,
            projected,
            unknowns,
        })
    }

    /// Collective. Finds the correction for a residual.
    pub fn solve(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64]) -> Result<(), Failure> {
        let Self { restriction, each_face, unknowns, multigrid, on_faces, vector, .. } = self;
        on_faces.fill(0.0);
        restriction.add_products(1.0, each_face, r, on_faces);
        vector.fill(0.0);
        let width = on_faces.len() / space.free.max(1);
        for face in 0..space.free {
            // Both holders have the whole residual of a shared face.
            let share = if space.halo.is_shared(face) { 0.5 } else { 1.0 };
            (face * width..(face + 1) * width).for_each(|k| vector[unknowns[k] as usize] += share * on_faces[k]);
        }
        multigrid.solve(actor, vector)?;
        unknowns.iter().zip(on_faces).for_each(|(&unknown, value)| *value = vector[unknown as usize]);
        Ok(())
    }

    /// Subtracts this actor's term of S times the correction.
    pub fn subtract_product(&self, space: &TraceSpace, matrix: &TraceMatrix, w: &mut [f64]) {
        matrix.subtract_with(&self.projected, space, &self.on_faces, w);
    }

    /// Adds the correction.
    pub fn prolong(&self, z: &mut [f64]) {
        self.prolongation.add_products(1.0, &self.each_face, &self.on_faces, z);
    }
}

/// The vertices of a face, and its edges if it has more unknowns than those.
fn nodes(face: &FaceSpace) -> Vec<Node> {
    let (vertices, has_edges) = (face.coarse_size() / face.components, face.size() > face.coarse_size());
    let pairs = (0..vertices).flat_map(|a| (0..=a).map(move |b| [a, b])).filter(|[a, b]| has_edges || a == b);
    (0..face.components).flat_map(|component| pairs.clone().map(move |ends| Node { component, ends })).collect()
}

/// For each coarse unknown, those at the ends of its edge. The linear functions are the next level.
fn parents(nodes: &[Node], unknowns: &[u32], count: usize) -> Vec<[u32; 2]> {
    let mut parents = vec![[0; 2]; count];
    for (k, &Node { component, ends }) in nodes.iter().enumerate() {
        let ends = ends.map(|end| nodes.iter().position(|node| node.component == component && node.ends == [end; 2]));
        for face in unknowns.chunks(nodes.len()) {
            parents[face[k] as usize] = ends.map(|end| face[end.unwrap_or(k)]);
        }
    }
    parents
}

/// The value of a node's function for one unknown of the face.
fn shape(face: &FaceSpace, Node { component, ends }: Node, row: usize) -> f64 {
    let first = component * face.coarse_size() / face.components;
    let [a, b] = ends.map(|end| face.prolongation[(row, first + end)]);
    match (face.size() > face.coarse_size(), ends[0] == ends[1]) {
        (false, _) => a,
        (true, true) => a * (2.0 * a - 1.0),
        (true, false) => 4.0 * a * b,
    }
}
