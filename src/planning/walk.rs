//! The order in which the flow reaches the faces, as steps that all actors sweep together.
//!
//! The faces of a cell that no other actor holds all have different steps, so those of one step are independent. Where
//! diffusion dominates, or the flow runs along a face, direction does not matter and the steps are a colouring. Shared
//! faces of that kind all come last, so they take no message to order and one to sweep.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use macrohdg_runtime::{Actor, Packet};

use crate::Result;
use crate::algebra::Lists;
use crate::hdg::Flow;
use crate::solver::{Face, GIVEN};

/// The step of a face that has none yet. Given faces keep it.
const OPEN: u32 = u32::MAX;
/// The step of the shared faces that have no direction.
pub(super) const LAST: u32 = u32::MAX - 1;
/// The flow passes from one actor to another only at every so many steps, so that a message carries more faces.
const STRIDE: u32 = 4;
/// Rounds of messages between two reductions, which find out whether the walk is over or stuck.
const ROUNDS: usize = 4;

/// Below this share of the speed, the flow across a face is round-off.
const LEAST_CROSSING: f64 = 1e-9;
/// Above this Péclet number, a face along the flow depends on the outflow of its cells, but that hardly depends on it.
const PASSIVE_PECLET: f64 = 1e3;
/// A cycle of faces that carries less than this share of an inflow may be an error of sampling.
pub(super) const LEAST_LOOP: f64 = 0.05;

/// One of an actor's faces. All but `cells` has the same bits on both holders.
#[derive(Clone, Copy, Debug)]
pub struct FaceFlow {
    /// Any number that no other face has.
    pub id: u64,
    /// The actors of the inner and the outer cell; the same one twice on the boundary.
    pub holders: [u32; 2],
    /// The inner and the outer cell, where they are this actor's.
    pub cells: [Option<u32>; 2],
    pub is_boundary: bool,
    pub is_given: bool,
    /// Out of the inner cell.
    pub flow: Flow,
    /// Of the inner cell.
    pub size: f64,
}

impl FaceFlow {
    pub(super) fn advection(&self) -> f64 {
        self.flow.speed * self.size
    }

    /// a·n out of the inner cell; zero if the face has no direction.
    fn crossing(&self) -> f64 {
        let Flow { across, speed, diffusivity } = self.flow;
        let is_directed = self.advection() > diffusivity && across.abs() > LEAST_CROSSING * speed;
        if is_directed && !self.is_given { across } else { 0.0 }
    }

    pub(super) fn is_shared(&self) -> bool {
        self.holders[0] != self.holders[1]
    }
}

/// Visits each cell after those upstream, and gives a step to the faces by which the flow leaves it.
pub(super) struct Walk<'a> {
    cells: &'a Lists<u32>,
    faces: &'a [FaceFlow],
    /// What each side carries into its cell; negative on the way out.
    inflows: Vec<f64>,
    steps: Vec<u32>,
    is_visited: Vec<bool>,
    /// Cells whose inflow is all known.
    ready: VecDeque<u32>,
    /// Cells whose inflow is known in part, by the bits of the share that is not.
    waiting: BinaryHeap<Reverse<(u64, u32)>>,
}

/// The faces by which the flow passes from one actor to another, in an order that both know.
struct Passage {
    peer: usize,
    faces: Vec<u32>,
    /// The places among those of the faces whose step has not been sent.
    open: Vec<u32>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(cells: &'a Lists<u32>, faces: &'a [FaceFlow]) -> Self {
        let mut inflows = Vec::with_capacity(cells.items().len());
        for cell in 0..cells.count() {
            inflows.extend(cells.get(cell).iter().map(|&face| {
                let face = &faces[face as usize];
                let [inner, outer] = face.cells.map(|on| f64::from(on == Some(cell as u32)));
                (outer - inner) * face.crossing()
            }));
        }
        let (steps, is_visited) = (vec![OPEN; faces.len()], vec![false; cells.count()]);
        let (ready, waiting) = Default::default();
        Self { cells, faces, inflows, steps, is_visited, ready, waiting }
    }

