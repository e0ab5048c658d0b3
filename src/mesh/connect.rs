//! From cells to a mesh: finds which facets are the same face, first within each actor and then between them.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::embedding::{Slot, tables};
use super::groups::GroupSet;
use super::skeleton::{End, Face};
use super::tree::Bounds;
use super::{Cell, CellId, Mesh, NONE, Point, Source, Whole};
use crate::rendezvous::ask;
use crate::{Error, Result};

/// The vertices of a facet, ascending, and padded with `u64::MAX` in 2D.
pub type FacetKey = [u64; 3];

/// A facet that has no twin on its own actor. Its slot lists the vertices as the key does.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Loose {
    key: FacetKey,
    end: End,
}

/// How many loose facets have a key; the other one if there are two, and their groups if there is one.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Meeting {
    count: u32,
    twin: End,
    groups: GroupSet,
}

impl Mesh {
    /// Collective. Cells without faces, which [`Self::connect`] adds.
    pub(super) fn unconnected(
        actor: &mut Actor,
        dimension: usize,
        cells: Vec<Cell>,
        curves: Vec<[Point; 6]>,
        source: Source,
    ) -> Result<Self> {
        let bounds = Bounds::around(cells.iter().flat_map(|cell| cell.corners)).over_actors(actor)?;
        // The diagonal stands in for messages until the boundary is known.
        let (length_scale, is_connected) = (bounds.diagonal(), source.path.is_none());
        let whole = Whole {
            dimension,
            cells: 0,
            faces: 0,
            bounds,
            length_scale,
            is_connected,
            revolves: false,
            source: Arc::new(source),
        };
        Ok(Self { whole, actor: actor.id() as u32, cells, curves, skeleton: Default::default() })
    }

    /// Collective. Facets meet at the `home` of their lowest vertex, which gives the groups of those on the boundary.
    pub(super) fn connect(
        self,
        actor: &mut Actor,
        home: impl Fn(u64) -> usize,
        groups_of: impl Fn(FacetKey) -> GroupSet,
    ) -> Result<Self> {
        let (dimension, tables) = (self.dimension(), tables(self.dimension()));
        let twins = self.twins()?;
        let facets = self.cells().flat_map(|cell| (0..=dimension).map(move |facet| (cell, facet)));
        let twin = |(cell, facet): (CellId, usize)| twins[cell.index()][facet];
        let loose = facets.clone().filter(|&facet| twin(facet) == NONE).map(|(cell, facet)| self.loose(cell, facet));
        let loose: Vec<_> = loose.collect();
        let meetings =
            ask(actor, loose.iter().map(|&facet| (home(facet.key[0]), facet)), |all| Ok(meet(all, groups_of)))?;

        let mut faces = Vec::with_capacity(((dimension + 1) * self.cell_count() + loose.len()) / 2);
        let (mut loose, mut surface) = (loose.into_iter().zip(meetings), 0.0);
        for (cell, facet) in facets {
            match twin((cell, facet)) {
                NONE => match loose.next().expect("each loose facet has met") {
                    (Loose { end, .. }, Meeting { count: 1, groups, .. }) => {
                        surface += self.map(cell).facet_determinant(facet);
                        faces.push(Face { groups, ..Face::new(tables, end, None) });
                    }
                    (Loose { end, .. }, Meeting { count: 2, twin, .. }) => {
                        faces.push(Face::new(tables, end, Some(twin.seen_from(self.actor))));
                    }
                    (_, Meeting { count, .. }) => return Err(self.crowded_face(count as usize, [cell].into_iter())),
                },
                twin if twin / 4 > cell.0 => {
                    let vertices = Slot::whole(facet).corners().map(|corner| self.cells[cell.index()].vertices[corner]);
                    let other = self.end_along(CellId(twin / 4), twin as usize % 4, &vertices);
                    faces.push(Face::new(tables, self.end(cell, Slot::whole(facet)), Some(other)));
                }
                _ => {}
            }
        }
        let mut measures = [self.cells().map(|cell| self.map(cell).determinant().abs()).sum(), surface];
        actor.sum(&mut measures)?;
        // The factorials in the two determinants leave 2d / d.
        let whole = Whole { length_scale: 2.0 * measures[0] / measures[1], ..self.whole };
        Self::new(whole, self.actor, self.cells, self.curves, faces).recounted(actor)
    }

    /// Collective. Gives the interior faces their groups too, in the same way.
    pub(super) fn group_interior_faces(
        &mut self,
        actor: &mut Actor,
        home: impl Fn(u64) -> usize,
        groups_of: impl Fn(FacetKey) -> GroupSet,
    ) -> Result<()> {
        let faces = Vec::from_iter(self.faces().filter(|&face| !self.is_boundary(face)));
        let keys = faces.iter().map(|&face| self.face(face).own_end()).map(|end| {
            let key = self.sorted_facet(&self.cells[end.index as usize].vertices, end.slot.facet(), u64::MAX);
            (home(key[0]), key)
        });
        let groups = ask(actor, keys, |keys| Ok(keys.iter().map(|&key| groups_of(key)).collect()))?;
        faces.iter().zip(groups).for_each(|(face, groups)| self.skeleton.faces[face.index()].groups = groups);
        Ok(())
    }

