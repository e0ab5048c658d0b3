//! `macrohdg tune`: times short runs of a case over layouts of this node, and prints the best.

mod candidate;

use std::num::NonZeroUsize;
use std::path::Path;

use macrohdg_runtime::Job;

use self::candidate::{Candidate, ROUNDS};
use super::arguments::CaseArguments;
use super::console;
use super::machine::{MachineArguments, Node};
use super::trial::{PLACEHOLDER, Record, Trial};
use crate::case::Case;
use crate::format::{aligned, bytes, counted, duration, significant};
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  macrohdg tune part.toml
  macrohdg tune part.toml --repeat 5 --launcher 'srun -n {ranks}'
  macrohdg tune part.toml --set runtime.clock=virtual --set runtime.nodes=2 --threads 96";

/// Where a short run is cut off.
const ITERATIONS: usize = 60;
const STEPS: f64 = 5.0;
const LEVELS: usize = 3;

/// A candidate takes over only if it is this much quicker, so that noise does not steer the search.
const MARGIN: f64 = 0.97;

/// Time short runs over layouts of this node, and print the best with its launch line
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,

    /// Run each candidate this often, and keep the quickest
    #[arg(long, value_name = "N", default_value = "2")]
    repeat: NonZeroUsize,

    /// Start several ranks with this command, in which {ranks} stands for their number [default: mpirun]
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,
}

/// A candidate that has run.
struct Timing {
    candidate: Candidate,
    record: Record,
    /// Of the whole case, and whether that is extrapolated; `None` if the run failed.
    seconds: Option<(f64, bool)>,
}

pub fn execute(arguments: &Arguments, job: &Job) -> Result<()> {
    if job.ranks() > 1 {
        return Err(Error::input("tune starts its own ranks, so run it without the launcher; --launcher names that"));
    }
    if arguments.launcher.as_ref().is_some_and(|line| !line.contains(PLACEHOLDER)) {
        return Err(Error::input(format!(
            "--launcher needs {PLACEHOLDER} for the number of ranks, as in 'srun -n {PLACEHOLDER}'"
        )));
    }
    let case = arguments.case.load()?;
    let node = MachineArguments::default().plan(case.runtime.threads, &case.runtime.placement, false)?;
    let scratch =
        tempfile::tempdir().map_err(|cause| Error::other(format!("cannot make a temporary folder: {cause}")))?;
    let time = |candidate| time(arguments, job, &case, &node, candidate, scratch.path());

    let mut timings = vec![time(Candidate::first(&case, &node))?];
    if let (None, Some(failure)) = (timings[0].seconds, &timings[0].record.failure) {
        return Err(failure.clone());
    }
    let mut best = 0;
    for round in ROUNDS {
        for candidate in round(&timings[best].candidate, &node) {
            if timings.iter().all(|timing| timing.candidate != candidate) {
                timings.push(time(candidate)?);
                if timings[timings.len() - 1].score() < MARGIN * timings[best].score() {
                    best = timings.len() - 1;
                }
            }
        }
    }
    let advice = advice(arguments, &node, &timings[best], timings[0].score());
    timings.sort_by(|a, b| a.score().total_cmp(&b.score()));
    let is_cut = case.adapt.is_some_and(|adapt| adapt.levels > LEVELS);
    let note = if is_cut { format!("The times are those of the first {LEVELS} refinements.\n") } else { String::new() };
    console::print(format_args!("{}{note}\n{advice}", table(&timings)))
}

impl Timing {
    fn score(&self) -> f64 {
        self.seconds.map_or(f64::INFINITY, |(seconds, _)| seconds)
    }
}

fn time(
    arguments: &Arguments,
    job: &Job,
    case: &Case,
    node: &Node,
    candidate: Candidate,
    folder: &Path,
) -> Result<Timing> {
    let mut overrides = [arguments.case.overrides(), candidate.settings(), vec!["output.fields=false".into()]].concat();
    overrides.extend(match (&case.time, &case.adapt) {
        (Some(time), _) => [format!("time.end={:?}", time.end.min(STEPS * time.step))],
        (_, Some(adapt)) => [format!("adapt.levels={}", adapt.levels.min(LEVELS))],
        // "auto" weighs its choices against the iterations that are left, and needs few anyway.
        _ if case.solver.preconditioner.is_none() => [format!("solver.max_iterations={}", case.solver.max_iterations)],
        _ => [format!("solver.max_iterations={}", case.solver.max_iterations.min(ITERATIONS.max(case.solver.restart)))],
    });
    let trial = Trial {
        overrides,
        launcher: launcher(arguments, node, &candidate).split_whitespace().map(Into::into).collect(),
    };
    tracing::info!("{} × {} {}", candidate.ranks, candidate.threads, candidate.settings()[1..].join(" "));
    let mut timings = Vec::new();
    while timings.len() < arguments.repeat.get()
        && timings.last().is_none_or(|timing: &Timing| timing.seconds.is_some())
    {
        let record = trial.run(job, &arguments.case.case, folder)?;
        timings.push(Timing { seconds: whole_run(case, &record), candidate: candidate.clone(), record });
    }
    Ok(timings.into_iter().min_by(|a, b| a.score().total_cmp(&b.score())).expect("it runs at least once"))
}