    /// Collective. No cell waits for less than the share `patience` of its inflow, once its actor has nothing else to do.
    /// A closed streamline is cut where the least inflow is still unknown. Gives the cells of those cuts.
    pub(super) fn follow_flow(&mut self, actor: &mut Actor, mut patience: f64) -> Result<Vec<u32>> {
        let (faces, cells) = (self.faces, 0..self.cells.count() as u32);
        for face in (0..faces.len()).filter(|&face| faces[face].is_boundary && faces[face].crossing() < 0.0) {
            self.place(face, 0);
        }
        self.ready = cells.clone().filter(|&cell| self.unknown_share(cell) == 0.0).collect();
        let [mut outlets, mut inlets] = [true, false].map(|is_outlet| passages(faces, actor.id(), is_outlet));
        let (mut loops, mut rest, mut cut) = (Vec::new(), cells.peekable(), 0.0);
        loop {
            let mut has_news = false;
            for _ in 0..ROUNDS {
                let limit = patience.max(std::mem::take(&mut cut));
                while let Some(cell) = self.ready.pop_front().or_else(|| {
                    let (share, cell) = self.next_waiting(limit)?;
                    loops.extend((share > patience.max(LEAST_LOOP)).then_some(cell));
                    Some(cell)
                }) {
                    self.visit(cell);
                }
                self.send(actor, &mut outlets);
                has_news = self.receive(actor, &mut inlets)?;
            }

            // A cell that knows none of its inflow is the last choice, and that of one actor only.
            while rest.next_if(|&cell| self.is_visited[cell as usize]).is_some() {}
            let best = self.next_waiting(1.0);
            self.waiting.extend(best.map(|(share, cell)| Reverse((share.to_bits(), cell))));
            let best = best.or(rest.peek().map(|&cell| (2.0 + actor.id() as f64, cell)));
            let mut state = [f64::from(has_news), best.map_or(f64::NEG_INFINITY, |(share, _)| -share)];
            actor.max(&mut state)?;
            let (is_stuck, least) = (state[0] == 0.0, -state[1]);
            if least.is_infinite() {
                return Ok(loops);
            }
            if is_stuck && least <= 1.0 {
                // Cycles come by the hundred, so those that are nearly as weak go too.
                (patience, cut) = (patience.max((4.0 * least).min(LEAST_LOOP)), 1.5 * least);
            } else if let Some((_, cell)) = best.filter(|&(share, _)| is_stuck && share == least) {
                loops.push(cell);
                self.ready.push_back(cell);
            }
        }
    }

    /// Tells each actor downstream the steps that are new, if any, for as long as some are missing.
    fn send(&self, actor: &mut Actor, outlets: &mut Vec<Passage>) {
        outlets.retain_mut(|Passage { peer, faces, open }| {
            let step = |place: u32| self.steps[faces[place as usize] as usize];
            let news = open.extract_if(.., |&mut place| step(place) != OPEN).map(|place| [place, step(place)]);
            actor.send_packet(*peer, &Packet::of(&Vec::from_iter(news)));
            !open.is_empty()
        });
        actor.flush();
    }

    /// Gives whether anything was new.
    fn receive(&mut self, actor: &mut Actor, inlets: &mut Vec<Passage>) -> Result<bool> {
        let mut has_news = false;
        for Passage { peer, faces, open } in &mut *inlets {
            actor.receive_packet(*peer, |mut news| {
                for &[place, step] in news.take::<[u32; 2]>() {
                    let face = faces[place as usize] as usize;
                    (self.steps[face], has_news) = (step, true);
                    self.faces[face].cells.into_iter().flatten().for_each(|cell| self.reach(cell));
                    open.pop();
                }
            })?;
        }
        inlets.retain(|inlet| !inlet.open.is_empty());
        Ok(has_news)
    }

    /// Takes the cell with the least share of unknown inflow, if that is at most `patience`.
    fn next_waiting(&mut self, patience: f64) -> Option<(f64, u32)> {
        while self.waiting.peek()?.0.0 <= patience.to_bits() {
            let Reverse((share, cell)) = self.waiting.pop()?;
            if !self.is_visited[cell as usize] {
                return Some((f64::from_bits(share), cell));
            }
        }
        None
    }

