//! Cuts a graph in two: METIS on a contracted graph, then Fiduccia-Mattheyses passes on the way back.

use std::collections::BinaryHeap;

use parking_lot::Mutex;

use super::graph::Graph;

/// Larger graphs are contracted first, which is several times quicker than METIS's own matching.
const LARGEST_FOR_METIS: usize = 4000;
const CLUSTER_SIZE: usize = 8;
/// The imbalance allowed to one bisection. Twenty in a row stay within 2%.
const IMBALANCE: f64 = 1e-3;
const PASSES: usize = 4;

/// The side, 0 or 1, of each vertex. Side 0 gets `share` of the weight.
pub fn bisect(graph: &Graph, share: f64) -> Vec<u8> {
    let contracted = (graph.len() > LARGEST_FOR_METIS).then(|| graph.contract(CLUSTER_SIZE));
    let sides = match contracted.filter(|(coarse, _)| coarse.len() < graph.len() * 3 / 4) {
        Some((coarse, clusters)) => {
            let sides = bisect(&coarse, share);
            clusters.iter().map(|&cluster| sides[cluster as usize]).collect()
        }
        // Should METIS fail, balancing grows the second side from nothing.
        None => metis_bisect(graph, share).unwrap_or_else(|| vec![0; graph.len()]),
    };
    let mut cut = Cut::new(graph, sides, share);
    for _ in 0..PASSES {
        if !cut.improve() {
            break;
        }
    }
    cut.sides
}

/// Asks for two parts only: with more, METIS prints to standard output whenever one of them comes out empty.
fn metis_bisect(graph: &Graph, share: f64) -> Option<Vec<u8>> {
    /// METIS keeps its random state in globals.
    static METIS: Mutex<()> = Mutex::new(());
    /// METIS sums weights in 32 bits.
    fn scaled(weights: impl Iterator<Item = u64> + Clone) -> Vec<metis::Idx> {
        let divisor = (weights.clone().sum::<u64>() >> 28) + 1;
        weights.map(|weight| weight.div_ceil(divisor) as metis::Idx).collect()
    }

    if graph.edges.is_empty() {
        return None;
    }
    let starts: Vec<_> = graph.starts.iter().map(|&start| start as metis::Idx).collect();
    let neighbours: Vec<_> = graph.edges.iter().map(|edge| edge.to as metis::Idx).collect();
    let weights = scaled(graph.weights.iter().copied());
    let prices = scaled(graph.edges.iter().map(|edge| edge.price.into()));
    let shares = [share as metis::Real, 1.0 - share as metis::Real];
    let mut sides = vec![0; graph.len()];
    let problem = metis::Graph::new(1, 2, &starts, &neighbours).ok()?;
    let problem = problem.set_vwgt(&weights).set_adjwgt(&prices).set_tpwgts(&shares).set_option(metis::option::Seed(1));
    let _turn = METIS.lock();
    problem.part_recursive(&mut sides).ok()?;
    Some(sides.into_iter().map(|side| side as u8).collect())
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
    fn new(graph: &'a Graph, sides: Vec<u8>, share: f64) -> Self {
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
        let allowance = (IMBALANCE * share.min(1.0 - share) * total) as i64;
        Self { graph, sides, gains, degrees, surplus, allowance }
    }

    fn excess(&self) -> i64 {
        (self.surplus.abs() - self.allowance).max(0)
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
