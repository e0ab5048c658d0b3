//! The critical path of a traced run, phase by phase.

use std::collections::BTreeMap;

use macrohdg_runtime::trace::{Leg, Trace};
use serde::Serialize;

/// A phase with a smaller share of the path counts only towards that around it.
const LEAST_SHARE: f64 = 0.003;
const MOST_DEPTH: usize = 6;
const MOST_ACTORS: usize = 3;

#[derive(Serialize)]
pub struct Critical {
    pub seconds: f64,
    /// When the trace ran out of room to follow it, if it did.
    pub until: Option<f64>,
    /// Each followed by those within it, in the order in which the path came to them.
    pub phases: Vec<CriticalPhase>,
}

/// The figures include the spans within.
#[derive(Serialize)]
pub struct CriticalPhase {
    pub path: Vec<String>,
    pub seconds: f64,
    /// How often the path passes to another actor, and the time that those messages travel.
    pub hops: usize,
    pub flight_seconds: f64,
    /// The actors that it passes, and those on which it stays longest.
    pub actor_count: usize,
    pub actors: Vec<Stay>,
}

#[derive(Serialize)]
pub struct Stay {
    pub id: usize,
    pub seconds: f64,
}

impl Critical {
    /// `None` for a trace that does not hold it.
    pub fn of(trace: &Trace) -> Option<Self> {
        let legs: Vec<_> = trace.critical_path.legs.iter().map(|leg| (path_of(leg), leg)).collect();
        let (seconds, mut phases) = (legs.iter().map(|(_, leg)| leg.seconds).sum::<f64>(), Vec::new());
        add_phases(&Vec::from_iter(&legs), 0, LEAST_SHARE * seconds, &mut phases);
        (seconds > 0.0).then_some(Self { seconds, until: trace.critical_path.until, phases })
    }
}

fn path_of(leg: &Leg) -> Vec<String> {
    match leg.actor {
        None if leg.is_of_threads() => vec!["starting and ending threads".into()],
        None => [&["main thread".into()], &leg.path[..]].concat(),
        Some(_) if leg.path.is_empty() => vec!["outside all spans".into()],
        Some(_) => leg.path.clone(),
    }
}

/// `legs` have the first `depth` names of their paths in common.
fn add_phases(legs: &[&(Vec<String>, &Leg)], depth: usize, least: f64, phases: &mut Vec<CriticalPhase>) {
    let mut groups = BTreeMap::<_, (usize, Vec<_>)>::new();
    for (order, &leg) in legs.iter().enumerate().filter(|(_, (path, _))| depth < path.len().min(MOST_DEPTH)) {
        groups.entry(&leg.0[..=depth]).or_insert((order, Vec::new())).1.push(leg);
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_by_key(|(_, (order, _))| *order);
    for (path, (_, within)) in groups {
        let phase = CriticalPhase::of(path, within.iter().map(|(_, leg)| *leg));
        if phase.seconds > least {
            phases.push(phase);
            add_phases(&within, depth + 1, least, phases);
        }
    }
}

impl CriticalPhase {
    fn of<'a>(path: &[String], legs: impl Iterator<Item = &'a Leg>) -> Self {
        let (mut seconds, mut hops, mut flight_seconds, mut stays) = (0.0, 0_usize, 0.0, BTreeMap::new());
        for leg in legs {
            (seconds, hops, flight_seconds) =
                (seconds + leg.seconds, hops.saturating_add(leg.hops), flight_seconds + leg.flight);
            if let Some(id) = leg.actor {
                *stays.entry(id).or_insert(0.0) += leg.seconds;
            }
        }
        let (actor_count, mut actors) =
            (stays.len(), Vec::from_iter(stays.into_iter().map(|(id, seconds)| Stay { id, seconds })));
        actors.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        actors.truncate(MOST_ACTORS);
        Self { path: path.to_vec(), seconds, hops, flight_seconds, actor_count, actors }
    }
}
