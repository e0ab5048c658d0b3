//! What one thread records, within a bounded room. Times are nanoseconds of the job's clock.

use serde::{Deserialize, Serialize};

use super::names::{SEND, WAIT};

/// A place in the tree of spans. The root stands for the thread's life.
#[derive(Serialize, Deserialize)]
pub(super) struct Place {
    pub name: String,
    parent: usize,
    pub children: Vec<usize>,
    pub calls: u64,
    /// With the spans within it.
    pub time: u64,
    #[serde(skip)]
    callsite: u64,
    #[serde(skip)]
    is_wait: bool,
    /// Whether the critical path counts its time towards the place around it.
    #[serde(skip)]
    is_minor: bool,
}

/// The part of a thread's life in one run.
#[derive(Serialize, Deserialize)]
pub(super) struct Life {
    pub run: usize,
    pub start: u64,
    pub end: u64,
}

/// A message of any kind that the thread had to wait for.
#[derive(Serialize, Deserialize)]
pub(super) struct Hop {
    pub peer: usize,
    pub place: usize,
    pub sent: u64,
    pub arrived: u64,
}

/// One end of a message. Among those of one run and pair, the nth sent is the nth received.
#[derive(Serialize, Deserialize)]
pub(super) struct Sent {
    pub run: usize,
    pub peer: usize,
    pub bytes: u64,
    pub time: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Received {
    pub run: usize,
    pub peer: usize,
    pub place: usize,
    pub arrived: u64,
    pub time: u64,
}

/// Room for a number of entries, and the time of the first that found none.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Room {
    used: usize,
    pub full_since: Option<u64>,
}

