//! Cuts a graph in two: contraction, a side grown on the smallest graph, and Fiduccia-Mattheyses passes on the way back.
//!
//! METIS cuts no better on our meshes, and is not safe here: it takes over the process's SIGTERM handler while it runs,
//! and leaves it good for one signal only.

use std::collections::BinaryHeap;

use super::graph::Graph;

/// A graph of up to this many vertices is contracted gently and in several ways. A larger one takes long strides.
const LARGEST_TO_RETRY: usize = 4000;
const STRIDE: usize = 8;
const GENTLE_STRIDES: [usize; 2] = [2, 4];
/// Contraction ends at this many vertices, where a side is grown from each of some seeds.
const LARGEST_TO_GROW: usize = 64;
const SEEDS: usize = 4;
/// The imbalance allowed to one bisection. Twenty in a row stay within 2%.
const IMBALANCE: f64 = 1e-3;
const PASSES: usize = 4;

/// The side, 0 or 1, of each vertex. Side 0 gets `share` of the weight.
pub fn bisect(graph: &Graph, share: f64) -> Vec<u8> {
    multilevel(graph, Goal { share, slack: 0 }, &GENTLE_STRIDES).sides
}

#[derive(Clone, Copy)]
struct Goal {
    share: f64,
    /// An imbalance that a finer graph will mend.
    slack: u64,
}

/// The best cut that contraction by any of the `strides` leads to.
fn multilevel<'a>(graph: &'a Graph, goal: Goal, strides: &[usize]) -> Cut<'a> {
    let through = |stride: usize, strides: &[usize]| {
        let (coarse, clusters) = graph.contract(stride);
        let slack = coarse.weights.iter().copied().max().filter(|_| coarse.len() < graph.len() * 3 / 4)?;
        let sides = multilevel(&coarse, Goal { slack, ..goal }, strides).sides;
        Some(Cut::improved(graph, clusters.iter().map(|&cluster| sides[cluster as usize]).collect(), goal))
    };
    let contracted = match graph.len() {
        count if count <= LARGEST_TO_GROW => None,
        count if count <= LARGEST_TO_RETRY => {
            strides.iter().filter_map(|&stride| through(stride, &[stride])).min_by_key(Cut::score)
        }
        _ => through(STRIDE, strides),
    };
    contracted.unwrap_or_else(|| grow(graph, goal))
}

/// Balancing grows the second side from a seed, always by the vertex that adds least to the cut.
fn grow(graph: &Graph, goal: Goal) -> Cut<'_> {
    let from =
        |seed: usize| Cut::improved(graph, (0..graph.len()).map(|vertex| u8::from(vertex == seed)).collect(), goal);
    let seeds = (0..graph.len()).step_by(graph.len().div_ceil(SEEDS));
    seeds.map(from).min_by_key(Cut::score).expect("a graph to be cut has vertices")
}

/// A bisection that is being improved.
struct Cut<'a> {
    graph: &'a Graph,
    sides: Vec<u8>,
    /// By how much the price of the cut would fall if a vertex changed sides.
    gains: Vec<i64>,
    /// The prices of all edges of a vertex, so that its gain is minus this away from the cut.
    degrees: Vec<i64>,
    /// The weight that side 0 has too much, and how much of that does not matter.
    surplus: i64,
    allowance: i64,
}

impl<'a> Cut<'a> {
    fn improved(graph: &'a Graph, sides: Vec<u8>, goal: Goal) -> Self {
        let mut cut = Self::new(graph, sides, goal);
        for _ in 0..PASSES {
            if !cut.improve() {
                break;
            }
        }
        cut
    }

    fn new(graph: &'a Graph, sides: Vec<u8>, Goal { share, slack }: Goal) -> Self {
        let gain_and_degree = |vertex: usize| {
            graph.edges_of(vertex).iter().fold((0, 0), |(gain, degree), edge| {
                let price = i64::from(edge.price);
                (gain + if sides[edge.to as usize] == sides[vertex] { -price } else { price }, degree + price)
            })
        };
        let (gains, degrees) = (0..graph.len()).map(gain_and_degree).unzip();
        let total = graph.weights.iter().sum::<u64>() as f64;
        let first: u64 =
            graph.weights.iter().zip(&sides).filter(|&(_, &side)| side == 0).map(|(weight, _)| weight).sum();
        let surplus = first as i64 - (share * total).round() as i64;
        let allowance = ((IMBALANCE * share.min(1.0 - share) * total) as i64).max(slack as i64);
        Self { graph, sides, gains, degrees, surplus, allowance }
    }

    fn excess(&self) -> i64 {
        (self.surplus.abs() - self.allowance).max(0)
    }

    /// Less is better: balance first, then a multiple of the price of the cut.
    fn score(&self) -> (i64, i64) {
        (self.excess(), self.gains.iter().chain(&self.degrees).sum())
    }

    fn flip(&mut self, vertex: usize) {
        let weight = self.graph.weights[vertex] as i64;
        self.surplus += if self.sides[vertex] == 0 { -weight } else { weight };
        self.sides[vertex] ^= 1;
        self.gains[vertex] = -self.gains[vertex];
        for edge in self.graph.edges_of(vertex) {
            let change = 2 * i64::from(edge.price);
            self.gains[edge.to as usize] +=
                if self.sides[edge.to as usize] == self.sides[vertex] { -change } else { change };
        }
    }

    /// One pass: moves the best vertex off the heavier side again and again, then goes back to the best state it saw.
    fn improve(&mut self) -> bool {
        let count = self.graph.len();
        // Among equal gains the latest entry wins, which follows up on the last move and so flattens whole steps.
        let mut queues = [BinaryHeap::new(), BinaryHeap::new()];
        for vertex in (0..count).filter(|&vertex| self.gains[vertex] > -self.degrees[vertex]) {
            queues[usize::from(self.sides[vertex])].push((self.gains[vertex], 0, vertex as u32));
        }
        let patience = 50 + (queues[0].len() + queues[1].len()) / 4;
        let (mut moved, mut moves) = (vec![false; count], Vec::new());
        let mut anywhere = [0..count, 0..count];
        let (mut price, mut best, mut best_moves) = (0, (self.excess(), 0), 0);
        while moves.len() < best_moves + patience {
            let side = usize::from(self.surplus < 0);
            let vertex = match queues[side].pop() {
                Some((gain, _, vertex)) if moved[vertex as usize] || gain != self.gains[vertex as usize] => continue,
                Some((_, _, vertex)) => Some(vertex as usize),
                // The heavier side does not touch the other, as when the mesh is in several pieces.
                None if self.excess() > 0 => anywhere[side].find(|&v| usize::from(self.sides[v]) == side && !moved[v]),
                None => None,
            };
            let Some(vertex) = vertex else { break };
            price -= self.gains[vertex];
            self.flip(vertex);
            moved[vertex] = true;
            moves.push(vertex);
            for edge in self.graph.edges_of(vertex).iter().filter(|edge| !moved[edge.to as usize]) {
                let entry = (self.gains[edge.to as usize], moves.len() as u32, edge.to);
                queues[usize::from(self.sides[edge.to as usize])].push(entry);
            }
            if (self.excess(), price) < best {
                (best, best_moves) = ((self.excess(), price), moves.len());
            }
        }
        moves[best_moves..].iter().for_each(|&vertex| self.flip(vertex));
        best_moves > 0
    }
}
