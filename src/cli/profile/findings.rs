//! The figures of a profile. Their JSON is what `--json` prints.

use std::collections::BTreeSet;

use macrohdg_runtime::trace::{Efficiency, Total, Trace, Track, WAIT};
use serde::Serialize;

use super::critical::Critical;
use super::limit::{Limit, limit};
use super::times::{Phase, Seconds, phases};

const FORMAT: u32 = 1;
/// What the paper counts as local operations. The rest of a solve is global.
const LOCAL: [&str; 5] = ["setup", "load", "step2", "condensed", "recover"];

#[derive(Serialize)]
pub struct Findings {
    format: u32,
    /// Whether all times are those of the virtual clock.
    pub predicted: bool,
    pub ranks: usize,
    pub seconds: Seconds,
    pub phases: Vec<Phase>,
    pub actors: Vec<ActorTime>,
    pub load_balance: LoadBalance,
    pub efficiency: Efficiencies,
    pub messages: Vec<Messages>,
    /// When the trace ran out of room for messages, if it did.
    pub messages_until: Option<f64>,
    pub critical_path: Option<Critical>,
    pub limit: Limit,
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
            predicted: trace.is_predicted,
            critical_path: Critical::of(trace),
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
