//! What one rank holds of a field: its share of the file's patches, and copies of the others that are near its cells.
//!
//! The share stays where it is, so that the mesh can be divided anew without reading the file again.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Actor, Packet};

use super::grid::{Grid, Layout};
use super::listing::Listing;
use super::search::{Patch, Search, reach};
use crate::Result;
use crate::mesh::input::Input;
use crate::mesh::tree::Bounds;
use crate::mesh::{Point, together};

/// What all ranks know of the file's cells.
#[derive(Clone, Copy)]
pub struct Summary {
    pub layout: Layout,
    components: usize,
    pub dimension: usize,
    pub checksum: u32,
    pub bounds: Bounds,
    /// Around the extents of the cells.
    extents: Bounds,
}

impl Summary {
    /// Whether every cell spans the data's whole extent in z, as in the "2D" meshes of finite-volume codes.
    pub fn is_one_cell_thick(&self) -> bool {
        self.extents.lower[2] > 0.9 * self.bounds.extent()[2]
    }
}

pub struct Holding {
    pub summary: Summary,
    share: Vec<Arc<Patch>>,
    /// Over the share and the copies.
    pub search: Search,
    /// Where the search finds what one over the whole file would. `None` if that is everywhere.
    region: Option<Vec<Bounds>>,
}

/// A box in which a rank needs values.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Need {
    bounds: Bounds,
    rank: usize,
}

fn actors_by_rank(actor: &Actor) -> Vec<std::ops::Range<usize>> {
    let counts = actor.shape().iter().flatten();
    counts.scan(0, |end, count| Some(std::mem::replace(end, *end + count)..*end)).collect()
}

impl Holding {
    /// Collective. Each actor builds the trees of its own patches. All actors of a rank get one holding.
    pub fn new(actor: &mut Actor, input: &Input, listing: Listing) -> Result<Arc<Self>> {
        let Listing { layout, components, dimension, .. } = listing;
        let checksum = listing.checksum(actor)?;
        let mut grids = listing.into_patches(actor)?;
        let points = || grids.iter().flat_map(|grid| &grid.points).copied();
        let mut any = [!grids.is_empty(), !points().flatten().all(|x| x.abs() < 1e90)].map(f64::from);
        actor.max(&mut any)?;
        match any {
            [0.0, _] => return Err(input.error("no surface or volume cell has values of that field")),
            [_, 1.0] => return Err(input.error("a point has a coordinate that is not a finite number")),
            _ => {}
        }
        let mut bounds = Bounds::around(points()).over_actors(actor)?;
        if dimension == 2 {
            if !bounds.is_level() {
                return Err(input.error("it has only surface cells, and they do not lie in a plane z = constant"));
            }
            bounds.upper[2] = bounds.lower[2];
            grids.iter_mut().flat_map(|grid| &mut grid.points).for_each(|point| point[2] = bounds.lower[2]);
        }
        let cells = grids.iter().flat_map(|grid| (0..grid.cell_count()).map(|cell| grid.nodes(cell)));
        let extents = Bounds::around(cells.map(|corners| Bounds::around(corners).extent())).over_actors(actor)?;
        let summary = Summary { layout, components, dimension, checksum, bounds, extents };

        let share = actor.collect(Vec::from_iter(grids.into_iter().map(Patch::new).map(Arc::new)))?;
        let region = (actors_by_rank(actor).len() > 1).then(Vec::new);
        Ok(actor.share(|| {
            let share = share.unwrap_or_default().concat();
            Ok(Self { summary, search: Search::new(share.clone(), bounds), share, region })
        })?)
    }

    /// A box around this point in which the rank has all the cells that bear on the values.
    pub fn cover(&self, point: Point) -> Option<Bounds> {
        const EVERYWHERE: Bounds = Bounds { lower: [f64::NEG_INFINITY; 3], upper: [f64::INFINITY; 3] };
        self.region.as_deref().unwrap_or(&[EVERYWHERE]).iter().copied().find(|bounds| bounds.contains(point))
    }

    /// Collective. The holding for the boxes of all actors of this rank, in a problem with so many `axes`.
    pub fn around(
        self: Arc<Self>,
        actor: &mut Actor,
        boxes: impl FnOnce() -> Vec<Bounds>,
        axes: usize,
    ) -> Result<Arc<Self>> {
        if self.region.is_none() {
            return Ok(self);
        }
        let (ranks, rank, summary) = (actors_by_rank(actor), actor.rank(), self.summary);
        let needs = together::joined(actor, &Vec::from_iter(boxes().into_iter().map(|bounds| Need { bounds, rank })))?;
        let margin = reach(summary.bounds.extent(), summary.extents.upper, axes);

        let mut packets = BTreeMap::<_, Packet>::new();
        let own = self.share.iter().enumerate().skip(actor.id() - ranks[rank].start).step_by(ranks[rank].len());
        for (index, patch) in own {
            let bounds = patch.bounds.widened(margin);
            let is_near = |needs: &&[Need]| needs[0].rank != rank && needs.iter().any(|need| need.bounds.meets(bounds));
            for needs in needs.chunk_by(|a, b| a.rank == b.rank).filter(is_near) {
                let takers = &ranks[needs[0].rank];
                patch.grid.pack(packets.entry(takers.start + (rank + index) % takers.len()).or_default());
            }
        }
        let mut copies = Vec::new();
        for (_, packet) in actor.deliver(packets)? {
            let mut packet = packet.read();
            while !packet.is_empty() {
                copies.push(Arc::new(Patch::new(Grid::unpack(&mut packet, summary.layout, summary.components))));
            }
        }
        let copies = actor.collect(copies)?;
        Ok(actor.share(|| {
            let search =
                Search::new([self.share.clone(), copies.unwrap_or_default().concat()].concat(), summary.bounds);
            let region = needs.iter().filter(|need| need.rank == rank).map(|need| need.bounds).collect();
            Ok(Self { summary, share: self.share.clone(), search, region: Some(region) })
        })?)
    }
}
