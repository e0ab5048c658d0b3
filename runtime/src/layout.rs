//! Which actor lives on which rank and node.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::model::Reach;

/// The job's actors, numbered node by node and then rank by rank.
#[derive(Debug)]
pub(crate) struct Layout {
    /// The ranks of each node.
    nodes: Vec<Vec<usize>>,
    /// The actors of each rank, and its node.
    ranks: Vec<(Range<usize>, usize)>,
    /// The rank of each actor.
    actors: Vec<usize>,
    shape: Vec<Vec<usize>>,
    speeds: Vec<f64>,
}

impl Layout {
    /// `machines` and `threads` have an entry for each rank. A node is a machine, or `ranks_per_node` of its ranks.
    pub fn new(machines: &[usize], threads: &[usize], ranks_per_node: Option<usize>) -> Self {
        let mut by_machine: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        machines.iter().enumerate().for_each(|(rank, &machine)| by_machine.entry(machine).or_default().push(rank));
        let size = ranks_per_node.unwrap_or(usize::MAX);
        let nodes: Vec<Vec<usize>> = by_machine.values().flat_map(|ranks| ranks.chunks(size).map(Vec::from)).collect();

        let (mut ranks, mut actors) = (vec![(0..0, 0); threads.len()], Vec::new());
        for (node, members) in nodes.iter().enumerate() {
            for &rank in members {
                ranks[rank] = (actors.len()..actors.len() + threads[rank], node);
                actors.resize(actors.len() + threads[rank], rank);
            }
        }
        let shape = nodes.iter().map(|members| members.iter().map(|&rank| threads[rank]).collect()).collect();
        Self { nodes, ranks, speeds: vec![1.0; actors.len()], actors, shape }
    }

    /// Takes the speeds of each rank's actors, and scales them so that the fastest has 1.
    pub fn with_speeds(mut self, by_rank: &[Vec<f64>]) -> Self {
        let fastest = by_rank.iter().flatten().copied().fold(0.0, f64::max);
        self.speeds =
            self.nodes.iter().flatten().flat_map(|&rank| &by_rank[rank]).map(|speed| speed / fastest).collect();
        self
    }

    pub fn speeds(&self) -> &[f64] {
        &self.speeds
    }

    /// For each node, the number of actors of each of its ranks.
    pub fn of_shape(shape: &[Vec<usize>]) -> Self {
        let ranks = shape.iter().enumerate().flat_map(|(node, ranks)| ranks.iter().map(move |&actors| (node, actors)));
        let (machines, threads): (Vec<_>, Vec<_>) = ranks.unzip();
        Self::new(&machines, &threads, None)
    }

    pub fn reach(&self, actor: usize, peer: usize) -> Reach {
        let (rank, other) = (self.actors[actor], self.actors[peer]);
        if rank == other {
            Reach::Rank
        } else if self.ranks[rank].1 == self.ranks[other].1 {
            Reach::Node
        } else {
            Reach::Network
        }
    }

    pub fn actor_count(&self) -> usize {
        self.actors.len()
    }

    pub fn rank_count(&self) -> usize {
        self.ranks.len()
    }

    pub fn nodes(&self) -> &[Vec<usize>] {
        &self.nodes
    }

    pub fn shape(&self) -> &[Vec<usize>] {
        &self.shape
    }

    pub fn rank_of(&self, actor: usize) -> usize {
        self.actors[actor]
    }

    pub fn actors_of(&self, rank: usize) -> Range<usize> {
        self.ranks[rank].0.clone()
    }

    /// The ranks on the node of `rank`, itself included.
    pub fn ranks_beside(&self, rank: usize) -> &[usize] {
        &self.nodes[self.ranks[rank].1]
    }

    /// The actors on the node of `rank`.
    pub fn actors_beside(&self, rank: usize) -> Range<usize> {
        let ranks = self.ranks_beside(rank);
        self.actors_of(ranks[0]).start..self.actors_of(ranks[ranks.len() - 1]).end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_dealt_round_robin_are_numbered_by_node() {
        let layout = Layout::new(&[0, 1, 0, 1, 0], &[2, 1, 3, 1, 1], Some(2));
        assert_eq!(layout.nodes(), [vec![0, 2], vec![4], vec![1, 3]]);
        assert_eq!(layout.shape(), [vec![2, 3], vec![1], vec![1, 1]]);
        assert_eq!(layout.actors, [0, 0, 2, 2, 2, 4, 1, 3]);
        assert_eq!((layout.actors_of(2), layout.actors_beside(3)), (2..5, 6..8));
    }

    #[test]
    fn speeds_follow_the_numbers_of_the_actors() {
        let layout = Layout::new(&[0, 1, 0], &[2, 1, 1], None).with_speeds(&[vec![0.5, 0.25], vec![0.125], vec![0.5]]);
        assert_eq!(layout.speeds(), [1.0, 0.5, 1.0, 0.25]);
    }
}
