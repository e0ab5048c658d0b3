//! The ranks settle how many actors each has, and on which CPUs.

use std::collections::BTreeSet;
use std::thread;

use macrohdg_topology::{Machine, Plan, Request, allowed_cpus, cpu_quota, pin};

use crate::launcher::Launcher;
use crate::layout::Layout;
use crate::world::World;
use crate::{Failure, Options};

pub(crate) struct Seating {
    pub layout: Layout,
    /// For each actor of this rank; `None` for one that is not pinned.
    pub cpus: Vec<Option<usize>>,
    /// Whether the actors of this machine take turns on a CPU.
    pub crowded: bool,
}

impl Seating {
    /// One process whose actors take turns on whatever CPUs there are.
    pub fn unpinned(actors: usize) -> Self {
        Self { layout: Layout::of_shape(&[vec![actors]]), cpus: vec![None; actors], crowded: true }
    }

    /// Collective. The ranks of a machine all make the same plan for it, and rank 0 warns for all machines.
    pub fn agree(world: &dyn World, options: &Options, launcher: Option<Launcher>) -> Result<Self, Failure> {
        let (machines, rank) = (world.machines(), world.rank());
        let beside: Vec<usize> = (0..machines.len()).filter(|&other| machines[other] == machines[rank]).collect();
        let place = beside.partition_point(|&other| other < rank);

        let limits = world.exchange(&(allowed_cpus(), cpu_quota()));
        let masks = beside.iter().map(|&other| limits[other].0.clone()).collect();
        let mut request = Request::new(masks, options.threads, options.placement.clone());
        request.quota = limits[beside[0]].1;
        let plan = plan(&request, place, launcher);

        let summary = plan.clone().map(|plan| (Machine::current().speeds(&plan, place), plan.warnings));
        let (speeds, warnings): (Vec<Vec<f64>>, Vec<Vec<String>>) =
            world.exchange(&summary).into_iter().collect::<Result<_, _>>()?;
        if rank == 0 {
            warnings.iter().flatten().collect::<BTreeSet<_>>().iter().for_each(|warning| tracing::warn!("{warning}"));
        }
        let mut plan = plan?;
        let threads: Vec<_> = speeds.iter().map(Vec::len).collect();
        let layout = Layout::new(machines, &threads, options.ranks_per_node).with_speeds(&speeds);
        tracing::debug!("actors {:?} go to the CPUs {:?}", layout.actors_of(rank), plan.ranks[place]);
        Ok(Self { layout, cpus: plan.ranks.swap_remove(place), crowded: plan.crowded })
    }
}

/// The plan for this machine, as far as the system lets the rank at `place` follow it.
fn plan(request: &Request, place: usize, launcher: Option<Launcher>) -> Result<Plan, Failure> {
    let machine = Machine::current();
    let mut plan = machine.plan(request).map_err(Failure::refused)?;
    // One actor on each rank's one core is what was asked for.
    if let Some(launcher) = launcher.filter(|_| request.threads != Some(1) && machine.confines(&request.masks)) {
        let ranks = request.masks.len();
        let line = match launcher.slurm_cpus {
            _ if !launcher.is_srun => machine.mpirun_line(ranks),
            Some(cpus) if cpus >= machine.cores() => Machine::srun_line_for(ranks, cpus),
            _ => machine.srun_line(ranks),
        };
        plan.warnings.push(format!(
            "the launcher bound each rank to one core, and leaves others of the machine's {} idle. \
             Start with\n  {line}",
            machine.cores()
        ));
    }
    if let Some(cpu) = plan.ranks[place][0]
        && let Ok(trial) = thread::Builder::new().spawn(move || pin(cpu))
        && let Ok(Err(refusal)) = trial.join()
    {
        plan.warnings.push(format!("{refusal}. The actors run unpinned; placement \"none\" asks for that"));
        plan.ranks[place].fill(None);
    }
    Ok(plan)
}
