//! Fields from VTK's XML files of unstructured grids.

mod array;
mod document;
mod fault;

use std::path::Path;

use super::grid::{Grid, Layout};
use super::name::choose_name;
use crate::mesh::input;
use crate::mesh::shape::Shape;
use array::Encoding;
use document::{Document, Piece};
pub use fault::HOW_TO_CONVERT;
use fault::Result;

pub fn read(path: &Path, bytes: &[u8], name: &str) -> Result<Grid> {
    let document = Document::parse(bytes)?;
    let mut reader = Reader { name, grid: None };
    reader.add_document(&document)?;
    for source in document.pieces.iter().filter_map(|piece| piece.source.as_deref()) {
        let in_piece = |message: String| format!("piece {source}: {message}");
        let bytes = input::read(&path.with_file_name("").join(source), "piece").map_err(|error| error.to_string())?;
        Document::parse(&bytes).and_then(|piece| reader.add_document(&piece)).map_err(in_piece)?;
    }
    reader.grid.map(|(grid, _)| grid).ok_or_else(|| "it has no cells".into())
}

struct Reader<'a> {
    name: &'a str,
    /// The cells of the highest dimension so far, and that dimension.
    grid: Option<(Grid, usize)>,
}

impl Reader<'_> {
    fn add_document(&mut self, document: &Document) -> Result<()> {
        document
            .pieces
            .iter()
            .filter(|piece| piece.cell_count > 0)
            .try_for_each(|piece| self.add_piece(&document.encoding, piece))
    }

    fn add_piece(&mut self, encoding: &Encoding, piece: &Piece) -> Result<()> {
        let fields = || piece.arrays.iter().filter(|array| array.is_field());
        let name = choose_name(self.name, fields().map(|array| array.name.as_str()))?;
        let (field, layout, tuples) = match piece.array("PointData", Some(name)) {
            Ok(field) => (field, Layout::Points, piece.point_count),
            Err(_) => (piece.array("CellData", Some(name))?, Layout::Cells, piece.cell_count),
        };
        let components = field.components;
        if !(1..=9).contains(&components) {
            return Err(format!("\"{name}\" has {components} components, and a coefficient has from 1 to 9"));
        }
        let values = field.numbers(encoding, tuples.saturating_mul(components))?;
        let points = piece.array("Points", None)?.numbers(encoding, piece.point_count.saturating_mul(3))?;
        let types = piece.array("Cells", Some("types"))?.indices(encoding, piece.cell_count)?;
        let shapes = types.iter().map(|&code| shape(code)).collect::<Result<Vec<_>>>()?;
        let ends = piece.array("Cells", Some("offsets"))?.indices(encoding, piece.cell_count)?;
        let node_count = ends.last().map_or(0, |&end| end as usize);
        let mut nodes = piece.array("Cells", Some("connectivity"))?.indices(encoding, node_count)?;
        if let Some(node) = nodes.iter().find(|&&node| node as usize >= piece.point_count) {
            return Err(format!("a cell uses point {node}, and there are only {}", piece.point_count));
        }

        let highest = shapes.iter().map(|shape| shape.dimension()).fold(2, usize::max);
        self.grid.take_if(|(_, dimension)| *dimension < highest);
        let (grid, dimension) = self.grid.get_or_insert_with(|| (Grid::new(layout, components), highest));
        if (grid.layout, grid.components) != (layout, components) {
            return Err(format!("\"{name}\" is not the same kind of array in all pieces"));
        }
        nodes.iter_mut().for_each(|node| *node += grid.points.len() as u32);
        grid.points.extend(points.as_chunks::<3>().0);
        if layout == Layout::Points {
            grid.values.extend(&values);
        }
        let mut start = 0;
        for (cell, (&shape, end)) in shapes.iter().zip(ends).enumerate() {
            let range = std::mem::replace(&mut start, end as usize)..end as usize;
            if shape.dimension() < *dimension {
                continue;
            }
            let nodes = nodes.get_mut(range).filter(|nodes| nodes.len() >= shape.corners());
            let nodes =
                nodes.ok_or_else(|| format!("\"offsets\" gives cell {cell} too few points for a {}", shape.name()))?;
            if matches!(types[cell], PIXEL | VOXEL) {
                nodes.chunks_exact_mut(4).for_each(|layer| layer.swap(2, 3));
            }
            grid.push_cell(shape, nodes);
            if layout == Layout::Cells {
                grid.values.extend(&values[cell * components..][..components]);
            }
        }
        Ok(())
    }
}

/// These two number their corners row by row rather than round the face.
const PIXEL: u32 = 8;
const VOXEL: u32 = 11;

/// The shape of a VTK cell type: linear, quadratic, Lagrange.
fn shape(code: u32) -> Result<Shape> {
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
