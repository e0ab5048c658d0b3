//! One actor's end of all its links: picks the transport for each peer, and sorts what arrives.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::message::{Label, Lane, Message, Stamp};
use super::network::Network;
use super::patience::{Patience, nap};
use super::pool::{Buffer, Pool};
use super::shared_memory::SharedMemory;
use super::switchboard::Switchboard;
use crate::alarm::Alarm;
use crate::clock::dial;
use crate::layout::Layout;
use crate::model::Reach;
use crate::{Failure, clock, trace};

/// How often the busy actors of a rank call MPI between them, at most.
const POLL_INTERVAL: Duration = Duration::from_micros(20);
/// A longer message gains nothing from waiting for others to share its batch.
const BATCH_WORDS: usize = 1 << 12;
/// The longest sleep of an actor whose bell will be rung.
const SLEEP: Duration = Duration::from_millis(500);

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
    stamp: Option<Stamp>,
}

/// The messages that have not been asked for yet, by lane and source. Only those who have written have a hole.
#[derive(Default)]
struct Pigeonholes(BTreeMap<(Lane, usize), VecDeque<Arrival>>);

impl Pigeonholes {
    fn of(&mut self, source: usize, lane: Lane) -> &mut VecDeque<Arrival> {
        self.0.entry((lane, if lane.is_exchange() { 0 } else { source })).or_default()
    }

