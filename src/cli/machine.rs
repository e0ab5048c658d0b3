//! The arguments that name a machine, and the plan of a run on it.

use std::collections::BTreeSet;
use std::env;
use std::path::PathBuf;

use clap::ValueHint;
use macrohdg_topology::{Machine, Placement, Plan, Request, allowed_cpus, cpu_quota};

use crate::{Error, Result};

/// This machine or another, and its ranks.
#[derive(clap::Args, Default)]
pub struct MachineArguments {
    /// Plan for the machine of an hwloc description, and not for this one
    #[arg(long, value_name = "DESC", conflicts_with = "xml")]
    synthetic: Option<String>,

    /// Plan for the machine on which `lstopo FILE` wrote this file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    xml: Option<PathBuf>,

    /// Ranks on the machine [default: one for each socket]
    #[arg(long, value_name = "R", value_parser = clap::value_parser!(u16).range(1..=1024))]
    ranks: Option<u16>,
}

/// A machine with the actors planned for it.
pub struct Node {
    pub machine: Machine,
    /// The CPUs that the ranks may use.
    pub mask: Vec<usize>,
    /// The CPUs of the machine for Slurm, which may count cores or hardware threads.
    pub slurm_cpus: usize,
    pub request: Request,
    pub plan: Plan,
}

impl MachineArguments {
    pub fn is_described(&self) -> bool {
        self.synthetic.is_some() || self.xml.is_some()
    }

    /// Unless ranks are asked for, a `launched` job has one for each socket, and any other has one.
    pub fn plan(&self, threads: Option<usize>, placement: &Placement, launched: bool) -> Result<Node> {
        let refuse = |refusal: macrohdg_topology::Error| Error::input(refusal.to_string());
        let described = match (&self.synthetic, &self.xml) {
            (Some(description), _) => Some(Machine::synthetic(description).map_err(refuse)?),
            (_, Some(file)) => Some(Machine::from_xml(file).map_err(refuse)?),
            _ => None,
        };
        let (mask, quota) = match &described {
            Some(machine) => {
                (machine.cpus().iter().map(|cpu| cpu.index).collect::<BTreeSet<_>>().into_iter().collect(), None)
            }
            None => (allowed_cpus(), cpu_quota()),
        };
        let machine = described.unwrap_or_else(|| Machine::current().clone());
        let granted = env::var("SLURM_CPUS_ON_NODE").ok().filter(|_| !self.is_described());
        let slurm_cpus = granted.and_then(|count| count.parse().ok()).unwrap_or(machine.cpus().len());
        let usable = machine.cpus().iter().filter(|cpu| mask.binary_search(&cpu.index).is_ok());
        let sockets = if launched { usable.map(|cpu| cpu.package).collect::<BTreeSet<_>>().len().max(1) } else { 1 };
        let mut request =
            Request::new(vec![mask.clone(); self.ranks.map_or(sockets, usize::from)], threads, placement.clone());
        request.quota = quota;
        Ok(Node { plan: machine.plan(&request).map_err(refuse)?, machine, mask, slurm_cpus, request })
    }
}
