//! An actor's term of S in blocks between faces, in double precision. Elements with one operator share their blocks.

use macrohdg_runtime::{Actor, Failure};
use rustc_hash::FxHashMap;

use super::interface::Setup;
use crate::algebra::{BlockStore, Lists, Precision, Term};
use crate::solver::block::Block;
use crate::solver::fault::Result;
use crate::solver::space::TraceSpace;
use crate::solver::system::System;

pub struct TraceMatrix {
    /// By face, with ascending columns. Terms at one place add up.
    pub rows: Lists<Term>,
    /// The same by the halo's runs, for products.
    runs: Lists<Term>,
    pub blocks: BlockStore,
    /// How many blocks there are.
    pub count: u32,
    /// The mean size of the diagonal entries of each group's matrix.
    pub strengths: Vec<f64>,
}

impl TraceMatrix {
    /// Collective.
    pub fn new(actor: &mut Actor, setup: &mut Setup) -> Result<Self> {
        let (system, space) = (setup.system, &*setup.system.space);
        let (rows, sources, count) = number_blocks(system);
        let mut blocks = BlockStore::new(space.face_size(), space.face_size(), count as usize, Precision::Double);
        let mut strengths = vec![0.0; system.groups.len()];
        setup.condense(actor, |group, matrix| {
            for &(source, block) in sources.get(group) {
                source.add(&space.reference, matrix, blocks.block_mut(block));
            }
            strengths[group] = (0..matrix.rows()).map(|i| matrix[(i, i)].abs()).sum::<f64>() / matrix.rows() as f64;
            Ok(())
        })?;
        let runs = space.halo.terms(|face, terms| terms.extend(rows.get(face)));
        Ok(Self { rows, runs, blocks, count, strengths })
    }

    /// The terms at one place.
    pub fn terms(&self, row: usize, column: usize) -> impl Iterator<Item = u32> {
        self.rows.get(row).iter().filter(move |term| term.column as usize == column).map(|term| term.block)
    }

    /// The other faces in a row.
    pub fn neighbours(&self, row: usize) -> impl Iterator<Item = usize> {
        let columns = self.rows.get(row).chunk_by(|a, b| a.column == b.column).map(|terms| terms[0].column as usize);
        columns.filter(move |&column| column != row)
    }

    /// Sums the terms at one place into `entries`, by columns.
    pub fn copy(&mut self, row: usize, column: usize, entries: &mut [f64]) {
        entries.fill(0.0);
        for term in self.rows.get(row).iter().filter(|term| term.column as usize == column) {
            entries.iter_mut().zip(self.blocks.block_mut(term.block)).for_each(|(sum, entry)| *sum += *entry);
        }
    }

    /// Collective. w = S x.
    pub fn product(&self, actor: &mut Actor, space: &TraceSpace, x: &[f64], w: &mut [f64]) -> Result<(), Failure> {
        w.fill(0.0);
        space.halo.overlapped(actor, space.face_size(), w, |actor, part, w| {
            for run in space.halo.runs_of(part) {
                actor.progress()?;
                self.blocks.add_products(1.0, self.runs.get(run), x, &mut w[space.run(run)]);
            }
            Ok(())
        })
    }

    /// Subtracts this actor's term of a product, with other `blocks` in the places of its own.
    pub fn subtract_with(&self, blocks: &BlockStore, space: &TraceSpace, x: &[f64], w: &mut [f64]) {
        (0..self.runs.count()).for_each(|run| blocks.add_products(-1.0, self.runs.get(run), x, &mut w[space.run(run)]));
    }
}

/// The rows; for each group, the blocks of its matrix and where each is added; and the number of blocks.
fn number_blocks(system: &System) -> (Lists<Term>, Lists<(Block, u32)>, u32) {
    let space = &*system.space;
    let (mut terms, mut sources, mut count) = (Vec::new(), Lists::default(), 0);
    let (mut known, mut diagonals, mut own) = (FxHashMap::default(), vec![None; space.free], Vec::new());
    for group in &system.groups {
        known.clear();
        for sides in group.elements.clone().map(|element| system.sides(element)) {
            for (i, row) in space.free_sides(sides) {
                for (j, column) in space.free_sides(sides) {
                    let (source, diagonal) = (Block::new(sides, [i, j]), &mut diagonals[row.face as usize]);
                    // Elements that share with no other sum their diagonal blocks.
                    let is_summed = i == j && group.elements.len() == 1;
                    if let Some(block) = diagonal.filter(|_| is_summed) {
                        own.push((source, block));
                        continue;
                    }
                    let block = *known.entry(source).or_insert_with(|| {
                        own.push((source, count));
                        count += 1;
                        count - 1
                    });
                    *diagonal = diagonal.or(is_summed.then_some(block));
                    terms.push(Term { row: row.face, column: column.face, block });
                }
            }
        }
        sources.push(own.drain(..));
    }
    terms.sort_unstable_by_key(|term| (term.row, term.column, term.block));
    let (mut rows, mut rest) = (Lists::default(), terms.into_iter().peekable());
    (0..space.free as u32).for_each(|row| rows.push(std::iter::from_fn(|| rest.next_if(|term| term.row == row))));
    (rows, sources, count)
}
