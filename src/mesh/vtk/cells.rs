//! The cells of all pieces, each on the actor that has decoded its type.

use macrohdg_runtime::Actor;

use super::array::Array;
use super::pieces::Pieces;
use crate::Result;
use crate::mesh::kind::{Kind, vtk_shape};
use crate::mesh::spread::Spread;
use crate::mesh::together::joined;

/// These two number their corners row by row rather than round the face.
const PIXEL: u32 = 8;
const VOXEL: u32 = 11;

pub struct Cell {
    /// Among the cells of all pieces and dimensions.
    pub number: usize,
    pub piece: usize,
    pub kind: Kind,
}

/// Where each of these lengths begins, and the end of the last.
pub fn firsts(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    let ends = lengths.scan(0, |end: &mut usize, length| {
        *end = end.saturating_add(length);
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

/// Collective. The types of the cells, and the highest dimension of a cell in each piece.
pub fn types(actor: &mut Actor, pieces: &Pieces) -> Result<(Spread, Vec<usize>)> {
    let check = |_, array: &Array, codes: &[f64]| {
        array.check_indices(codes)?;
        codes.iter().try_for_each(|&code| vtk_shape(code as u32).map(drop))
    };
    let types = pieces.array(actor, |piece| piece.cells("types"), |piece| pieces.heads[piece].cells, check)?;
    let (first_cells, mut highest) =
        (firsts(pieces.heads.iter().map(|head| head.cells)), vec![0.0; pieces.heads.len()]);
    for (number, &code) in types.stretch(actor.id()).zip(&types.own) {
        let highest = &mut highest[first_cells.partition_point(|&first| first <= number) - 1];
        *highest = vtk_shape(code as u32).map_or(0.0, |shape| shape.dimension() as f64).max(*highest);
    }
    actor.max(&mut highest)?;
    Ok((types, highest.into_iter().map(|dimension| dimension as usize).collect()))
}

/// Collective. Three coordinates for each point of each piece.
pub fn points(actor: &mut Actor, pieces: &Pieces) -> Result<Spread> {
    let are_finite = |_, _: &Array, coordinates: &[f64]| match coordinates.iter().all(|x| x.abs() < 1e90) {
        true => Ok(()),
        false => Err("a point has a coordinate that is not a finite number".to_owned()),
    };
    pieces.array(actor, |piece| piece.points(), |piece| pieces.heads[piece].points.saturating_mul(3), are_finite)
}

/// Collective. This actor's cells from the `lowest` dimension on, and their nodes, as numbered through all pieces.
pub fn read(actor: &mut Actor, pieces: &Pieces, types: &Spread, lowest: usize) -> Result<(Vec<Cell>, Vec<u32>)> {
    let (heads, own) = (&pieces.heads, types.stretch(actor.id()));
    let first_cells = firsts(heads.iter().map(|head| head.cells));
    let are_indices = |_, array: &Array, numbers: &[f64]| array.check_indices(numbers);
    let ends = pieces.array(actor, |piece| piece.cells("offsets"), |piece| heads[piece].cells, are_indices)?;
    let lasts = first_cells[1..].iter().filter(|&&end| own.contains(&(end - 1))).map(|end| end - 1);
    let node_counts = ends.tuples(actor, 1, lasts)?;
    let node_counts = Vec::from_iter(joined(actor, &node_counts)?.into_iter().map(|count| count as usize));
    let are_points = |piece: usize, array: &Array, nodes: &[f64]| {
        array.check_indices(nodes)?;
        let count = heads[piece].points;
        let beyond = nodes.iter().find(|&&node| node as usize >= count);
        beyond.map_or(Ok(()), |node| Err(format!("a cell uses point {node}, and there are only {count}")))
    };
    let nodes = pieces.array(actor, |piece| piece.cells("connectivity"), |piece| node_counts[piece], are_points)?;

    let (first_nodes, before) = (firsts(node_counts.iter().copied()), own.start.saturating_sub(1));
    let ends = ends.fetch(actor, Some(before..own.end))?;
    let (mut cells, mut in_rows, mut ranges, mut fault) = (Vec::new(), Vec::new(), Vec::new(), None);
    for (number, code) in own.zip(types.own.iter().map(|&code| code as u32)) {
        let piece = first_cells.partition_point(|&first| first <= number) - 1;
        let (cell, end) = (number - first_cells[piece], ends[number - before] as usize);
        let start = if cell == 0 { 0 } else { ends[number - before - 1] as usize };
        let count = end.checked_sub(start).filter(|_| end <= node_counts[piece]).ok_or_else(|| "no place".to_owned());
        match count.and_then(|count| Kind::of_vtk(code, count)) {
            Ok(kind) if kind.shape.dimension() < lowest => {}
            Ok(kind) => {
                cells.push(Cell { number, piece, kind });
                in_rows.push(matches!(code, PIXEL | VOXEL));
                ranges.push(first_nodes[piece] + start..first_nodes[piece] + start + kind.nodes());
            }
            Err(what) => {
                fault = Some((piece, format!("its offsets give cell {cell} {what}")));
                break;
            }
        }
    }
    pieces.check(actor, fault)?;

    let (first_points, found) = (firsts(heads.iter().map(|head| head.points)), nodes.fetch(actor, ranges)?);
    let mut nodes = Vec::with_capacity(found.len());
    for (cell, is_in_rows) in cells.iter().zip(in_rows) {
        let start = nodes.len();
        nodes.extend(
            found[start..][..cell.kind.nodes()].iter().map(|&node| (first_points[cell.piece] + node as usize) as u32),
        );
        if is_in_rows {
            nodes[start..].chunks_exact_mut(4).for_each(|layer| layer.swap(2, 3));
        }
    }
    Ok((cells, nodes))
}
