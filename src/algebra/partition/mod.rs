//! Divides a graph among actors by recursive bisection, along the tree of the hardware.

mod bisect;
mod graph;

pub use graph::Graph;

/// The actor that owns each vertex.
///
/// `shape[node][rank]` is a number of actors. Nodes are separated first, then ranks, then actors, so that the slowest
/// link cuts the fewest edges. The actors get equal weights, to within 2% or one vertex. The result depends on the
/// arguments alone.
pub fn partition(graph: &Graph, shape: &[Vec<usize>]) -> Vec<u32> {
    let mut seats = Vec::new();
    for (node, ranks) in shape.iter().enumerate() {
        for (rank, &actors) in ranks.iter().enumerate() {
            seats.extend((0..actors).map(|actor| [node, rank, actor]));
        }
    }
    let mut owners = vec![0; graph.len()];
    if seats.len() > 1 {
        divide(graph, &Vec::from_iter(0..graph.len() as u32), &seats, 0, &mut owners);
    }
    owners
}

/// An actor's node, rank and place in the rank.
type Seat = [usize; 3];

/// Shares the graph, whose vertices have these `numbers` in the whole, among two or more seats. The first of them is actor `first`.
fn divide(graph: &Graph, numbers: &[u32], seats: &[Seat], first: usize, owners: &mut [u32]) {
    let cut = slowest_link(seats);
    let sides = bisect::bisect(graph, cut as f64 / seats.len() as f64);
    for (side, seats, first) in [(0, &seats[..cut], first), (1, &seats[cut..], first + cut)] {
        let numbers: Vec<u32> = numbers.iter().zip(&sides).filter(|&(_, &s)| s == side).map(|(&k, _)| k).collect();
        if seats.len() > 1 && numbers.len() > 1 {
            divide(&graph.half(&sides, side), &numbers, seats, first, owners);
        } else {
            numbers.iter().for_each(|&k| owners[k as usize] = first as u32);
        }
    }
}

/// Where to cut a list of seats: at the highest level of the hardware that it spans, nearest to its middle.
fn slowest_link(seats: &[Seat]) -> usize {
    let level = |cut: usize| (0..3).position(|level| seats[cut - 1][level] != seats[cut][level]);
    (1..seats.len()).min_by_key(|&cut| (level(cut), (2 * cut).abs_diff(seats.len()))).unwrap_or(1)
}
