//! The coarse level: traces that are linear on each face and continuous at the vertices, the range of P.
//!
//! Its matrix is Galerkin's, Pᵀ S P. Each actor gives the terms of its own elements to a multigrid.

use macrohdg_runtime::{Actor, Failure};
use rustc_hash::FxHashMap;

use crate::algebra::{Csr, Multigrid, Table};
use crate::rendezvous::mix;
use crate::solver::space::TraceSpace;
use crate::solver::system::System;

/// The coarse matrix while the groups' matrices are added.
pub struct CoarseSums {
    /// How many coarse unknowns this actor's faces have.
    size: usize,
    /// Those of each free face.
    rows: Vec<u32>,
    /// Those on faces between actors, with their names in the whole job.
    shared: Vec<(u32, u64)>,
    entries: FxHashMap<[u32; 2], f64>,
    /// Pᵀ S and S P of the last matrix S, with a table for each side that P acts on.
    projected: [Vec<Table>; 2],
    /// Pᵀ S P, with a table for each pair of sides.
    galerkin: Vec<Table>,
}

pub struct Coarse {
    rows: Vec<u32>,
    pub multigrid: Multigrid,
    on_faces: Vec<f64>,
    vector: Vec<f64>,
}

impl CoarseSums {
    pub fn new(space: &TraceSpace) -> Self {
        let (coarse_size, components) = (space.reference.coarse_size(), space.reference.components);
        let vertices = coarse_size / components;
        let (mut numbers, mut shared) = (FxHashMap::default(), Vec::new());
        let mut rows = Vec::with_capacity(space.free * coarse_size);
        for (number, face) in space.faces[..space.free].iter().enumerate() {
            for k in 0..coarse_size {
                let (name, next) = (mix(face.vertices[k % vertices]) ^ (k / vertices) as u64, numbers.len() as u32);
                let (row, is_shared) = numbers.entry(name).or_insert((next, false));
                if space.halo.is_shared(number) && !std::mem::replace(is_shared, true) {
                    shared.push((*row, name));
                }
                rows.push(*row);
            }
        }
        let (entries, projected, galerkin) = Default::default();
        Self { size: numbers.len(), rows, shared, entries, projected, galerkin }
    }

    /// Adds the elements of a group, and gives Pᵀ S and S P.
    pub fn add(&mut self, system: &System, group: usize, matrix: &Table) -> &[Vec<Table>; 2] {
        let (Self { projected: [restricted, prolonged], galerkin, .. }, reference) =
            (&mut *self, &system.space.reference);
        let (size, coarse_size, sides) = (reference.size(), reference.coarse_size(), matrix.rows() / reference.size());
        for (tables, count) in [(&mut *restricted, sides), (prolonged, sides), (galerkin, sides * sides)] {
            tables.resize_with(count.max(tables.len()), Table::default);
        }
        for side in 0..sides {
            restricted[side].reset(coarse_size, matrix.columns());
            restricted[side].add_transposed_product_from(1.0, &reference.prolongation, matrix, side * size);
            prolonged[side].reset(matrix.rows(), coarse_size);
            prolonged[side].add_product_from(1.0, matrix, side * size, &reference.prolongation);
            for (other, block) in galerkin[side * sides..][..sides].iter_mut().enumerate() {
                block.reset(coarse_size, coarse_size);
                block.add_product_from(1.0, &restricted[side], other * size, &reference.prolongation);
            }
        }

        // Sides meet at vertices, so an element's entries are merged before they are looked up.
        let (mut distinct, mut slots, mut merged) = (Vec::new(), Vec::new(), Vec::new());
        for element in system.groups[group].elements.clone() {
            distinct.clear();
            slots.clear();
            for (number, side) in system.space.free_sides(system.sides(element)) {
                for (k, &own) in reference.coarse_permutation(side.orientation).iter().enumerate() {
                    let row = self.rows[side.face as usize * coarse_size + own as usize];
                    let slot = distinct.iter().position(|&known| known == row).unwrap_or(distinct.len());
                    distinct.resize(distinct.len().max(slot + 1), row);
                    slots.push((usize::from(number), k, slot));
                }
            }
            merged.clear();
            merged.resize(distinct.len().pow(2), 0.0);
            for &(side, i, row) in &slots {
                for &(other, j, column) in &slots {
                    merged[row * distinct.len() + column] += self.galerkin[side * sides + other][(i, j)];
                }
            }
            let places = distinct.iter().flat_map(|&row| distinct.iter().map(move |&column| [row, column]));
            places.zip(&merged).for_each(|(place, value)| *self.entries.entry(place).or_default() += value);
        }
        &self.projected
    }

    /// Collective.
    pub fn finish(self, actor: &mut Actor) -> Result<Coarse, Failure> {
        let entries = Vec::from_iter(self.entries.into_iter().map(|([i, j], value)| (i, (j, value))));
        let matrix = Csr::from_entries(self.size, self.size, &entries);
        drop(entries);
        Ok(Coarse {
            multigrid: Multigrid::new(actor, matrix, &self.shared)?,
            on_faces: vec![0.0; self.rows.len()],
            vector: vec![0.0; self.size],
            rows: self.rows,
        })
    }
}

impl Coarse {
    /// Collective. `restrict` adds this actor's part of Pᵀ r at the vertices of each face; the solution comes back there.
    pub fn solve(&mut self, actor: &mut Actor, restrict: impl FnOnce(&mut [f64])) -> Result<&[f64], Failure> {
        self.on_faces.fill(0.0);
        restrict(&mut self.on_faces);
        self.vector.fill(0.0);
        self.rows.iter().zip(&self.on_faces).for_each(|(&row, value)| self.vector[row as usize] += value);
        self.multigrid.solve(actor, &mut self.vector)?;
        self.rows.iter().zip(&mut self.on_faces).for_each(|(&row, value)| *value = self.vector[row as usize]);
        Ok(&self.on_faces)
    }
}
