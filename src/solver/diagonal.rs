//! The inverse of each face's diagonal block. Faces whose members are alike share one.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::cut::Cut;
use super::domain::Domain;
use super::system::{Contact, System};
use crate::algebra::{BlockStore, Lists, Precision, Singular, Table, Term, invert_in_place};
use crate::{Error, Result};

/// The diagonal blocks while the groups' matrices are added. A sum is inverted as soon as it is whole, while it is still
/// in the cache, and its memory goes to the next.
pub struct DiagonalSums {
    /// The sum of each free face.
    numbers: Vec<u32>,
    sums: Vec<Sum>,
    /// For each group, its terms and the sums that they go to.
    terms: Lists<(Cut, u32)>,
    inverses: Inverses,
}

#[derive(Default)]
struct Sum {
    /// Empty before its first term, and after its last use.
    values: Vec<f64>,
    missing_terms: usize,
    /// A face that has this sum alone for its block.
    unshared_face: Option<usize>,
    /// Whether a shared face has it, and so must wait for the neighbour's.
    is_sent: bool,
}

/// A block for each sum, then room for one for each shared face.
struct Inverses {
    blocks: BlockStore,
    table: Table,
    block: Vec<f64>,
}

pub struct InverseDiagonal {
    /// For each run of the halo.
    terms: Lists<Term>,
    blocks: BlockStore,
}

impl DiagonalSums {
    pub fn new(domain: &Domain, system: &System, contacts: &Lists<Contact>, precision: Precision) -> Self {
        let (mut known, mut key) = (FxHashMap::<Vec<(u32, Cut)>, u32>::default(), Vec::new());
        let (mut numbers, mut terms, mut sums) = (Vec::with_capacity(domain.free), Vec::new(), Vec::new());
        for (face, contacts) in (0..domain.free).map(|face| (face, contacts.get(face))) {
            key.clear();
            for row in contacts {
                // A cell that is its own periodic neighbour touches the face twice.
                let columns = contacts.iter().filter(|column| column.member == row.member);
                let ports = system.ports(row.member as usize);
                key.extend(columns.map(|column| (row.group, Cut::new(ports, [row.side, column.side]))));
            }
            let may_repeat = contacts.iter().all(|contact| system.groups[contact.group as usize].members.len() > 1);
            let number = may_repeat.then(|| known.get(&key).copied()).flatten().unwrap_or_else(|| {
                let number = sums.len() as u32;
                if may_repeat {
                    known.insert(key.clone(), number);
                }
                terms.extend(key.iter().map(|&(group, cut)| (group, (cut, number))));
                sums.push(Sum { missing_terms: key.len(), ..Sum::default() });
                number
            });
            let sum = &mut sums[number as usize];
            if domain.halo.is_shared(face) {
                sum.is_sent = true
            } else {
                sum.unshared_face = Some(face)
            }
            numbers.push(number);
        }
        let (size, shared) = (domain.face_size(), domain.halo.neighbours.iter().map(|(_, faces)| faces.len()));
        let inverses = Inverses {
            blocks: BlockStore::new(size, size, sums.len() + shared.sum::<usize>(), precision),
            table: Table::zeros(size, size),
            block: vec![0.0; size * size],
        };
        Self { numbers, sums, terms: Lists::grouped(system.groups.len(), &terms), inverses }
    }

    pub fn add(&mut self, domain: &Domain, group: usize, matrix: &Table) -> Result<()> {
        for &(cut, number) in self.terms.get(group) {
            let sum = &mut self.sums[number as usize];
            sum.values.resize(domain.face_size().pow(2), 0.0);
            cut.add(domain.element, matrix, &mut sum.values);
            sum.missing_terms -= 1;
            if let (0, Some(face)) = (sum.missing_terms, sum.unshared_face) {
                self.inverses.set(number, &sum.values).map_err(|Singular| undetermined(domain, face))?;
                if !sum.is_sent {
                    sum.values = Vec::new();
                }
            }
        }
        Ok(())
    }

    /// Collective. Adds the neighbours' sums to those of the shared faces, and inverts them too.
    pub fn finish(mut self, actor: &mut Actor, domain: &Domain) -> Result<InverseDiagonal> {
        let messages = domain.halo.neighbours.iter().map(|(peer, faces)| (*peer, self.message(faces)));
        let received = actor.exchange(messages.collect())?;
        let (mut next, mut both) = (self.sums.len() as u32, Vec::new());
        for ((_, faces), (_, message)) in domain.halo.neighbours.iter().zip(&received) {
            let mut known = FxHashMap::default();
            for (&face, start) in faces.iter().zip(message.iter().map(|&start| start as usize)) {
                let own = self.numbers[face] as usize;
                self.numbers[face] = *known.entry((own, start)).or_insert(next);
                if self.numbers[face] == next {
                    actor.progress()?;
                    both.clear();
                    both.extend(self.sums[own].values.iter().zip(&message[start..]).map(|(own, theirs)| own + theirs));
                    self.inverses.set(next, &both).map_err(|Singular| undetermined(domain, face))?;
                    next += 1;
                }
            }
        }
        let term = |face: usize| Term { row: face as u32, column: face as u32, block: self.numbers[face] };
        let terms = domain.halo.terms(|face, terms| terms.push(term(face)));
        Ok(InverseDiagonal { terms, blocks: self.inverses.blocks })
    }

    /// Where in the message each face's sum starts, then the sums that differ.
    fn message(&self, faces: &[usize]) -> Vec<f64> {
        let (mut message, mut starts) = (vec![0.0; faces.len()], FxHashMap::default());
        for (k, sum) in faces.iter().map(|&face| self.numbers[face] as usize).enumerate() {
            message[k] = *starts.entry(sum).or_insert_with(|| {
                let start = message.len();
                message.extend_from_slice(&self.sums[sum].values);
                start as f64
            });
        }
        message
    }
}

impl Inverses {
    /// Blocks go by columns and tables by rows; the inverse of the transpose is the transposed inverse.
    fn set(&mut self, number: u32, sum: &[f64]) -> std::result::Result<(), Singular> {
        let Self { blocks, table, block } = self;
        sum.chunks(table.rows()).enumerate().for_each(|(i, values)| table.values_mut(i).copy_from_slice(values));
        invert_in_place(table)?;
        block.chunks_mut(table.rows()).enumerate().for_each(|(i, values)| values.copy_from_slice(table.values(i)));
        blocks.set(number, block);
        Ok(())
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
