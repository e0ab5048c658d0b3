//! The trace as a file in Chrome's JSON format, which Perfetto reads.
//!
//! Spans and messages are its events, in microseconds. The format's version and the tracks' totals are `otherData`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, BufWriter, Write};

use serde::{Deserialize, Serialize};

use super::diary::seconds;
use super::{CriticalPath, Message, Span, Trace, Track};
use crate::Failure;

const FORMAT: u64 = 1;
/// The category of the events that draw a message.
const MESSAGE: &str = "message";
/// Thirty years. Beyond it a time is damage, and below it no sum overflows.
const MAX_SECONDS: f64 = 1e9;
/// A longer name is damage too, and no table could hold it.
const MAX_NAME_BYTES: usize = 1000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct File<Events, Data> {
    trace_events: Events,
    other_data: Data,
}

#[derive(Serialize, Deserialize)]
struct Version {
    format: u64,
}

#[derive(Serialize, Deserialize)]
struct OtherData<'a> {
    format: u64,
    tracks: Cow<'a, [Track]>,
    #[serde(default)]
    predicted: bool,
    #[serde(default)]
    critical_path: Cow<'a, CriticalPath>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Event<'a> {
    /// The kind: "X" for a span, "s" and "f" for the start and finish of a message, and "M" for a name.
    #[serde(borrow)]
    ph: Cow<'a, str>,
    #[serde(borrow)]
    name: Cow<'a, str>,
    pid: usize,
    tid: usize,
    ts: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    dur: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<usize>,
    #[serde(borrow, skip_serializing_if = "str::is_empty")]
    cat: Cow<'a, str>,
    /// "e" ends an arrow at the enclosing span, not at the next.
    #[serde(skip_serializing_if = "Option::is_none", skip_deserializing)]
    bp: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    args: Option<Box<Arguments>>,
}

#[derive(Default, Serialize, Deserialize)]
struct Arguments {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    arrived: Option<f64>,
}

impl Trace {
    /// Writes one JSON document with a process for each rank, a thread for each track, and an arrow for each message.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let other_data = OtherData {
            format: FORMAT,
            tracks: Cow::Borrowed(&self.tracks),
            predicted: self.is_predicted,
            critical_path: Cow::Borrowed(&self.critical_path),
        };
        let mut out = BufWriter::with_capacity(1 << 16, out);
        serde_json::to_writer(&mut out, &File { trace_events: Events(self), other_data })?;
        out.write_all(b"\n")?;
        out.flush()
    }

    /// Reads what [`write`](Self::write) wrote. Anything else is refused with the reason.
    pub fn read(text: &str) -> Result<Self, Failure> {
        let header: File<serde::de::IgnoredAny, Version> = serde_json::from_str(text).map_err(Failure::refused)?;
        let format = header.other_data.format;
        if format != FORMAT {
            return Err(Failure::refused(format!("its format is {format}, and this version reads format {FORMAT}")));
        }
        let file: File<Vec<Event>, OtherData> = serde_json::from_str(text).map_err(Failure::refused)?;
        let OtherData { tracks, predicted: is_predicted, critical_path, .. } = file.other_data;
        let (tracks, critical_path) = (tracks.into_owned(), critical_path.into_owned());
        let mut trace = Self { tracks, messages: Vec::new(), critical_path, is_predicted };
        if let Some(track) = trace.tracks.iter().find(|track| !is_sound(track)) {
            return Err(Failure::refused(format!("the totals of {} are damaged", track.name())));
        }
        if !is_sound_path(&trace.critical_path) {
            return Err(Failure::refused("its critical path is damaged"));
        }

        let places: HashMap<_, _> = trace.tracks.iter().map(thread_of).zip(0..).collect();
        let mut starts = HashMap::new();
        for (number, event) in file.trace_events.into_iter().enumerate() {
            let added = match &*event.ph {
                "X" if event.cat == MESSAGE => Some(()),
                "X" | "s" | "f" => {
                    places.get(&(event.pid, event.tid)).and_then(|&place| trace.add(place, event, &mut starts))
                }
                _ => Some(()),
            };
            added.ok_or_else(|| Failure::refused(format!("event {number} has a bad name, track, time or partner")))?;
        }
        trace.sort_spans();
        Ok(trace)
    }

    /// `starts` holds the track and the time of each message that has yet to finish.
    fn add(&mut self, track: usize, event: Event, starts: &mut HashMap<usize, (usize, f64)>) -> Option<()> {
        let name = Some(event.name.into_owned()).filter(|name| name.len() <= MAX_NAME_BYTES)?;
        let time = from_microseconds(event.ts)?;
        match &*event.ph {
            "X" => {
                let end = from_microseconds(event.ts + event.dur?).filter(|&end| end >= time)?;
                self.tracks[track].spans.push(Span { name, start: time, end });
            }
            "s" => drop(starts.insert(event.id?, (track, time))),
            _ => {
                let ((from, sent), arguments) = (starts.remove(&event.id?)?, event.args?);
                let arrived =
                    from_microseconds(arguments.arrived?).filter(|arrived| (sent..=time).contains(arrived))?;
                let bytes = arguments.bytes?;
                self.messages.push(Message { from, to: track, bytes, phase: name, sent, arrived, received: time });
            }
        }
        Some(())
    }
}

