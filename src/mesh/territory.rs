//! The points that an actor answers for, such that exactly one rank does at each, with no message at the time.
//!
//! A point goes to the rank with the nearest cell, and a tie to the lower rank. Each actor keeps the cells of other
//! ranks that come near its own, however they touch, so all who might claim a point compare the same bits.

use std::sync::{Arc, OnceLock};

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Actor, Packet};

use super::locator::reach;
use super::tree::{Bounds, Tree};
use super::{CellId, CellMap, Mesh, Point, vector};
use crate::Result;
use crate::rendezvous::{rank_count, route};

pub struct Territory {
    mesh: Arc<Mesh>,
    cells: Vec<CellId>,
    rank: u32,
    bounds: Bounds,
    /// The z of a flat mesh.
    plane: f64,
    /// No cell reaches a point further away than this.
    reach: f64,
    /// Over `cells`. Most solutions are never sampled, so it is built on demand.
    tree: OnceLock<Tree>,
    rivals: Vec<Rival>,
    rival_tree: Tree,
}

/// A cell of another rank.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Rival {
    corners: [Point; 4],
    bulges: [Point; 6],
    is_curved: u32,
    rank: u32,
}

impl Rival {
    fn new(CellMap { corners, bulges, .. }: CellMap, rank: u32) -> Self {
        Self { corners, bulges: bulges.unwrap_or_default(), is_curved: bulges.is_some().into(), rank }
    }

    fn map(&self, dimension: usize) -> CellMap {
        CellMap { dimension, corners: self.corners, bulges: (self.is_curved != 0).then_some(self.bulges) }
    }
}

impl Territory {
    /// Collective. That of this actor's `cells`.
    pub fn new(actor: &mut Actor, mesh: Arc<Mesh>, cells: Vec<CellId>) -> Result<Self> {
        let boxes = cells.iter().map(|&cell| mesh.map(cell).bounds());
        let (bounds, [lower, upper]) = (Bounds::around(boxes.flat_map(|b| [b.lower, b.upper])), mesh.bounds());
        let rounding = vector::rounding(&lower).max(vector::rounding(&upper));
        let reach = cells.iter().map(|&cell| reach(&mesh, cell)).fold(0.0, f64::max) + 2.0 * rounding;
        let (rank, plane, tree, rival_tree) = (actor.rank() as u32, lower[2], OnceLock::new(), Tree::new(&[]));
        let mut territory = Self { mesh, cells, rank, bounds, plane, reach, tree, rivals: Vec::new(), rival_tree };
        if rank_count(actor) > 1 {
            territory.meet_rivals(actor)?;
        }
        Ok(territory)
    }

    /// Collective. A cell can only win a point that is within reach of an own one if it is within twice that reach.
    fn meet_rivals(&mut self, actor: &mut Actor) -> Result<()> {
        let (dimension, around) = (self.mesh.dimension(), self.bounds.widened(2.0 * self.reach));
        let all = actor.all_gather_packets(Packet::of(&[self.rank]).put(&[around.lower, around.upper]))?;
        let neighbours = all.iter().map(Packet::read).enumerate().filter_map(|(peer, mut packet)| {
            let (rank, corners) = (packet.take::<u32>()[0], packet.take::<Point>());
            let around = Bounds { lower: corners[0], upper: corners[1] };
            (rank != self.rank && overlap(around, self.bounds)).then_some((peer, around))
        });
        let offers = neighbours.flat_map(|(peer, around)| {
            let maps = self.cells.iter().map(|&cell| self.mesh.map(cell));
            let (near, rank) = (maps.filter(move |map| overlap(map.bounds(), around)), self.rank);
            near.map(move |map| (peer, Rival::new(map, rank)))
        });
        let mut rivals = route(actor, offers)?;
        rivals.retain(|rival| {
            let bounds = rival.map(dimension).bounds();
            let (centre, limit) = (bounds.centre(), bounds.diagonal() / 2.0 + 2.0 * self.reach);
            let is_near = |k: u32| overlap(self.map(k).bounds().widened(2.0 * self.reach), bounds).then_some(((), 0.0));
            self.tree().nearest(centre, limit, is_near).is_some()
        });
        rivals.shrink_to_fit();
        self.rival_tree = Tree::new(&Vec::from_iter(rivals.iter().map(|rival| rival.map(dimension).bounds())));
        self.rivals = rivals;
        Ok(())
    }

    /// Builds the search structure now.
    pub fn prepare(&self) {
        self.tree();
    }

    /// Among the territories of one rank, the one that has a point, the place of its cell among that one's cells, and
    /// the barycentric coordinates there. In 2D, z is ignored. A point a hair outside the mesh is moved inside.
    pub fn locate(territories: &[Self], mut point: Point) -> Option<(usize, usize, [f64; 4])> {
        let Self { mesh, plane, .. } = territories.first().filter(|_| point[..2].iter().all(|x| x.is_finite()))?;
        let dimension = mesh.dimension();
        point[2] = Some(if dimension == 2 { *plane } else { point[2] }).filter(|z| z.is_finite())?;
        // Beyond its own reach a cell cannot have the point, but it may still keep a further one from having it.
        let mut limit = territories.iter().map(|territory| territory.reach).fold(0.0, f64::max);
        let mut best = None;
        for (index, territory) in territories.iter().enumerate() {
            let measure = |k: u32| nearest(&territory.map(k), point).map(|(place, distance)| ((k, place), distance));
            if territory.bounds.distance(point) < limit
                && let Some((found, distance)) = territory.tree().nearest(point, limit, measure)
            {
                (best, limit) = (Some((index, found)), distance);
            }
        }
        let ((index, (k, place)), distance) = (best?, limit);
        let Self { mesh, cells, .. } = &territories[index];
        let is_within = distance <= reach(mesh, cells[k as usize]) + vector::rounding(&point[..dimension]);
        (is_within && !territories[index].loses(point, distance)).then_some((index, k as usize, place))
    }

    /// Whether another rank has a better claim to a point at this distance.
    fn loses(&self, point: Point, distance: f64) -> bool {
        let wins = |k: u32| {
            let rival = &self.rivals[k as usize];
            let (_, theirs) = nearest(&rival.map(self.mesh.dimension()), point)?;
            ((theirs, rival.rank) < (distance, self.rank)).then_some(((), 0.0))
        };
        self.rival_tree.nearest(point, distance.next_up(), wins).is_some()
    }

    fn map(&self, k: u32) -> CellMap {
        self.mesh.map(self.cells[k as usize])
    }

    fn tree(&self) -> &Tree {
        self.tree
            .get_or_init(|| Tree::new(&Vec::from_iter(self.cells.iter().map(|&cell| self.mesh.map(cell).bounds()))))
    }
}

/// The distance is never less than that of the cell's box, even by round-off, so a search finds the same in any tree.
fn nearest(map: &CellMap, point: Point) -> Option<([f64; 4], f64)> {
    map.nearest(point).map(|(place, distance)| (place, distance.max(map.bounds().distance(point))))
}

fn overlap(a: Bounds, b: Bounds) -> bool {
    (0..3).all(|i| a.lower[i] <= b.upper[i] && b.lower[i] <= a.upper[i])
}
