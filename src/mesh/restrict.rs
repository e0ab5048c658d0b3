//! A part of a mesh, whose cut becomes boundary.

use macrohdg_runtime::Actor;

use super::embedding::{Slot, tables};
use super::skeleton::{End, Face};
use super::{CellId, Mesh, NONE, Whole};
use crate::Result;

impl Mesh {
    /// Collective. The cells that `keeps` takes, with their numbers and on their actors. The faces get these `labels`.
    pub fn restricted(&self, actor: &mut Actor, keeps: impl Fn(CellId) -> bool, labels: &[u32]) -> Result<Mesh> {
        let (mut indices, mut cells) = (vec![NONE; self.cell_count()], Vec::new());
        for cell in self.cells().filter(|&cell| keeps(cell)) {
            indices[cell.index()] = cells.len() as u32;
            cells.push(self.cells[cell.index()]);
        }
        let mut keeps_ghost = vec![false; self.face_count()];
        for (face, theirs) in self.swap(actor, |face| u8::from(keeps(self.own_cell(face))))? {
            keeps_ghost[face.index()] = theirs != 0;
        }
        let mut faces = Vec::new();
        for ((face, keeps_ghost), &label) in self.skeleton.faces.iter().zip(keeps_ghost).zip(labels) {
            let ends = face.ends.map(|end| End { index: end.cell().map_or(NONE, |cell| indices[cell.index()]), ..end });
            match ends.iter().filter(|end| end.index != NONE).collect::<Vec<_>>()[..] {
                [] => {}
                // The faces that hang on one facet become that facet.
                [&own] if !keeps_ghost && !face.is_boundary() => {
                    let slot = Slot::whole(own.slot.facet());
                    let whole = Face { label, ..Face::new(tables(self.dimension()), End { slot, ..own }, None) };
                    faces.extend(own.slot.sub_face().is_none_or(|part| part == 0).then_some(whole));
                }
                _ => faces.push(Face { ends, label, ..*face }),
            }
        }
        let whole = Whole { is_connected: false, ..self.whole.clone() };
        Self::new(whole, self.actor, cells, self.curves.clone(), faces).recounted(actor)
    }

    /// Collective. The mesh of a job that has only the first of its actors. The cut is a boundary with this label.
    pub fn cut_off(&self, actor: &mut Actor, label: usize) -> Result<Mesh> {
        let close = |face: &Face| match *face.own_end() {
            _ if face.ends.iter().all(|end| (end.owner as usize) < actor.count()) => *face,
            own if own.slot.sub_face().is_none() => {
                Face { label: label as u32, ..Face::new(tables(self.dimension()), own, None) }
            }
            // A boundary face is a whole facet, so a part of one just loses its neighbour.
            own => Face { ends: face.ends.map(|end| End { owner: own.owner, ..end }), ..*face },
        };
        let faces = self.skeleton.faces.iter().map(close).collect();
        Self::new(self.whole.clone(), self.actor, self.cells.clone(), self.curves.clone(), faces).recounted(actor)
    }
}
