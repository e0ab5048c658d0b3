//! A matrix whose rows are spread over the actors, and how it is summed from their parts.

use std::ops::Range;

use bytemuck::Pod;
use macrohdg_runtime::{Actor, Failure, Packet};
use rustc_hash::FxHashMap;

use super::route::Route;
use crate::algebra::csr::{Csr, RowSum};
use crate::algebra::lists::Lists;
use crate::rendezvous::Slabs;

/// An unknown's name in the whole job: the actor that named it, then a number of that actor's choice.
pub type Id = u64;

pub fn id(actor: usize, number: usize) -> Id {
    (actor as u64) << 32 | number as u64
}

pub fn author(id: Id) -> usize {
    (id >> 32) as usize
}

/// The distinct ids, ascending, and the place of each given one among them.
pub fn numbered(ids: impl Iterator<Item = Id>) -> (Vec<Id>, Vec<u32>) {
    let mut seen = FxHashMap::default();
    let mut places = Vec::from_iter(ids.map(|id| {
        let next = seen.len() as u32;
        *seen.entry(id).or_insert(next)
    }));
    let mut distinct = Vec::from_iter(seen);
    distinct.sort_unstable();
    let mut sorted = vec![0; distinct.len()];
    distinct.iter().zip(0..).for_each(|(&(_, first), place)| sorted[first as usize] = place);
    places.iter_mut().for_each(|place| *place = sorted[*place as usize]);
    (distinct.into_iter().map(|(id, _)| id).collect(), places)
}

/// One actor's term of a square matrix. The sum of all has a symmetric pattern, with the diagonal in it.
pub struct Part {
    /// Of its rows and columns. Each unknown is also in the part of its author.
    pub ids: Vec<Id>,
    pub matrix: Csr,
}

/// The actors in runs of about equal length. The first of each owns the unknowns that any of them named.
#[derive(Clone, Copy)]
pub struct Teams(Slabs);

impl Teams {
    pub fn new(actor: &Actor, count: usize) -> Self {
        Self(Slabs { count: actor.count(), actors: count })
    }

    fn owner(self, id: Id) -> usize {
        self.0.of(self.0.holder(author(id))).start
    }

    /// The places of some ids, by their owners.
    fn route(self, ids: &[Id]) -> Route {
        let mut places = Vec::from_iter(ids.iter().zip(0..).map(|(&id, place)| (self.owner(id), place)));
        places.sort_unstable();
        route_of(&places)
    }
}

/// From sorted (peer, entry) pairs.
fn route_of(pairs: &[(usize, u32)]) -> Route {
    let mut route = Route::default();
    pairs.chunk_by(|a, b| a.0 == b.0).for_each(|run| route.push(run[0].0, run.iter().map(|&(_, entry)| entry)));
    route
}

/// The rows that an actor owns. Its vectors also have the ghosts: the other unknowns in those rows.
///
/// All are numbered in the order of their ids, so each owner's are together and two neighbours list them alike.
pub struct Rows {
    /// Square, with an empty row for each ghost.
    pub matrix: Csr,
    pub own: Range<usize>,
    /// The own unknowns that are ghosts of others.
    border: Route,
    ghosts: Route,
}

/// Takes vectors between the unknowns of the parts and their owners.
pub struct Assembly {
    owners: Route,
    parts: Route,
}

impl Assembly {
    /// Adds the terms of all parts to `sum`.
    pub fn add(&mut self, actor: &mut Actor, term: &[f64], sum: &mut [f64]) -> Result<(), Failure> {
        self.owners.send(actor, term);
        self.parts.merge(actor, sum, |sum, term| *sum += term)
    }

    /// Gives the owners what any part knows of their unknowns.
    pub fn tell<T: Pod>(&mut self, actor: &mut Actor, known: &[T], owned: &mut [T]) -> Result<(), Failure> {
        self.owners.send(actor, known);
        self.parts.receive(actor, owned)
    }

    /// Copies the owners' values to all parts.
    pub fn spread(&mut self, actor: &mut Actor, owned: &[f64], copy: &mut [f64]) -> Result<(), Failure> {
        self.parts.send(actor, owned);
        self.owners.receive(actor, copy)
    }
}

