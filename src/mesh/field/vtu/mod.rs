//! Fields from VTK's XML files of unstructured grids.

mod array;
mod document;
mod fault;
mod markup;
mod part;
mod pieces;

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::grid::Layout;
use super::listing::Listing;
use super::spread::Spread;
use crate::Result;
use crate::mesh::shape::Shape;
use crate::mesh::together::joined;
use array::Array;
pub use document::Document;
pub use fault::HOW_TO_CONVERT;
use pieces::{Head, Pieces};

const NO_CELLS: &str = "it has no cells";

/// As the first piece with cells has it.
pub fn components(main: &Arc<Document>, name: &str) -> fault::Result<usize> {
    for number in main.document_numbers() {
        if let Some(piece) = main.open(number)?.pieces.iter().find(|piece| piece.cell_count > 0) {
            return piece.field(name).map(|field| field.components).map_err(|message| main.within(number, message));
        }
    }
    Err(NO_CELLS.into())
}

/// Collective. Takes the cells of the highest dimension. Each goes to the actor that has decoded its type.
pub fn read(actor: &mut Actor, main: &Arc<Document>, name: &str) -> Result<Listing> {
    let mut pieces = Pieces::new(actor, main, name)?;
    if pieces.heads.is_empty() {
        return Err(pieces.input().error(NO_CELLS));
    }
    let (dimension, types) = cell_types(actor, &mut pieces)?;
    let heads = &pieces.heads;
    let Head { components, has_point_data, .. } = heads[0];
    let unlike = heads.iter().position(|head| (head.components, head.has_point_data) != (components, has_point_data));
    pieces
        .check(actor, unlike.map(|piece| (piece, format!("\"{name}\" is not the same kind of array in all pieces"))))?;

    let tuples = |piece: usize| if has_point_data == 0 { heads[piece].cells } else { heads[piece].points };
    let value_count = |piece| tuples(piece).saturating_mul(components);
    let mut values = pieces.array(actor, |piece| piece.field(name), value_count, |_, _, _| Ok(()))?;
    let coordinate_count = |piece: usize| heads[piece].points.saturating_mul(3);
    let points = pieces.array(actor, |piece| piece.array("Points", None), coordinate_count, |_, _, _| Ok(()))?;
    let (cells, nodes) = cells(actor, &pieces, &types, dimension)?;
    let (first_points, mut corners) = (firsts(heads.iter().map(|head| head.points)), Vec::with_capacity(nodes.len()));
    for cell in &cells {
        let start = corners.len();
        let nodes = &nodes[start..][..cell.shape.corners()];
        corners.extend(nodes.iter().map(|&node| (first_points[cell.piece] + node as usize) as u32));
        if cell.is_in_rows {
            corners[start..].chunks_exact_mut(4).for_each(|layer| layer.swap(2, 3));
        }
    }
    let layout = if has_point_data == 0 { Layout::Cells } else { Layout::Points };
    if layout == Layout::Cells {
        let kept = values.tuples(actor, components, cells.iter().map(|cell| cell.number))?;
        values = Spread::new(actor, kept)?;
    }
    let has_higher_order = cells.iter().any(|cell| cell.has_higher_order);
    let shapes = cells.iter().map(|cell| cell.shape).collect();
    Ok(Listing { layout, components, dimension, points, values, shapes, corners, has_higher_order })
}

struct Cell {
    /// Among the cells of all pieces and dimensions.
    number: usize,
    piece: usize,
    shape: Shape,
    is_in_rows: bool,
    has_higher_order: bool,
}

