//! How the time of a traced run divides among its phases.

use std::collections::HashMap;

use macrohdg_runtime::trace::{ACTORS, Trace, WAIT};
use serde::Serialize;

/// A phase with a smaller share of the actors' time, or one nested deeper, counts only towards that around it.
const LEAST_SHARE: f64 = 0.001;
const MOST_DEPTH: usize = 6;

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

impl Seconds {
    pub fn of(trace: &Trace, actors: f64) -> Self {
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

/// The phases that matter, each followed by those within it, in the order in which they first ran.
pub fn phases(trace: &Trace) -> Vec<Phase> {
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