/// The seconds that the whole case would take, from a run that may have been cut off.
fn whole_run(case: &Case, record: &Record) -> Option<(f64, bool)> {
    let figure = |key: &str| record.figures.get(key)?.as_f64();
    let (total, solve) = (figure(record.clock())?, figure("seconds.solve")?);
    let (repeated, factor) = match (&case.time, record.failure.as_ref().map(Error::kind)) {
        (Some(time), None) => {
            let once =
                if figure("solver.setups")? > 2.0 { 0.0 } else { figure("seconds.setup")? - figure("seconds.load")? };
            (total - figure("seconds.mesh")? - once, time.end / figure("time.end")?)
        }
        (None, Some(ErrorKind::NotConverged)) => {
            (solve, case.solver.tolerance.ln() / figure("solver.residual")?.min(0.99).ln())
        }
        (None, None) => (0.0, 1.0),
        _ => return None,
    };
    Some((total + repeated * (factor - 1.0), factor > 1.0))
}

fn launcher(arguments: &Arguments, node: &Node, &Candidate { ranks, posed_nodes, .. }: &Candidate) -> String {
    match &arguments.launcher {
        _ if ranks == 1 || posed_nodes.is_some() => String::new(),
        Some(line) => line.replace(PLACEHOLDER, &ranks.to_string()),
        None => node.machine.mpirun_line(ranks),
    }
}

fn table(timings: &[Timing]) -> String {
    let header =
        ["rank", "ranks × threads", "placement", "operator", "m", "time", "ratio", "iterations", "memory", "L2 error"];
    let mut rows = vec![header.map(String::from).to_vec()];
    let mut notes = Vec::new();
    for (place, timing @ Timing { candidate, record, seconds }) in (1..).zip(timings) {
        let figure = |key: &str, show: fn(f64) -> String| {
            record.figures.get(key).and_then(|value| value.as_f64()).map_or(String::new(), show)
        };
        let mut row = vec![
            format!("{place}"),
            format!("{} × {}", candidate.ranks, candidate.threads),
            candidate.placement.clone(),
        ];
        row.extend([candidate.operator.to_owned(), candidate.m.to_string()]);
        match (seconds, &record.failure) {
            (Some((seconds, extrapolated)), _) => row.extend([
                duration(*seconds) + if *extrapolated { "*" } else { "" },
                format!("{:.2}", timing.score() / timings[0].score()),
                figure("solver.iterations", |count| count.to_string()),
                figure("memory.peak_bytes", |size| bytes(size as u64)),
                record.number("error.l2").map_or(String::new(), |error| significant(error, 3)),
            ]),
            (None, failure) => {
                row.push(record.status().into());
                let cause = failure.as_ref().map(Error::to_string).unwrap_or_default();
                notes.push(format!("{place}: {}\n", cause.lines().take(4).collect::<Vec<_>>().join(" ")));
            }
        }
        rows.push(row);
    }
    if timings.iter().any(|timing| matches!(timing.seconds, Some((_, true)))) {
        notes.push("* predicted from a run that was cut short\n".into());
    }
    if let Some(nodes) = timings[0].candidate.posed_nodes {
        let nodes = counted(nodes, "node");
        notes.push(format!(
            "All times are predictions of the virtual clock, for {nodes}. Memory is that of all ranks.\n"
        ));
    }
    aligned(&rows) + &notes.concat()
}

fn advice(arguments: &Arguments, node: &Node, best: &Timing, as_it_stands: f64) -> String {
    let quote = |word: &str| match word.contains(|c: char| !c.is_alphanumeric() && !"._=/-".contains(c)) {
        true => format!("'{}'", word.replace('\'', r"'\''")),
        false => word.to_owned(),
    };
    let settings = [arguments.case.set.clone(), best.candidate.settings()].concat();
    let settings: String = settings.iter().map(|setting| format!(" --set {}", quote(setting))).collect();
    let (launcher, case) = (launcher(arguments, node, &best.candidate), quote(&arguments.case.case.to_string_lossy()));
    let line = format!("{launcher} macrohdg run {case}{settings}");
    format!(
        "The best, beyond a margin for noise, is {}{:.2} times as fast as the case as it stands:\n  {}\n",
        if best.candidate.posed_nodes.is_some() { "predicted to be " } else { "" },
        as_it_stands / best.score(),
        line.trim_start()
    )
}
