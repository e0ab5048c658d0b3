//! The path of a reduction: actors, rank, node, then among the nodes' leaders.

use crate::layout::Layout;

/// One actor's part in a reduction. It hears its children in order. Then it either reports to its parent and awaits
/// the result, or, at the top, swaps with each partner in turn, which takes half the trips of going up and down.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Tree {
    pub children: Vec<usize>,
    pub parent: Option<usize>,
    pub partners: Vec<usize>,
}

impl Tree {
    pub fn new(layout: &Layout, actor: usize) -> Self {
        let rank = layout.rank_of(actor);
        let leader = |rank: &usize| layout.actors_of(*rank).start;
        let mut groups: Vec<Vec<usize>> = vec![layout.actors_of(rank).collect()];
        if layout.rank_count() > 1 {
            groups.push(layout.ranks_beside(rank).iter().map(leader).collect());
        }
        if layout.nodes().len() > 1 {
            groups.push(layout.nodes().iter().map(|ranks| leader(&ranks[0])).collect());
        }

        let mut tree = Self::default();
        for (level, group) in groups.iter().enumerate() {
            let Ok(place) = group.binary_search(&actor) else { break };
            if level + 1 < groups.len() { tree.add_binomial(group, place) } else { tree.add_butterfly(group, place) }
        }
        tree
    }

    fn add_binomial(&mut self, group: &[usize], place: usize) {
        let steps = (0..place.trailing_zeros()).map(|bit| place + (1 << bit));
        self.children.extend(steps.map_while(|child| group.get(child)));
        self.parent = (place > 0).then(|| group[place & (place - 1)]);
    }

    /// Members beyond a power of two hang below those within it.
    fn add_butterfly(&mut self, group: &[usize], place: usize) {
        let bits = group.len().ilog2();
        match place.checked_sub(1 << bits) {
            Some(parent) => self.parent = Some(group[parent]),
            None => {
                self.children.extend(group.get(place + (1 << bits)));
                self.partners.extend((0..bits).map(|bit| group[place ^ (1 << bit)]));
            }
        }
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
        let below = tree.children.iter().flat_map(|&child| heard(trees, child, 0));
        let across = tree.partners[..swaps].iter().enumerate().flat_map(|(swap, &peer)| heard(trees, peer, swap));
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
                    prop_assert!(trees[parent].children.contains(&actor));
                } else {
                    let mut all = heard(&trees, actor, tree.partners.len());
                    all.sort_unstable();
                    prop_assert_eq!(all, Vec::from_iter(0..trees.len()));
                }
                let node = layout.actors_beside(layout.rank_of(actor));
                let mut peers = tree.children.iter().chain(&tree.parent).chain(&tree.partners);
                prop_assert!(actor == node.start || peers.all(|peer| node.contains(peer)));
            }
        }
    }
}
