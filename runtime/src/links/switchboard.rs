//! Where the actors of this rank, and of its node, can be reached.

use std::ops::Range;
use std::sync::atomic::AtomicU64;

use super::bell::Bell;
use super::message::Message;
use super::pool::{Pool, Returns};
use super::queue::Queue;
use super::ring::Ring;
use super::uplink::Uplink;
use crate::layout::Layout;
use crate::world::Window;

/// A ring has 256 KiB, so that a node of 96 actors shares 24 MiB.
pub(super) const RING_WORDS: usize = 1 << 15;
/// A bell has two cache lines to itself.
const BELL_WORDS: usize = 16;
/// The shared memory that each actor needs.
pub(crate) const PORT_WORDS: usize = BELL_WORDS + Ring::<AtomicU64>::words(RING_WORDS);

/// The bells of a rank that is alone on its node, and so has no shared memory to put them in.
pub(crate) struct PrivateBells(Vec<AtomicU64>);

impl PrivateBells {
    pub fn new(actors: usize) -> Self {
        Self((0..actors * BELL_WORDS).map(|_| AtomicU64::new(0)).collect())
    }
}

pub(crate) struct Switchboard<'a> {
    /// The actors of this rank, and those that share memory with it.
    pub rank: Range<usize>,
    pub node: Range<usize>,
    inboxes: Vec<Queue<Message>>,
    /// One for each actor of the node. There are no rings on a node of one rank.
    bells: Vec<Bell<'a>>,
    rings: Vec<Ring<'a>>,
    /// To the pool of each actor, and last to that of the network.
    returns: Returns,
    /// One for each rank, as the actors see them.
    pub(super) uplinks: Vec<Uplink>,
}

impl<'a> Switchboard<'a> {
    /// A `window` has [`PORT_WORDS`] for each actor. Without one, the node's other ranks are as far as any.
    /// `seen` is the layout as the actors see it.
    pub fn new(
        layout: &Layout,
        seen: &Layout,
        rank: usize,
        private: &'a PrivateBells,
        window: Option<&'a dyn Window>,
    ) -> Self {
        let (bells, rings) = match window {
            Some(window) => {
                let ports = layout.ranks_beside(rank).iter().flat_map(|&rank| window.segment(rank).chunks(PORT_WORDS));
                ports.map(|port| (Bell(&port[0]), Ring::new(&port[BELL_WORDS..]))).unzip()
            }
            None => (private.0.iter().step_by(BELL_WORDS).map(Bell).collect(), Vec::new()),
        };
        let inboxes = layout.actors_of(rank).map(|_| Queue::default()).collect();
        let node = if window.is_some() { layout.actors_beside(rank) } else { layout.actors_of(rank) };
        let rank = layout.actors_of(rank);
        let uplinks = (0..seen.rank_count()).map(|_| Uplink::default()).collect();
        Self { uplinks, returns: Returns::new(rank.len() + 1), rank, node, inboxes, bells, rings }
    }

    /// Hands a message to an actor of this rank.
    pub(super) fn deliver(&self, actor: usize, message: Message) {
        self.inbox(actor).push(message);
        self.bell(actor).ring();
    }

    pub fn wake_rank(&self) {
        self.rank.clone().for_each(|actor| self.bell(actor).ring());
    }

    /// Wakes a sleeper of this rank, if it has one.
    pub(super) fn wake_one(&self) {
        if let Some(bell) = self.rank.clone().map(|actor| self.bell(actor)).find(|bell| bell.is_armed()) {
            bell.ring();
        }
    }

    pub(super) fn inbox(&self, actor: usize) -> &Queue<Message> {
        &self.inboxes[actor - self.rank.start]
    }

    pub(super) fn bell(&self, actor: usize) -> &Bell<'a> {
        &self.bells[actor - self.node.start]
    }

    /// The rings of the node's actors, in order.
    pub(super) fn rings(&self) -> &[Ring<'a>] {
        &self.rings
    }

    pub(super) fn pool_of(&self, actor: usize) -> Pool {
        Pool::new(actor - self.rank.start, &self.returns)
    }

    pub(super) fn pool_of_network(&self) -> Pool {
        Pool::new(self.rank.len(), &self.returns)
    }
}
