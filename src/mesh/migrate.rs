//! Moves cells to other actors, or parts them from those.

use std::collections::BTreeMap;

use macrohdg_runtime::{Actor, Packet};
use rustc_hash::FxHashMap;

use super::skeleton::Face;
use super::{Cell, Mesh, NONE, Point};
use crate::Result;

/// What goes to one actor.
#[derive(Default)]
struct Shipment {
    cells: Vec<Cell>,
    curves: Vec<[Point; 6]>,
    faces: Vec<Face>,
}

impl Shipment {
    fn push(&mut self, cell: Cell, curves: &[[Point; 6]]) {
        let bulges = curves.get(cell.curve as usize);
        self.cells.push(Cell { curve: bulges.map_or(NONE, |_| self.curves.len() as u32), ..cell });
        self.curves.extend(bulges);
    }

    fn packed(self) -> Packet {
        let mut packet = Packet::of(&self.cells);
        packet.put(&self.curves).put(&self.faces);
        packet
    }
}

impl Mesh {
    /// Collective. The mesh in which each of these cells has the actor that `owners` names.
    pub fn migrated(self, actor: &mut Actor, owners: &[u32]) -> Result<Mesh> {
        if actor.count() == 1 {
            return Ok(self);
        }
        let ghosts = self.swap(actor, |face| owners[self.own_cell(face).index()])?;
        let Self { whole, actor: me, cells, curves, skeleton } = self;
        let mut faces = skeleton.into_faces();
        for (face, owner) in ghosts {
            faces[face.index()].ends.iter_mut().filter(|end| end.index == NONE).for_each(|ghost| ghost.owner = owner);
        }

        let mut shipments = BTreeMap::<u32, Shipment>::new();
        cells
            .into_iter()
            .zip(owners)
            .for_each(|(cell, &owner)| shipments.entry(owner).or_default().push(cell, &curves));
        for mut face in faces {
            let [has_inner, has_outer] = face.ends.map(|end| end.index != NONE);
            face.ends.iter_mut().filter(|end| end.index != NONE).for_each(|end| end.owner = owners[end.index as usize]);
            face.ends[1].owner = face.outer().unwrap_or(face.ends[0]).owner;
            // A face goes with each of its cells, but only once to one actor.
            let [inner, outer] = face.ends.map(|end| end.owner);
            for owner in
                [has_inner.then_some(inner), (has_outer && outer != inner).then_some(outer)].into_iter().flatten()
            {
                shipments.entry(owner).or_default().faces.push(face);
            }
        }

        let mut kept = shipments.remove(&me).unwrap_or_default();
        for (_, packet) in
            actor.deliver(shipments.into_iter().map(|(peer, shipment)| (peer as usize, shipment.packed())))?
        {
            let mut packet = packet.read();
            let (cells, curves) = (packet.take::<Cell>(), packet.take());
            cells.iter().for_each(|&cell| kept.push(cell, curves));
            kept.faces.extend_from_slice(packet.take());
        }
        let Shipment { mut cells, curves, mut faces } = kept;
        cells.sort_by_cached_key(|cell| cell.number);
        cells.shrink_to_fit();
        faces.shrink_to_fit();
        let indices: FxHashMap<_, _> = cells.iter().map(|cell| cell.number).zip(0..).collect();
        for end in faces.iter_mut().flat_map(|face| &mut face.ends) {
            end.index = if end.owner == me && end.number != NONE { indices[&end.number] } else { NONE };
        }
        Ok(Self::new(whole, me, cells, curves, faces))
    }
}
