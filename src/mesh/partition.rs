//! Divides the cells among the actors by recursive coordinate bisection, along the tree of the hardware.
//!
//! The actors of each half go on by themselves, with that half's cells spread evenly over them. Only a short record of
//! each cell travels, and no actor sees more of them than its share.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Actor, Packet};

use super::tree::Bounds;
use super::vector::{self, dot};
use super::{CellId, Mesh, Point};
use crate::Result;
use crate::rendezvous::{Slabs, route};

/// A cut that the flow crosses squarely keeps one half of a sweep waiting for the other. It counts as this much larger.
const CROSSING_PRICE: f64 = 3.0;
/// A cut between stiffly coupled cells parts what a preconditioner must solve together. That costs more than messages do.
const STIFF_PRICE: f64 = 30.0;
/// With this share of stiff cells, they form columns that a cut should leave whole.
const STIFF_SHARE: f64 = 0.25;
/// The imbalance allowed to one bisection. Twenty in a row stay within 2%.
const IMBALANCE: f64 = 1e-3;
/// The search for a cut narrows by this factor in each of its rounds, until it is down to round-off.
const BINS: usize = 128;
const MOST_ROUNDS: usize = 7;

/// What a partition must know of a cell.
#[derive(Clone, Copy)]
pub struct Work {
    pub cost: f64,
    /// The direction of the flow, where that orders the faces; otherwise zero.
    pub flow: Point,
    /// The axes along which it is coupled far more strongly than along another.
    pub stiff: [bool; 3],
}

