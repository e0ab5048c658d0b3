//! Divides a graph by recursive bisection.

mod bisect;
mod graph;

use std::ops::Range;

pub use graph::Graph;

/// The part of each vertex. The parts get equal weights, to within 2% or one vertex.
pub fn partition(graph: &Graph, parts: u32) -> Vec<u32> {
    let mut owners = vec![0; graph.len()];
    if parts > 1 {
        divide(graph, &Vec::from_iter(0..graph.len() as u32), 0..parts, &mut owners);
    }
    owners
}

/// Shares the graph, whose vertices have these `numbers` in the whole, among two or more parts.
fn divide(graph: &Graph, numbers: &[u32], parts: Range<u32>, owners: &mut [u32]) {
    let cut = parts.start.midpoint(parts.end);
    let sides = bisect::bisect(graph, f64::from(cut - parts.start) / parts.len() as f64);
    for (side, parts) in [(0, parts.start..cut), (1, cut..parts.end)] {
        let numbers: Vec<u32> = numbers.iter().zip(&sides).filter(|&(_, &s)| s == side).map(|(&k, _)| k).collect();
        if parts.len() > 1 && numbers.len() > 1 {
            divide(&graph.half(&sides, side), &numbers, parts, owners);
        } else {
            numbers.iter().for_each(|&k| owners[k as usize] = parts.start);
        }
    }
}
