//! Incomplete block LU of the whole trace matrix, S ≈ (Δ + L)(I + U), over all actors.
//!
//! An actor keeps its own term of each block off the diagonal. Only the pivots of shared faces are summed, so no other
//! block travels and none is kept twice.

use std::cmp::Ordering;

use macrohdg_runtime::{Actor, Failure};

use super::matrix::TraceMatrix;
use super::stages::{Stage, order};
use super::triangle::add;
use crate::algebra::{BlockStore, Lists, Neighbours, Precision, Table, Term, invert_in_place};
use crate::solver::fault::{Fault, Result};
use crate::solver::space::TraceSpace;
use crate::solver::system::System;

pub struct Incomplete {
    stages: Vec<Stage>,
    /// By face, each row as row 0.
    lower: Lists<Term>,
    upper: Lists<Term>,
    /// The block of each face that has the inverse of its pivot.
    pivots: Vec<u32>,
    blocks: BlockStore,
    size: usize,
    /// The right-hand sides of one face, or of one stage.
    sums: Vec<f64>,
}

/// What the factorisation of a column works in.
struct Workspace {
    pattern: Neighbours,
    turns: Vec<usize>,
    /// With these terms, a block multiplies another that is given as a vector of its columns.
    terms: Vec<Term>,
    /// The faces of the column, in their order.
    rows: Vec<usize>,
    /// Their blocks.
    column: Vec<f64>,
    multiplier: Vec<f64>,
    pivot: Table,
}

impl Incomplete {
    /// Collective.
    pub fn new(actor: &mut Actor, system: &System, matrix: &mut TraceMatrix, precision: Precision) -> Result<Self> {
        let (space, (stages, pattern)) = (&*system.space, order(actor, system, matrix)?);
        // Shared faces of one stage have the same turn.
        let (mut turns, mut next) = (vec![0; space.free], 0..);
        for Stage { interior, shared, .. } in &stages {
            for (faces, turn) in interior.chunks(1).chain([&shared[..]]).zip(&mut next) {
                faces.iter().for_each(|&face| turns[face] = turn);
            }
        }
        let mut factors = Self::zeros(&pattern, &stages, &turns, space.face_size(), precision);
        let (size, area) = (factors.size, factors.size.pow(2));
        let mut work = Workspace {
            pattern,
            turns,
            terms: (0..size as u32).map(|k| Term { row: k, column: k, block: 0 }).collect(),
            rows: Vec::new(),
            column: Vec::new(),
            multiplier: vec![0.0; area],
            pivot: Table::zeros(size, size),
        };
        let mut pivots = Vec::new();
        for Stage { interior, shared, links } in &stages {
            pivots.resize(area, 0.0);
            for &face in interior {
                actor.progress()?;
                factors.factor_column(matrix, face, &mut work, &mut pivots);
                factors.set_pivot(face, &mut pivots, &mut work.pivot)?;
            }
            pivots.resize(shared.len() * area, 0.0);
            for (&face, pivot) in shared.iter().zip(pivots.chunks_mut(area)) {
                factors.factor_column(matrix, face, &mut work, pivot);
            }
            space.halo.sum_on(actor, links, area, &mut pivots)?;
            for (&face, pivot) in shared.iter().zip(pivots.chunks_mut(area)) {
                factors.set_pivot(face, pivot, &mut work.pivot)?;
            }
        }
        Ok(Self { stages, ..factors })
    }

    /// Numbers the blocks in the order in which a solve reads them.
    fn zeros(pattern: &Neighbours, stages: &[Stage], turns: &[usize], size: usize, precision: Precision) -> Self {
        let order = stages.iter().flat_map(|stage| stage.interior.iter().chain(&stage.shared)).copied();
        let (mut lower, mut upper, mut pivots) = (Vec::new(), Vec::new(), vec![0; turns.len()]);
        let place = |terms: &mut Vec<_>, face: usize, side: Ordering, count: &mut u32| {
            for &(column, _) in
                pattern.get(face).iter().filter(|&&(other, _)| turns[other as usize].cmp(&turns[face]) == side)
            {
                terms.push((face as u32, Term { row: 0, column, block: *count }));
                *count += 1;
            }
        };
        let mut count = 0;
        for face in order.clone() {
            place(&mut lower, face, Ordering::Less, &mut count);
            pivots[face] = count;
            count += 1;
        }
        order.rev().for_each(|face| place(&mut upper, face, Ordering::Greater, &mut count));
        let [lower, upper] = [lower, upper].map(|terms| Lists::grouped(turns.len(), &terms));
        let blocks = BlockStore::new(size, size, count as usize, precision);
        Self { stages: Vec::new(), lower, upper, pivots, blocks, size, sums: Vec::new() }
    }