/// Where each of these lengths begins, and the end of the last.
fn firsts(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    let ends = lengths.scan(0, |end, length| {
        *end += length;
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

/// Collective. The highest dimension of a cell, and the types of the cells. Pieces before the first with such a cell
/// are left out.
fn cell_types(actor: &mut Actor, pieces: &mut Pieces) -> Result<(usize, Spread)> {
    let check = |_, array: &Array, codes: &[f64]| {
        array.check_indices(codes)?;
        codes.iter().try_for_each(|&code| shape(code as u32).map(drop))
    };
    let count = |piece: usize| pieces.heads[piece].cells;
    let types = pieces.array(actor, |piece| piece.array("Cells", Some("types")), count, check)?;
    let (first, mut types) = (types.stretch(actor.id()).start, types.own);
    let solid = types.iter().position(|&code| shape(code as u32).is_ok_and(|shape| shape.dimension() == 3));
    let mut first_solid = [solid.map_or(f64::NEG_INFINITY, |cell| -((first + cell) as f64))];
    actor.max(&mut first_solid)?;
    if first_solid[0].is_finite() {
        let first_cells = firsts(pieces.heads.iter().map(|head| head.cells));
        let piece = first_cells.partition_point(|&cell| cell <= -first_solid[0] as usize) - 1;
        pieces.skip(piece);
        types.drain(..first_cells[piece].saturating_sub(first).min(types.len()));
    }
    Ok((if first_solid[0].is_finite() { 3 } else { 2 }, Spread::new(actor, types)?))
}

/// Collective. This actor's cells of the dimension, and their corners, as their pieces number them.
fn cells(actor: &mut Actor, pieces: &Pieces, types: &Spread, dimension: usize) -> Result<(Vec<Cell>, Vec<f64>)> {
    let (heads, own) = (&pieces.heads, types.stretch(actor.id()));
    let first_cells = firsts(heads.iter().map(|head| head.cells));
    let are_indices = |_, array: &Array, numbers: &[f64]| array.check_indices(numbers);
    let ends =
        pieces.array(actor, |piece| piece.array("Cells", Some("offsets")), |piece| heads[piece].cells, are_indices)?;
    let lasts = first_cells[1..].iter().filter(|&&end| own.contains(&(end - 1))).map(|end| end - 1);
    let node_counts = ends.tuples(actor, 1, lasts)?;
    let node_counts = Vec::from_iter(joined(actor, &node_counts)?.into_iter().map(|count| count as usize));
    let are_points = |piece: usize, array: &Array, nodes: &[f64]| {
        array.check_indices(nodes)?;
        let count = heads[piece].points;
        let beyond = nodes.iter().find(|&&node| node as usize >= count);
        beyond.map_or(Ok(()), |node| Err(format!("a cell uses point {node}, and there are only {count}")))
    };
    let nodes = pieces.array(
        actor,
        |piece| piece.array("Cells", Some("connectivity")),
        |piece| node_counts[piece],
        are_points,
    )?;

    let (first_nodes, before) = (firsts(node_counts.iter().copied()), own.start.saturating_sub(1));
    let ends = ends.fetch(actor, Some(before..own.end))?;
    let (mut cells, mut ranges, mut fault) = (Vec::new(), Vec::new(), None);
    for (number, code) in own.zip(types.own.iter().map(|&code| code as u32)) {
        let Some(shape) = shape(code).ok().filter(|shape| shape.dimension() == dimension) else { continue };
        let piece = first_cells.partition_point(|&first| first <= number) - 1;
        let (cell, end) = (number - first_cells[piece], ends[number - before] as usize);
        let start = if cell == 0 { 0 } else { ends[number - before - 1] as usize };
        if end < start + shape.corners() || end > node_counts[piece] {
            fault = Some((piece, format!("\"offsets\" gives cell {cell} too few points for a {}", shape.name())));
            break;
        }
        let (is_in_rows, has_higher_order) = (matches!(code, PIXEL | VOXEL), end > start + shape.corners());
        cells.push(Cell { number, piece, shape, is_in_rows, has_higher_order });
        ranges.push(first_nodes[piece] + start..first_nodes[piece] + start + shape.corners());
    }
    pieces.check(actor, fault)?;
    Ok((cells, nodes.fetch(actor, ranges)?))
}

/// These two number their corners row by row rather than round the face.
const PIXEL: u32 = 8;
const VOXEL: u32 = 11;

/// The shape of a VTK cell type: linear, quadratic, Lagrange.
fn shape(code: u32) -> fault::Result<Shape> {
    Ok(match code {
        0..=2 => Shape::Point,
        3 | 4 | 21 | 35 | 68 => Shape::Line,
        5 | 22 | 34 | 69 => Shape::Triangle,
        PIXEL | 9 | 23 | 28 | 30 | 70 => Shape::Quadrilateral,
        10 | 24 | 71 => Shape::Tetrahedron,
        VOXEL | 12 | 25 | 29 | 33 | 72 => Shape::Hexahedron,
        13 | 26 | 31 | 32 | 73 => Shape::Prism,
        14 | 27 | 37 => Shape::Pyramid,
        _ => {
            return Err(format!(
                "it has cells of VTK type {code}. Polygons, polyhedra and strips must be split first, \
                 for example by ParaView's Tetrahedralize filter"
            ));
        }
    })
}
