//! The cells and values of a data file in the file's order, whatever its format, spread over the actors that read them.

use bytemuck::{Pod, Zeroable, cast_slice};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::grid::{Grid, Layout};
use super::spread::{Spread, hash, starts};
use crate::Result;
use crate::mesh::morton;
use crate::mesh::shape::Shape;
use crate::rendezvous::{Slabs, route};

/// The cells of a patch. Smaller patches fit a rank's part of the mesh more closely, and larger ones are fewer to go
/// through.
const PATCH: usize = 2048;

pub struct Listing {
    pub layout: Layout,
    pub components: usize,
    /// Of all cells.
    pub dimension: usize,
    /// Three coordinates for each.
    pub points: Spread,
    pub values: Spread,
    /// This actor's cells.
    pub shapes: Vec<Shape>,
    /// The numbers of their points, one cell after the other.
    pub corners: Vec<u32>,
    /// Whether one of them had more nodes than corners.
    pub has_higher_order: bool,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Cell {
    /// Its place along Morton's curve, and that in the file.
    place: u32,
    number: u32,
    /// The corners of the cells before it in the file.
    corners_before: usize,
    shape: usize,
    corners: [u32; 8],
}

impl Cell {
    fn corners(&self) -> &[u32] {
        &self.corners[..Shape::ALL[self.shape].corners()]
    }
}

impl Listing {
    /// Collective. Checkpoints store it, so it must not change.
    pub fn checksum(&self, actor: &mut Actor) -> Result<u32> {
        let mut hasher = crc32fast::Hasher::new();
        for bytes in [cast_slice(&self.points.own), cast_slice(&self.values.own), cast_slice(&self.corners)] {
            hash(actor, &mut hasher, bytes)?;
        }
        Ok(hasher.finalize())
    }

    /// Collective. Sorts the cells in space, and gives each actor as many, in patches with their points and values.
    pub fn into_patches(self, actor: &mut Actor) -> Result<Vec<Grid>> {
        let mut cells = self.sorted_cells(actor)?;
        let (mut points, mut ends, mut indices) = (Vec::new(), Vec::new(), FxHashMap::default());
        for patch in cells.chunks_mut(PATCH) {
            indices.clear();
            for corner in patch.iter_mut().flat_map(|cell| &mut cell.corners[..Shape::ALL[cell.shape].corners()]) {
                let next = indices.len() as u32;
                *corner = *indices.entry(*corner).or_insert_with(|| {
                    points.push(*corner as usize);
                    next
                });
            }
            ends.push(points.len());
        }
        let tuples = match self.layout {
            Layout::Points => points.clone(),
            Layout::Cells => cells.iter().map(|cell| cell.number as usize).collect(),
            Layout::Corners => {
                cells.iter().flat_map(|cell| cell.corners_before..cell.corners_before + cell.corners().len()).collect()
            }
        };
        let values = self.values.tuples(actor, self.components, tuples.into_iter())?;
        let points = self.points.tuples(actor, 3, points.into_iter())?;
        let (mut values, mut start) = (values.into_iter(), 0);
        let patch = |(cells, end): (&[Cell], usize)| {
            let mut grid = Grid::new(self.layout, self.components);
            cells.iter().for_each(|cell| grid.push_cell(cell.number, Shape::ALL[cell.shape], cell.corners()));
            grid.points = points.as_chunks().0[std::mem::replace(&mut start, end)..end].to_vec();
            grid.values = values.by_ref().take(grid.tuple_count() * self.components).collect();
            grid
        };
        Ok(cells.chunks(PATCH).zip(ends).map(patch).collect())
    }

    fn sorted_cells(&self, actor: &mut Actor) -> Result<Vec<Cell>> {
        let first = starts(actor, self.shapes.len())?[actor.id()] as u32;
        let corners_before = starts(actor, self.corners.len())?[actor.id()];
        let firsts = self.shapes.iter().scan(0, |end, shape| Some(std::mem::replace(end, *end + shape.corners())));
        let first_corners = self.points.tuples(actor, 3, firsts.clone().map(|corner| self.corners[corner] as usize))?;
        let (places, count) = morton::numbers(actor, first_corners.as_chunks().0.iter().copied())?;
        drop(first_corners);
        let slabs = Slabs { count, actors: actor.count() };
        let cells =
            self.shapes.iter().zip(firsts).zip(places).zip(first..).map(|(((&shape, start), place), number)| {
                let mut corners = [0; 8];
                corners[..shape.corners()].copy_from_slice(&self.corners[start..][..shape.corners()]);
                let cell =
                    Cell { place, number, corners_before: corners_before + start, shape: shape as usize, corners };
                (slabs.holder(place as usize), cell)
            });
        let mut cells = route(actor, cells)?;
        cells.sort_unstable_by_key(|cell| cell.place);
        Ok(cells)
    }
}
