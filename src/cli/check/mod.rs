//! `macrohdg check`: validates a case and says what it would need, here or on a cluster. It writes nothing.

mod estimates;
mod findings;
mod rehearsal;
mod text;

use std::sync::Arc;

use macrohdg_runtime::{Job, Model, Options, Start, VirtualClock};

use self::findings::{Block, Findings};
use self::rehearsal::Cast;
use super::arguments::CaseArguments;
use super::console;
use super::machine::MachineArguments;
use crate::planning::{Machine, memory_budget, process_budget, refusal};
use crate::simulation::dry_run;
use crate::{Error, Result, case};

const EXAMPLES: &str = "\
Examples:
  macrohdg check part.toml --set discretization.p=3
  macrohdg check part.toml --nodes 8 --synthetic 'package:2 core:48 pu:1' --latency 1.5e-6 --memory 384";

/// The most actors to plan for, and the most threads to start for them.
const MOST_ACTORS: usize = 1 << 16;
const MOST_POSED: usize = 1 << 12;

/// Validate a case, and list its groups, sizes, memory and work; write nothing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,

    /// Partition for a cluster of this many nodes, and predict its time
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    nodes: Option<u16>,

    #[command(flatten)]
    machine: MachineArguments,

    /// The network's latency in seconds
    #[arg(long, value_name = "SECONDS", default_value = "2e-6", value_parser = positive)]
    latency: f64,

    /// A node's network bandwidth in bytes a second
    #[arg(long, value_name = "BYTES", default_value = "12.5e9", value_parser = positive)]
    bandwidth: f64,

    /// A node's memory in GiB [default: what is free here; no limit on a described machine]
    #[arg(long, value_name = "GIB", value_parser = positive)]
    memory: Option<f64>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn execute(arguments: &Arguments) -> Result<()> {
    let (job, case) = (Job::local(), Arc::new(arguments.case.load()?));
    let (runtime, is_described) = (&case.runtime, arguments.machine.is_described());
    let for_cluster = arguments.nodes.is_some() || is_described;
    let node = arguments.machine.plan(runtime.threads, &runtime.placement, for_cluster)?;
    let ranks: Vec<_> = node.plan.ranks.iter().map(Vec::len).collect();
    let of_one_machine = ranks.chunks(runtime.ranks_per_node.unwrap_or(ranks.len())).map(Vec::from);
    let of_case = runtime.model().and_then(|model| model.pose).filter(|_| !for_cluster);
    let shape =
        of_case.unwrap_or_else(|| (0..arguments.nodes.unwrap_or(1)).flat_map(|_| of_one_machine.clone()).collect());
    if shape.iter().flatten().sum::<usize>() > MOST_ACTORS {
        return Err(Error::input(format!("check partitions for at most {MOST_ACTORS} actors; ask for fewer --nodes")));
    }
    let memory = arguments.memory.map(|gibibytes| gibibytes * f64::from(1 << 30)).or(is_described.then_some(1e18));
    let budget = memory.unwrap_or_else(|| memory_budget().min(process_budget()));
    let (machine, actors) = (Machine::new(&shape, budget), shape.iter().flatten().sum::<usize>());
    let posed = &shape[..(shape.len() * MOST_POSED / actors).clamp(1, shape.len())];
    let mut model = Model::default();
    (model.latency, model.bandwidth, model.pose) = (arguments.latency, arguments.bandwidth, Some(posed.to_vec()));

    let clock = VirtualClock::start(&job, model.clone(), Start::now())?;
    let found = job.run(&Options::default(), |actor| {
        let (problem, seconds) = (case::Model::new(actor, Arc::clone(&case))?, rehearsal::now());
        let survey = dry_run::survey(actor, &problem, machine)?;
        Ok((problem, seconds, (actor.id() == 0).then_some(survey)))
    })?;
    drop(clock);
    let (problems, times, surveys): (Vec<_>, Vec<_>, Vec<_>) = found.into_iter().collect();
    let survey = surveys.into_iter().flatten().next().expect("a job has a first actor");
    let (fits, blocks) = (refusal::check(&problems[0].problems[0], &survey.plan), Block::all(&problems[0]));
    let seconds = times.into_iter().fold(0.0, f64::max);
    let predict = || rehearsal::predict(Cast { problems, model, seconds }, &survey);
    let prediction = (for_cluster && fits.is_ok()).then(predict);
    let prediction = prediction.and_then(|made| made.inspect_err(|why| tracing::warn!("no prediction: {why}")).ok());
    let findings = Findings::new(&case, &survey, blocks, prediction);
    if arguments.json {
        console::print(format_args!("{:#}\n", serde_json::json!(findings)))?;
    } else {
        console::print(text::describe(&case, &findings))?;
    }
    fits
}

fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|&value: &f64| value > 0.0 && value.is_finite()).ok_or("it must be a positive number")
}
