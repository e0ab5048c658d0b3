//! One actor's end of all its links: picks the transport for each peer, and sorts what arrives.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::message::{Label, Lane, Message};
use super::network::Network;
use super::patience::{Patience, nap};
use super::pool::{Buffer, Pool};
use super::shared_memory::SharedMemory;
use super::switchboard::Switchboard;
use crate::alarm::Alarm;
use crate::layout::Layout;
use crate::{Failure, clock, trace};

/// How often an actor that is busy calls MPI, at most.
const POLL_INTERVAL: Duration = Duration::from_micros(20);
/// The longest sleep of an actor whose bell will be rung.
const SLEEP: Duration = Duration::from_millis(50);

/// Bytes of payload that an actor has sent to others, by transport. Collectives are included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// To actors of the same rank.
    pub queue: u64,
    /// To other ranks of the same node.
    pub shared_memory: u64,
    /// To other nodes.
    pub mpi: u64,
}

/// A message that has reached its receiver.
pub(crate) struct Arrival {
    pub source: usize,
    pub buffer: Buffer,
    /// When the receiver first saw it; 0 unless a trace is recorded.
    pub time: u64,
}

/// The messages that have not been asked for yet: two lanes for each source, then the exchange lane.
struct Pigeonholes(Vec<VecDeque<Arrival>>);

impl Pigeonholes {
    fn of(&mut self, source: usize, lane: Lane) -> &mut VecDeque<Arrival> {
        let index = if lane == Lane::Exchange { self.0.len() - 1 } else { 2 * source + lane as usize };
        &mut self.0[index]
    }

    fn file(&mut self, Message { label, buffer }: Message) {
        let time = if label.lane == Lane::Direct && trace::is_recording() { clock::now() } else { 0 };
        self.of(label.source, label.lane).push_back(Arrival { source: label.source, buffer, time });
    }
}

pub(crate) struct Endpoint<'a> {
    id: usize,
    layout: &'a Layout,
    board: &'a Switchboard<'a>,
    alarm: &'a Alarm,
    /// Present if some actors share no memory with this one.
    network: Option<&'a Network>,
    /// The ranks for which this actor has staged messages.
    unflushed: Vec<usize>,
    last_poll: Instant,
    shared_memory: SharedMemory,
    pool: Pool,
    arrived: Pigeonholes,
    patience: Patience,
    pub traffic: Traffic,
    pub waited: Duration,
}

impl<'a> Endpoint<'a> {
    pub fn new(
        id: usize,
        layout: &'a Layout,
        board: &'a Switchboard<'a>,
        network: Option<&'a Network>,
        alarm: &'a Alarm,
        crowded: bool,
    ) -> Self {
        Self {
            id,
            layout,
            board,
            alarm,
            network: network.filter(|_| board.node.len() < layout.actor_count()),
            unflushed: Vec::new(),
            last_poll: Instant::now(),
            shared_memory: SharedMemory::new(board),
            pool: board.pool_of(id),
            arrived: Pigeonholes((0..=2 * layout.actor_count()).map(|_| VecDeque::new()).collect()),
            patience: Patience::new(crowded),
            traffic: Traffic::default(),
            waited: Duration::ZERO,
        }
    }

    pub fn send(&mut self, peer: usize, lane: Lane, values: &[f64]) {
        let (label, bytes) = (Label { source: self.id, lane, length: values.len() }, size_of_val(values) as u64);
        let rank = self.layout.rank_of(peer);
        if peer == self.id {
            self.arrived.file(Message { label, buffer: self.pool.copy(values) });
        } else if self.board.rank.contains(&peer) {
            self.board.deliver(peer, Message { label, buffer: self.pool.copy(values) });
            self.traffic.queue += bytes;
        } else if let Some(network) = self.network.filter(|_| !self.board.node.contains(&peer)) {
            network.stage(rank, peer, label, values);
            if !self.unflushed.contains(&rank) {
                self.unflushed.push(rank);
            }
            self.traffic.mpi += bytes;
        } else {
            self.shared_memory.send(self.board, &mut self.pool, peer, label, values);
            self.traffic.shared_memory += bytes;
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        if let Some(network) = self.network.filter(|_| !self.unflushed.is_empty()) {
            network.flush(&self.unflushed);
            self.unflushed.clear();
        }
    }

    #[inline]
    pub fn progress(&mut self) -> Result<(), Failure> {
        if self.network.is_some() && self.last_poll.elapsed() > POLL_INTERVAL {
            self.poll_network();
            self.last_poll = Instant::now();
        }
        self.poll_node();
        self.alarm.check()
    }

    /// Blocks for the next message in a lane. `give_up` is asked before each sleep whether it can still come.
    pub fn receive(
        &mut self,
        source: usize,
        lane: Lane,
        give_up: impl Fn() -> Option<Failure>,
    ) -> Result<Arrival, Failure> {
        self.flush();
        self.poll_node();
        self.alarm.check()?;
        if let Some(arrival) = self.arrived.of(source, lane).pop_front() {
            return Ok(arrival);
        }
        let _span = tracing::trace_span!(trace::WAIT).entered();
        let start = Instant::now();
        let arrival = self.wait(start, give_up, |endpoint| endpoint.arrived.of(source, lane).pop_front());
        self.waited += start.elapsed();
        arrival
    }

    /// Lets `read` see a message, whose memory then goes home.
    pub fn lend<R>(&self, arrival: Arrival, read: impl FnOnce(&[f64]) -> R) -> R {
        let result = read(&arrival.buffer.values);
        self.pool.recycle(arrival.buffer);
        result
    }

    /// Sends what is left, until nothing is or `is_over` says that nobody wants it.
    pub fn close(&mut self, is_over: impl Fn() -> bool) {
        self.flush();
        let done = |endpoint: &mut Self| (!endpoint.shared_memory.has_backlog() || is_over()).then_some(());
        // After a failure, nobody wants it either.
        self.wait(Instant::now(), || None, done).ok();
    }

    fn wait<T>(
        &mut self,
        start: Instant,
        give_up: impl Fn() -> Option<Failure>,
        mut look: impl FnMut(&mut Self) -> Option<T>,
    ) -> Result<T, Failure> {
        let bell = self.board.bell(self.id);
        loop {
            let sleepy = !self.patience.pause(start);
            // Arming and asking come before the last look, so that nothing sent in between is missed.
            let hopeless = if sleepy {
                bell.arm();
                give_up()
            } else {
                None
            };
            self.poll_network();
            self.poll_node();
            let outcome = look(self).map(Ok).or_else(|| self.alarm.check().err().or(hopeless).map(Err));
            if sleepy {
                if outcome.is_none() {
                    let must_poll = self.network.is_some() || self.shared_memory.has_backlog();
                    bell.sleep(if must_poll { nap(start) } else { SLEEP });
                }
                bell.disarm();
            }
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
    }

    fn poll_network(&self) {
        if let Some(network) = self.network {
            network.poll(self.board, self.alarm);
        }
    }

    #[inline]
    fn poll_node(&mut self) {
        if self.shared_memory.has_backlog() {
            self.shared_memory.retry_backlog(self.board, &self.pool);
        }
        self.board.inbox(self.id).drain(|message| self.arrived.file(message));
        self.shared_memory.receive(self.board, &mut self.pool, self.id, |message| self.arrived.file(message));
    }
}