impl Rows {
    /// Collective.
    pub fn assemble(actor: &mut Actor, part: Part, teams: Teams) -> Result<(Self, Assembly), Failure> {
        let owners = teams.route(&part.ids);
        let packets = Vec::from_iter(owners.peers().map(|(owner, rows)| (owner, part.packet(rows))));
        drop(part);
        let packets = actor.deliver(packets)?;

        let named = packets.iter().flat_map(|(_, packet)| packet.read().take::<Id>().iter().copied());
        let (ids, numbers) = numbered(named);
        let (mut parts, mut terms, mut numbers) = (Route::default(), Vec::new(), &numbers[..]);
        for (sender, packet) in &packets {
            let mut packet = packet.read();
            let known = numbers.split_off(..packet.take::<Id>().len()).unwrap_or_default();
            let (lengths, mut columns, mut values) = (packet.take::<u32>(), packet.take::<u32>(), packet.take::<f64>());
            parts.push(*sender, known[..lengths.len()].iter().copied());
            for (&row, &length) in known.iter().zip(lengths) {
                let entries = (columns.split_off(..length as usize), values.split_off(..length as usize));
                terms.push((row, (known, entries.0.unwrap_or_default(), entries.1.unwrap_or_default())));
            }
        }
        let (terms, mut matrix, mut sum) = (Lists::grouped(ids.len(), &terms), Csr::default(), RowSum::new(ids.len()));
        for row in 0..ids.len() {
            for &(known, columns, values) in terms.get(row) {
                columns.iter().zip(values).for_each(|(&j, &value)| sum.add(known[j as usize] as usize, value));
            }
            sum.append_to(&mut matrix);
        }
        let holders = Vec::from_iter(ids.iter().map(|&id| teams.owner(id)));
        Ok((Self::new(actor.id(), matrix, &holders), Assembly { owners, parts }))
    }

    fn new(me: usize, matrix: Csr, owners: &[usize]) -> Self {
        let own = owners.partition_point(|&owner| owner < me)..owners.partition_point(|&owner| owner <= me);
        let mut border = Vec::new();
        for i in own.clone() {
            let peers = matrix.view().row(i).map(|(j, _)| owners[j]).filter(|&owner| owner != me);
            for pair in peers.map(|peer| (peer, i as u32)) {
                if border.last() != Some(&pair) {
                    border.push(pair);
                }
            }
        }
        border.sort_unstable();
        let ghosts = Vec::from_iter(owners.iter().copied().zip(0..).filter(|&(owner, _)| owner != me));
        Self { matrix, own, border: route_of(&border), ghosts: route_of(&ghosts) }
    }

    /// The length of a vector.
    pub fn size(&self) -> usize {
        self.matrix.rows()
    }

    /// Collective among neighbours. Gives the ghosts their owners' values.
    pub fn refresh<T: Pod>(&mut self, actor: &mut Actor, vector: &mut [T]) -> Result<(), Failure> {
        self.border.send(actor, vector);
        self.ghosts.receive(actor, vector)
    }

    /// Collective among neighbours. The entries of the transpose, in the order of the matrix's own.
    pub fn mirrored(&self, actor: &mut Actor) -> Result<Vec<f64>, Failure> {
        let transposed = self.matrix.transposed();
        let columns = |columns: Range<usize>| &transposed.values[transposed.view().pattern.spans(columns)];
        let span = |ghosts: &[u32]| ghosts[0] as usize..ghosts[0] as usize + ghosts.len();
        self.ghosts.peers().for_each(|(peer, ghosts)| actor.send(peer, columns(span(ghosts))));

        let (pattern, mut mirrored) = (self.matrix.view().pattern, vec![0.0; self.matrix.values.len()]);
        let mut fill = |i: usize, block: &Range<usize>, values: &mut &[f64]| {
            let [first, end] = [block.start, block.end].map(|j| pattern.position(i, j as u32));
            mirrored[first..end].copy_from_slice(values.split_off(..end - first).unwrap_or_default());
        };
        self.own.clone().for_each(|i| fill(i, &self.own, &mut columns(i..i + 1)));
        for ((peer, ghosts), (_, rows)) in self.ghosts.peers().zip(self.border.peers()) {
            actor
                .receive(peer, |mut values| rows.iter().for_each(|&i| fill(i as usize, &span(ghosts), &mut values)))?;
        }
        Ok(mirrored)
    }
}

impl Part {
    /// The ids of some rows and then of their other columns; the rows' lengths; their columns among those ids; values.
    fn packet(&self, rows: &[u32]) -> Packet {
        let (matrix, mut places) = (self.matrix.view(), vec![u32::MAX; self.ids.len()]);
        let mut ids = Vec::from_iter(rows.iter().map(|&i| self.ids[i as usize]));
        rows.iter().zip(0..).for_each(|(&i, place)| places[i as usize] = place);
        let lengths = Vec::from_iter(rows.iter().map(|&i| matrix.pattern.span(i as usize).len() as u32));
        let count = lengths.iter().sum::<u32>() as usize;
        let (mut columns, mut values) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (j, value) in rows.iter().flat_map(|&i| matrix.row(i as usize)) {
            if places[j] == u32::MAX {
                places[j] = ids.len() as u32;
                ids.push(self.ids[j]);
            }
            columns.push(places[j]);
            values.push(value);
        }
        let mut packet = Packet::of(&ids);
        packet.put(&lengths).put(&columns).put(&values);
        packet
    }
}
