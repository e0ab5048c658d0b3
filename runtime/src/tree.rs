//! The path of a reduction: actors, rank, node, then among the nodes' leaders.

use std::ops::Range;

use crate::layout::Layout;

/// One actor's part in a reduction. It hears its children in order. Then it either reports to its parent and awaits
/// the result, or, at the top, swaps with each partner in turn, which takes half the trips of going up and down.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Tree {
    pub children: Vec<Branch>,
    pub parent: Option<usize>,
    pub partners: Vec<Branch>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Branch {
    pub actor: usize,
    /// The actors that are reached through it, itself included.
    pub beyond: Range<usize>,
}

impl Tree {
    pub fn new(layout: &Layout, actor: usize) -> Self {
        let rank = layout.rank_of(actor);
        // The members of a group are consecutive ranges of actors, and the first of each speaks for it.
        let mut groups: Vec<Vec<Range<usize>>> = vec![layout.actors_of(rank).map(|actor| actor..actor + 1).collect()];
        if layout.rank_count() > 1 {
            groups.push(layout.ranks_beside(rank).iter().map(|&rank| layout.actors_of(rank)).collect());
        }
        if layout.nodes().len() > 1 {
            groups.push(layout.nodes().iter().map(|ranks| layout.actors_beside(ranks[0])).collect());
        }

        let mut tree = Self::default();
        for (level, group) in groups.iter().enumerate() {
            let Ok(place) = group.binary_search_by_key(&actor, |member| member.start) else { break };
            if level + 1 < groups.len() { tree.add_binomial(group, place) } else { tree.add_butterfly(group, place) }
        }
        tree
    }

    fn add_binomial(&mut self, group: &[Range<usize>], place: usize) {
        let steps = (0..place.trailing_zeros()).map(|bit| 1 << bit).take_while(|step| place + step < group.len());
        let below = |step| &group[place + step..group.len().min(place + 2 * step)];
        self.children.extend(steps.map(|step| Branch::new(&group[place + step], below(step))));
        self.parent = (place > 0).then(|| group[place & (place - 1)].start);
    }

    /// The first members go in pairs, so that a power of two of them swap. Each swap halves the actors that are left.
    fn add_butterfly(&mut self, group: &[Range<usize>], place: usize) {
        let bits = group.len().ilog2();
        let pairs = group.len() - (1 << bits);
        if place < 2 * pairs && place % 2 == 1 {
            self.parent = Some(group[place - 1].start);
            return;
        }
        self.children.extend((place < 2 * pairs).then(|| Branch::new(&group[place + 1], &group[place + 1..place + 2])));
        let (seat, place_of) = (place - (place / 2).min(pairs), |seat: usize| seat + seat.min(pairs));
        self.partners.extend((0..bits).rev().map(|bit| {
            let (other, first) = (seat ^ (1 << bit), ((seat >> bit) ^ 1) << bit);
            Branch::new(&group[place_of(other)], &group[place_of(first)..place_of(first + (1 << bit))])
        }));
    }
}

impl Branch {
    fn new(member: &Range<usize>, beyond: &[Range<usize>]) -> Self {
        Self { actor: member.start, beyond: beyond[0].start..beyond[beyond.len() - 1].end }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The actors whose values `actor` holds after its first `swaps` swaps.
    fn heard(trees: &[Tree], actor: usize, swaps: usize) -> Vec<usize> {
        let tree = &trees[actor];
        let below = tree.children.iter().flat_map(|child| heard(trees, child.actor, 0));
        let across = tree.partners[..swaps].iter().enumerate().flat_map(|(swap, peer)| heard(trees, peer.actor, swap));
        below.chain(across).chain([actor]).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..ProptestConfig::default() })]

        #[test]
        fn every_value_counts_once_and_only_leaders_leave_a_node(
            ranks in prop::collection::vec((0..5usize, 1..8usize), 1..12),
        ) {
            let (machines, threads): (Vec<_>, Vec<_>) = ranks.into_iter().unzip();
            let layout = Layout::new(&machines, &threads, None);
            let trees: Vec<_> = (0..layout.actor_count()).map(|actor| Tree::new(&layout, actor)).collect();
            for (actor, tree) in trees.iter().enumerate() {
                if let Some(parent) = tree.parent {
                    prop_assert!(trees[parent].children.iter().any(|child| child.actor == actor));
                } else {
                    let mut all = heard(&trees, actor, tree.partners.len());
                    all.sort_unstable();
                    prop_assert_eq!(&all, &Vec::from_iter(0..trees.len()));
                    let branches = tree.children.iter().chain(&tree.partners);
                    let mut reached: Vec<_> = branches.flat_map(|branch| branch.beyond.clone()).chain([actor]).collect();
                    reached.sort_unstable();
                    prop_assert_eq!(reached, all);
                }
                let node = layout.actors_beside(layout.rank_of(actor));
                let mut peers = tree.children.iter().chain(&tree.partners).map(|branch| &branch.actor).chain(&tree.parent);
                prop_assert!(actor == node.start || peers.all(|peer| node.contains(peer)));
            }
        }
    }
}
