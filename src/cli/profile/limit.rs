//! Names what limits a run, and what to try.

use macrohdg_runtime::trace::{COMMUNICATION, Efficiency};
use serde::Serialize;

use super::times::{Phase, Seconds};

/// The share of the wall time from which a loss matters more than the work itself.
const SERIOUS: f64 = 0.2;

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Crowding,
    OutsideActors,
    Imbalance,
    Communication,
    Computation,
}

#[derive(Serialize)]
pub struct Limit {
    pub cause: Cause,
    pub explanation: String,
}

pub fn limit(seconds: &Seconds, phases: &[Phase], run: Efficiency) -> Limit {
    let losses = [
        (Cause::OutsideActors, seconds.total - run.elapsed),
        (Cause::Imbalance, run.most_useful - run.mean_useful),
        (Cause::Communication, run.elapsed - run.most_useful),
    ];
    let worst =
        losses.into_iter().filter(|(_, lost)| *lost > SERIOUS * seconds.total).max_by(|a, b| a.1.total_cmp(&b.1));
    // It comes first, because it passes for every other cause.
    let crowding = (seconds.preempted > SERIOUS * seconds.total).then_some((Cause::Crowding, seconds.preempted));
    let (cause, lost) = crowding.or(worst).unwrap_or((Cause::Computation, 0.0));
    let share = |part: f64| format!("{:.0}% of the run", 100.0 * part / seconds.total);
    let explanation = match cause {
        Cause::Crowding => format!(
            "Other actors or programs kept an actor from its CPU for {}, and every time above includes that.\n\
             Run one actor per core on an idle machine: `macrohdg topology` prints the line.",
            share(lost)
        ),
        Cause::OutsideActors => format!(
            "Reading the case, meshing and writing results take {}, and more actors do little for them.\n\
             A larger m needs fewer macro-elements, and output.fields = false writes less.",
            share(lost)
        ),
        Cause::Imbalance => {
            let excess = |phase: &Phase| (phase.seconds - phase.wait_seconds) * (1.0 / phase.load_balance - 1.0);
            let place = heaviest(phases, excess).map_or(String::new(), |(name, _)| format!(", most of all in {name}"));
            format!(
                "Uneven work costs {}{place}.\nGive each actor more macro-elements, and keep other programs off its core.",
                share(lost)
            )
        }
        Cause::Communication => {
            let place = heaviest(phases, |phase| phase.wait_seconds).map_or("the actors", |(name, _)| name);
            format!("Waiting for messages costs {}, most of all in {place}.\n{}", share(lost), against_waiting(place))
        }
        Cause::Computation => match heaviest(phases, |phase| phase.seconds - phase.wait_seconds) {
            Some((name, time)) => format!("Computation, with {} in {name}.\n{}", share(time), against_work(name)),
            None => "Computation.".into(),
        },
    };
    Limit { cause, explanation }
}

/// Follows the phase of the greatest `weight` inwards, as long as it has most of the weight of that around it.
fn heaviest(phases: &[Phase], weight: impl Fn(&Phase) -> f64) -> Option<(&str, f64)> {
    let (mut path, mut found): (&[String], _) = (&[], None);
    loop {
        let is_child = |phase: &&Phase| {
            phase.path.split_last().is_some_and(|(name, parent)| parent == path && !COMMUNICATION.contains(&&**name))
        };
        let child = phases.iter().filter(is_child).max_by(|a, b| weight(a).total_cmp(&weight(b)));
        match child.filter(|child| found.is_none_or(|(_, outer)| weight(child) > outer / 2.0)) {
            Some(child) => (path, found) = (&child.path, Some((child.path[path.len()].as_str(), weight(child)))),
            None => return found,
        }
    }
}

fn against_waiting(phase: &str) -> &'static str {
    match phase {
        "sweep" | "preconditioner" => {
            "The sweep passes from actor to actor: it needs more faces on each, or fewer actors."
        }
        "step4" | "product" => {
            "Keep runtime.overlap on, and give each actor more interior work to hide its halo behind."
        }
        "orthogonalise" | "coarse" => "Each reduction waits for the slowest link and actor: use fewer nodes.",
        _ => "Use fewer actors, or a larger problem.",
    }
}

fn against_work(phase: &str) -> &'static str {
    match phase {
        "setup" => "More cores help. So do a smaller m, and constant coefficients, whose operators are shared.",
        "load" => "More cores help, and so does a source that is cheaper to evaluate.",
        "step1" | "step2" | "step3" => "More cores help, and so may solver.operator = \"condensed\".",
        "orthogonalise" => "More cores help, and so does a stronger preconditioner or a smaller solver.restart.",
        _ => "More cores help, and `macrohdg tune` compares settings.",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judge(total: f64, preempted: f64, [elapsed, most_useful, mean_useful]: [f64; 3]) -> Limit {
        let phase = |path: &str, seconds, wait_seconds, load_balance| Phase {
            path: path.split('/').map(String::from).collect(),
            calls: 1.0,
            seconds,
            wait_seconds,
            load_balance,
        };
        let phases = [
            phase("setup", 3.0, 0.0, 0.5),
            phase("solve", 7.0, 2.0, 0.9),
            phase("solve/product", 4.0, 0.1, 0.9),
            phase("solve/sweep", 3.0, 1.9, 0.9),
        ];
        let mut run = Efficiency::default();
        (run.elapsed, run.most_useful, run.mean_useful) = (elapsed, most_useful, mean_useful);
        limit(&Seconds { total, actors: elapsed, preempted, outside: Vec::new() }, &phases, run)
    }

    #[test]
    fn the_greatest_loss_is_named_with_its_place() {
        for (limit, cause, words) in [
            (judge(10.0, 1.0, [10.0, 9.5, 9.0]), Cause::Computation, "39% of the run in product"),
            (judge(10.0, 1.0, [10.0, 9.5, 6.0]), Cause::Imbalance, "35% of the run, most of all in setup"),
            (judge(10.0, 1.0, [10.0, 7.0, 6.5]), Cause::Communication, "30% of the run, most of all in sweep"),
            (judge(10.0, 4.0, [10.0, 5.0, 5.0]), Cause::Crowding, "40% of the run"),
            (judge(20.0, 1.0, [10.0, 5.0, 5.0]), Cause::OutsideActors, "50% of the run"),
        ] {
            assert_eq!(limit.cause, cause);
            assert!(limit.explanation.contains(words), "{}", limit.explanation);
        }
    }
}