    fn file(&mut self, Message { label, mut buffer }: Message) {
        let time = if label.lane == Lane::Direct && trace::is_recording() { clock::nanoseconds() } else { 0 };
        let stamp = label.is_stamped.then(|| Stamp::take_from(&mut buffer.values));
        self.of(label.source, label.lane).push_back(Arrival { source: label.source, buffer, time, stamp });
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
    is_virtual: bool,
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
            arrived: Pigeonholes::default(),
            patience: Patience::new(crowded),
            is_virtual: dial::read().is_some(),
            traffic: Traffic::default(),
            waited: Duration::ZERO,
        }
    }

    pub fn send(&mut self, peer: usize, lane: Lane, values: &[f64]) {
        let _stop = self.is_virtual.then(dial::stop);
        let (label, stamp) = self.dispatch(peer, lane, values);
        if stamp.is_none() && !self.board.rank.contains(&peer) {
            return self.send_abroad(peer, label, values);
        }
        let message = Message::copy(label, &mut self.pool, values);
        self.hand_over(peer, message, stamp);
    }

    /// [`send`](Self::send), with no copy within the rank.
    pub fn give(&mut self, peer: usize, lane: Lane, values: Vec<f64>) {
        let _stop = self.is_virtual.then(dial::stop);
        let (label, stamp) = self.dispatch(peer, lane, &values);
        self.hand_over(peer, Message { label, buffer: values.into() }, stamp);
        if label.length > BATCH_WORDS {
            self.flush();
        }
    }

    fn reach(&self, peer: usize) -> Reach {
        if self.board.node.contains(&peer) { self.layout.reach(self.id, peer) } else { Reach::Network }
    }

    /// Accounts for a message that is about to leave.
    fn dispatch(&mut self, peer: usize, lane: Lane, values: &[f64]) -> (Label, Option<Stamp>) {
        let stamp = if peer == self.id { None } else { self.charge(peer, size_of_val(values)) };
        let length = values.len() + stamp.map_or(0, |_| Stamp::WORDS);
        (Label { source: self.id, lane, length, is_stamped: stamp.is_some() }, stamp)
    }

    /// Counts the bytes, and in virtual time their cost. Only that time and a trace need a stamp.
    fn charge(&mut self, peer: usize, bytes: usize) -> Option<Stamp> {
        let reach = self.reach(peer);
        *match reach {
            Reach::Rank => &mut self.traffic.queue,
            Reach::Node => &mut self.traffic.shared_memory,
            Reach::Network => &mut self.traffic.mpi,
        } += bytes as u64;
        if !self.is_virtual {
            return trace::is_recording().then(|| Stamp { sent: clock::nanoseconds(), due: 0 });
        }
        dial::with(|dial| {
            let (link, rank) = (dial.model.link(reach), self.layout.rank_of(self.id));
            dial.time += link.handling(bytes);
            let mut gone = dial.time;
            if reach == Reach::Network {
                let sharers = self.layout.ranks_beside(rank).len();
                gone = self.board.uplinks[rank].book(gone, dial.model.transfer(bytes * sharers));
            }
            Stamp { sent: dial.time, due: gone + link.latency }
        })
    }

    fn hand_over(&mut self, peer: usize, mut message: Message, stamp: Option<Stamp>) {
        stamp.inspect(|stamp| stamp.append_to(&mut message.buffer.values));
        if peer == self.id {
            self.arrived.file(message);
        } else if self.board.rank.contains(&peer) {
            self.board.deliver(peer, message);
        } else {
            self.send_abroad(peer, message.label, &message.buffer.values);
            self.pool.recycle(message.buffer);
        }
    }

    /// To another process.
    fn send_abroad(&mut self, peer: usize, label: Label, values: &[f64]) {
        if let Some(network) = self.network.filter(|_| !self.board.node.contains(&peer)) {
            let rank = self.layout.rank_of(peer);
            network.stage(rank, peer, label, values);
            if !self.unflushed.contains(&rank) {
                self.unflushed.push(rank);
            }
        } else {
            self.shared_memory.send(self.board, &mut self.pool, peer, label, values);
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        if let Some(network) = self.network.filter(|_| !self.unflushed.is_empty()) {
            let _stop = dial::stop();
            network.flush(&self.unflushed);
            self.unflushed.clear();
        }
    }

    #[inline]
    pub fn progress(&mut self) -> Result<(), Failure> {
        // In virtual time a message is paid for when it is read, and nothing needs moving within one process.
        if self.is_virtual && self.board.rank.len() == self.layout.actor_count() {
            return self.alarm.check();
        }
        let _stop = self.is_virtual.then(dial::stop);
        if let Some(network) = self.network.filter(|network| !network.is_attended())
            && self.last_poll.elapsed() > POLL_INTERVAL * self.board.rank.len() as u32
        {
            network.poll(self.board, self.alarm);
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
        let _stop = self.is_virtual.then(dial::stop);
        let mut arrival = self.fetch(source, lane, give_up)?;
        self.accept(&mut arrival);
        Ok(arrival)
    }

    /// Blocks for `count` messages of an exchange lane, and gives them in the order in which they came.
    pub fn receive_any(&mut self, lane: Lane, count: usize) -> Result<Vec<Arrival>, Failure> {
        let _stop = self.is_virtual.then(dial::stop);
        let arrivals = (0..count).map(|_| self.fetch(self.id, lane, || None));
        let mut arrivals: Vec<_> = arrivals.collect::<Result<_, _>>()?;
        let mut by_due = Vec::from_iter(&mut arrivals);
        by_due.sort_by_key(|arrival| arrival.stamp.map(|stamp| stamp.due));
        by_due.into_iter().for_each(|arrival| self.accept(arrival));
        Ok(arrivals)
    }

    /// Waits for a message in real time.
    fn fetch(&mut self, source: usize, lane: Lane, give_up: impl Fn() -> Option<Failure>) -> Result<Arrival, Failure> {
        self.flush();
        self.poll_node();
        self.alarm.check()?;
        if let Some(arrival) = self.arrived.of(source, lane).pop_front() {
            return Ok(arrival);
        }
        let span = (!self.is_virtual).then(|| tracing::trace_span!(trace::WAIT).entered());
        let start = Instant::now();
        let arrival = self.wait(start, give_up, |endpoint| endpoint.arrived.of(source, lane).pop_front())?;
        if let Some(span) = span {
            drop(span);
            self.waited += start.elapsed();
            arrival.stamp.inspect(|stamp| trace::waited_for(arrival.source, stamp.sent));
        }
        Ok(arrival)
    }

    /// Waits for a message in virtual time, however long it has really been here, and charges the receiver.
    fn accept(&mut self, arrival: &mut Arrival) {
        let Some((stamp, now)) = arrival.stamp.and_then(|stamp| Some((stamp, dial::read()?))) else { return };
        if stamp.due > now {
            tracing::trace_span!(trace::WAIT).in_scope(|| dial::with(|dial| dial.wait_until(stamp.due)));
            trace::waited_for(arrival.source, stamp.sent);
            self.waited += Duration::from_nanos(stamp.due - now);
        }
        arrival.time = stamp.due;
        let (reach, bytes) = (self.reach(arrival.source), size_of_val(&arrival.buffer.values[..]));
        dial::with(|dial| dial.time += dial.model.link(reach).handling(bytes));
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
        let (bell, mut on_duty_since, mut has_slept) = (self.board.bell(self.id), None, false);
        let outcome = loop {
            let sleepy = !self.patience.pause(on_duty_since.unwrap_or(start));
            // Arming and asking come before the last look, so that nothing sent in between is missed.
            let hopeless = if sleepy {
                bell.arm();
                give_up()
            } else {
                None
            };
            if let Some(network) = self.network.filter(|network| on_duty_since.is_some() || network.attend()) {
                on_duty_since.get_or_insert_with(Instant::now);
                network.poll(self.board, self.alarm);
            }
            self.poll_node();
            let outcome = look(self).map(Ok).or_else(|| self.alarm.check().err().or(hopeless).map(Err));
            if sleepy {
                if outcome.is_none() {
                    let polls_since = on_duty_since.or(self.shared_memory.has_backlog().then_some(start));
                    bell.sleep(polls_since.map_or(SLEEP, nap));
                }
                bell.disarm();
                has_slept = true;
            }
            if let Some(outcome) = outcome {
                break outcome;
            }
        };
        if let Some(network) = self.network.filter(|_| on_duty_since.is_some() || has_slept) {
            network.relieve(on_duty_since.is_some(), self.board);
        }
        outcome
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