    /// Stores a face's column of L and U, from the columns before it. Gives this actor's term of its `pivot`.
    fn factor_column(
        &mut self,
        matrix: &mut TraceMatrix,
        face: usize,
        Workspace { pattern, turns, terms, rows, column, multiplier, .. }: &mut Workspace,
        pivot: &mut [f64],
    ) {
        let area = pivot.len();
        rows.clear();
        // The pattern is symmetric.
        rows.extend(
            self.lower.get(face).iter().chain(self.upper.get(face)).map(|term| term.column as usize).chain([face]),
        );
        rows.sort_unstable_by_key(|&row| (turns[row], row));
        column.resize(rows.len() * area, 0.0);
        rows.iter().zip(column.chunks_mut(area)).for_each(|(&row, entries)| matrix.copy(row, face, entries));

        let find =
            |terms: &[Term], column: usize| Some(terms.iter().find(|term| term.column as usize == column)?.block);
        let mut multiply = |blocks: &BlockStore, factor: f64, block: u32, right: &[f64], out: &mut [f64]| {
            terms.iter_mut().for_each(|term| term.block = block);
            blocks.add_products(factor, terms, right, out);
        };
        for (place, &row) in rows.iter().enumerate() {
            let (entries, below) = column[place * area..].split_at_mut(area);
            if let Some(block) = find(self.upper.get(row), face) {
                multiplier.fill(0.0);
                multiply(&self.blocks, 1.0, self.pivots[row], entries, multiplier);
                self.blocks.set(block, multiplier);
                let bits = |other: usize| {
                    pattern.get(row).iter().find(|entry| entry.0 as usize == other).map_or(0, |entry| entry.1)
                };
                for (&later, entries) in rows[place + 1..].iter().zip(below.chunks_mut(area)) {
                    if let Some(block) = find(self.lower.get(later), row).filter(|_| bits(later) & bits(face) != 0) {
                        multiply(&self.blocks, -1.0, block, multiplier, entries);
                    }
                }
            } else if let Some(block) = find(self.lower.get(row), face) {
                self.blocks.set(block, entries);
            } else {
                pivot.copy_from_slice(entries);
            }
        }
    }

    fn set_pivot(&mut self, face: usize, entries: &mut [f64], table: &mut Table) -> Result<()> {
        entries.chunks(self.size).enumerate().for_each(|(j, column)| table.values_mut(j).copy_from_slice(column));
        invert_in_place(table).map_err(|_| Fault::SingularFace(face))?;
        entries.chunks_mut(self.size).enumerate().for_each(|(j, column)| column.copy_from_slice(table.values(j)));
        self.blocks.set(self.pivots[face], entries);
        Ok(())
    }

    /// Collective among neighbours. Solves for the right-hand side `r`, plus the sum of the actors' `term`s.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        space: &TraceSpace,
        [r, term]: [&[f64]; 2],
        z: &mut [f64],
    ) -> Result<(), Failure> {
        let Self { stages, lower, upper, pivots, blocks, size, sums } = self;
        let (size, span) = (*size, |face: usize| space.span(&(face..face + 1)));
        let eliminate = |face: usize, z: &[f64], sums: &mut [f64]| {
            sums.copy_from_slice(&term[span(face)]);
            blocks.add_products(-1.0, lower.get(face), z, sums);
        };
        let divide = |face: usize, sums: &mut [f64], z: &mut [f64]| {
            add(&r[span(face)], sums);
            z[span(face)].fill(0.0);
            blocks.add_products(1.0, &[Term { row: face as u32, column: 0, block: pivots[face] }], sums, z);
        };
        let substitute = |face: usize, z: &[f64], sums: &mut [f64]| {
            sums.fill(0.0);
            blocks.add_products(-1.0, upper.get(face), z, sums);
        };

        for Stage { interior, shared, links } in &*stages {
            sums.resize(size, 0.0);
            for &face in interior {
                eliminate(face, z, sums);
                divide(face, sums, z);
            }
            sums.resize(shared.len() * size, 0.0);
            shared.iter().zip(sums.chunks_mut(size)).for_each(|(&face, sums)| eliminate(face, z, sums));
            space.halo.sum_on(actor, links, size, sums)?;
            shared.iter().zip(sums.chunks_mut(size)).for_each(|(&face, sums)| divide(face, sums, z));
        }
        for (number, Stage { interior, shared, links }) in stages.iter().rev().enumerate() {
            // The last stage has no terms in U.
            if number > 0 {
                sums.resize(shared.len() * size, 0.0);
                shared.iter().zip(sums.chunks_mut(size)).for_each(|(&face, sums)| substitute(face, z, sums));
                space.halo.sum_on(actor, links, size, sums)?;
                shared.iter().zip(sums.chunks(size)).for_each(|(&face, sums)| add(sums, &mut z[span(face)]));
            }
            sums.resize(size, 0.0);
            for &face in interior.iter().rev() {
                substitute(face, z, sums);
                add(sums, &mut z[span(face)]);
            }
        }
        Ok(())
    }
}
