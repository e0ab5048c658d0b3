//! Nested dissection of a matrix that is a sum over elements, each block row of which lies in at most two.

use super::lists::Lists;
use super::partition::{Graph, partition};

/// A leaf of about this many elements is factored densely.
const LEAF_ELEMENTS: usize = 8;

/// A complete binary tree of separators. The root is node 1, and the children of k are 2k and 2k + 1.
pub struct Dissection {
    /// For each node, the block rows that it eliminates, ascending.
    pub pivots: Lists<u32>,
    /// For each node, the rows of its ancestors that its subtree is coupled with, ascending.
    pub borders: Vec<Vec<u32>>,
}

/// What a factorisation takes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fill {
    /// Numbers in the factors, and in the fronts that are open at one time.
    pub entries: f64,
    pub operations: f64,
}

impl Dissection {
    /// From the block rows of each element.
    pub fn new(elements: &Lists<u32>, rows: usize) -> Self {
        let mut touching = vec![[u32::MAX; 2]; rows];
        for element in 0..elements.count() {
            for &row in elements.get(element) {
                touching[row as usize] = [touching[row as usize][0].min(element as u32), element as u32];
            }
        }
        let mut graph = Graph::default();
        for element in 0..elements.count() {
            let others = elements.get(element).iter().flat_map(|&row| touching[row as usize]);
            graph.push(1, others.filter(|&other| other as usize != element).map(|other| (other, 1)));
        }
        let leaves = (elements.count() / LEAF_ELEMENTS).next_power_of_two();
        let leaf_of: Vec<_> = partition(&graph, leaves as u32).into_iter().map(|part| leaves as u32 + part).collect();

        // A row is eliminated where the paths from its two elements to the root meet, and borders every node below.
        let (mut nodes, mut borders) = (Vec::with_capacity(rows), vec![Vec::new(); 2 * leaves]);
        for (row, pair) in (0..).zip(touching) {
            let [mut a, mut b] = pair.map(|element| leaf_of[element as usize]);
            while a != b {
                [a, b].iter().for_each(|&node| borders[node as usize].push(row));
                (a, b) = (a / 2, b / 2);
            }
            nodes.push((a, row));
        }
        Self { pivots: Lists::grouped(2 * leaves, &nodes), borders }
    }

    /// For blocks of this size.
    pub fn fill(&self, size: usize) -> Fill {
        let (mut fill, mut largest_front) = (Fill::default(), 0.0_f64);
        for (node, border) in self.borders.iter().enumerate() {
            let [p, b] = [self.pivots.get(node).len(), border.len()].map(|rows| (rows * size) as f64);
            // faer keeps a dense L and U as two whole matrices.
            fill.entries += 2.0 * p * p + 2.0 * p * b;
            fill.operations += 2.0 / 3.0 * p * p * p + 2.0 * p * p * b + 2.0 * p * b * b;
            largest_front = largest_front.max(p + b);
        }
        // A front is open together with its children's updates, or with its own.
        Fill { entries: fill.entries + 2.0 * largest_front.powi(2), ..fill }
    }
}
