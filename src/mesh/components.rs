//! The connected components of a mesh. Cells are connected through faces, periodic ones too.

use macrohdg_runtime::{Actor, Packet};

use super::{CellId, FaceId, Mesh, NONE};
use crate::Result;

pub struct Components {
    /// For each of this actor's cells.
    pub of_cells: Vec<u32>,
    /// For each component, the lowest number of a cell in it. They ascend.
    pub first_cells: Vec<u32>,
    /// Those cells as a message names them; empty if there is only one.
    pub descriptions: Vec<String>,
}

impl Components {
    /// Collective.
    pub fn new(actor: &mut Actor, mesh: &Mesh) -> Result<Self> {
        Self::between(actor, mesh, None)
    }

    /// Collective. The same if some faces are `walls`, which both their actors must know.
    pub fn between(actor: &mut Actor, mesh: &Mesh, walls: Option<&dyn Fn(FaceId) -> bool>) -> Result<Self> {
        let is_open = |face| !walls.is_some_and(|is_wall| is_wall(face));
        let one = Self { of_cells: vec![0; mesh.cell_count()], first_cells: vec![0], descriptions: Vec::new() };
        if mesh.whole.is_connected && walls.is_none() {
            return Ok(one);
        }
        // Each of this actor's own components takes the lowest number that its neighbours know, until none changes.
        let (own, mut lowest) = own_components(mesh, is_open);
        loop {
            let (own_of, mut has_changed) = (|face| own[mesh.own_cell(face).index()] as usize, false);
            for (face, theirs) in
                mesh.swap(actor, |face| lowest[own_of(face)])?.into_iter().filter(|&(face, _)| is_open(face))
            {
                has_changed |= theirs < lowest[own_of(face)];
                lowest[own_of(face)] = lowest[own_of(face)].min(theirs);
            }
            let mut any = [has_changed, lowest.iter().any(|&number| number > 0)].map(f64::from);
            actor.max(&mut any)?;
            match any.map(|any| any > 0.0) {
                [_, false] => return Ok(one),
                [false, true] => break,
                [true, true] => {}
            }
        }

        let (mut packet, mut all) = (Packet::default(), Vec::new());
        for cell in mesh.cells().filter(|&cell| lowest[own[cell.index()] as usize] == mesh.number(cell)) {
            packet.put(&[mesh.number(cell)]).put(mesh.describe_cell(cell).as_bytes());
        }
        for mut packet in actor.all_gather_packets(&packet)?.iter().map(Packet::read) {
            while let &[number] = packet.take::<u32>() {
                all.push((number, String::from_utf8_lossy(packet.take()).into_owned()));
            }
        }
        all.sort_unstable();
        let (first_cells, descriptions): (Vec<_>, _) = all.into_iter().unzip();
        let component = |&own: &u32| first_cells.partition_point(|&first| first < lowest[own as usize]) as u32;
        Ok(Self { of_cells: own.iter().map(component).collect(), first_cells, descriptions })
    }
}

/// The component of each cell if ghosts connected nothing, and the lowest number in each.
fn own_components(mesh: &Mesh, is_open: impl Fn(FaceId) -> bool) -> (Vec<u32>, Vec<u32>) {
    let (mut components, mut lowest, mut pending) = (vec![NONE; mesh.cell_count()], Vec::new(), Vec::<CellId>::new());
    for seed in mesh.cells() {
        pending.extend((components[seed.index()] == NONE).then_some(seed));
        lowest.extend(pending.first().map(|&seed| mesh.number(seed)));
        while let Some(cell) = pending.pop() {
            let faces = mesh.sides(cell).iter().map(|side| side.face).filter(|&face| is_open(face));
            for other in faces.flat_map(|face| mesh.cells_of(face)).flatten().chain([cell]) {
                if std::mem::replace(&mut components[other.index()], lowest.len() as u32 - 1) == NONE {
                    pending.push(other);
                }
            }
        }
    }
    (components, lowest)
}
