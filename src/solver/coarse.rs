//! The coarse level: traces that are linear on each face and continuous at the macro-vertices, the range of P.
//!
//! Its matrix is Galerkin's. It is m^d times smaller than the mesh, so each rank keeps all of it.

use std::sync::Arc;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::domain::{Distribution, Domain};
use super::pool::pooled;
use super::system::System;
use crate::Result;
use crate::algebra::{Csr, Multigrid, MultigridScratch, Table};

/// The coarse matrix while the groups' matrices are added.
pub struct CoarseSums {
    /// The coarse unknown at each vertex of each free face.
    unknowns: Vec<u32>,
    size: usize,
    entries: FxHashMap<[u32; 2], f64>,
    /// P on one face.
    prolongation: Table,
    /// Pᵀ S and S P of the last matrix S, with a table for each side that P acts on.
    thin: [Vec<Table>; 2],
    /// Pᵀ S P, with a table for each pair of sides.
    galerkin: Vec<Table>,
}

pub struct Coarse {
    unknowns: Vec<u32>,
    /// `None` if the matrix is singular, as it can be with no diffusion. The sweeps then work alone.
    solver: Arc<Option<Multigrid>>,
    at_faces: Vec<f64>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
    scratch: MultigridScratch,
}

impl CoarseSums {
    /// Collective.
    pub fn new(actor: &mut Actor, domain: &Domain) -> Result<Self> {
        let shared = actor.share(|| Ok(number_vertices(&domain.whole)))?;
        let ((numbers, size), mesh) = (&*shared, domain.mesh());
        let vertices =
            domain.faces[..domain.free].iter().flat_map(|&face| &mesh.face(face).vertices[..mesh.dimension()]);
        let unknowns = vertices.map(|&vertex| numbers[vertex as usize]).collect();
        let face = &domain.element.face;
        let prolongation = Table::from_fn(face.size(), mesh.dimension(), |node, vertex| face.nodes[node][vertex]);
        let (entries, thin, galerkin) = Default::default();
        Ok(Self { unknowns, size: *size, entries, prolongation, thin, galerkin })
    }

    /// Adds the members of a group, and gives Pᵀ S and S P.
    pub fn add(&mut self, domain: &Domain, system: &System, group: usize, matrix: &Table) -> &[Vec<Table>; 2] {
        let Self { prolongation, thin: [restricted, prolonged], galerkin, .. } = self;
        let (size, dimension, sides) =
            (domain.face_size(), domain.element.dimension(), matrix.rows() / domain.face_size());
        for (tables, count) in [(&mut *restricted, sides), (prolonged, sides), (galerkin, sides * sides)] {
            tables.resize_with(count.max(tables.len()), Table::default);
        }
        for side in 0..sides {
            restricted[side].reset(dimension, matrix.columns());
            restricted[side].add_transposed_product_from(1.0, prolongation, matrix, side * size);
            prolonged[side].reset(matrix.rows(), dimension);
            prolonged[side].add_product_from(1.0, matrix, side * size, prolongation);
            for (other, block) in galerkin[side * sides..][..sides].iter_mut().enumerate() {
                block.reset(dimension, dimension);
                block.add_product_from(1.0, &restricted[side], other * size, prolongation);
            }
        }

        // Sides meet at vertices, so a member's entries are merged before they are looked up.
        let (mut distinct, mut slots, mut merged) = (Vec::new(), Vec::new(), Vec::new());
        for member in system.groups[group].members.clone() {
            distinct.clear();
            slots.clear();
            for (side, port) in
                system.ports(member).iter().enumerate().filter(|(_, port)| (port.face as usize) < domain.free)
            {
                for (k, &vertex) in port.turn.vertices()[..dimension].iter().enumerate() {
                    let unknown = self.unknowns[port.face as usize * dimension + vertex as usize];
                    let slot = distinct.iter().position(|&known| known == unknown).unwrap_or(distinct.len());
                    distinct.resize(distinct.len().max(slot + 1), unknown);
                    slots.push((side, k, slot));
                }
            }
            merged.clear();
            merged.resize(distinct.len().pow(2), 0.0);
            for &(side, i, row) in &slots {
                for &(other, j, column) in &slots {
                    merged[row * distinct.len() + column] += galerkin[side * sides + other][(i, j)];
                }
            }
            let places = distinct.iter().flat_map(|&row| distinct.iter().map(move |&column| [row, column]));
            places.zip(&merged).for_each(|(place, value)| *self.entries.entry(place).or_default() += value);
        }
        &self.thin
    }

