//! The trace matrix on a set of faces that an actor chooses, whoever holds them.

use std::collections::BTreeMap;

use faer::{Mat, MatRef};
use macrohdg_runtime::{Actor, Failure, Packet};
use rustc_hash::FxHashMap;

use super::interface::Setup;
use crate::algebra::{BlockMatrix, Term};
use crate::solver::fault::Result;
use crate::solver::operator::Assembled;
use crate::solver::space::{Face, TraceSpace};

/// For each peer, the places of the faces that travel between it and this actor, which may be the peer itself.
type Routes = Vec<(usize, Vec<usize>)>;

pub struct Subdomain {
    /// In the order of the sweep.
    pub faces: Vec<Face>,
    /// From the actors' vectors, and to the subdomain.
    exports: Routes,
    imports: Routes,
    values: Vec<f64>,
    buffer: Vec<f64>,
    size: usize,
}

impl Subdomain {
    /// Collective. Fetches the matrix on these free faces. No two actors may choose the same.
    pub fn gather(actor: &mut Actor, setup: &mut Setup, mut faces: Vec<Face>) -> Result<(Self, BlockMatrix)> {
        let (system, space) = (setup.system, &*setup.system.space);
        let mut assembled = Assembled::new(system);
        setup.condense(actor, |group, matrix| {
            assembled.add(system, group, matrix);
            Ok(())
        })?;
        faces.sort_unstable_by_key(|face| (face.step(), face.id));
        faces.dedup_by_key(|face| face.id);

        let mut imports = BTreeMap::<_, Vec<_>>::new();
        for (place, &Face { holders: [first, second], .. }) in faces.iter().enumerate() {
            for holder in [first].into_iter().chain((second != first).then_some(second)) {
                imports.entry(holder as usize).or_default().push(place);
            }
        }
        let imports: Routes = imports.into_iter().collect();
        let request = |places: &[usize]| Packet::of(&Vec::from_iter(places.iter().map(|&k| faces[k].id)));
        let requests = actor.deliver(imports.iter().map(|(peer, places)| (*peer, request(places))))?;
        let own = places(&space.faces);
        let find = |request: &Packet| request.read().take::<u64>().iter().map(|id| own[id]).collect();
        let exports: Routes = requests.iter().map(|(peer, request)| (*peer, find(request))).collect();
        let rows = actor.deliver(exports.iter().map(|(peer, rows)| (*peer, pack_rows(space, &mut assembled, rows))))?;
        drop(assembled);
        let matrix = unpack_rows(rows, &faces, space.face_size());

        let (size, values) = (space.face_size(), vec![0.0; faces.len() * space.face_size()]);
        Ok((Self { faces, exports, imports, values, buffer: Vec::new(), size }, matrix))
    }

    /// Collective. Fetches r, lets `solve` overwrite it, and returns the result to z.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        r: &[f64],
        z: &mut [f64],
        solve: impl FnOnce(&mut [f64]),
    ) -> Result<(), Failure> {
        transfer(actor, [&self.exports, &self.imports], self.size, r, &mut self.values, &mut self.buffer)?;
        solve(&mut self.values);
        transfer(actor, [&self.imports, &self.exports], self.size, &self.values, z, &mut self.buffer)
    }
}

fn places(faces: &[Face]) -> FxHashMap<u64, usize> {
    faces.iter().map(|face| face.id).zip(0..).collect()
}

/// Each block as the faces of its row and its column, then its entries.
fn pack_rows(space: &TraceSpace, assembled: &mut Assembled, rows: &[usize]) -> Packet {
    let mut packet = Packet::default();
    for &Term { row, column, block } in rows.iter().flat_map(|&row| assembled.rows.get(row)) {
        packet.put(&[row, column].map(|face| space.faces[face as usize].id)).put(assembled.blocks.block_mut(block));
    }
    packet
}

fn unpack_rows(packets: Vec<(usize, Packet)>, faces: &[Face], size: usize) -> BlockMatrix {
    let (places, mut matrix) = (places(faces), vec![BTreeMap::new(); faces.len()]);
    for (_, packet) in packets {
        let mut blocks = packet.read();
        while let (&[row, column], entries) = (blocks.take::<u64>(), blocks.take::<f64>()) {
            if let (Some(&row), Some(&column)) = (places.get(&row), places.get(&column)) {
                let sum = matrix[row].entry(column as u32).or_insert_with(|| Mat::<f64>::zeros(size, size));
                *sum += MatRef::from_column_major_slice(entries, size, size);
            }
        }
    }
    matrix
}

fn transfer(
    actor: &mut Actor,
    [outgoing, incoming]: [&Routes; 2],
    size: usize,
    from: &[f64],
    to: &mut [f64],
    buffer: &mut Vec<f64>,
) -> Result<(), Failure> {
    let mut unpack = |places: &[usize], values: &[f64]| {
        places.iter().zip(values.chunks(size)).for_each(|(k, values)| to[k * size..][..size].copy_from_slice(values));
    };
    let me = actor.id();
    for (peer, places) in outgoing {
        buffer.clear();
        places.iter().for_each(|k| buffer.extend_from_slice(&from[k * size..][..size]));
        match incoming.iter().find(|(source, _)| *peer == me && *source == me) {
            Some((_, places)) => unpack(places, buffer),
            None => actor.send(*peer, buffer),
        }
    }
    actor.flush();
    for (peer, places) in incoming.iter().filter(|(peer, _)| *peer != me) {
        actor.receive(*peer, |values| unpack(places, values))?;
    }
    Ok(())
}
