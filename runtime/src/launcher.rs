//! Tells from the environment whether a launcher started this process.
//!
//! Without one, starting MPI takes half a second and may fail, so it is not tried.

use std::env;

/// What the launcher says of the job.
#[derive(Clone, Copy, Default)]
pub(crate) struct Launcher {
    /// The number of processes, where it tells.
    pub processes: Option<usize>,
    pub is_srun: bool,
}

impl Launcher {
    pub fn detect() -> Option<Self> {
        Self::from_variables(|name| env::var(name).ok()?.parse().ok())
    }

    fn from_variables(number: impl Fn(&str) -> Option<usize>) -> Option<Self> {
        let by_mpirun = number("OMPI_COMM_WORLD_SIZE").or_else(|| number("PMI_SIZE"));
        // A batch script and an interactive shell are steps of one task, and have no use for MPI.
        let processes = by_mpirun.or(number("SLURM_STEP_NUM_TASKS").filter(|&tasks| tasks > 1));
        let in_slurm_step = number("SLURM_STEP_NUM_TASKS").is_some();
        let has_rank = number("PMIX_RANK").or_else(|| number("PMI_RANK")).is_some();
        let is_srun = in_slurm_step && number("OMPI_COMM_WORLD_SIZE").is_none();
        (processes.is_some() || (has_rank && !in_slurm_step)).then_some(Self { processes, is_srun })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detect(variables: &[(&str, usize)]) -> Option<Option<usize>> {
        let number = |name: &str| variables.iter().find(|(key, _)| *key == name).map(|&(_, value)| value);
        Launcher::from_variables(number).map(|launcher| launcher.processes)
    }

    #[test]
    fn an_allocation_alone_is_no_launcher() {
        assert_eq!(detect(&[]), None);
        assert_eq!(detect(&[("SLURM_NTASKS", 8), ("SLURM_PROCID", 0)]), None);
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 1), ("PMIX_RANK", 0)]), None);
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 8)]), Some(Some(8)));
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 2), ("OMPI_COMM_WORLD_SIZE", 4)]), Some(Some(4)));
        assert_eq!(detect(&[("PMIX_RANK", 3)]), Some(None));
    }
}