    /// Collective.
    pub fn finish(self, actor: &mut Actor, domain: &Domain) -> Result<Coarse> {
        let size = self.size;
        let triplets: Vec<_> =
            self.entries.into_iter().flat_map(|([i, j], value)| [i.into(), j.into(), value]).collect();
        let solver = pooled(actor, &triplets, |parts| {
            let triplets = parts.iter().flat_map(|part| part.as_chunks().0);
            let entries: Vec<_> = triplets.map(|&[i, j, value]| (i as u32, (j as u32, value))).collect();
            Ok((size > 0).then(|| Multigrid::new(Csr::from_entries(size, size, &entries)).ok()).flatten())
        })?;
        Ok(Coarse {
            at_faces: vec![0.0; domain.free * domain.element.dimension()],
            rhs: vec![0.0; size],
            solution: vec![0.0; size],
            scratch: MultigridScratch::default(),
            unknowns: self.unknowns,
            solver,
        })
    }
}

impl Coarse {
    /// Collective. `restrict` adds this actor's part of Pᵀ r at the vertices of each face; the solution comes back there.
    pub fn correct(&mut self, actor: &mut Actor, restrict: impl FnOnce(&mut [f64])) -> Result<&[f64]> {
        self.at_faces.fill(0.0);
        if let Some(solver) = &*self.solver {
            restrict(&mut self.at_faces);
            self.rhs.fill(0.0);
            self.unknowns.iter().zip(&self.at_faces).for_each(|(&unknown, value)| self.rhs[unknown as usize] += value);
            actor.sum(&mut self.rhs)?;
            solver.solve(&self.rhs, &mut self.solution, &mut self.scratch);
            self.unknowns.iter().zip(&mut self.at_faces).for_each(|(&k, value)| *value = self.solution[k as usize]);
        }
        Ok(&self.at_faces)
    }
}

/// The coarse unknown of each vertex of a free face, and their count. Periodic images are one unknown.
fn number_vertices(whole: &Distribution) -> (Vec<u32>, usize) {
    let mesh = &*whole.mesh;
    let mut parents: Vec<_> = (0..mesh.vertex_count() as u32).collect();
    let root = |parents: &[u32], mut vertex: u32| {
        while parents[vertex as usize] != vertex {
            vertex = parents[vertex as usize];
        }
        vertex as usize
    };
    for (cell, side) in mesh.cells().flat_map(|cell| mesh.sides(cell).iter().map(move |side| (cell, side))) {
        for (corner, &vertex) in side.embedding.corners.iter().zip(&mesh.face(side.face).vertices[..mesh.dimension()]) {
            let image = corner.iter().position(|&halves| halves == 2).map(|k| mesh.cell_vertices(cell)[k]);
            if let Some(image) = image.filter(|&image| image != vertex) {
                let (a, b) = (root(&parents, vertex), root(&parents, image));
                parents[a.max(b)] = a.min(b) as u32;
            }
        }
    }
    let mut numbers = vec![0; mesh.vertex_count()];
    for face in mesh.faces().filter(|&face| whole.is_free(face)) {
        mesh.face(face).vertices[..mesh.dimension()].iter().for_each(|&vertex| numbers[root(&parents, vertex)] = 1);
    }
    let mut count = 0;
    for vertex in 0..numbers.len() {
        // A root comes before its images.
        let (first, used) = (root(&parents, vertex as u32), numbers[vertex]);
        numbers[vertex] = if first == vertex { count } else { numbers[first] };
        count += used;
    }
    (numbers, count as usize)
}