/// Serialises the events one by one, since a list of them would take more memory than the trace.
struct Events<'a>(&'a Trace);

impl Serialize for Events<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Trace { tracks, messages, .. } = self.0;
        let spans = tracks.iter().flat_map(|track| {
            track.spans.iter().map(move |span| Event {
                dur: Some(microseconds(span.end - span.start)),
                ..Event::new("X", &span.name, track, span.start)
            })
        });
        let arrows = messages.iter().enumerate().flat_map(|(id, message)| {
            let end = |kind, track: usize, time| Event {
                id: Some(id),
                cat: MESSAGE.into(),
                ..Event::new(kind, &message.phase, &tracks[track], time)
            };
            let arrived = Some(microseconds(message.arrived));
            let args = Some(Box::new(Arguments { name: None, bytes: Some(message.bytes), arrived }));
            // Perfetto draws an arrow to the start of the enclosing span. Without a span of its own to end in, it
            // would point back to before the message was sent.
            let receipt = Event::new("X", "receive", &tracks[message.to], message.received);
            [
                end("s", message.from, message.sent),
                Event { dur: Some(0.0), cat: MESSAGE.into(), ..receipt },
                Event { bp: Some("e"), args, ..end("f", message.to, message.received) },
            ]
        });
        serializer.collect_seq(tracks.iter().flat_map(names).chain(spans).chain(arrows))
    }
}

impl<'a> Event<'a> {
    fn new(kind: &'static str, name: &'a str, track: &Track, time: f64) -> Self {
        let (pid, tid) = thread_of(track);
        Self { ph: kind.into(), name: name.into(), pid, tid, ts: microseconds(time), ..Self::default() }
    }
}

fn names(track: &Track) -> [Event<'_>; 2] {
    let cpu = track.cpu.map_or(String::new(), |cpu| format!(" on CPU {cpu}"));
    let thread = track.actor.map_or("main".into(), |id| format!("actor {id}{cpu}"));
    [("process_name", format!("rank {}", track.rank)), ("thread_name", thread)].map(|(what, name)| Event {
        args: Some(Box::new(Arguments { name: Some(name), ..Arguments::default() })),
        ..Event::new("M", what, track, 0.0)
    })
}

/// The numbers of a track's process and thread. Viewers reserve 0, and want no thread number in two processes.
fn thread_of(track: &Track) -> (usize, usize) {
    const FIRST_ACTOR: usize = 1_000_000;
    let process = track.rank.wrapping_add(1);
    (process, track.actor.map_or(process, |id| id.wrapping_add(FIRST_ACTOR)))
}