impl Room {
    #[inline]
    fn take(&mut self, size: usize, time: u64) -> bool {
        if self.used >= size {
            self.full_since.get_or_insert(time);
        }
        self.used += 1;
        self.full_since.is_none()
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Diary {
    pub actor: Option<usize>,
    /// As the actor sees it.
    pub rank: usize,
    pub cpu: Option<usize>,
    pub preempted: f64,
    pub is_predicted: bool,
    pub born: u64,
    pub places: Vec<Place>,
    /// Place, start and end.
    pub spans: Vec<(usize, u64, u64)>,
    pub sent: Vec<Sent>,
    pub received: Vec<Received>,
    /// Messages and waits have a room of their own, so that a flood of short spans leaves overlap measurable.
    pub span_room: Room,
    pub message_room: Room,
    /// The trail, from which the critical path is found: when the thread turned to which place, and what it waited
    /// for. It is not written to the file, and so has more room.
    pub turns: Vec<(u64, usize)>,
    pub hops: Vec<Hop>,
    pub lives: Vec<Life>,
    pub trail_room: Room,
    trail_size: usize,
    /// For long spans, once their own room is full.
    reserve: Room,
    room_size: usize,
    run: usize,
    /// The places that the thread is in, with the times of entry.
    open: Vec<(usize, u64)>,
}

impl Diary {
    pub fn new(actor: Option<usize>, rank: usize, now: u64) -> Self {
        Self { actor, rank, born: now, places: vec![Place::new(0, 0, "")], ..Self::default() }
    }

    /// Starts or resumes the diary, which may then have `entries` in all, and a `trail` of that many more.
    pub fn open(&mut self, run: usize, entries: usize, trail: usize, now: u64) {
        (self.run, self.room_size, self.trail_size) = (run, entries / 3, trail);
        self.lives.push(Life { run, start: now, end: now });
        self.open.push((0, now));
        self.turn(0, now);
    }

    /// Ends the spans that are still open, and this stretch of the thread's life.
    pub fn close(&mut self, now: u64) {
        while !self.open.is_empty() {
            self.leave(now);
        }
        self.lives.last_mut().into_iter().for_each(|life| life.end = now);
    }

    #[inline]
    pub fn enter(&mut self, callsite: u64, name: impl FnOnce() -> &'static str, now: u64) {
        let parent = self.current();
        let known = self.places[parent].children.iter().copied().find(|&child| self.places[child].callsite == callsite);
        let place = known.unwrap_or_else(|| {
            let place = self.places.len();
            self.places.push(Place::new(parent, callsite, name()));
            self.places[parent].children.push(place);
            place
        });
        self.open.push((place, now));
        self.turn(place, now);
    }

    /// Leaves the span, and any that were entered after it and are still open.
    #[inline]
    pub fn exit(&mut self, callsite: u64, now: u64) {
        if let Some(depth) = self.open.iter().rposition(|&(place, _)| self.places[place].callsite == callsite) {
            (depth..self.open.len()).for_each(|_| self.leave(now));
        }
    }

    pub fn send(&mut self, peer: usize, bytes: usize, time: u64) {
        if self.message_room.take(self.room_size, time) {
            self.sent.push(Sent { run: self.run, peer, bytes: bytes as u64, time });
        }
    }

    pub fn receive(&mut self, peer: usize, arrived: u64, time: u64) {
        if self.message_room.take(self.room_size, time) {
            self.received.push(Received { run: self.run, peer, place: self.current(), arrived, time });
        }
    }

    pub fn hop(&mut self, peer: usize, sent: u64, arrived: u64) {
        if self.trail_room.take(self.trail_size, arrived) {
            self.hops.push(Hop { peer, place: self.current(), sent, arrived });
        }
    }

    /// The names of the spans around a place, and its own.
    pub fn path_to(&self, place: usize) -> Vec<String> {
        let Some(Place { parent, name, .. }) = self.places.get(place).filter(|_| place > 0) else { return Vec::new() };
        [self.path_to(*parent), vec![name.clone()]].concat()
    }

    /// Notes where the thread is, now that it has entered or left `place`.
    #[inline]
    fn turn(&mut self, place: usize, now: u64) {
        if !self.places[place].is_minor && self.trail_room.take(self.trail_size, now) {
            self.turns.push((now, self.current()));
        }
    }

    fn current(&self) -> usize {
        self.open.last().map_or(0, |&(place, _)| place)
    }

    #[inline]
    fn leave(&mut self, now: u64) {
        let Some((index, start)) = self.open.pop() else { return };
        self.turn(index, now);
        let (place, length) = (&mut self.places[index], now.saturating_sub(start));
        place.calls += 1;
        place.time += length;
        let room = if place.is_wait { &mut self.message_room } else { &mut self.span_room };
        // The bar rises with the thread's age, and as the reserve empties, so that the last phases find room too.
        let left = self.room_size.saturating_sub(self.reserve.used) as u64;
        let is_long = length.saturating_mul(left.div_ceil(16)) > now.saturating_sub(self.born);
        if index > 0 && (room.take(self.room_size, start) || (is_long && self.reserve.take(self.room_size, start))) {
            self.spans.push((index, start, start + length));
        }
    }
}

impl Place {
    fn new(parent: usize, callsite: u64, name: &str) -> Self {
        let (is_wait, is_minor) = (name == WAIT, name == WAIT || name == SEND);
        Self { name: name.into(), children: Vec::new(), calls: 0, time: 0, parent, callsite, is_wait, is_minor }
    }
}

/// Times are recorded in nanoseconds.
pub(super) fn seconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e9
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_stays_within_its_room_and_keeps_its_totals_and_its_outline() {
        let mut diary = Diary::new(Some(0), 0, 0);
        diary.open(0, 3000, 3000, 0);
        diary.enter(1, || "solve", 0);
        for step in 0..1_000_000 {
            diary.enter(2, || "step", 10 * step);
            diary.send(1, 8, 10 * step);
            diary.exit(2, 10 * step + 7);
        }
        diary.exit(1, 10_000_000);
        diary.enter(3, || "recover", 10_000_000);
        diary.close(11_000_000);

        assert!(diary.spans.len() + diary.sent.len() <= 3000 && diary.turns.len() <= 3000);
        assert_eq!((diary.span_room.full_since, diary.message_room.full_since), (Some(10_000), Some(10_000)));
        let totals: Vec<_> = diary.places.iter().map(|place| (place.calls, place.time)).collect();
        assert_eq!(totals, [(1, 11_000_000), (1, 10_000_000), (1_000_000, 7_000_000), (1, 1_000_000)]);
        assert!(diary.spans.ends_with(&[(1, 0, 10_000_000), (3, 10_000_000, 11_000_000)]));
    }
}
