//! From a list of cells to a mesh: finds which facets are the same face.

use std::sync::Arc;

use super::embedding::Slot;
use super::groups::GroupSet;
use super::skeleton::{FaceDetail, Skeleton, SkeletonBuilder};
use super::{Cell, CellId, Mesh, NONE, Point, Source};
use crate::{Error, Result};

/// The vertices of a facet, ascending, and padded with `NONE` in 2D.
pub type FacetKey = [u32; 3];

pub fn facet_key(vertices: &[u32]) -> FacetKey {
    let (a, b, c) = (vertices[0], vertices[1], vertices.get(2).copied().unwrap_or(NONE));
    let (low, high) = (a.min(b), a.max(b));
    [low.min(c), c.clamp(low, high), high.max(c)]
}

impl Cell {
    /// A cell of an unrefined mesh.
    pub fn root(index: usize, vertices: [u32; 4], curve: u32) -> Self {
        Self { vertices, root: index as u32, curve, label: 0, level: 0 }
    }
}

impl Mesh {
    /// Cells without a skeleton, which [`Self::connect`] adds.
    pub(super) fn unconnected(
        dimension: usize,
        vertices: Vec<Point>,
        cells: Vec<Cell>,
        curves: Vec<[Point; 6]>,
        source: Source,
    ) -> Self {
        let (skeleton, midpoints, source) = (Skeleton::default(), Default::default(), Arc::new(source));
        let mut mesh = Self { dimension, vertices, cells, curves, skeleton, midpoints, length_scale: 1.0, source };
        // Stands in for messages until the boundary is known.
        mesh.length_scale = super::tree::Bounds::around(mesh.vertices.iter().copied()).diagonal();
        mesh
    }

    /// Builds the skeleton. `groups_of` gives the groups of a facet on the boundary.
    pub(super) fn connect(mut self, groups_of: impl Fn(FacetKey) -> GroupSet) -> Result<Self> {
        let dimension = self.dimension;
        let twins = self.twins()?;
        let boundary_facets = twins.iter().flat_map(|twins| &twins[..=dimension]).filter(|&&twin| twin == NONE).count();
        let face_count = ((dimension + 1) * self.cell_count() + boundary_facets) / 2;
        let mut builder = SkeletonBuilder::new(dimension, &self.cells, face_count);
        let (mut volume, mut surface) = (0.0, 0.0);
        for (cell, twins) in self.cells().zip(&twins) {
            let map = self.map(cell);
            volume += map.determinant().abs();
            for (facet, &twin) in twins[..=dimension].iter().enumerate() {
                let (here, vertices) = ((cell, Slot::whole(facet)), self.facet_vertices(cell, facet));
                let vertices = &vertices[..dimension];
                if twin == NONE {
                    surface += map.facet_determinant(facet);
                    builder.add(
                        here,
                        None,
                        &FaceDetail { groups: groups_of(facet_key(vertices)), ..Default::default() },
                    );
                } else if twin / 4 > cell.0 {
                    let other = CellId(twin / 4);
                    let slot = Slot::matching(self.cell_vertices(other), twin as usize % 4, vertices);
                    builder.add(here, Some((other, slot.expect("twins have the same vertices"))), &Default::default());
                }
            }
        }
        self.skeleton = builder.finish();
        // The factorials in the two determinants leave 2d / d.
        self.length_scale = 2.0 * volume / surface;
        Ok(self)
    }

    fn facet_vertices(&self, cell: CellId, facet: usize) -> [u32; 3] {
        Slot::whole(facet).corners().map(|corner| self.cells[cell.index()].vertices[corner])
    }

    /// For each facet of each cell, 4 · cell + facet of the other one with its vertices, or `NONE`.
    fn twins(&self) -> Result<Vec<[u32; 4]>> {
        let each_facet = |visit: &mut dyn FnMut(FacetKey, u32)| {
            for cell in self.cells() {
                for facet in 0..=self.dimension {
                    visit(facet_key(&self.facet_vertices(cell, facet)[..self.dimension]), 4 * cell.0 + facet as u32);
                }
            }
        };
        // A counting sort by the lowest vertex leaves a few facets in each bucket.
        let mut ends = vec![0u32; self.vertex_count() + 1];
        each_facet(&mut |key, _| ends[key[0] as usize + 1] += 1);
        (1..ends.len()).for_each(|vertex| ends[vertex] += ends[vertex - 1]);
        let mut facets = vec![[0u32; 3]; (self.dimension + 1) * self.cell_count()];
        each_facet(&mut |[lowest, middle, highest], facet| {
            facets[ends[lowest as usize] as usize] = [middle, highest, facet];
            ends[lowest as usize] += 1;
        });

        let mut twins = vec![[NONE; 4]; self.cell_count()];
        let mut start = 0;
        for &end in &ends[..self.vertex_count()] {
            let bucket = &mut facets[std::mem::replace(&mut start, end as usize)..end as usize];
            bucket.sort_unstable_by_key(|facet| u64::from(facet[0]) << 32 | u64::from(facet[1]));
            for same in bucket.chunk_by(|a, b| a[0] == b[0] && a[1] == b[1]) {
                match *same {
                    [_] => {}
                    [[.., a], [.., b]] => {
                        twins.as_flattened_mut()[a as usize] = b;
                        twins.as_flattened_mut()[b as usize] = a;
                    }
                    _ => return Err(self.crowded_face(same.iter().map(|facet| CellId(facet[2] / 4)))),
                }
            }
        }
        Ok(twins)
    }

    fn crowded_face(&self, cells: impl ExactSizeIterator<Item = CellId>) -> Error {
        let count = cells.len();
        let cells: Vec<_> = cells.take(3).map(|cell| self.describe_cell(cell)).collect();
        Error::input(format!(
            "{count} elements share one face, which can have only two:\n  {}\n\
             The mesh covers some region twice. In Gmsh, cut overlapping shapes apart with BooleanFragments.",
            cells.join("\n  ")
        ))
    }
}
