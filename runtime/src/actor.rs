//! A pinned thread's view of the job, and its messages to other actors.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use crate::common::Common;
use crate::links::{Arrival, Endpoint, Lane};
use crate::signals::Signals;
use crate::tree::Tree;
use crate::{Failure, Packet, Reader, Traffic, trace};

/// One thread of a run. Every call that blocks fails as soon as any actor of the job has failed.
pub struct Actor<'a> {
    id: usize,
    pub(crate) common: &'a Common<'a>,
    pub(crate) endpoint: Endpoint<'a>,
    pub(crate) tree: Arc<Tree>,
    /// The running value of a reduction, kept for its memory.
    pub(crate) partial: Vec<f64>,
    /// How many it has taken part in.
    pub(crate) exchanges: usize,
}

impl<'a> Actor<'a> {
    pub(crate) fn new(id: usize, common: &'a Common<'a>, endpoint: Endpoint<'a>) -> Self {
        Self { id, common, endpoint, tree: Tree::new(common.layout, id).into(), partial: Vec::new(), exchanges: 0 }
    }

    /// This actor's number in the whole job, from 0.
    pub fn id(&self) -> usize {
        self.id
    }

    /// The number of actors in the whole job.
    pub fn count(&self) -> usize {
        self.common.layout.actor_count()
    }

    /// The rank that this actor is a thread of.
    pub fn rank(&self) -> usize {
        self.common.layout.rank_of(self.id)
    }

    /// Whether this is the first actor of its rank.
    pub fn leads_rank(&self) -> bool {
        self.id == self.common.layout.actors_of(self.rank()).start
    }

    /// For each node, the number of actors of each of its ranks. Actors are numbered in this order.
    pub fn shape(&self) -> &[Vec<usize>] {
        self.common.layout.shape()
    }

    /// For each actor of the job, the estimated speed of its core, which its share of the work should follow. It is 1
    /// for the fastest, and less only on the efficiency cores of a hybrid processor.
    pub fn speeds(&self) -> &[f64] {
        self.common.layout.speeds()
    }

    /// The CPUs that this actor may run on, as the operating system reports them.
    pub fn cpus(&self) -> Vec<usize> {
        macrohdg_topology::allowed_cpus()
    }

    /// Sends a copy of `values`, without blocking. Messages to one peer arrive in order.
    ///
    /// # Panics
    /// If `peer` is not below [`count`](Self::count).
    pub fn send(&mut self, peer: usize, values: &[f64]) {
        let _span = tracing::trace_span!(trace::SEND).entered();
        trace::sent(peer, size_of_val(values));
        self.endpoint.send(peer, Lane::Direct, values);
    }

    /// Ends a round of sends: those to other nodes leave, as one batch for each rank. Blocking calls flush too.
    pub fn flush(&mut self) {
        self.endpoint.flush();
    }

    /// Keeps messages moving and notices failures. It is cheap, and long work should call it every so often.
    #[inline]
    pub fn progress(&mut self) -> Result<(), Failure> {
        self.endpoint.progress()
    }

    /// Waits for the next message from `peer`, and lends it to `read`.
    pub fn receive<R>(&mut self, peer: usize, read: impl FnOnce(&[f64]) -> R) -> Result<R, Failure> {
        let arrival = self.wait_for(peer, Lane::Direct)?;
        trace::received(peer, arrival.time);
        Ok(self.endpoint.lend(arrival, read))
    }

    /// [`send`](Self::send) for a packet.
    pub fn send_packet(&mut self, peer: usize, packet: &Packet) {
        self.send(peer, &packet.words);
    }

    /// [`receive`](Self::receive) for a packet.
    pub fn receive_packet<R>(&mut self, peer: usize, read: impl FnOnce(Reader) -> R) -> Result<R, Failure> {
        self.receive(peer, |words| read(Reader(words)))
    }

    /// The time that this actor has spent waiting for others.
    pub fn wait_seconds(&self) -> f64 {
        self.endpoint.waited.as_secs_f64()
    }

    /// What this actor has sent so far.
    pub fn bytes_sent(&self) -> Traffic {
        self.endpoint.traffic
    }

    /// Whether this rank has had SIGTERM or Ctrl-C: see [`Options::defer_termination`](crate::Options). Actors learn
    /// of it at different times, so take the [`max`](Self::max) of their answers before acting on it.
    pub fn termination_requested(&self) -> bool {
        self.common.signals.is_some_and(Signals::seen)
    }

    pub(crate) fn wait_for(&mut self, peer: usize, lane: Lane) -> Result<Arrival, Failure> {
        assert!(peer < self.count(), "there is no actor {peer}");
        let (id, desk) = (self.id, self.common.desk(peer));
        self.endpoint.receive(peer, lane, || {
            let hopeless = peer == id || desk.is_some_and(|desk| desk.finished.load(Acquire));
            hopeless.then(|| Failure::other(format!("actor {id} waits for a message that actor {peer} never sent")))
        })
    }
}
