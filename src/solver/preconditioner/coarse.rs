//! The coarse level: traces that are linear on each face and continuous at the vertices, the range of P.
//!
//! Its matrix is Galerkin's, Pᵀ S P. Each rank keeps all of it.

use std::sync::Arc;

use macrohdg_runtime::{Actor, Failure, Packet};
use rustc_hash::FxHashMap;

use crate::algebra::{Csr, Multigrid, MultigridScratch, Table};
use crate::solver::gather::all_gather_by_rank;
use crate::solver::space::TraceSpace;
use crate::solver::system::System;

/// The coarse matrix while the groups' matrices are added.
pub struct CoarseSums {
    /// The coarse unknowns of each free face, by their names: vertex × components + component.
    names: Vec<u32>,
    entries: FxHashMap<[u32; 2], f64>,
    /// Pᵀ S and S P of the last matrix S, with a table for each side that P acts on.
    projected: [Vec<Table>; 2],
    /// Pᵀ S P, with a table for each pair of sides.
    galerkin: Vec<Table>,
}

pub struct Coarse {
    /// The coarse unknowns of each free face, by their rows.
    rows: Vec<u32>,
    /// The names that occur, ascending, and the solver. That is `None` if the matrix is singular: the sweeps then work
    /// alone.
    whole: Arc<(Vec<u32>, Option<Multigrid>)>,
    on_faces: Vec<f64>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
    scratch: MultigridScratch,
}

impl CoarseSums {
    pub fn new(space: &TraceSpace) -> Self {
        let (size, components) = (space.reference.coarse_size() as u32, space.reference.components as u32);
        let vertices = size / components;
        let names = space.faces[..space.free].iter().flat_map(|face| {
            (0..size).map(|k| face.vertices[(k % vertices) as usize] as u32 * components + k / vertices)
        });
        let (entries, projected, galerkin) = Default::default();
        Self { names: names.collect(), entries, projected, galerkin }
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
                    let name = self.names[side.face as usize * coarse_size + own as usize];
                    let slot = distinct.iter().position(|&known| known == name).unwrap_or(distinct.len());
                    distinct.resize(distinct.len().max(slot + 1), name);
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
        let (places, values): (Vec<_>, Vec<_>) = self.entries.into_iter().unzip();
        let whole = all_gather_by_rank(actor, Packet::of(&places).put(&values), |parts| {
            let mut entries = Vec::new();
            for mut part in parts.iter().map(Packet::read) {
                let places = part.take::<[u32; 2]>();
                entries.extend(places.iter().zip(part.take::<f64>()).map(|(&[i, j], &value)| (i, (j, value))));
            }
            let mut names: Vec<_> = entries.iter().filter(|(i, (j, _))| i == j).map(|&(i, _)| i).collect();
            names.sort_unstable();
            names.dedup();
            let mut rows = vec![0; names.last().map_or(0, |&last| last as usize + 1)];
            names.iter().zip(0..).for_each(|(&name, row)| rows[name as usize] = row);
            entries.iter_mut().for_each(|(i, (j, _))| (*i, *j) = (rows[*i as usize], rows[*j as usize]));
            let matrix = (!names.is_empty()).then(|| Csr::from_entries(names.len(), names.len(), &entries));
            Ok((names, matrix.and_then(|matrix| Multigrid::new(matrix).ok())))
        })?;
        Ok(Coarse {
            rows: self.names.iter().map(|name| whole.0.partition_point(|other| other < name) as u32).collect(),
            on_faces: vec![0.0; self.names.len()],
            rhs: vec![0.0; whole.0.len()],
            solution: vec![0.0; whole.0.len()],
            scratch: MultigridScratch::default(),
            whole,
        })
    }
}

impl Coarse {
    /// Collective. `restrict` adds this actor's part of Pᵀ r at the vertices of each face; the solution comes back there.
    pub fn solve(&mut self, actor: &mut Actor, restrict: impl FnOnce(&mut [f64])) -> Result<&[f64], Failure> {
        self.on_faces.fill(0.0);
        if let Some(solver) = &self.whole.1 {
            restrict(&mut self.on_faces);
            self.rhs.fill(0.0);
            self.rows.iter().zip(&self.on_faces).for_each(|(&row, value)| self.rhs[row as usize] += value);
            actor.sum(&mut self.rhs)?;
            solver.solve(&self.rhs, &mut self.solution, &mut self.scratch);
            self.rows.iter().zip(&mut self.on_faces).for_each(|(&row, value)| *value = self.solution[row as usize]);
        }
        Ok(&self.on_faces)
    }
}
