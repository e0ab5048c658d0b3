//! Joins the diaries of all ranks into one trace.

use std::collections::{HashMap, VecDeque};

use super::diary::{Diary, seconds};
use super::{CriticalPath, Message, Span, Total, Trace, Track, recorder};
use crate::Job;

impl Trace {
    /// Collective. Stops recording, and gives the whole job's trace on rank 0.
    pub fn collect(job: &Job) -> Option<Self> {
        let (mut diaries, rank) = (recorder::stop(), job.rank());
        diaries.iter_mut().filter(|diary| diary.actor.is_none()).for_each(|main| main.rank = rank);
        let own = if rank == 0 { Vec::new() } else { serde_json::to_vec(&diaries).expect("plain data serialises") };
        for bytes in job.gather(&own)?.into_iter().skip(1) {
            diaries.extend(serde_json::from_slice::<Vec<Diary>>(&bytes).expect("all ranks run the same program"));
        }
        Some(merge(&diaries))
    }
}

fn merge(diaries: &[Diary]) -> Trace {
    let origin = diaries.iter().map(|diary| diary.born).min().unwrap_or(0);
    let time = |nanoseconds: u64| seconds(nanoseconds.saturating_sub(origin));
    let mut trace = Trace {
        critical_path: CriticalPath::of(diaries, origin),
        is_predicted: diaries.iter().any(|diary| diary.is_predicted),
        ..Trace::default()
    };
    let mut under_way: HashMap<_, VecDeque<_>> = HashMap::new();
    for (from, diary) in diaries.iter().enumerate() {
        let span = |&(place, start, end): &(usize, u64, u64)| Span {
            name: diary.places[place].name.clone(),
            start: time(start),
            end: time(end),
        };
        let mut totals = Vec::new();
        add_totals(diary, 0, Vec::new(), &mut totals);
        trace.tracks.push(Track {
            rank: diary.rank,
            actor: diary.actor,
            cpu: diary.cpu,
            preempted: diary.preempted,
            spans_until: diary.span_room.full_since.map(time),
            messages_until: diary.message_room.full_since.map(time),
            totals,
            spans: diary.spans.iter().map(span).collect(),
        });
        for sent in &diary.sent {
            under_way.entry((sent.run, diary.actor, Some(sent.peer))).or_default().push_back((from, sent));
        }
    }
    for (to, diary) in diaries.iter().enumerate() {
        trace.messages.extend(diary.received.iter().filter_map(|received| {
            let (from, sent) = under_way.get_mut(&(received.run, Some(received.peer), diary.actor))?.pop_front()?;
            // What is left of the difference between two machines' clocks must not turn an arrow around.
            let [arrived, read] = [received.arrived, received.time].map(|moment| time(moment.max(sent.time)));
            let phase = diary.places[received.place].name.clone();
            Some(Message { from, to, bytes: sent.bytes, phase, sent: time(sent.time), arrived, received: read })
        }));
    }
    trace.sort_spans();
    trace
}

/// Adds a place and all within it. Call sites with the same path become one total.
fn add_totals(diary: &Diary, index: usize, path: Vec<String>, totals: &mut Vec<Total>) {
    let place = &diary.places[index];
    let within: u64 = place.children.iter().map(|&child| diary.places[child].time).sum();
    let entry = totals.iter().position(|total| total.path == path).unwrap_or_else(|| {
        totals.push(Total { path: path.clone(), ..Total::default() });
        totals.len() - 1
    });
    totals[entry].calls += place.calls;
    totals[entry].seconds += seconds(place.time.saturating_sub(within));
    for &child in &place.children {
        add_totals(diary, child, [&path[..], &[diary.places[child].name.clone()]].concat(), totals);
    }
}

/// Two actors, each on its own rank, with figures that are easy to follow. Both live from 0 to 10 s. The second works
/// for 8 s. Its message leaves at 2 s and arrives at 6 s, and the first works only until 5 s and from 6 s to 7 s.
#[cfg(test)]
pub(super) fn example() -> Trace {
    const S: u64 = 1_000_000_000;
    let [mut first, mut second] = [0, 1].map(|id| Diary::new(Some(id), id, 0));
    for diary in [&mut first, &mut second] {
        diary.open(0, 100, 100, 0);
        diary.enter(1, || "product", 0);
    }
    second.send(0, 80, 2 * S);
    first.enter(2, || super::WAIT, 5 * S);
    first.exit(2, 6 * S);
    first.hop(1, 2 * S, 6 * S);
    first.receive(1, 6 * S, 6 * S);
    for (diary, done) in [(&mut first, 7 * S), (&mut second, 8 * S)] {
        diary.exit(1, done);
        diary.enter(3, || "reduce", done);
        diary.close(10 * S);
    }
    merge(&[first, second])
}
