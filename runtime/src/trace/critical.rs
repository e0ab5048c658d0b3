//! The critical path: the chain of work and messages, from the end of a run back to its start, that nothing waited in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::diary::{Diary, seconds};
use super::names::ACTORS;

/// What made a run as long as it was. To shorten anything else gains nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CriticalPath {
    /// In the order in which the path first came to each. Their seconds add up to its length.
    pub legs: Vec<Leg>,
    /// When the room to follow it ran out, if it did. It then leads to that moment, and not to the end.
    pub until: Option<f64>,
}

/// All that the critical path has of one thread in one place of the tree of spans.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Leg {
    /// The thread; `None` for the main one of the first rank.
    pub actor: Option<usize>,
    /// The names of the spans from the outermost inwards.
    pub path: Vec<String>,
    /// Without the spans within it, and with the flights.
    pub seconds: f64,
    /// The messages by which the path came to this thread here.
    pub hops: usize,
    /// The seconds that they were on their way.
    pub flight: f64,
}

/// Walks back in time. Legs are known by their diary and place, and are in nanoseconds.
struct Walk<'a> {
    diaries: &'a [Diary],
    legs: BTreeMap<(usize, usize), Tally>,
    time: u64,
}

#[derive(Default)]
struct Tally {
    first: u64,
    time: u64,
    hops: usize,
    flight: u64,
}

impl CriticalPath {
    pub(super) fn of(diaries: &[Diary], origin: u64) -> Self {
        let cut =
            diaries.iter().zip(0..).filter_map(|(diary, track)| Some((diary.trail_room.full_since?, track))).min();
        let end = |track: usize| Some((diaries[track].turns.last()?.0, track));
        let main = diaries.iter().position(|diary| diary.actor.is_none());
        let last = cut.or_else(|| end(main?)).or_else(|| (0..diaries.len()).filter_map(end).max());
        let Some((time, track)) = last else { return Self::default() };
        let mut walk = Walk { diaries, legs: BTreeMap::new(), time };
        walk.back_from(track, main);

        let mut tallies = Vec::from_iter(walk.legs);
        tallies.sort_by_key(|(_, tally)| tally.first);
        let legs = tallies.into_iter().map(|((track, place), tally)| Leg {
            actor: diaries[track].actor,
            path: diaries[track].path_to(place),
            seconds: seconds(tally.time),
            hops: tally.hops,
            flight: seconds(tally.flight),
        });
        Self { legs: legs.collect(), until: cut.map(|(time, _)| seconds(time.saturating_sub(origin))) }
    }
}

impl Walk<'_> {
    fn back_from(&mut self, mut track: usize, main: Option<usize>) {
        let diaries = self.diaries;
        let tracks: BTreeMap<_, _> = diaries.iter().zip(0..).filter_map(|(diary, k)| Some((diary.actor?, k))).collect();
        // The hops and runs before these are still ahead. Each is taken once, whatever two machines' clocks say.
        let mut hops_left: Vec<_> = diaries.iter().map(|diary| diary.hops.len()).collect();
        let mut run_left = usize::MAX;
        loop {
            let diary = &diaries[track];
            if diary.actor.is_none() {
                // The main thread went on when the last actor of a run had ended.
                let lives =
                    tracks.values().flat_map(|&track| diaries[track].lives.iter().map(move |life| (life, track)));
                let earlier = lives.filter(|(life, _)| life.run < run_left && life.end <= self.time);
                let Some((life, last)) = earlier.max_by_key(|(life, _)| life.end) else { break };
                self.work(track, life.end);
                track = last;
                continue;
            }
            let Some(life) = diary.lives.iter().rfind(|life| life.start <= self.time).or(diary.lives.first()) else {
                break;
            };
            let left = diary.hops[..hops_left[track]].partition_point(|hop| hop.arrived <= self.time);
            let hop = diary.hops[..left].last().filter(|hop| hop.arrived >= life.start);
            match (hop.and_then(|hop| Some((hop, *tracks.get(&hop.peer)?))), main) {
                (Some((hop, sender)), _) => {
                    hops_left[track] = left - 1;
                    self.work(track, hop.arrived);
                    let flight = self.time.saturating_sub(hop.sent);
                    let tally = self.spend(track, hop.place, hop.sent);
                    (tally.hops, tally.flight) = (tally.hops + 1, tally.flight + flight);
                    track = sender;
                }
                (None, Some(main)) => {
                    self.work(track, life.start);
                    (track, run_left) = (main, life.run);
                }
                (None, None) => break,
            }
        }
        self.work(track, diaries[track].born);
    }

    /// Goes back to `since` along one thread.
    fn work(&mut self, track: usize, since: u64) {
        let turns = &self.diaries[track].turns;
        for &(entered, place) in turns[..turns.partition_point(|&(time, _)| time < self.time)].iter().rev() {
            if self.time <= since {
                break;
            }
            self.spend(track, place, entered.max(since));
        }
        self.time = self.time.min(since);
    }

    fn spend(&mut self, track: usize, place: usize, since: u64) -> &mut Tally {
        let (tally, since) = (self.legs.entry((track, place)).or_default(), since.min(self.time));
        (tally.first, tally.time) = (since, tally.time + self.time - since);
        self.time = since;
        tally
    }
}

impl Leg {
    /// Whether this is the time in which a run's threads start and end.
    pub fn is_of_threads(&self) -> bool {
        self.actor.is_none() && self.path.last().is_some_and(|name| name == ACTORS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_follows_the_messages_that_were_waited_for() {
        let [mut main, mut first, mut second] = [None, Some(0), Some(1)].map(|actor| Diary::new(actor, 0, 0));
        main.open(0, 100, 100, 0);
        main.enter(1, || ACTORS, 10);
        main.exit(1, 95);
        main.close(100);
        for (diary, name) in [(&mut first, "solve"), (&mut second, "setup")] {
            diary.open(1, 100, 100, 12);
            diary.enter(2, || name, 12);
        }
        first.hop(1, 50, 57);
        first.close(90);
        second.hop(0, 60, 61);
        second.close(70);

        let legs = CriticalPath::of(&[main, first, second], 0).legs;
        let brief = |leg: &Leg| (leg.actor, leg.path.concat(), (leg.seconds * 1e9).round(), leg.hops);
        let expected =
            [(None, "", 15.0, 0), (None, ACTORS, 7.0, 0), (Some(1), "setup", 38.0, 0), (Some(0), "solve", 40.0, 1)];
        assert_eq!(Vec::from_iter(legs.iter().map(brief)), expected.map(|(a, path, b, c)| (a, path.to_owned(), b, c)));
    }
}
