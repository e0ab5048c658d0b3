//! The inverse of each face's diagonal block. Faces whose members are alike share one.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::cut::Cut;
use super::domain::Domain;
use super::system::{Contact, System};
use crate::algebra::{BlockStore, Lists, Precision, Singular, Table, Term, invert_in_place};
use crate::{Error, Result};

/// The diagonal blocks while the groups' matrices are added.
pub struct DiagonalSums {
    /// The sum of each free face.
    numbers: Vec<u32>,
    sums: Vec<f64>,
    /// For each group, its terms and the sums that they go to.
    terms: Lists<(Cut, u32)>,
}

pub struct InverseDiagonal {
    /// For each run of the halo.
    terms: Lists<Term>,
    blocks: BlockStore,
}

impl DiagonalSums {
    pub fn new(domain: &Domain, system: &System, contacts: &Lists<Contact>) -> Self {
        let (mut known, mut key) = (FxHashMap::<Vec<(u32, Cut)>, u32>::default(), Vec::new());
        let (mut numbers, mut terms, mut count) = (Vec::with_capacity(domain.free), Vec::new(), 0);
        for contacts in (0..domain.free).map(|face| contacts.get(face)) {
            key.clear();
            for row in contacts {
                // A cell that is its own periodic neighbour touches the face twice.
                let columns = contacts.iter().filter(|column| column.member == row.member);
                key.extend(
                    columns.map(|column| {
                        (row.group, Cut::new(system.ports(row.member as usize), [row.side, column.side]))
                    }),
                );
            }
            let may_repeat = contacts.iter().all(|contact| system.groups[contact.group as usize].members.len() > 1);
            numbers.push(may_repeat.then(|| known.get(&key).copied()).flatten().unwrap_or_else(|| {
                if may_repeat {
                    known.insert(key.clone(), count);
                }
                terms.extend(key.iter().map(|&(group, cut)| (group, (cut, count))));
                count += 1;
                count - 1
            }));
        }
        let sums = vec![0.0; count as usize * domain.face_size().pow(2)];
        Self { numbers, sums, terms: Lists::grouped(system.groups.len(), &terms) }
    }

    pub fn add(&mut self, domain: &Domain, group: usize, matrix: &Table) {
        let size = domain.face_size().pow(2);
        for &(cut, sum) in self.terms.get(group) {
            cut.add(domain.element, matrix, &mut self.sums[sum as usize * size..][..size]);
        }
    }

    /// Collective. Adds the neighbours' sums and inverts.
    pub fn invert(self, actor: &mut Actor, domain: &Domain, precision: Precision) -> Result<InverseDiagonal> {
        let size = domain.face_size();
        let messages = domain.halo.neighbours.iter().map(|(peer, faces)| (*peer, self.message(size, faces)));
        let received = actor.exchange(messages.collect())?;
        let mut remote = FxHashMap::default();
        for (neighbour, ((_, faces), (_, message))) in domain.halo.neighbours.iter().zip(&received).enumerate() {
            remote.extend(faces.iter().zip(message).map(|(&face, &start)| (face, (neighbour, start as usize))));
        }

        let (mut unshared, mut shared) = (vec![None; self.sums.len() / (size * size)], FxHashMap::default());
        let mut distinct = Vec::new();
        let numbers = self.numbers.iter().enumerate().map(|(face, &own)| {
            let theirs = domain.halo.is_shared(face).then(|| remote[&face]);
            let known = theirs.map_or(&mut unshared[own as usize], |theirs| shared.entry((own, theirs)).or_default());
            *known.get_or_insert_with(|| {
                distinct.push((face, own as usize, theirs));
                distinct.len() as u32 - 1
            })
        });
        let numbers: Vec<_> = numbers.collect();
        let terms = domain
            .halo
            .terms(|face, terms| terms.push(Term { row: face as u32, column: face as u32, block: numbers[face] }));

        // Blocks go by columns and tables by rows; the inverse of the transpose is the transposed inverse.
        let mut blocks = BlockStore::new(size, size, distinct.len(), precision);
        let (mut table, mut block) = (Table::zeros(size, size), vec![0.0; size * size]);
        for (number, (face, own, theirs)) in (0..).zip(distinct) {
            actor.progress()?;
            block.copy_from_slice(&self.sums[own * size * size..][..size * size]);
            if let Some((neighbour, start)) = theirs {
                block.iter_mut().zip(&received[neighbour].1[start..]).for_each(|(sum, term)| *sum += term);
            }
            block.chunks(size).enumerate().for_each(|(i, values)| table.values_mut(i).copy_from_slice(values));
            invert_in_place(&mut table).map_err(|Singular| undetermined(domain, face))?;
            block.chunks_mut(size).enumerate().for_each(|(i, values)| values.copy_from_slice(table.values(i)));
            blocks.set(number, &block);
        }
        Ok(InverseDiagonal { terms, blocks })
    }

    /// Where in the message each face's sum starts, then the sums that differ.
    fn message(&self, size: usize, faces: &[usize]) -> Vec<f64> {
        let (mut message, mut starts) = (vec![0.0; faces.len()], FxHashMap::default());
        for (k, sum) in faces.iter().map(|&face| self.numbers[face] as usize).enumerate() {
            message[k] = *starts.entry(sum).or_insert_with(|| {
                message.extend_from_slice(&self.sums[sum * size * size..][..size * size]);
                (message.len() - size * size) as f64
            });
        }
        message
    }
}

impl InverseDiagonal {
    /// x = D⁻¹ r on one run of the halo.
    pub fn solve(&self, domain: &Domain, run: usize, r: &[f64], x: &mut [f64]) {
        x[domain.span(&domain.halo.runs[run])].fill(0.0);
        self.blocks.add_products(1.0, self.terms.get(run), r, x);
    }
}

pub fn undetermined(domain: &Domain, face: usize) -> Error {
    let cell = domain.mesh().describe_cell(domain.mesh().face(domain.faces[face]).inner);
    Error::input(format!(
        "the equation does not determine u on a face of {cell}. Give an inflow a value or a total_flux, and that place a \
         diffusivity above zero if nothing flows there"
    ))
}
