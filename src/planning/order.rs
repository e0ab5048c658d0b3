//! The order in which the flow reaches the faces, as levels that all actors sweep together.
//!
//! The faces of one cell all have different levels, so the faces of one level are independent. Where diffusion
//! dominates, or the flow runs along a face, direction does not matter and the levels are a colouring.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::hdg::Flow;
use crate::mesh::{CellId, FaceId, Mesh};

pub const GIVEN: u32 = u32::MAX;
/// The level of a face that has none yet.
const OPEN: u32 = u32::MAX - 1;

/// Below this share of the speed, the flow across a face is round-off.
const LEAST_CROSSING: f64 = 1e-9;
/// Above this Péclet number on every macro-element, one sweep is nearly a direct solve.
const TRIANGULAR_PECLET: f64 = 1e4;
/// Above this one, a face along the flow depends on the outflow of its cells, but that hardly depends on it.
const PASSIVE_PECLET: f64 = 1e3;
/// A cycle of faces that carries less than this share of an inflow may be an error of sampling.
const LEAST_LOOP: f64 = 0.05;

/// The price of cutting a face that the flow crosses squarely, over that of one along it.
const CROSSING_PRICE: f64 = 16.0;

/// The squared aspect ratio of the cells of a square and of a cube, which count as not stretched.
const BOX_STRETCH: [f64; 2] = [4.0, 6.0];

/// What the coefficients at the faces' centres say about the trace system.
#[derive(Clone, Debug)]
pub struct Order {
    pub levels: Vec<u32>,
    /// What it costs to have each face between two actors: cuts along the streamlines let both sweep at once.
    pub cut_prices: Vec<u32>,
    /// Whether diffusion is so weak on every macro-element that the trace matrix is all but triangular in this order.
    pub is_triangular: bool,
    /// Whether the flow outruns diffusion across any macro-element.
    pub is_advective: bool,
    /// Cells on closed streamlines, or, but for the last, downstream of them. Empty in 3D, where faces form cycles in any flow.
    pub loops: Vec<CellId>,
    /// How much more strongly some faces are coupled than others: the largest diffusivity over the least transport
    /// of any kind, times the cells' mean squared aspect ratio. An error in u can exceed its residual by this factor.
    pub contrast: f64,
}

impl Order {
    pub fn new(mesh: &Mesh, flows: &[Flow], is_given: impl Fn(FaceId) -> bool) -> Self {
        let maps = mesh.cells().map(|cell| mesh.map(cell));
        let (sizes, stretches): (Vec<_>, Vec<_>) = maps.map(|map| (map.size(), map.aspect_ratio().powi(2))).unzip();
        let stretch = stretches.iter().sum::<f64>() / stretches.len() as f64 / BOX_STRETCH[mesh.dimension() - 2];
        let (mut least_peclet, mut least_transport, mut most_diffusion) = (f64::INFINITY, f64::INFINITY, 0.0_f64);
        let mut is_advective = false;
        let (mut crossings, mut cut_prices, mut passive) = (Vec::new(), Vec::new(), Vec::new());
        for (face, flow) in mesh.faces().zip(flows) {
            let advection = flow.speed * sizes[mesh.face(face).inner.index()];
            least_peclet = least_peclet.min(advection / flow.diffusivity);
            least_transport = least_transport.min(advection + flow.diffusivity);
            most_diffusion = most_diffusion.max(flow.diffusivity);
            is_advective |= advection > flow.diffusivity;
            let directed = advection > flow.diffusivity && flow.across.abs() > LEAST_CROSSING * flow.speed;
            crossings.push(if directed && !is_given(face) { flow.across } else { 0.0 });
            passive.push(advection > PASSIVE_PECLET * flow.diffusivity);
            cut_prices
                .push(1 + if directed { (CROSSING_PRICE * (flow.across / flow.speed).powi(2)) as u32 } else { 0 });
        }
        let levels = mesh.faces().map(|face| if is_given(face) { GIVEN } else { OPEN }).collect();
        let mut walk = Walk { mesh, crossings, levels };
        let loops = walk.follow_flow();
        mesh.faces().zip(passive).for_each(|(face, is_passive)| walk.place_undirected(face, is_passive));
        Self {
            is_advective,
            levels: walk.levels,
            cut_prices,
            is_triangular: least_peclet > TRIANGULAR_PECLET,
            loops: if mesh.dimension() == 2 { loops } else { Vec::new() },
            contrast: stretch * most_diffusion / least_transport,
        }
    }
}

