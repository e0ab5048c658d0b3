//! Messages between the ranks of one node, cut into pieces that fit the receiver's ring.

use std::collections::VecDeque;

use super::message::{Label, Message};
use super::pool::{Buffer, Pool};
use super::switchboard::{RING_WORDS, Switchboard};

/// Small enough that the reader empties one piece while the writer fills the next.
const PIECE: usize = RING_WORDS / 8 - 2;

/// The end of a message for which the ring had no room.
struct Unsent {
    label: Label,
    rest: Buffer,
    written: usize,
}

/// One actor's end of the rings.
pub(super) struct SharedMemory {
    /// For each actor of the node.
    backlogs: Vec<VecDeque<Unsent>>,
    unsent: usize,
    /// Messages of which some pieces have come, at most one from each source.
    partial: Vec<Message>,
}

impl SharedMemory {
    pub fn new(board: &Switchboard) -> Self {
        Self { backlogs: board.rings().iter().map(|_| VecDeque::new()).collect(), unsent: 0, partial: Vec::new() }
    }

    pub fn has_backlog(&self) -> bool {
        self.unsent > 0
    }

    pub fn send(&mut self, board: &Switchboard, pool: &mut Pool, peer: usize, label: Label, values: &[f64]) {
        let backlog = &mut self.backlogs[peer - board.node.start];
        let mut written = 0;
        if !backlog.is_empty() || !write(board, peer, label, values, &mut written) {
            let rest =
                Message::copy(Label { length: values.len() - written, ..label }, pool, &values[written..]).buffer;
            backlog.push_back(Unsent { label, rest, written: 0 });
            self.unsent += 1;
        }
    }

    pub fn retry_backlog(&mut self, board: &Switchboard, pool: &Pool) {
        for (peer, backlog) in board.node.clone().zip(&mut self.backlogs) {
            while let Some(mut unsent) = backlog.pop_front() {
                if !write(board, peer, unsent.label, &unsent.rest.values, &mut unsent.written) {
                    backlog.push_front(unsent);
                    break;
                }
                pool.recycle(unsent.rest);
                self.unsent -= 1;
            }
        }
    }

    /// Empties the ring of `actor`, and passes on the messages that are now whole.
    #[inline]
    pub fn receive(&mut self, board: &Switchboard, pool: &mut Pool, actor: usize, mut take: impl FnMut(Message)) {
        let Some(ring) = board.rings().get(actor - board.node.start) else { return };
        while let Some(label) = ring.peek().map(Label::unpack) {
            let mut message = match self.partial.iter().position(|message| message.label.source == label.source) {
                Some(index) => self.partial.swap_remove(index),
                None => Message::empty(label, pool),
            };
            ring.pop(&mut message.buffer.values);
            if message.buffer.values.len() == label.length { take(message) } else { self.partial.push(message) }
        }
    }
}

/// Writes the pieces after `written` while there is room, and tells whether that was all. An empty message is one piece.
fn write(board: &Switchboard, peer: usize, label: Label, values: &[f64], written: &mut usize) -> bool {
    loop {
        let piece = &values[*written..values.len().min(*written + PIECE)];
        if !board.rings()[peer - board.node.start].push(label.pack(), piece) {
            return false;
        }
        board.bell(peer).ring();
        *written += piece.len();
        if *written == values.len() {
            return true;
        }
    }
}