fn is_sound(track: &Track) -> bool {
    let others = [Some(track.preempted), track.spans_until, track.messages_until].into_iter().flatten();
    track.totals.iter().map(|total| total.seconds).chain(others).all(|time| (0.0..MAX_SECONDS).contains(&time))
        && track.totals.iter().flat_map(|total| &total.path).all(|name| name.len() <= MAX_NAME_BYTES)
}

fn is_sound_path(CriticalPath { legs, until }: &CriticalPath) -> bool {
    legs.iter().flat_map(|leg| [leg.seconds, leg.flight]).chain(*until).all(|time| (0.0..MAX_SECONDS).contains(&time))
        && legs.iter().flat_map(|leg| &leg.path).all(|name| name.len() <= MAX_NAME_BYTES)
}

/// To whole nanoseconds, which keeps the numbers short.
fn microseconds(seconds: f64) -> f64 {
    (seconds * 1e9).round() / 1e3
}

fn from_microseconds(time: f64) -> Option<f64> {
    (0.0..MAX_SECONDS * 1e6).contains(&time).then(|| seconds((time * 1e3).round() as u64))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::trace::merge::example;

    fn text() -> String {
        let mut bytes = Vec::new();
        example().write(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    #[test]
    fn a_trace_survives_a_round_trip() {
        assert_eq!(Trace::read(&text()), Ok(example()));
    }

    #[test]
    fn an_arrow_ends_where_a_span_starts() {
        let text = text();
        let events = serde_json::from_str::<File<Vec<Event>, Version>>(&text).unwrap().trace_events;
        let end = events.iter().position(|event| event.ph == "f").unwrap();
        let [span, end] = [&events[end - 1], &events[end]];
        assert_eq!((&*span.ph, &*span.name, span.tid, span.ts), ("X", "receive", end.tid, end.ts));
    }

    #[test]
    fn a_file_without_a_critical_path_opens() {
        let text = text();
        let trace = Trace::read(&format!("{}}}}}", &text[..text.find(r#","predicted""#).unwrap()]));
        assert_eq!(trace, Ok(Trace { critical_path: CriticalPath::default(), ..example() }));
    }

    #[test]
    fn damage_is_named() {
        for (from, to, reason) in [
            (r#""format":1"#, r#""format":2"#, "format is 2"),
            (r#"["product"#, &format!(r#"["{}"#, "x".repeat(70_000)), "actor 0"),
            (r#":"product"#, &format!(r#":"{}"#, "x".repeat(70_000)), "name"),
            ("otherData", "metadata", "otherData"),
            (r#""dur":"#, r#""dur":-"#, "event 4"),
            (r#""ph":"s""#, r#""ph":"i""#, "partner"),
            (r#""seconds":6.0"#, r#""seconds":1e308"#, "actor 0"),
        ] {
            let failure = Trace::read(&text().replace(from, to)).unwrap_err();
            assert!(failure.message().contains(reason), "{failure}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn any_numbers_are_refused_or_give_figures_in_range(
            edits in prop::collection::vec((any::<prop::sample::Index>(), 0..7usize), 1..4),
        ) {
            let mut text = text();
            for (place, value) in edits {
                let digits: Vec<_> = text.match_indices(char::is_numeric).map(|(at, _)| at).collect();
                let at = *place.get(&digits);
                text.replace_range(at..=at, ["0", "9", "-1", "1e308", "18446744073709551615", "", "1e-320"][value]);
            }
            if let Ok(trace) = Trace::read(&text) {
                let run = trace.efficiency(|_| true);
                let hidden = trace.overlap().into_iter().map(|overlap| overlap.hidden());
                prop_assert!(hidden.chain([run.parallel(), run.load_balance()]).all(|x| (0.0..=1.0).contains(&x)));
            }
        }
    }
}
