//! `macrohdg topology`: a machine, where a run's actors would go on it, and the lines that launch that run.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;

use macrohdg_topology::{Cpu, Machine, Placement, Request, format_cpus};
use serde_json::json;

use super::console;
use super::machine::{MachineArguments, Node};
use crate::Result;
use crate::format::counted;

const EXAMPLES: &str = "\
Examples:
  macrohdg topology
  macrohdg topology --synthetic 'package:2 core:48 pu:2'
  macrohdg topology --xml node.xml --ranks 8 --placement scatter --json";

/// The version of the JSON.
const FORMAT: u32 = 1;

/// Draw a machine with the ranks and actors planned for it, and print their launch lines
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    machine: MachineArguments,

    /// Actors per rank [default: one for each core that the rank may use]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,

    /// compact, scatter, none, or a list of CPUs such as 0,2,4-7
    #[arg(long, value_name = "P", default_value = "compact")]
    placement: Placement,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn execute(arguments: &Arguments) -> Result<()> {
    let node = arguments.machine.plan(arguments.threads.map(usize::from), &arguments.placement, true)?;
    node.plan.warnings.iter().for_each(console::warning);
    console::print(if arguments.json { node.json() } else { node.text() })
}

/// The name of a level of the machine, and the part of it that a CPU is in.
type Level = (&'static str, fn(&Cpu) -> usize);

const LEVELS: [Level; 4] = [
    ("socket", |cpu| cpu.package),
    ("NUMA node", |cpu| cpu.numa),
    ("cache", |cpu| cpu.cache),
    ("core", |cpu| cpu.core),
];

impl Node {
    /// The rank and the CPU of each actor, in the order of their ids.
    fn actors(&self) -> impl Iterator<Item = (usize, Option<usize>)> {
        self.plan.ranks.iter().enumerate().flat_map(|(rank, cpus)| cpus.iter().map(move |&cpu| (rank, cpu)))
    }

    /// For `mpirun` and for `srun`.
    fn launch_lines(&self) -> [String; 2] {
        let Request { threads, placement, .. } = &self.request;
        let threads = threads.map_or(String::new(), |threads| format!(" --threads {threads}"));
        let ranks = self.plan.ranks.len();
        let (mpirun, setting) = match placement {
            Placement::Compact => (self.machine.mpirun_line(ranks), String::new()),
            Placement::Cpus(_) => {
                (Machine::unbound_mpirun_line(ranks), format!(" --set 'runtime.placement={placement}'"))
            }
            _ => (self.machine.mpirun_line(ranks), format!(" --set runtime.placement={placement}")),
        };
        [mpirun, Machine::srun_line_for(ranks, self.slurm_cpus)]
            .map(|line| format!("{line} macrohdg run CASE.toml{threads}{setting}"))
    }

    fn json(&self) -> String {
        let (machine, [mpirun, srun]) = (&self.machine, self.launch_lines());
        let actors = self.actors().enumerate().map(|(id, (rank, cpu))| json!({ "id": id, "rank": rank, "cpu": cpu }));
        let survey = json!({
            "format": FORMAT,
            "machine": {
                "packages": machine.packages(),
                "numa_nodes": machine.numa_nodes(),
                "cores": machine.cores(),
                "cpus": machine.cpus(),
            },
            "allowed_cpus": self.mask,
            "cpu_quota": self.request.quota,
            "placement": self.request.placement.to_string(),
            "ranks": self.plan.ranks.len(),
            "actors": Vec::from_iter(actors),
            "warnings": self.plan.warnings,
            "launch": { "mpirun": mpirun, "srun": srun },
        });
        format!("{survey:#}\n")
    }

    fn text(&self) -> String {
        let machine = &self.machine;
        let sizes = [machine.packages(), machine.numa_nodes(), machine.cores(), machine.cpus().len()];
        let sizes =
            sizes.into_iter().zip(["socket", "NUMA node", "core", "CPU"]).map(|(size, noun)| counted(size, noun));
        let mut lines = vec![Vec::from_iter(sizes).join(", ")];
        // A level that divides the machine no further than the one above it would only add depth.
        let parts =
            |level: usize| machine.cpus().chunk_by(move |a, b| LEVELS[..=level].iter().all(|(_, of)| of(a) == of(b)));
        let divides = |&level: &usize| level == 0 || level == 3 || parts(level).count() > parts(level - 1).count();
        self.draw(machine.cpus(), &Vec::from_iter((0..4).filter(divides).map(|level| LEVELS[level])), "", &mut lines);

        let (ranks, actors) = (counted(self.plan.ranks.len(), "rank"), counted(self.actors().count(), "actor"));
        let quota = self.request.quota.map_or(String::new(), |quota| format!(", within a quota of {quota:.1} CPUs"));
        lines.push(format!("\n{ranks}, {actors}, placement {}{quota}. On each such node:", self.request.placement));
        lines.extend(self.launch_lines().map(|line| format!("  {line}")));
        lines.join("\n") + "\n"
    }

    fn draw(&self, cpus: &[Cpu], levels: &[Level], indent: &str, lines: &mut Vec<String>) {
        let Some(((name, part_of), below)) = levels.split_first() else { return };
        let mut parts = cpus.chunk_by(|a, b| part_of(a) == part_of(b)).peekable();
        while let Some(part) = parts.next() {
            let (branch, trunk) = if parts.peek().is_some() { ("├─", "│  ") } else { ("└─", "   ") };
            let label = format!("{name} {}", part_of(&part[0]));
            let line = if below.is_empty() { format!("{label:9} {}", self.describe_core(part)) } else { label };
            lines.push(format!("{indent}{branch} {}", line.trim_end()));
            self.draw(part, below, &format!("{indent}{trunk}"), lines);
        }
    }

    fn describe_core(&self, core: &[Cpu]) -> String {
        let cpus = indices(core);
        let tenants = self.actors().enumerate().filter_map(|(id, (rank, cpu))| {
            let cpu = cpu.filter(|cpu| cpus.contains(cpu))?;
            Some(format!("rank {rank} actor {id}") + &if cpus.len() > 1 { format!(" on {cpu}") } else { String::new() })
        });
        let is_allowed = cpus.iter().any(|cpu| self.mask.binary_search(cpu).is_ok());
        let tenants = if is_allowed { Vec::from_iter(tenants).join(", ") } else { "outside the CPU mask".into() };
        let speed = if core[0].speed < 100 { format!("speed {}%  ", core[0].speed) } else { String::new() };
        format!("CPU {:9} {speed}{tenants}", format_cpus(&cpus))
    }
}

/// In ascending order.
fn indices(cpus: &[Cpu]) -> Vec<usize> {
    cpus.iter().map(|cpu| cpu.index).collect::<BTreeSet<_>>().into_iter().collect()
}
