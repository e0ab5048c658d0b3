//! The checksum by which a checkpoint knows its mesh.

use bytemuck::{Pod, Zeroable};
use crc32fast::Hasher;
use macrohdg_runtime::{Actor, Packet};

use super::{CellId, Mesh};
use crate::Result;
use crate::rendezvous::{Slabs, route};

/// The CRC-32 of the bytes of some cells, from the one with this number.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Part {
    number: u32,
    sum: u32,
    length: u64,
}

impl Mesh {
    /// Collective. A checksum of the cells' geometry, their order and their neighbours. It must never change.
    pub fn fingerprint(&self, actor: &mut Actor) -> Result<u32> {
        let (slabs, mut bytes) = (Slabs { count: self.total_cells(), actors: actor.count() }, Vec::new());
        let parts = self.cells().map(|cell| self.checksum(cell, &mut bytes));
        let mut parts = route(actor, parts.map(|part| (slabs.holder(part.number as usize), part)))?;
        parts.sort_unstable_by_key(|part| part.number);
        let slabs = actor.all_gather_packets(&Packet::of(&[joined(parts.into_iter())]))?;
        Ok(joined(slabs.iter().map(|slab| slab.read().take()[0])).sum)
    }

    fn checksum(&self, cell: CellId, bytes: &mut Vec<u8>) -> Part {
        let map = self.map(cell);
        let points = map.corners[..=self.dimension()].iter().chain(map.bulges.iter().flatten());
        bytes.clear();
        bytes.extend(points.flatten().flat_map(|coordinate| coordinate.to_le_bytes()));
        for ends in self.sides(cell).iter().map(|side| self.face(side.face).ends) {
            bytes.extend(ends[usize::from(ends[0].cell() == Some(cell))].number.to_le_bytes());
        }
        Part { number: self.number(cell), sum: crc32fast::hash(bytes), length: bytes.len() as u64 }
    }
}

fn joined(parts: impl Iterator<Item = Part>) -> Part {
    let (mut hasher, mut length) = (Hasher::new(), 0);
    for part in parts {
        hasher.combine(&Hasher::new_with_initial_len(part.sum, part.length));
        length += part.length;
    }
    Part { number: 0, sum: hasher.finalize(), length }
}