    fn visit(&mut self, cell: u32) {
        if std::mem::replace(&mut self.is_visited[cell as usize], true) {
            return;
        }
        let first = self.after(cell, |inflow| inflow > 0.0);
        for (side, &face) in (self.cells.start(cell as usize)..).zip(self.cells.get(cell as usize)) {
            let (face, on) = (face as usize, &self.faces[face as usize]);
            if self.inflows[side] < 0.0 && on.is_shared() {
                self.steps[face] = first.next_multiple_of(STRIDE);
            } else if self.inflows[side] < 0.0 {
                self.place(face, first);
                on.cells.into_iter().flatten().filter(|&next| next != cell).for_each(|next| self.reach(next));
            }
        }
    }

    /// Notes that more of a cell's inflow is known.
    fn reach(&mut self, cell: u32) {
        match self.unknown_share(cell) {
            0.0 => self.ready.push_back(cell),
            share => self.waiting.push(Reverse((share.to_bits(), cell))),
        }
    }

    /// The step and the inflow of each side of a cell.
    fn sides(&self, cell: u32) -> impl Iterator<Item = (u32, f64)> {
        let (faces, inflows) = (self.cells.get(cell as usize), &self.inflows[self.cells.start(cell as usize)..]);
        faces.iter().zip(inflows).map(|(&face, &inflow)| (self.steps[face as usize], inflow))
    }

    /// The share of a cell's inflow whose faces have no step yet.
    fn unknown_share(&self, cell: u32) -> f64 {
        let (mut unknown, mut all) = (0.0, f64::MIN_POSITIVE);
        for (step, inflow) in self.sides(cell).filter(|&(_, inflow)| inflow > 0.0) {
            all += inflow;
            unknown += if step == OPEN { inflow } else { 0.0 };
        }
        unknown / all
    }

    /// The first step after those known faces of a cell whose inflow `counts`.
    fn after(&self, cell: u32, counts: impl Fn(f64) -> bool) -> u32 {
        let known = self.sides(cell).filter(|&(step, inflow)| step != OPEN && counts(inflow));
        known.map(|(step, _)| step + 1).fold(0, u32::max)
    }

    /// Places a face that the flow has left open.
    pub(super) fn level(&mut self, face: usize) -> u64 {
        let on = &self.faces[face];
        if on.is_given {
            return GIVEN;
        }
        if self.steps[face] == OPEN && on.is_shared() {
            return Face::level(LAST, None);
        }
        if self.steps[face] == OPEN {
            let is_passive = on.advection() > PASSIVE_PECLET * on.flow.diffusivity;
            let after = |cell| self.after(cell, |inflow| inflow > 0.0 || (is_passive && inflow < 0.0));
            self.place(face, on.cells.into_iter().flatten().map(after).fold(0, u32::max));
        }
        Face::level(self.steps[face], on.is_shared().then(|| on.holders[usize::from(on.crossing() < 0.0)]))
    }

    /// Gives a face the lowest step from `first` that no other face of its cells has.
    fn place(&mut self, face: usize, first: u32) {
        let others = self.faces[face].cells.into_iter().flatten().flat_map(|cell| self.cells.get(cell as usize));
        let offsets = others.filter_map(|&other| self.steps[other as usize].checked_sub(first));
        let taken = offsets.fold(0_u64, |taken, offset| taken | 1_u64.checked_shl(offset).unwrap_or(0));
        self.steps[face] = first + taken.trailing_ones();
    }
}

/// Those by which the flow leaves an actor, or enters it.
fn passages(faces: &[FaceFlow], actor: usize, is_outlet: bool) -> Vec<Passage> {
    let mut by_peer = BTreeMap::<_, Vec<_>>::new();
    for (face, on) in (0..).zip(faces).filter(|(_, on)| on.is_shared() && on.crossing() != 0.0) {
        let [from, to] = if on.crossing() > 0.0 { on.holders } else { [on.holders[1], on.holders[0]] };
        if (from as usize == actor) == is_outlet {
            by_peer.entry(if is_outlet { to } else { from } as usize).or_default().push(face);
        }
    }
    let passage = |(peer, mut between): (usize, Vec<u32>)| {
        between.sort_unstable_by_key(|&face| faces[face as usize].id);
        Passage { peer, open: (0..between.len() as u32).collect(), faces: between }
    };
    by_peer.into_iter().map(passage).collect()
}
