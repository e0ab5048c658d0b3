//! Tells from the environment whether a launcher started this process.
//!
//! Without one, starting MPI takes half a second and may fail, so it is not tried.

use std::fs::File;
use std::{env, process};

use crate::Failure;

/// 1 starts MPI and 0 does not, whatever else the environment says.
const OVERRIDE: &str = "MACROHDG_MPI";

/// Set by Open MPI, by MVAPICH, and by Hydra with `-pmi-port`, but never by Slurm.
const MPIRUN_RANKS: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_ID"];
const MPIRUN_SIZES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"];
/// Set by Hydra, by Cray's PALS and ALPS, and by others. Slurm's plug-ins set them too, even for a shell.
const COMMON_RANKS: [&str; 4] = ["PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE"];

/// What the launcher says of the job.
#[derive(Clone, Copy, Default)]
pub(crate) struct Launcher {
    pub rank: usize,
    /// The number of processes, where it tells.
    pub processes: Option<usize>,
    pub is_srun: bool,
    /// What a Slurm job has of its first node, by Slurm's own count.
    pub slurm_cpus: Option<usize>,
}

impl Launcher {
    pub fn detect() -> Option<Self> {
        // Slurm writes the CPUs of several nodes as in "96(x4),48".
        let number = |name: &str| env::var(name).ok()?.split(['(', ',']).next()?.parse().ok();
        // Steps that a shell starts inherit its SLURM_PTY_PORT, but not its terminal.
        let in_slurm_shell = number("SLURM_PTY_PORT").is_some()
            && number("SLURM_TASK_PID") != Some(process::id() as usize)
            && File::open("/dev/tty").is_ok();
        Self::from_variables(number, in_slurm_shell)
    }

    pub fn check_override() -> Result<(), Failure> {
        match env::var_os(OVERRIDE).filter(|value| !["", "0", "1"].iter().any(|valid| value == valid)) {
            Some(value) => {
                Err(Failure::refused(format!("{OVERRIDE} is {value:?}, but must be 1 to start MPI or 0 not to")))
            }
            None => Ok(()),
        }
    }

    /// How many processes were started, in words, if this one is known not to be alone.
    pub fn company(&self) -> Option<String> {
        self.processes.map(|count| count.to_string()).or((self.rank > 0).then(|| "several".into()))
    }

    /// In the shell of `srun --pty`, the variables count tasks that never run this program.
    fn from_variables(number: impl Fn(&str) -> Option<usize>, in_slurm_shell: bool) -> Option<Self> {
        let first = |names: &[&str]| names.iter().find_map(|name| number(name));
        let (step, is_hydra) = (number("SLURM_STEP_NUM_TASKS"), number("MPI_LOCALNRANKS").is_some());
        let by_mpirun = first(&MPIRUN_RANKS).or(first(&MPIRUN_SIZES)).is_some() || is_hydra;
        let is_srun = step.is_some() && !by_mpirun;
        let rank = first(&MPIRUN_RANKS).or(first(&COMMON_RANKS)).or(number("SLURM_PROCID").filter(|_| is_srun));
        let processes = first(&MPIRUN_SIZES).or(number("PMI_SIZE")).or(step.filter(|_| is_srun));
        let launcher =
            Self { rank: rank.unwrap_or(0), processes, is_srun, slurm_cpus: number("SLURM_JOB_CPUS_PER_NODE") };
        match number(OVERRIDE) {
            Some(0) => None,
            Some(_) => Some(Self { processes: None, ..launcher }),
            // A step of one task has no use for MPI, unless a launcher within it has started several.
            None if is_srun => (!in_slurm_shell && processes > Some(1)).then_some(launcher),
            None => (rank.is_some() || processes.is_some()).then_some(launcher),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launcher(variables: &[(&str, usize)], in_slurm_shell: bool) -> Option<Launcher> {
        let number = |name: &str| variables.iter().find(|(key, _)| *key == name).map(|&(_, value)| value);
        Launcher::from_variables(number, in_slurm_shell)
    }

    fn detect(variables: &[(&str, usize)]) -> Option<Option<usize>> {
        launcher(variables, false).map(|launcher| launcher.processes)
    }

    #[test]
    fn an_allocation_alone_is_no_launcher() {
        assert_eq!(detect(&[]), None);
        assert_eq!(detect(&[("SLURM_NTASKS", 8), ("SLURM_PROCID", 0)]), None);
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 1), ("PMIX_RANK", 0)]), None);
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 8)]), Some(Some(8)));
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 2), ("OMPI_COMM_WORLD_SIZE", 4)]), Some(Some(4)));
    }

    #[test]
    fn a_rank_alone_betrays_a_launcher() {
        for name in ["PMIX_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK"] {
            let found = launcher(&[(name, 3)], false).unwrap();
            assert_eq!((found.rank, found.company().as_deref()), (3, Some("several")));
        }
        assert_eq!(detect(&[("SLURM_STEP_NUM_TASKS", 1), ("PMI_ID", 0)]), Some(None));
    }

    #[test]
    fn in_an_interactive_shell_only_a_further_launcher_counts() {
        let shell = [("SLURM_STEP_NUM_TASKS", 2), ("PMI_SIZE", 2), ("PMI_RANK", 0)];
        assert!(launcher(&shell, true).is_none());
        for further in ["OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"] {
            assert!(launcher(&[&shell[..], &[(further, 2)]].concat(), true).is_some());
        }
    }

    #[test]
    fn the_override_has_the_last_word() {
        assert_eq!(detect(&[(OVERRIDE, 1)]), Some(None));
        assert_eq!(detect(&[(OVERRIDE, 0), ("OMPI_COMM_WORLD_SIZE", 4)]), None);
    }
}
