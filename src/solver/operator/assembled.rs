//! The trace matrix in block rows, as in the paper's matrix-based approach.
//!
//! An actor assembles its own elements alone, so the row of a shared face is the sum of two actors' rows.

use macrohdg_runtime::{Actor, Failure};

use crate::algebra::{BlockStore, Lists, Precision, Table, Term};
use crate::solver::block::Block;
use crate::solver::system::System;

pub struct Assembled {
    pub rows: Lists<Term>,
    pub blocks: BlockStore,
}

impl Assembled {
    /// With every block zero.
    pub fn new(system: &System) -> Self {
        let (space, incidences) = (&*system.space, system.incidences());
        let (mut rows, mut columns) = (Lists::default(), Vec::new());
        for face in 0..space.free {
            let sides = incidences.get(face).iter().flat_map(|on| space.free_sides(system.sides(on.element as usize)));
            columns.extend(sides.map(|(_, side)| side.face));
            columns.sort_unstable();
            columns.dedup();
            let first = rows.items().len() as u32;
            rows.push(columns.drain(..).zip(first..).map(|(column, block)| Term { row: face as u32, column, block }));
        }
        Self {
            blocks: BlockStore::new(space.face_size(), space.face_size(), rows.items().len(), Precision::Double),
            rows,
        }
    }

    /// Adds the elements of a group, which have this condensed matrix.
    pub fn add(&mut self, system: &System, group: usize, matrix: &Table) {
        for sides in system.groups[group].elements.clone().map(|element| system.sides(element)) {
            for (i, row) in system.space.free_sides(sides) {
                let terms = self.rows.get(row.face as usize);
                for (j, column) in system.space.free_sides(sides) {
                    let block = terms[terms.partition_point(|term| term.column < column.face)].block;
                    Block::new(sides, [i, j]).add(&system.space.reference, matrix, self.blocks.block_mut(block));
                }
            }
        }
    }

    /// Collective.
    pub fn add_product(&self, actor: &mut Actor, system: &System, x: &[f64], w: &mut [f64]) -> Result<(), Failure> {
        let halo = &system.space.halo;
        halo.overlapped(actor, system.space.face_size(), w, |actor, part, w| {
            for run in halo.runs_of(part) {
                actor.progress()?;
                self.blocks.add_products(1.0, self.rows.joined(halo.runs[run].clone()), x, w);
            }
            Ok(())
        })
    }
}
