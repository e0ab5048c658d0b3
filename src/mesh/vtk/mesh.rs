//! A VTK grid as the mesh.

use std::collections::BTreeSet;
use std::sync::Arc;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::array::Array;
use super::cells::{self, Cell, firsts};
use super::document::Document;
use super::fault;
use super::piece::Piece;
use super::pieces::Pieces;
use crate::Result;
use crate::mesh::groups::{Group, GroupSet, Groups};
use crate::mesh::import::Import;
use crate::mesh::input::Input;
use crate::mesh::roots::Roots;
use crate::mesh::together::joined;
use crate::rendezvous::mix;

/// The cell arrays in which meshio, Gmsh, Elmer, OpenGeoSys and ParaView number the parts of a mesh.
const LABELS: [&str; 9] = [
    "gmsh:physical",
    "CellEntityIds",
    "GeometryIds",
    "MaterialIDs",
    "ObjectId",
    "su2:tag",
    "netgen:index",
    "medit:ref",
    "nastran:ref",
];
/// An array with more values than this numbers something else than groups.
const MOST_LABELS: usize = 10_000;

/// The ghost types of a cell that is blanked, or that finer ones stand for.
const HIDDEN: u8 = 32 | 8;

fn labels_of(piece: &Piece) -> fault::Result<&Array> {
    let found = LABELS.iter().find_map(|name| piece.array("CellData", Some(name)).ok());
    found.filter(|array| array.components == 1).ok_or_else(String::new)
}

fn ghost_types(piece: &Piece) -> fault::Result<&Array> {
    piece.array("CellData", Some("vtkGhostType")).ok().filter(|array| array.components == 1).ok_or_else(String::new)
}

/// Collective. Of a series, the last grid.
pub fn read(actor: &mut Actor, input: &Arc<Input>) -> Result<Roots> {
    let open =
        || Document::snapshots(input)?.pop().map_or_else(|| Err(fault::NO_CELLS.into()), |last| last.1.complete());
    let main = Arc::clone(&*actor.share(|| Ok(open().map_err(|message| input.error(message))?))?);
    let pieces = Pieces::new(actor, &main, labels_of)?;
    let (types, dimensions) = cells::types(actor, &pieces)?;
    let dimension = dimensions.into_iter().max().filter(|&highest| highest >= 2);
    let dimension = dimension.ok_or_else(|| input.error("it has no surface or volume cells"))?;
    let (points, (cells, nodes)) =
        (cells::points(actor, &pieces)?, cells::read(actor, &pieces, &types, dimension - 1)?);
    let points = points.tuples(actor, 3, nodes.iter().map(|&node| node as usize))?;
    let (groups, sets) = groups(actor, &main, &pieces, &cells)?;

    let ghosts = Pieces::new(actor, &main, ghost_types)?;
    let ghosts = values_on(actor, &ghosts, ghost_types, &cells)?;

    // Pieces number their points apart, so only its place tells that a point is in two.
    let name = |(&node, &point): (&u32, &[f64; 3])| match pieces.heads.len() {
        1 => (u64::from(node), point),
        _ => (point.iter().fold(0, |name, x| mix(name ^ (x + 0.0).to_bits()).wrapping_add(1)) >> 1, point),
    };
    let (mut nodes, mut import) = (nodes.iter().zip(points.as_chunks().0).map(name), Import::new(dimension));
    for ((cell, set), ghost) in cells.iter().zip(sets).zip(ghosts) {
        let nodes = Vec::from_iter(nodes.by_ref().take(cell.kind.nodes()));
        if ghost.is_none_or(|bits| bits as u8 & HIDDEN == 0) {
            import.add(cell.number as u64, cell.kind, set, &nodes);
        }
    }
    import.finish(actor, input, groups)
}

/// Collective. Each cell's value in the array that these pieces have `wanted`, if its own has that.
fn values_on(
    actor: &mut Actor,
    pieces: &Pieces,
    wanted: fn(&Piece) -> fault::Result<&Array>,
    cells: &[Cell],
) -> Result<Vec<Option<f64>>> {
    let (heads, having) = (&pieces.heads, pieces.only(|piece| pieces.heads[piece].components > 0));
    let values = having.array(actor, wanted, |piece| having.heads[piece].cells, |_, _, _| Ok(()))?;
    let (all, some) =
        (firsts(heads.iter().map(|head| head.cells)), firsts(heads.iter().map(|head| head.cells * head.components)));
    let has = |cell: &Cell| heads[cell.piece].components > 0;
    let places = cells.iter().filter(|cell| has(cell)).map(|cell| cell.number - all[cell.piece] + some[cell.piece]);
    let mut values = values.tuples(actor, 1, places)?.into_iter();
    Ok(cells.iter().map(|cell| if has(cell) { values.next() } else { None }).collect())
}

/// Collective. A group for each label and each named block, and those that each cell is in.
fn groups(actor: &mut Actor, main: &Arc<Document>, pieces: &Pieces, cells: &[Cell]) -> Result<(Groups, Vec<GroupSet>)> {
    const NONE: i64 = i64::MIN;
    let (heads, mut labels) = (&pieces.heads, values_on(actor, pieces, labels_of, cells)?.into_iter());
    let names = Vec::from_iter(BTreeSet::from_iter(heads.iter().flat_map(|head| main.block_name(head.id[0]))));
    let key = |cell: &Cell| {
        let label = labels.next().flatten();
        let block = main.block_name(heads[cell.piece].id[0]).and_then(|name| names.binary_search(&name).ok());
        [
            cell.kind.shape.dimension() as i64,
            label.map_or(NONE, |label| (label as i32).into()),
            block.map_or(NONE, |k| k as i64),
        ]
    };
    let mut keys = Vec::from_iter(cells.iter().map(key));
    let distinct =
        |keys: &[[i64; 3]]| Vec::from_iter(BTreeSet::from_iter(keys.iter().copied()).into_iter().take(MOST_LABELS + 1));
    let mut found = distinct(&joined(actor, &distinct(&keys))?);
    if found.len() > MOST_LABELS {
        keys.iter_mut().for_each(|key| key[1] = NONE);
        found = distinct(&joined(actor, &distinct(&keys))?);
    }

    // Blocks are numbered after the labels.
    let first = found.iter().map(|key| key[1] + 1).max().unwrap_or(0).max(1);
    let members = |&[dimension, label, block]: &[i64; 3]| {
        let tags = [(label != NONE).then_some(label), (block != NONE).then(|| first + block)];
        tags.into_iter().flatten().map(move |tag| (dimension as usize, tag))
    };
    let list = Vec::from_iter(BTreeSet::from_iter(found.iter().flat_map(members)));
    let name = |tag: i64| usize::try_from(tag - first).ok().map(|block| names[block].to_owned());
    let mut groups =
        Groups::new(list.iter().map(|&(dimension, tag)| Group { dimension, tag, name: name(tag) }).collect());
    let mut set =
        |key| groups.set_of(members(key).map(|member| list.partition_point(|&other| other < member) as u32).collect());
    let sets = FxHashMap::from_iter(found.iter().map(|key| (key, set(key))));
    let sets = keys.iter().map(|key| sets.get(key).copied().unwrap_or_default()).collect();
    Ok((groups, sets))
}
