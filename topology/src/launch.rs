//! The launcher options that give each rank the cores that its plan expects.

use crate::Machine;

impl Machine {
    /// Open MPI's `mpirun` with its options for `ranks` ranks on each machine like this one.
    pub fn mpirun_line(&self, ranks: usize) -> String {
        // Ranks split the mask that they share, so the launcher need not bind any tighter.
        if ranks.is_multiple_of(self.packages()) {
            format!("mpirun --map-by ppr:{}:socket --bind-to socket", ranks / self.packages())
        } else {
            Self::unbound_mpirun_line(ranks)
        }
    }

    /// Like [`mpirun_line`](Self::mpirun_line), but every rank may use every CPU, as a list of CPUs may need.
    pub fn unbound_mpirun_line(ranks: usize) -> String {
        format!("mpirun --map-by ppr:{ranks}:node --bind-to none")
    }

    /// Slurm's `srun` with its options for `ranks` ranks on each machine like this one, counted in hardware threads.
    pub fn srun_line(&self, ranks: usize) -> String {
        Self::srun_line_for(ranks, self.cpus().len())
    }

    /// Like [`srun_line`](Self::srun_line), for a node of which Slurm grants `cpus` by its own count. That may be of
    /// cores or of hardware threads, as the site has chosen.
    pub fn srun_line_for(ranks: usize, cpus: usize) -> String {
        let cpus = (cpus / ranks.max(1)).max(1);
        format!("srun --ntasks-per-node={ranks} --cpus-per-task={cpus} --cpu-bind=none --kill-on-bad-exit")
    }

    /// Whether ranks with these masks have one core each while other cores stay idle, as `mpirun` arranges by
    /// default for one or two ranks.
    pub fn confines(&self, masks: &[Vec<usize>]) -> bool {
        let cores = |mask: &[usize]| crate::machine::count(&self.within(mask), |cpu| cpu.core);
        masks.iter().all(|mask| cores(mask) == 1) && cores(&masks.concat()) < self.cores()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Cpu;

    #[test]
    fn only_idle_cores_mean_confinement() {
        let machine = Machine::new((0..8).map(|index| Cpu { core: index % 4, ..Cpu::lone(index) }).collect());
        assert!(machine.confines(&[vec![0, 4], vec![1, 5]]));
        assert!(!machine.confines(&[vec![0], vec![1], vec![2], vec![3]]));
        assert!(!machine.confines(&[vec![0, 1]]));
    }
}