impl Work {
    /// Of a cell that may be cut off in any direction.
    pub fn plain(cost: f64) -> Self {
        Self { cost, flow: [0.0; 3], stiff: [false; 3] }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Record {
    /// Positions and widths are relative to the whole mesh.
    position: Point,
    widths: [f32; 3],
    flow: [f32; 3],
    /// For each axis, and then padding.
    stiff: [u8; 8],
    cost: f64,
    /// The actor that has the cell, and its index there.
    source: [u32; 2],
}

/// Collective. The actor for each of this actor's cells. Nodes are separated first, then ranks, then actors, so that the
/// slowest link cuts the fewest faces. Each actor gets a share of the cost by its speed, to within 2% or a few cells.
pub fn partition(actor: &mut Actor, mesh: &Mesh, work: impl Fn(CellId) -> Work) -> Result<Vec<u32>> {
    let (mut owners, mut team) = (vec![0; mesh.cell_count()], 0..actor.count());
    if team.len() == 1 {
        return Ok(owners);
    }
    let mut stiff = [mesh.cells().filter(|&cell| work(cell).stiff.contains(&true)).count() as f64];
    actor.sum(&mut stiff)?;
    let parts_cubes = stiff[0] < STIFF_SHARE * mesh.total_cells() as f64;
    let mut records: Vec<_> = mesh.cells().map(|cell| Record::new(mesh, cell, work(cell), parts_cubes)).collect();
    while team.len() > 1 {
        let cut = slowest_link(actor.shape(), &team);
        let [left, right] = [team.start..cut, cut..team.end].map(|half| actor.speeds()[half].iter().sum::<f64>());
        let is_left = bisect(actor, &team, &records, mesh.dimension(), left / (left + right))?;
        records = regroup(actor, &team, cut, &records, &is_left)?;
        team = if actor.id() < cut { team.start..cut } else { cut..team.end };
    }
    let me = actor.id() as u32;
    for [index, owner] in
        route(actor, records.iter().map(|&Record { source: [from, index], .. }| (from as usize, [index, me])))?
    {
        owners[index as usize] = owner;
    }
    Ok(owners)
}

impl Record {
    fn new(mesh: &Mesh, cell: CellId, Work { cost, flow, stiff }: Work, parts_cubes: bool) -> Self {
        let (corners, whole) = (&mesh.cells[cell.index()].corners[..=mesh.dimension()], mesh.whole.bounds);
        let (bounds, unit) = (Bounds::around(corners.iter().copied()), whole.diagonal().recip());
        // The middle of the bounds keeps the simplices of a cube together, which halves a cut. A trace of the centroid
        // still lets one part them, which would cut a stiff column again in every layer.
        let off_centre =
            corners.iter().fold([0.0; 3], |sum, &corner| vector::add(sum, vector::sub(corner, bounds.centre())));
        let trace = if parts_cubes { 1e-6 } else { 0.0 };
        let position = vector::add_scaled(vector::sub(bounds.centre(), whole.centre()), trace, off_centre);
        Self {
            position: vector::scale(position, unit),
            widths: bounds.extent().map(|width| (width * unit) as f32),
            flow: flow.map(|component| component as f32),
            stiff: from_fn(|k| u8::from(stiff.get(k) == Some(&true))),
            source: [mesh.actor, cell.0],
            cost,
        }
    }
}

/// Where to cut a range of actors: at the highest level of the hardware that it spans, nearest to its middle.
fn slowest_link(shape: &[Vec<usize>], team: &Range<usize>) -> usize {
    let nearest = |sizes: &mut dyn Iterator<Item = usize>| {
        let ends = sizes.scan(0, |end, size| {
            *end += size;
            Some(*end)
        });
        ends.filter(|end| (team.start + 1..team.end).contains(end))
            .min_by_key(|end| (2 * end).abs_diff(team.start + team.end))
    };
    let between_nodes = nearest(&mut shape.iter().map(|ranks| ranks.iter().sum()));
    between_nodes.or_else(|| nearest(&mut shape.iter().flatten().copied())).unwrap_or(team.start + team.len() / 2)
}

/// Collective in a team. Whether each record lies before the plane that has `share` of the cost before it.
fn bisect(
    actor: &mut Actor,
    team: &Range<usize>,
    records: &[Record],
    dimension: usize,
    share: f64,
) -> Result<Vec<bool>> {
    let mut moments = Moments::of(records);
    sum_in_team(actor, team, bytemuck::cast_slice_mut(std::slice::from_mut(&mut moments)))?;
    let normal = moments.best_normal(dimension);
    let heights: Vec<_> = records.iter().map(|record| dot(normal, record.position)).collect();

    // By Cantelli's inequality, the plane lies within these deviations of the mean.
    let (mean, deviation) = moments.along(normal);
    let reach = 1.01 * deviation * (share.max(1.0 - share) / share.min(1.0 - share)).sqrt() + 1e-7;
    let (mut low, mut width, mut wanted) = (mean - reach, 2.0 * reach / BINS as f64, share * moments.cost);
    let tolerance = (IMBALANCE * share.min(1.0 - share) * moments.cost).max(moments.cost / moments.count);
    let (mut is_left, mut open) = (vec![false; records.len()], Vec::from_iter(0..records.len()));
    for round in 1..=MOST_ROUNDS {
        let bin = |k: usize| (((heights[k] - low) / width) as usize).min(BINS - 1);
        let mut costs = [0.0; BINS];
        open.iter().for_each(|&k| costs[bin(k)] += records[k].cost);
        sum_in_team(actor, team, &mut costs)?;
        let mut middle = 0;
        while middle + 1 < BINS && costs[middle] < wanted {
            (wanted, middle) = (wanted - costs[middle], middle + 1);
        }
        let is_last = round == MOST_ROUNDS || 2.0 * wanted.min(costs[middle] - wanted) <= tolerance;
        let first_right = middle + usize::from(is_last && 2.0 * wanted >= costs[middle]);
        open.iter().for_each(|&k| is_left[k] = bin(k) < first_right);
        if is_last {
            break;
        }
        open.retain(|&k| bin(k) == middle);
        (low, width) = (low + middle as f64 * width, width / BINS as f64);
    }
    Ok(is_left)
}

/// Sums over records, each but the count weighted by the cost.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Moments {
    count: f64,
    cost: f64,
    position: Point,
    widths: Point,
    stiff: Point,
    /// Of x xᵀ, for the position and for the flow.
    spread: [Point; 3],
    flow: [Point; 3],
}

impl Moments {
    fn of(records: &[Record]) -> Self {
        let mut sum = Self { count: records.len() as f64, ..Self::zeroed() };
        for &Record { position, widths, flow, stiff, cost, .. } in records {
            let flow = flow.map(f64::from);
            sum.cost += cost;
            sum.position = vector::add_scaled(sum.position, cost, position);
            sum.widths = vector::add_scaled(sum.widths, cost, widths.map(f64::from));
            sum.stiff = vector::add_scaled(sum.stiff, cost, from_fn(|i| f64::from(stiff[i])));
            sum.spread = from_fn(|i| vector::add_scaled(sum.spread[i], cost * position[i], position));
            sum.flow = from_fn(|i| vector::add_scaled(sum.flow[i], cost * flow[i], flow));
        }
        sum
    }

    /// The mean and the deviation of the heights along a direction.
    fn along(&self, normal: Point) -> (f64, f64) {
        let mean = dot(normal, self.position) / self.cost;
        (mean, (dot(normal, self.spread.map(|row| dot(row, normal))) / self.cost - mean * mean).max(0.0).sqrt())
    }

