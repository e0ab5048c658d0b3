//! Divides the cells among the actors by recursive bisection, along the tree of the hardware.

mod bisect;
mod graph;

use super::Mesh;
use graph::Graph;

/// The actor that owns each cell.
///
/// `shape[node][rank]` is a number of actors. Nodes are separated first, then ranks, then actors, so that the slowest
/// link cuts the fewest faces. The actors get equal shares of `cost`, to within 2% or one cell, and `face_weight` is
/// the price of cutting a face. The result depends on the arguments alone.
pub fn partition(mesh: &Mesh, shape: &[Vec<usize>], cost: &[u32], face_weight: &[u32]) -> Vec<u32> {
    assert_eq!((cost.len(), face_weight.len()), (mesh.cell_count(), mesh.face_count()));
    let mut seats = Vec::new();
    for (node, ranks) in shape.iter().enumerate() {
        for (rank, &actors) in ranks.iter().enumerate() {
            seats.extend((0..actors).map(|actor| [node, rank, actor]));
        }
    }
    let mut owners = vec![0; mesh.cell_count()];
    if seats.len() > 1 {
        let cells: Vec<u32> = mesh.cells().map(|cell| cell.0).collect();
        divide(&Graph::of_cells(mesh, cost, face_weight), &cells, &seats, 0, &mut owners);
    }
    owners
}

/// An actor's node, rank and place in the rank.
type Seat = [usize; 3];

/// Shares the graph, whose vertices are `cells`, among two or more seats. The first of them is actor `first`.
fn divide(graph: &Graph, cells: &[u32], seats: &[Seat], first: usize, owners: &mut [u32]) {
    let cut = slowest_link(seats);
    let sides = bisect::bisect(graph, cut as f64 / seats.len() as f64);
    for (side, seats, first) in [(0, &seats[..cut], first), (1, &seats[cut..], first + cut)] {
        let cells: Vec<u32> = cells.iter().zip(&sides).filter(|&(_, &s)| s == side).map(|(&cell, _)| cell).collect();
        if seats.len() > 1 && cells.len() > 1 {
            divide(&graph.half(&sides, side), &cells, seats, first, owners);
        } else {
            cells.iter().for_each(|&cell| owners[cell as usize] = first as u32);
        }
    }
}

/// Where to cut a list of seats: at the highest level of the hardware that it spans, nearest to its middle.
fn slowest_link(seats: &[Seat]) -> usize {
    let level = |cut: usize| (0..3).position(|level| seats[cut - 1][level] != seats[cut][level]);
    (1..seats.len()).min_by_key(|&cut| (level(cut), (2 * cut).abs_diff(seats.len()))).unwrap_or(1)
}
