//! `macrohdg check`: validates a case and says what it would need, here or on a cluster. It solves nothing.

mod estimates;
mod findings;
mod text;

use std::sync::Arc;

use macrohdg_runtime::{Job, Model, Options, Start, VirtualClock};

use self::findings::Findings;
use super::arguments::CaseArguments;
use super::console;
use super::machine::MachineArguments;
use crate::case::Problem;
use crate::planning::{memory_budget, process_budget, refusal};
use crate::simulation::dry_run;
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  macrohdg check part.toml --set discretization.p=3
  macrohdg check part.toml --nodes 8 --synthetic 'package:2 core:48 pu:1' --latency 1.5e-6 --memory 384";

/// The most actors to partition for.
const MOST_ACTORS: usize = 1 << 16;

/// Validate a case, and list its groups, sizes, memory and work; solve nothing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,

    /// Partition for a cluster of this many nodes, and predict its time per iteration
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
    let shape: Vec<_> = (0..arguments.nodes.unwrap_or(1)).flat_map(|_| of_one_machine.clone()).collect();
    if shape.iter().flatten().sum::<usize>() > MOST_ACTORS {
        return Err(Error::input(format!("check partitions for at most {MOST_ACTORS} actors; ask for fewer --nodes")));
    }
    let memory = arguments.memory.map(|gibibytes| gibibytes * f64::from(1 << 30)).or(is_described.then_some(1e18));
    let mut model = Model::default();
    (model.latency, model.bandwidth, model.pose) = (arguments.latency, arguments.bandwidth, Some(shape));
    let budget = memory.unwrap_or_else(|| memory_budget().min(process_budget()));
    let _clock = VirtualClock::start(&job, model, Start::now())?;
    let found = job.run(&Options::default(), |actor| {
        let problem = Problem::new(actor, Arc::clone(&case))?;
        let survey = dry_run::survey(actor, &problem, budget)?;
        Ok((actor.id() == 0).then(|| (Findings::new(&case, &survey, None), refusal::check(&problem, &survey.plan))))
    })?;
    let (findings, fits) = found.into_iter().flatten().next().expect("a job has a first actor");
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