    pub(super) fn end(&self, cell: CellId, slot: Slot) -> End {
        End { number: self.number(cell), owner: self.actor, index: cell.0, slot }
    }

    /// With the facet's vertices in this order.
    fn end_along(&self, cell: CellId, facet: usize, vertices: &[u64; 3]) -> End {
        let (own, dimension) = (&self.cells[cell.index()].vertices, self.dimension());
        let slot = Slot::matching(&own[..=dimension], facet, &vertices[..dimension]);
        self.end(cell, slot.expect("the facet has these vertices"))
    }

    fn loose(&self, cell: CellId, facet: usize) -> Loose {
        let key = self.sorted_facet(&self.cells[cell.index()].vertices, facet, u64::MAX);
        Loose { key, end: self.end_along(cell, facet, &key) }
    }

    fn sorted_facet<T: Ord + Copy>(&self, vertices: &[T; 4], facet: usize, padding: T) -> [T; 3] {
        let [a, b, c] = Slot::whole(facet).corners().map(|corner| vertices[corner]);
        let (low, high, c) = (a.min(b), a.max(b), if self.dimension() == 2 { padding } else { c });
        [low.min(c), c.clamp(low, high), high.max(c)]
    }

    /// For each facet of each cell, 4 · cell + facet of the other one on this actor with its vertices, or `NONE`.
    fn twins(&self) -> Result<Vec<[u32; 4]>> {
        let mut numbers = FxHashMap::default();
        let mut number = |vertex| {
            let next = numbers.len() as u32;
            *numbers.entry(vertex).or_insert(next)
        };
        let vertices: Vec<_> = self.cells.iter().map(|cell| cell.vertices.map(&mut number)).collect();
        let each_facet = |visit: &mut dyn FnMut([u32; 3], u32)| {
            for (cell, vertices) in (0..).zip(&vertices) {
                (0..=self.dimension())
                    .for_each(|facet| visit(self.sorted_facet(vertices, facet, NONE), 4 * cell + facet as u32));
            }
        };
        // A counting sort by the lowest vertex leaves a few facets in each bucket.
        let mut ends = vec![0u32; numbers.len() + 1];
        each_facet(&mut |key, _| ends[key[0] as usize + 1] += 1);
        (1..ends.len()).for_each(|vertex| ends[vertex] += ends[vertex - 1]);
        let mut facets = vec![[0u32; 3]; (self.dimension() + 1) * self.cell_count()];
        each_facet(&mut |[lowest, middle, highest], facet| {
            facets[ends[lowest as usize] as usize] = [middle, highest, facet];
            ends[lowest as usize] += 1;
        });

        let mut twins = vec![[NONE; 4]; self.cell_count()];
        let mut start = 0;
        for &end in &ends[..numbers.len()] {
            let bucket = &mut facets[std::mem::replace(&mut start, end as usize)..end as usize];
            bucket.sort_unstable_by_key(|facet| u64::from(facet[0]) << 32 | u64::from(facet[1]));
            for same in bucket.chunk_by(|a, b| a[0] == b[0] && a[1] == b[1]) {
                match *same {
                    [_] => {}
                    [[.., a], [.., b]] => {
                        twins.as_flattened_mut()[a as usize] = b;
                        twins.as_flattened_mut()[b as usize] = a;
                    }
                    _ => return Err(self.crowded_face(same.len(), same.iter().map(|facet| CellId(facet[2] / 4)))),
                }
            }
        }
        Ok(twins)
    }

    fn crowded_face(&self, count: usize, known: impl Iterator<Item = CellId>) -> Error {
        let cells: Vec<_> = known.take(3).map(|cell| self.describe_cell(cell)).collect();
        Error::input(format!(
            "{count} elements share one face, which can have only two. Among them:\n  {}\n\
             The mesh covers some region twice. In Gmsh, cut overlapping shapes apart with BooleanFragments.",
            cells.join("\n  ")
        ))
    }
}

fn meet(facets: &[Loose], groups_of: impl Fn(FacetKey) -> GroupSet) -> Vec<Meeting> {
    let mut order: Vec<_> = (0..facets.len()).collect();
    order.sort_unstable_by_key(|&k| facets[k].key);
    let mut meetings = vec![Meeting::zeroed(); facets.len()];
    for same in order.chunk_by(|&a, &b| facets[a].key == facets[b].key) {
        let groups = if let &[alone] = same { groups_of(facets[alone].key) } else { GroupSet::default() };
        for (&k, &twin) in same.iter().zip(same.iter().rev()) {
            meetings[k] = Meeting { count: same.len() as u32, twin: facets[twin].end, groups };
        }
    }
    meetings
}
