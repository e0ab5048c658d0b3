//! The cells and values of a data file in the file's order, whatever its format, spread over the actors that read them.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast_slice};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::grid::{Grid, Layout};
use crate::Result;
use crate::mesh::kind::Kind;
use crate::mesh::morton;
use crate::mesh::spread::{Spread, hash, starts};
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
    pub kinds: Vec<Kind>,
    /// The numbers of their points, one cell after the other.
    pub nodes: Vec<u32>,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Cell {
    /// Its place along Morton's curve, and that in the file.
    place: u32,
    number: u32,
    /// The nodes of the cells before it in the file.
    nodes_before: usize,
    kind: usize,
}

impl Cell {
    fn kind(&self) -> Kind {
        Kind::from_bits(self.kind as u32)
    }

    fn nodes(&self) -> Range<usize> {
        self.nodes_before..self.nodes_before + self.kind().nodes()
    }
}

impl Listing {
    /// Where each of this actor's cells begins among its nodes.
    fn firsts(&self) -> impl Iterator<Item = (usize, Kind)> + Clone {
        self.kinds.iter().scan(0, |end, &kind| Some((std::mem::replace(end, *end + kind.nodes()), kind)))
    }

    /// Collective. Checkpoints store it, so it must not change. That is why it takes only the corners of a cell.
    pub fn checksum(&self, actor: &mut Actor) -> Result<u32> {
        let corners = || self.firsts().flat_map(|(first, kind)| first..first + kind.corners());
        let values = match self.layout {
            Layout::Nodes => corners()
                .flat_map(|node| &self.values.own[node * self.components..][..self.components])
                .copied()
                .collect(),
            _ => Cow::from(&self.values.own),
        };
        let (corners, mut hasher) = (Vec::from_iter(corners().map(|node| self.nodes[node])), crc32fast::Hasher::new());
        for bytes in [cast_slice(&self.points.own), cast_slice(&values), cast_slice(&corners)] {
            hash(actor, &mut hasher, bytes)?;
        }
        Ok(hasher.finalize())
    }

    /// Collective. Sorts the cells in space, and gives each actor as many, in patches with their points and values.
    pub fn into_patches(self, actor: &mut Actor) -> Result<Vec<Grid>> {
        let cells = self.sorted_cells(actor)?;
        let nodes = Spread::new(actor, self.nodes.into_iter().map(f64::from).collect())?;
        let mut nodes = nodes.fetch(actor, cells.iter().map(Cell::nodes))?.into_iter();
        let (mut grids, mut points, mut indices) = (Vec::new(), Vec::new(), FxHashMap::default());
        for patch in cells.chunks(PATCH) {
            let mut grid = Grid::new(self.layout, self.components);
            indices.clear();
            let mut index = |node: f64| {
                let next = indices.len() as u32;
                *indices.entry(node as usize).or_insert_with_key(|&point| {
                    points.push(point);
                    next
                })
            };
            patch.iter().for_each(|cell| {
                grid.push_cell(cell.number, cell.kind(), nodes.by_ref().take(cell.nodes().len()).map(&mut index))
            });
            grids.push((grid, indices.len()));
        }
        drop(nodes);
        let tuples = match self.layout {
            Layout::Points => points.clone(),
            Layout::Cells => cells.iter().map(|cell| cell.number as usize).collect(),
            Layout::Nodes => cells.iter().flat_map(Cell::nodes).collect(),
        };
        let mut values = self.values.tuples(actor, self.components, tuples.into_iter())?.into_iter();
        let points = self.points.tuples(actor, 3, points.into_iter())?;
        let mut points = points.as_chunks().0.iter();
        let filled = |(mut grid, count): (Grid, usize)| {
            grid.points.extend(points.by_ref().take(count));
            grid.values = values.by_ref().take(grid.tuple_count() * self.components).collect();
            grid
        };
        Ok(grids.into_iter().map(filled).collect())
    }

    fn sorted_cells(&self, actor: &mut Actor) -> Result<Vec<Cell>> {
        let first = starts(actor, self.kinds.len())?[actor.id()] as u32;
        let nodes_before = starts(actor, self.nodes.len())?[actor.id()];
        let first_corners = self.points.tuples(actor, 3, self.firsts().map(|(node, _)| self.nodes[node] as usize))?;
        let (places, count) = morton::numbers(actor, first_corners.as_chunks().0.iter().copied())?;
        drop(first_corners);
        let slabs = Slabs { count, actors: actor.count() };
        let cells = self.firsts().zip(places).zip(first..).map(|(((start, kind), place), number)| {
            let cell = Cell { place, number, nodes_before: nodes_before + start, kind: kind.to_bits() as usize };
            (slabs.holder(place as usize), cell)
        });
        let mut cells = route(actor, cells)?;
        cells.sort_unstable_by_key(|cell| cell.place);
        Ok(cells)
    }
}
