//! Fields from VTK's files.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::grid::Layout;
use super::listing::Listing;
use crate::Result;
use crate::mesh::name::Support;
use crate::mesh::spread::Spread;
use crate::mesh::vtk::{Document, Head, Pieces, cells};

/// As the first piece that has the field has it.
pub fn components(main: &Arc<Document>, name: &str, support: Option<Support>) -> std::result::Result<usize, String> {
    let mut lack = None;
    for number in main.document_numbers() {
        for piece in main.open(number)?.pieces.iter().filter(|piece| piece.cell_count > 0) {
            match piece.field(name, support) {
                Ok(field) => return Ok(field.components),
                Err(message) => lack.get_or_insert_with(|| main.within(number, message)),
            };
        }
    }
    Err(lack.unwrap_or_else(|| "it has no cells".into()))
}

/// Collective. Takes the cells of the highest dimension.
pub fn read(actor: &mut Actor, main: &Arc<Document>, name: &str, support: Option<Support>) -> Result<Listing> {
    let all = Pieces::new(actor, main, |piece| piece.field(name, support))?;
    let (mut types, dimensions) = cells::types(actor, &all)?;
    let dimension = dimensions.iter().copied().fold(2, usize::max);
    let first = dimensions.iter().position(|&own| own == 3).unwrap_or(0);
    let leader = dimensions.iter().position(|&own| own == dimension).unwrap_or(0);
    let Head { components, has_point_data, .. } = all.heads[leader];
    let is_like = |piece: usize| {
        components > 0 && (all.heads[piece].components, all.heads[piece].has_point_data) == (components, has_point_data)
    };
    let unlike =
        (0..all.heads.len()).find(|&piece| !is_like(piece) && (dimensions[piece] == dimension || piece == leader));
    all.check(
        actor,
        unlike.map(|piece| (piece, format!("\"{name}\" is missing, or not the same kind of array in all pieces"))),
    )?;
    // Which pieces stay enters the checksum.
    let pieces = all.only(|piece| piece >= first && is_like(piece));
    if pieces.heads.len() < all.heads.len() {
        types = cells::types(actor, &pieces)?.0;
    }

    let tuples =
        |piece: usize| if has_point_data == 0 { pieces.heads[piece].cells } else { pieces.heads[piece].points };
    let value_count = |piece| tuples(piece).saturating_mul(components);
    let mut values = pieces.array(actor, |piece| piece.field(name, support), value_count, |_, _, _| Ok(()))?;
    let (points, (cells, nodes)) = (cells::points(actor, &pieces)?, cells::read(actor, &pieces, &types, dimension)?);
    let layout = if has_point_data == 0 { Layout::Cells } else { Layout::Points };
    if layout == Layout::Cells {
        let kept = values.tuples(actor, components, cells.iter().map(|cell| cell.number))?;
        values = Spread::new(actor, kept)?;
    }
    Ok(Listing {
        layout,
        components,
        dimension,
        points,
        values,
        kinds: cells.iter().map(|cell| cell.kind).collect(),
        nodes,
    })
}