    /// Of the axes and the diagonals between two, that along which the most cells lie in a row, for the price of the cut.
    fn best_normal(&self, dimension: usize) -> Point {
        // In units of the cells' mean widths, in which the cells are round.
        let per_width = self.widths.map(|width| if width > 0.0 { self.cost / width } else { 0.0 });
        let axis = |i: usize| -> Point { from_fn(|k| if k == i { per_width[k] } else { 0.0 }) };
        let pairs = (0..dimension).flat_map(|i| (0..i).flat_map(move |j| [(i, j, 1.0), (i, j, -1.0)]));
        // A diagonal cut through whole cubes is a staircase, as large as its two shadows together.
        let diagonals = pairs.map(|(i, j, sign)| (vector::add_scaled(axis(i), sign, axis(j)), 2.0));
        let merit = |&(normal, area): &(Point, f64)| {
            let crossing = dot(normal, self.flow.map(|row| dot(row, normal))) / (self.cost * dot(normal, normal));
            let stiff = (0..3).filter(|&k| normal[k] != 0.0).map(|k| self.stiff[k] / self.cost).fold(0.0, f64::max);
            self.along(normal).1 / (area * (1.0 + CROSSING_PRICE * crossing + STIFF_PRICE * stiff))
        };
        let candidates = (0..dimension).rev().map(|i| (axis(i), 1.0)).chain(diagonals);
        let clearly_better = |best, next| if merit(&next) > merit(&best) * (1.0 + 1e-6) { next } else { best };
        let (normal, _) = candidates.reduce(clearly_better).expect("there are axes");
        // A slight tilt parts a layer of cells along a line, and not at random. That line follows a stiff axis.
        let tilt = |k: usize| {
            [0.013_7, 0.107_3, 0.791_9][k] * if self.stiff[k] > STIFF_SHARE * self.cost { 1e-4 } else { 1.0 }
        };
        let normal = vector::add_scaled(normal, 1e-3, from_fn(|k| per_width[k] * tilt(k)));
        vector::scale(normal, vector::norm(normal).recip())
    }
}

/// Collective in a team. Spreads the left records evenly over the actors before `cut`, and the others over the rest.
fn regroup(
    actor: &mut Actor,
    team: &Range<usize>,
    cut: usize,
    records: &[Record],
    is_left: &[bool],
) -> Result<Vec<Record>> {
    let (me, mut counts) = (actor.id() - team.start, vec![[0.0; 2]; team.len()]);
    let on = |side: usize| {
        records.iter().zip(is_left).filter(move |&(_, &is_left)| is_left == (side == 0)).map(|(&record, _)| record)
    };
    counts[me] = [0, 1].map(|side| on(side).count() as f64);
    sum_in_team(actor, team, counts.as_flattened_mut())?;

    let (mut sources, mut mine) = (Vec::new(), Vec::new());
    for (side, half) in [team.start..cut, cut..team.end].into_iter().enumerate() {
        let mut starts = vec![0];
        counts.iter().for_each(|counts| starts.push(starts[starts.len() - 1] + counts[side] as usize));
        let (slabs, own) = (Slabs { count: starts[team.len()], actors: half.len() }, Vec::from_iter(on(side)));
        let mut next = starts[me];
        while next < starts[me + 1] {
            let (holder, first) = (slabs.holder(next), next);
            next = slabs.of(holder).end.min(starts[me + 1]);
            actor.send_packet(half.start + holder, &Packet::of(&own[first - starts[me]..next - starts[me]]));
        }
        if half.contains(&actor.id()) {
            let wanted = slabs.of(actor.id() - half.start);
            sources.extend((0..team.len()).filter(|&k| starts[k].max(wanted.start) < starts[k + 1].min(wanted.end)));
        }
    }
    actor.flush();
    for source in sources {
        actor.receive_packet(team.start + source, |mut packet| mine.extend_from_slice(packet.take()))?;
    }
    Ok(mine)
}

/// Collective in a team. An all-reduce up and down a binomial tree.
fn sum_in_team(actor: &mut Actor, team: &Range<usize>, values: &mut [f64]) -> Result<()> {
    let me = actor.id() - team.start;
    let children =
        (0..me.trailing_zeros()).map(|bit| team.start + me + (1 << bit)).take_while(|child| team.contains(child));
    let children: Vec<_> = children.collect();
    for &child in &children {
        actor.receive(child, |theirs| values.iter_mut().zip(theirs).for_each(|(sum, term)| *sum += term))?;
    }
    if me > 0 {
        let parent = team.start + (me & (me - 1));
        actor.send(parent, values);
        actor.receive(parent, |sums| values.copy_from_slice(sums))?;
    }
    children.iter().rev().for_each(|&child| actor.send(child, values));
    actor.flush();
    Ok(())
}
