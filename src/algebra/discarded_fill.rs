//! The order and the pattern of an incomplete LU, by minimum discarded fill (D'Azevedo, Forsyth and Tang, 1992).
//!
//! That follows a chain of strong couplings from its end, and a flow from upstream, where elimination discards nothing.
//!
//! The matrix is a sum over elements, and each unknown lies in two at most. Its elimination either merges those, with all
//! their fill, or updates each by itself. Both leave a sum of positive elements positive, so no pivot breaks down. Keeping
//! only the largest fill, or whatever falls within the pattern, would not.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::lists::Lists;

/// The rank of an unknown that the caller eliminates afterwards.
pub const STAYS: u32 = u32::MAX;
/// The bits of both elements of an unknown.
const BOTH: u8 = 0b11;
/// How often the bar for fill is doubled, before none is kept.
const ATTEMPTS: i32 = 10;

/// A neighbour of an unknown.
#[derive(Clone, Copy)]
pub struct Coupling {
    pub neighbour: u32,
    /// A bit for each of the unknown's two elements, if the neighbour is in it.
    pub elements: u8,
    /// Of the entries in the unknown's row and in its column, once the matrix is scaled to a unit diagonal.
    pub sizes: [f32; 2],
}

/// A matrix with a symmetric pattern, by the sizes of its entries.
pub struct Couplings {
    pub lists: Lists<Coupling>,
    /// The factor on the size of fill in the row or the column of each unknown.
    pub weights: Vec<f32>,
    /// Lower ranks are eliminated first.
    pub ranks: Vec<u32>,
    /// Whether the matrix is nearly triangular in some order, as an upwinded flow makes it. Then its pivots are safe, and
    /// only the largest fill is kept, which reaches much farther for its memory.
    pub is_one_sided: bool,
}

/// The neighbours of each unknown in the factors, with their bits. Its elimination updates the entry between two later
/// ones if they have a bit in common.
pub type Neighbours = Lists<(u32, u8)>;

/// What an incomplete LU keeps.
pub struct Outline {
    pub order: Vec<u32>,
    pub pattern: Neighbours,
}

impl Couplings {
    /// Keeps the fill that weighs more than `negligible`, or a multiple of that which leaves at `most` so many entries.
    pub fn outline(&self, negligible: f32, most: usize) -> Outline {
        let mut bars = (0..ATTEMPTS).map(|attempt| Some(negligible * 2_f32.powi(attempt))).chain([None]);
        bars.find_map(|bar| self.eliminate(bar, most)).expect("no fill always fits")
    }

    fn eliminate(&self, bar: Option<f32>, mut most: usize) -> Option<Outline> {
        let count = self.ranks.len();
        // Only the neighbours that are left.
        let mut graph = Vec::from_iter((0..count).map(|k| self.lists.get(k).to_vec()));
        let (mut order, mut pairs) = (Vec::new(), Vec::new());
        let key = |around: &[Coupling], k: usize| {
            // The bits of a positive number sort as it does.
            Reverse((
                self.ranks[k],
                self.fill(around).map(|weight| weight * weight).fold(0.0, |a, b| a + b).to_bits(),
                k as u32,
            ))
        };
        let mut keys = Vec::from_iter((0..count).map(|k| (self.ranks[k] != STAYS).then(|| key(&graph[k], k))));
        let mut queue = BinaryHeap::from_iter(keys.iter().flatten().copied());
        while let Some(best @ Reverse((.., next))) = queue.pop() {
            if keys[next as usize].take_if(|latest| *latest == best).is_none() {
                continue;
            }
            order.push(next);
            let around = std::mem::take(&mut graph[next as usize]);
            // Elements that have a second unknown in common cannot be told apart.
            let merges = bar.filter(|_| !self.is_one_sided).is_some_and(|bar| {
                around.iter().any(|entry| entry.elements == BOTH) || self.fill(&around).any(|weight| weight > bar)
            });
            for row in &around {
                let entries = &mut graph[row.neighbour as usize];
                let place = entries.iter().position(|entry| entry.neighbour == next).expect("the pattern is symmetric");
                let elements = entries.swap_remove(place).elements;
                let is_large = |column| bar.is_some_and(|bar| self.weigh(row, column).iter().any(|&size| size > bar));
                let kept = around.iter().filter(|column| merges || self.is_one_sided && is_large(column));
                for column in kept.filter(|column| column.neighbour != row.neighbour) {
                    match entries.iter_mut().find(|entry| entry.neighbour == column.neighbour) {
                        Some(entry) if merges => entry.elements |= elements,
                        Some(_) => {}
                        None => {
                            most = most.checked_sub(1)?;
                            entries.push(Coupling {
                                neighbour: column.neighbour,
                                elements,
                                sizes: product(row, column),
                            });
                        }
                    }
                }
                let bits = if merges || self.is_one_sided { BOTH } else { row.elements };
                pairs.extend([(next, (row.neighbour, bits)), (row.neighbour, (next, 0))]);
            }
            for k in around.iter().map(|entry| entry.neighbour as usize).filter(|&k| self.ranks[k] != STAYS) {
                queue.push(*keys[k].insert(key(&graph[k], k)));
            }
        }
        for (left, k) in graph.iter().zip(0..) {
            pairs.extend(left.iter().map(|entry| (k, (entry.neighbour, entry.elements))));
        }
        Some(Outline { order, pattern: Lists::grouped(count, &pairs) })
    }

    /// The weights of the entries between the two elements of an unknown with these neighbours.
    fn fill(&self, around: &[Coupling]) -> impl Iterator<Item = f32> {
        let only = move |bit: u8| around.iter().filter(move |entry| entry.elements == bit);
        only(0b01).flat_map(move |row| only(0b10).flat_map(move |column| self.weigh(row, column)))
    }

    fn weigh(&self, row: &Coupling, column: &Coupling) -> [f32; 2] {
        let weight = self.weights[row.neighbour as usize] * self.weights[column.neighbour as usize];
        product(row, column).map(|size| weight * size)
    }
}

/// The sizes of the fill between two neighbours of an unknown.
fn product(row: &Coupling, column: &Coupling) -> [f32; 2] {
    [row.sizes[1] * column.sizes[0], row.sizes[0] * column.sizes[1]]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An element joins each unknown to the next on the path.
    fn along(path: &[u32]) -> Couplings {
        let mut lists = Lists::default();
        for unknown in 0..5 {
            let links = path.windows(2).filter(|link| link.contains(&unknown));
            let others = links.map(|link| link[0] + link[1] - unknown).zip([0b01, 0b10]);
            lists.push(others.map(|(neighbour, elements)| Coupling { neighbour, elements, sizes: [0.5; 2] }));
        }
        Couplings { lists, weights: vec![1.0; 5], ranks: vec![0, STAYS, 0, 0, 0], is_one_sided: false }
    }

    #[test]
    fn a_chain_is_taken_from_its_free_end() {
        assert_eq!(along(&[3, 0, 4, 2, 1]).outline(0.0, 0).order, [3, 0, 4, 2]);
    }

    #[test]
    fn a_ring_is_filled_if_that_counts_and_fits() {
        let ring = along(&[3, 0, 4, 2, 1, 3]);
        let entries = |negligible, most| ring.outline(negligible, most).pattern.items().len();
        assert_eq!([entries(0.3, 9), entries(0.0, 4), entries(0.0, 3)], [10, 14, 10]);
    }
}
