//! Where the actors of this rank, and of its node, can be reached.

use std::ops::Range;
use std::sync::atomic::AtomicU64;

use super::bell::Bell;
use super::message::Message;
use super::queue::Queue;
use super::ring::Ring;
use crate::layout::Layout;
use crate::world::Window;

/// A ring has 256 KiB, so that a node of 96 actors shares 24 MiB.
pub(super) const RING_WORDS: usize = 1 << 15;
/// A bell has two cache lines to itself.
const BELL_WORDS: usize = 16;
/// The shared memory that each actor needs.
pub(crate) const PORT_WORDS: usize = BELL_WORDS + Ring::<AtomicU64>::words(RING_WORDS);

/// What a [`Switchboard`] borrows, apart from shared memory.
pub(crate) struct Storage {
    bells: Vec<AtomicU64>,
    /// The way back to the pool of each actor, and last to that of the network.
    returns: Vec<Queue<Vec<f64>>>,
}

impl Storage {
    pub fn new(actors: usize) -> Self {
        Self {
            bells: (0..actors * BELL_WORDS).map(|_| AtomicU64::new(0)).collect(),
            returns: (0..=actors).map(|_| Queue::default()).collect(),
        }
    }
}

pub(crate) struct Switchboard<'a> {
    /// The actors of this rank, and those of its node.
    pub rank: Range<usize>,
    pub node: Range<usize>,
    inboxes: Vec<Queue<Message<'a>>>,
    /// One for each actor of the node. There are no rings on a node of one rank.
    bells: Vec<Bell<'a>>,
    rings: Vec<Ring<'a>>,
    returns: &'a [Queue<Vec<f64>>],
}

impl<'a> Switchboard<'a> {
    /// A node of several ranks needs a `window` with [`PORT_WORDS`] for each actor.
    pub fn new(layout: &Layout, rank: usize, storage: &'a Storage, window: Option<&'a dyn Window>) -> Self {
        let (bells, rings) = match window {
            Some(window) => {
                let ports = layout.ranks_beside(rank).iter().flat_map(|&rank| window.segment(rank).chunks(PORT_WORDS));
                ports.map(|port| (Bell(&port[0]), Ring::new(&port[BELL_WORDS..]))).unzip()
            }
            None => (storage.bells.iter().step_by(BELL_WORDS).map(Bell).collect(), Vec::new()),
        };
        let inboxes = layout.actors_of(rank).map(|_| Queue::default()).collect();
        let (rank, node) = (layout.actors_of(rank), layout.actors_beside(rank));
        Self { rank, node, inboxes, bells, rings, returns: &storage.returns }
    }

    /// Hands a message to an actor of this rank.
    pub(super) fn deliver(&self, actor: usize, message: Message<'a>) {
        self.inbox(actor).push(message);
        self.bell(actor).ring();
    }

    pub fn wake_rank(&self) {
        self.rank.clone().for_each(|actor| self.bell(actor).ring());
    }

    pub(super) fn inbox(&self, actor: usize) -> &Queue<Message<'a>> {
        &self.inboxes[actor - self.rank.start]
    }

    pub(super) fn bell(&self, actor: usize) -> &Bell<'a> {
        &self.bells[actor - self.node.start]
    }

    /// The rings of the node's actors, in order.
    pub(super) fn rings(&self) -> &[Ring<'a>] {
        &self.rings
    }

    pub(super) fn returns_to(&self, actor: usize) -> &'a Queue<Vec<f64>> {
        &self.returns[actor - self.rank.start]
    }

    pub(super) fn returns_to_network(&self) -> &'a Queue<Vec<f64>> {
        &self.returns[self.rank.len()]
    }
}
