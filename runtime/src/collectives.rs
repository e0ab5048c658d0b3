//! Calls that all actors of the job, or of a rank, make together and in the same order.

use std::any::Any;
use std::mem;
use std::sync::Arc;

use crate::clock::{self, Prediction, dial};
use crate::links::Lane;
use crate::tally::Tally;
use crate::{Actor, Failure, Packet};

impl Actor<'_> {
    /// Collective. Adds up each entry over all actors. All get the same bits, and the same ones in every run of one
    /// layout.
    pub fn sum(&mut self, values: &mut [f64]) -> Result<(), Failure> {
        self.reduce(values, |a, b| a + b)
    }

    /// Collective. Takes the greatest of each entry over all actors, or NaN if any is NaN.
    pub fn max(&mut self, values: &mut [f64]) -> Result<(), Failure> {
        self.reduce(values, |a, b| if a.is_nan() || (!b.is_nan() && a.total_cmp(&b).is_ge()) { a } else { b })
    }

    /// Collective. The values of every actor, bit for bit, in the order of their ids.
    pub fn all_gather(&mut self, values: &[f64]) -> Result<Vec<Vec<f64>>, Failure> {
        Ok(self.gather(values, false)?.unwrap_or_default())
    }

    /// Collective. The packet of every actor, in the order of their ids, on the leader of each rank.
    pub fn gather_at_leaders(&mut self, packet: &Packet) -> Result<Option<Vec<Packet>>, Failure> {
        Ok(self.gather(&packet.words, true)?.map(|all| all.into_iter().map(|words| Packet { words }).collect()))
    }

    /// Collective. Delivers each message to the actor that it names, which need not expect it and may be this one.
    /// Gives the messages for this actor, sorted by their senders.
    pub fn exchange(&mut self, outgoing: Vec<(usize, Vec<f64>)>) -> Result<Vec<(usize, Vec<f64>)>, Failure> {
        let _span = tracing::trace_span!("exchange").entered();
        let lane = [Lane::EvenExchange, Lane::OddExchange][self.exchanges % 2];
        self.exchanges += 1;
        let tally = Tally::of(outgoing.iter().map(|&(peer, _)| peer));
        outgoing.into_iter().for_each(|(peer, values)| self.endpoint.give(peer, lane, values));
        // Nobody gets its count before all have left the last exchange, so the messages of one lane never mix.
        let expected = self.scatter_sums(tally)?;
        let arrivals = self.endpoint.receive_any(lane, expected)?;
        let mut incoming: Vec<_> =
            arrivals.into_iter().map(|arrival| (arrival.source, arrival.buffer.values)).collect();
        incoming.sort_by_key(|&(source, _)| source);
        Ok(incoming)
    }

    /// Collective. [`exchange`](Self::exchange) for packets.
    pub fn deliver(
        &mut self,
        outgoing: impl IntoIterator<Item = (usize, Packet)>,
    ) -> Result<Vec<(usize, Packet)>, Failure> {
        let incoming = self.exchange(outgoing.into_iter().map(|(peer, packet)| (peer, packet.words)).collect())?;
        Ok(incoming.into_iter().map(|(source, words)| (source, Packet { words })).collect())
    }

    /// Collective. [`all_gather`](Self::all_gather) for packets.
    pub fn all_gather_packets(&mut self, packet: &Packet) -> Result<Vec<Packet>, Failure> {
        Ok(self.all_gather(&packet.words)?.into_iter().map(|words| Packet { words }).collect())
    }

    /// Collective. What the virtual clock says so far, if the run is on one.
    pub fn prediction(&mut self) -> Result<Option<Prediction>, Failure> {
        let Some(own) = clock::prediction() else { return Ok(None) };
        let mut work = [own.useful_seconds];
        // Nobody leaves a sum before the last has come to it.
        self.sum(&mut work)?;
        Ok(clock::prediction().map(|latest| Prediction { useful_seconds: work[0], ..latest }))
    }

    /// Collective within the rank. Its leader calls `make`, and all its actors get the result.
    pub fn share<T: Send + Sync + 'static>(
        &mut self,
        make: impl FnOnce() -> Result<T, Failure>,
    ) -> Result<Arc<T>, Failure> {
        let mut actors = self.common.layout.actors_of(self.rank());
        if !self.leads_rank() {
            return self.take_parcel(actors.start, self.id())?;
        }
        let made = make().map(Arc::new);
        actors.next();
        actors.for_each(|peer| self.leave_parcel(peer, peer, made.clone()));
        made
    }

    /// Collective within the rank. Its leader gets the values of all its actors, in order.
    pub fn collect<T: Send + 'static>(&mut self, value: T) -> Result<Option<Vec<T>>, Failure> {
        let actors = self.common.layout.actors_of(self.rank());
        if !self.leads_rank() {
            self.leave_parcel(actors.start, self.id(), value);
            return Ok(None);
        }
        let others = actors.skip(1).map(|peer| self.take_parcel(peer, peer));
        [Ok(value)].into_iter().chain(others).collect::<Result<_, _>>().map(Some)
    }

    /// `operation` must be commutative, since partners apply it in opposite orders.
    fn reduce(&mut self, values: &mut [f64], operation: impl Fn(f64, f64) -> f64) -> Result<(), Failure> {
        if self.count() == 1 {
            return self.progress();
        }
        let _span = tracing::trace_span!("reduce").entered();
        // The handling of its messages covers the arithmetic.
        let _stop = dial::stop();
        let mut partial = mem::take(&mut self.partial);
        partial.clear();
        partial.extend_from_slice(values);
        self.combine(&mut partial, false, |partial, other| {
            partial.iter_mut().zip(other).for_each(|(a, &b)| *a = operation(*a, b));
            if partial.len() == other.len() { Ok(()) } else { Err(out_of_step()) }
        })?;
        // Which NaN survives an operation does depend on the order.
        values.iter_mut().zip(&partial).for_each(|(value, &all)| *value = if all.is_nan() { f64::NAN } else { all });
        self.partial = partial;
        Ok(())
    }

    fn gather(&mut self, values: &[f64], at_leaders: bool) -> Result<Option<Vec<Vec<f64>>>, Failure> {
        let _span = tracing::trace_span!("gather").entered();
        let mut record = Packet::of(&[self.id()]);
        record.put(values);
        let mut records = record.words;
        self.combine(&mut records, at_leaders, |records, more| {
            records.extend_from_slice(more);
            Ok(())
        })?;
        if at_leaders && !self.leads_rank() {
            return Ok(None);
        }
        let (mut all, records) = (vec![Vec::new(); self.count()], Packet { words: records });
        let mut records = records.read();
        while let &[id] = records.take::<usize>() {
            all[id] = records.take().to_vec();
        }
        Ok(Some(all))
    }

    /// Merges every actor's `state` along the tree, and leaves the result with all, or at least with the ranks' leaders.
    fn combine(
        &mut self,
        state: &mut Vec<f64>,
        at_leaders: bool,
        merge: impl Fn(&mut Vec<f64>, &[f64]) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let (tree, layout) = (self.tree.clone(), self.common.layout);
        let is_told = |actor: usize| !at_leaders || layout.actors_of(layout.rank_of(actor)).start == actor;
        for child in &tree.children {
            self.hear(child.actor, |other| merge(state, other))??;
        }
        for partner in &tree.partners {
            self.endpoint.send(partner.actor, Lane::Collective, state);
            self.hear(partner.actor, |other| merge(state, other))??;
        }
        if let Some(parent) = tree.parent {
            self.endpoint.send(parent, Lane::Collective, state);
            if is_told(self.id()) {
                self.hear(parent, |result| result.clone_into(state))?;
            }
        }
        // The last child is the farthest, and has the most below it.
        for child in tree.children.iter().rev().filter(|child| is_told(child.actor)) {
            self.endpoint.send(child.actor, Lane::Collective, state);
        }
        self.flush();
        Ok(())
    }

    /// Adds up the tallies of all actors, and gives each its own entry. An entry goes only towards its actor.
    fn scatter_sums(&mut self, mut tally: Tally) -> Result<usize, Failure> {
        // The handling of its messages covers the arithmetic.
        let (tree, _stop) = (self.tree.clone(), dial::stop());
        for child in &tree.children {
            self.hear(child.actor, |other| tally.add(other))?;
        }
        for partner in &tree.partners {
            self.endpoint.send(partner.actor, Lane::Collective, &tally.take(partner.beyond.clone()));
            self.hear(partner.actor, |other| tally.add(other))?;
        }
        if let Some(parent) = tree.parent {
            self.endpoint.send(parent, Lane::Collective, &tally.take(0..self.count()));
            self.hear(parent, |below| tally.add(below))?;
        }
        for child in tree.children.iter().rev() {
            self.endpoint.send(child.actor, Lane::Collective, &tally.take(child.beyond.clone()));
        }
        self.flush();
        Ok(tally.total())
    }

    pub(crate) fn hear<R>(&mut self, peer: usize, read: impl FnOnce(&[f64]) -> R) -> Result<R, Failure> {
        self.wait_for(peer, Lane::Collective).map(|arrival| self.endpoint.lend(arrival, read))
    }

    /// Puts a value on the desk of an actor of this rank, and tells `peer`.
    fn leave_parcel(&mut self, peer: usize, desk: usize, value: impl Any + Send) {
        self.common.desk(desk).inspect(|desk| desk.parcels.lock().push_back(Box::new(value)));
        self.endpoint.send(peer, Lane::Collective, &[]);
    }

    fn take_parcel<T: Any>(&mut self, peer: usize, desk: usize) -> Result<T, Failure> {
        self.hear(peer, |_| ())?;
        let parcel = self.common.desk(desk).and_then(|desk| desk.parcels.lock().pop_front());
        parcel.and_then(|parcel| parcel.downcast().ok()).map(|value| *value).ok_or_else(out_of_step)
    }
}

pub(crate) fn out_of_step() -> Failure {
    Failure::other("the actors fell out of step: they made different collective calls")
}