struct Walk<'a> {
    mesh: &'a Mesh,
    /// a·n out of each face's inner cell; zero where the face has no direction.
    crossings: Vec<f64>,
    levels: Vec<u32>,
}

impl Walk<'_> {
    /// What a face carries into a cell; negative on the way out.
    fn inflow(&self, cell: CellId, face: FaceId) -> f64 {
        match self.mesh.face(face) {
            sides if sides.outer == Some(sides.inner) => 0.0,
            sides if sides.inner == cell => -self.crossings[face.index()],
            _ => self.crossings[face.index()],
        }
    }

    /// The share of a cell's inflow whose faces have no level yet.
    fn unknown_share(&self, cell: CellId) -> f64 {
        let (mut unknown, mut all) = (0.0, f64::MIN_POSITIVE);
        for side in self.mesh.sides(cell) {
            let inflow = self.inflow(cell, side.face).max(0.0);
            all += inflow;
            unknown += if self.levels[side.face.index()] == OPEN { inflow } else { 0.0 };
        }
        unknown / all
    }

    /// Visits each cell after those upstream. A closed streamline is cut where the least inflow is still unknown.
    /// Gives the cells of those cuts.
    fn follow_flow(&mut self) -> Vec<CellId> {
        let (mesh, mut loops) = (self.mesh, Vec::new());
        for face in mesh.boundary_faces() {
            if self.crossings[face.index()] < 0.0 {
                self.place(face, 0);
            }
        }
        let mut ready: VecDeque<_> = mesh.cells().filter(|&cell| self.unknown_share(cell) == 0.0).collect();
        let (mut waiting, mut rest) = (BinaryHeap::new(), mesh.cells());
        let mut visited = vec![false; mesh.cell_count()];
        while let Some(cell) =
            ready.pop_front().or_else(|| waiting.pop().map(|Reverse((_, cell))| cell)).or_else(|| rest.next())
        {
            if std::mem::replace(&mut visited[cell.index()], true) {
                continue;
            }
            loops.extend((self.unknown_share(cell) > LEAST_LOOP).then_some(cell));
            let first = self.after(cell, |inflow| inflow > 0.0);
            for side in mesh.sides(cell) {
                if self.inflow(cell, side.face) < 0.0 {
                    self.place(side.face, first);
                    match mesh.face(side.face).across(cell).map(|next| (next, self.unknown_share(next))) {
                        Some((next, 0.0)) => ready.push_back(next),
                        Some((next, share)) => waiting.push(Reverse((share.to_bits(), next))),
                        None => {}
                    }
                }
            }
        }
        loops
    }

    /// The first level after those known faces of a cell whose inflow `counts`.
    fn after(&self, cell: CellId, counts: impl Fn(f64) -> bool) -> u32 {
        let sides = self.mesh.sides(cell).iter().filter(|side| counts(self.inflow(cell, side.face)));
        let known = sides.map(|side| self.levels[side.face.index()]).filter(|&level| level < OPEN);
        known.max().map_or(0, |level| level + 1)
    }

    fn place_undirected(&mut self, face: FaceId, is_passive: bool) {
        if self.levels[face.index()] == OPEN {
            let after = |cell| self.after(cell, |inflow| inflow > 0.0 || (is_passive && inflow < 0.0));
            self.place(face, self.cells_of(face).map(after).fold(0, u32::max));
        }
    }

    /// Gives a face the lowest level from `first` that no other face of its cells has.
    fn place(&mut self, face: FaceId, first: u32) {
        let others = self.cells_of(face).flat_map(|cell| self.mesh.sides(cell));
        let offsets = others.filter_map(|side| self.levels[side.face.index()].checked_sub(first));
        let taken = offsets.fold(0_u64, |taken, offset| taken | 1_u64.checked_shl(offset).unwrap_or(0));
        self.levels[face.index()] = first + taken.trailing_ones();
    }

    fn cells_of(&self, face: FaceId) -> impl Iterator<Item = CellId> + use<> {
        [self.mesh.face(face).inner].into_iter().chain(self.mesh.face(face).outer)
    }
}
