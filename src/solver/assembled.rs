//! The trace matrix in block rows, as in the paper's matrix-based approach.
//!
//! An actor assembles its own members alone, so the row of a shared face is the sum of two actors' rows.

use std::ops::Range;

use super::cut::Cut;
use super::domain::Domain;
use super::system::{Group, System};
use crate::algebra::{BlockStore, Lists, Precision, Table, Term};

pub struct Assembled {
    pub rows: Lists<Term>,
    pub blocks: BlockStore,
}

impl Assembled {
    /// With every block zero.
    pub fn new(domain: &Domain, system: &System) -> Self {
        let (contacts, size) = (system.contacts(domain), domain.face_size());
        let (mut rows, mut columns) = (Lists::default(), Vec::new());
        for face in 0..domain.free {
            let ports = contacts.get(face).iter().flat_map(|contact| system.ports(contact.member as usize));
            columns.extend(ports.map(|port| port.face).filter(|&column| (column as usize) < domain.free));
            columns.sort_unstable();
            columns.dedup();
            let first = rows.items().len() as u32;
            rows.push(columns.drain(..).zip(first..).map(|(column, block)| Term { row: face as u32, column, block }));
        }
        Self { blocks: BlockStore::new(size, size, rows.items().len(), Precision::Double), rows }
    }

    pub fn add(&mut self, domain: &Domain, system: &System, group: &Group, matrix: &Table) {
        for ports in group.members.clone().map(|member| system.ports(member)) {
            let free = || ports.iter().zip(0..).filter(|(port, _)| (port.face as usize) < domain.free);
            for ((row, i), (column, j)) in free().flat_map(|row| free().map(move |column| (row, column))) {
                let terms = self.rows.get(row.face as usize);
                let block = terms[terms.partition_point(|term| term.column < column.face)].block;
                Cut::new(ports, [i, j]).add(domain.element, matrix, self.blocks.block_mut(block));
            }
        }
    }

    pub fn add_product(&self, faces: Range<usize>, x: &[f64], w: &mut [f64]) {
        self.blocks.add_products(1.0, self.rows.joined(faces), x, w);
    }
}
