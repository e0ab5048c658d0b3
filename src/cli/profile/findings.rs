//! The figures of a profile. Their JSON is what `--json` prints.

use std::collections::{BTreeSet, HashMap};

use macrohdg_runtime::trace::{ACTORS, Efficiency, Total, Trace, Track, WAIT};
use serde::Serialize;

use super::limit::{Limit, limit};

const FORMAT: u32 = 1;
/// A phase with a smaller share of the actors' time, or one nested deeper, counts only towards that around it.
const LEAST_SHARE: f64 = 0.001;
const MOST_DEPTH: usize = 6;
/// What the paper counts as local operations. The rest of a solve is global.
const LOCAL: [&str; 5] = ["setup", "load", "step2", "condensed", "recover"];

#[derive(Serialize)]
pub struct Findings {
    format: u32,
    pub ranks: usize,
    pub seconds: Seconds,
    pub phases: Vec<Phase>,
    pub actors: Vec<ActorTime>,
    pub load_balance: LoadBalance,
    pub efficiency: Efficiencies,
    pub messages: Vec<Messages>,
    /// When the trace ran out of room for messages, if it did.
    pub messages_until: Option<f64>,
    pub limit: Limit,
}

#[derive(Serialize)]
pub struct Seconds {
    pub total: f64,
    /// While the actors ran.
    pub actors: f64,
    /// The most for which any actor was kept from its CPU.
    pub preempted: f64,
    /// The rest of the first rank's time, by its outermost spans.
    pub outside: Vec<(String, f64)>,
}

/// A place in the tree of spans. Calls and times are means over the actors, and include the spans within.
#[derive(Serialize)]
pub struct Phase {
    pub path: Vec<String>,
    pub calls: f64,
    pub seconds: f64,
    pub wait_seconds: f64,
    pub load_balance: f64,
}

#[derive(Serialize)]
pub struct ActorTime {
    pub id: usize,
    pub rank: usize,
    pub cpu: Option<usize>,
    pub useful_seconds: f64,
    pub wait_seconds: f64,
    /// The useful part of each outermost phase.
    pub phases: Vec<(String, f64)>,
}

#[derive(Serialize)]
pub struct LoadBalance {
    pub local: f64,
    pub global: f64,
}

#[derive(Serialize)]
pub struct Efficiencies {
    pub run: Pop,
    pub solve: Pop,
}

#[derive(Serialize)]
pub struct Pop {
    pub load_balance: f64,
    pub communication: f64,
    pub parallel: f64,
}

#[derive(Serialize)]
pub struct Messages {
    pub phase: String,
    pub count: usize,
    pub bytes: u64,
    pub mean_flight_seconds: f64,
    pub hidden: f64,
}

impl Findings {
    pub fn of(trace: &Trace) -> Self {
        let run = trace.efficiency(|_| true);
        let (seconds, phases) = (Seconds::of(trace, run.elapsed), phases(trace));
        let is_local = |total: &Total| LOCAL.iter().any(|name| total.is_within(name));
        let messages = trace.overlap().into_iter().map(|overlap| Messages {
            count: overlap.messages,
            bytes: overlap.bytes,
            mean_flight_seconds: overlap.flight / overlap.messages as f64,
            hidden: overlap.hidden(),
            phase: overlap.phase,
        });
        Self {
            format: FORMAT,
            ranks: trace.tracks.iter().map(|track| track.rank).collect::<BTreeSet<_>>().len(),
            actors: trace.actors().map(|track| ActorTime::of(track, &phases)).collect(),
            load_balance: LoadBalance {
                local: trace.efficiency(is_local).load_balance(),
                global: trace.efficiency(|total| total.is_within("solve") && !is_local(total)).load_balance(),
            },
            efficiency: Efficiencies {
                run: run.into(),
                solve: trace.efficiency(|total| total.is_within("solve")).into(),
            },
            messages: messages.collect(),
            messages_until: trace.actors().filter_map(|track| track.messages_until).min_by(f64::total_cmp),
            limit: limit(&seconds, &phases, run),
            seconds,
            phases,
        }
    }
}

impl Seconds {
    fn of(trace: &Trace, actors: f64) -> Self {
        let main = trace.tracks.iter().find(|track| track.actor.is_none());
        let mut outside: Vec<(String, f64)> = Vec::new();
        for total in main.iter().flat_map(|track| &track.totals).filter(|total| !total.is_within(ACTORS)) {
            match (total.path.first(), outside.last_mut()) {
                (Some(name), Some((last, seconds))) if name == last => *seconds += total.seconds,
                (name, _) => outside.extend(name.map(|name| (name.clone(), total.seconds))),
            }
        }
        let preempted = trace.actors().fold(0.0, |most, track| track.preempted.max(most)).min(actors);
        Self { preempted, total: main.map_or(0.0, |track| track.seconds(|_| true)).max(actors), actors, outside }
    }
}

impl ActorTime {
    fn of(track: &Track, phases: &[Phase]) -> Self {
        let useful_in = |phase: &Phase| track.seconds(|total| total.path.starts_with(&phase.path) && total.is_useful());
        let outermost = phases.iter().filter(|phase| phase.path.len() == 1);
        Self {
            id: track.actor.unwrap_or_default(),
            rank: track.rank,
            cpu: track.cpu,
            useful_seconds: track.seconds(Total::is_useful),
            wait_seconds: track.seconds(|total| total.is_within(WAIT)),
            phases: outermost.map(|phase| (phase.path[0].clone(), useful_in(phase))).collect(),
        }
    }
}

impl From<Efficiency> for Pop {
    fn from(part: Efficiency) -> Self {
        Self { load_balance: part.load_balance(), communication: part.communication(), parallel: part.parallel() }
    }
}

/// The phases that matter, each followed by those within it, in the order in which they first ran.
fn phases(trace: &Trace) -> Vec<Phase> {
    let (actors, mut all_seconds) = (trace.actors().count() as f64, 0.0);
    let mut found: HashMap<&[String], (Vec<usize>, Phase)> = HashMap::new();
    for total in trace.actors().flat_map(|track| &track.totals) {
        let (seconds, is_wait) = (total.seconds / actors, total.is_within(WAIT));
        all_seconds += seconds;
        let mut order = Vec::new();
        for depth in 1..=total.path.iter().take_while(|name| *name != WAIT).count().min(MOST_DEPTH) {
            let path = &total.path[..depth];
            order.push(found.len());
            let empty =
                || Phase { path: path.to_vec(), calls: 0.0, seconds: 0.0, wait_seconds: 0.0, load_balance: 1.0 };
            let (first_order, phase) = found.entry(path).or_insert_with(|| (order.clone(), empty()));
            order.clone_from(first_order);
            phase.calls += if depth == total.path.len() { total.calls as f64 / actors } else { 0.0 };
            phase.seconds += seconds;
            phase.wait_seconds += if is_wait { seconds } else { 0.0 };
        }
    }
    let mut kept: Vec<_> = found.into_values().filter(|(_, phase)| phase.seconds > LEAST_SHARE * all_seconds).collect();
    kept.sort_by(|(a, _), (b, _)| a.cmp(b));
    let with_balance = |(_, phase): (_, Phase)| Phase {
        load_balance: trace.efficiency(|total| total.path.starts_with(&phase.path)).load_balance(),
        ..phase
    };
    kept.into_iter().map(with_balance).collect()
}
