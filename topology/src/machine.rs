//! A machine as plain data: its hardware threads, and what they share.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::OnceLock;

use serde::Serialize;

#[cfg(feature = "hwloc")]
use crate::hwloc::Topology;
use crate::{Cpu, Error, sysfs};

/// A part of the machine, as the function that tells which one a CPU belongs to.
pub(crate) type Level = fn(&Cpu) -> usize;

/// The CPUs of one machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Machine {
    cpus: Vec<Cpu>,
}

impl Machine {
    /// Sorts the CPUs so that neighbours share the most, and numbers caches and cores from 0 in that order.
    pub(crate) fn new(mut cpus: Vec<Cpu>) -> Self {
        cpus.sort_by_key(|cpu| (cpu.package, cpu.numa, cpu.cache, cpu.core, cpu.index));
        let (mut cache, mut core) = (0, 0);
        let mut previous = cpus.first().copied();
        for cpu in &mut cpus {
            let before = previous.replace(*cpu).unwrap_or(*cpu);
            let new_cache = (before.package, before.numa, before.cache) != (cpu.package, cpu.numa, cpu.cache);
            cache += usize::from(new_cache);
            core += usize::from(new_cache || before.core != cpu.core);
            (cpu.cache, cpu.core) = (cache, core);
        }
        Self { cpus }
    }

    /// The machine that this process runs on, found once. It may have CPUs that the process must not use:
    /// see [`allowed_cpus`](crate::allowed_cpus).
    pub fn current() -> &'static Self {
        static MACHINE: OnceLock<Machine> = OnceLock::new();
        MACHINE.get_or_init(|| {
            #[cfg(feature = "hwloc")]
            if let Some(topology) = Topology::current() {
                return Self::new(topology.cpus());
            }
            Self::new(sysfs::cpus(Path::new("/sys/devices/system/cpu")))
        })
    }

    /// The machine of an hwloc synthetic description, such as `package:2 numa:2 core:24 pu:2`.
    pub fn synthetic(description: &str) -> Result<Self, Error> {
        #[cfg(feature = "hwloc")]
        return Topology::synthetic(description).map(|topology| Self::new(topology.cpus()));
        #[cfg(not(feature = "hwloc"))]
        Err(needs_hwloc(description))
    }

    /// The machine of a file that `lstopo machine.xml` wrote.
    pub fn from_xml(file: &Path) -> Result<Self, Error> {
        #[cfg(feature = "hwloc")]
        return Topology::from_xml(file).map(|topology| Self::new(topology.cpus()));
        #[cfg(not(feature = "hwloc"))]
        Err(needs_hwloc(&file.display().to_string()))
    }

    /// Every hardware thread, by package, NUMA node, cache and core.
    pub fn cpus(&self) -> &[Cpu] {
        &self.cpus
    }

    /// The number of cores.
    pub fn cores(&self) -> usize {
        count(&self.cpus, |cpu| cpu.core)
    }

    /// The number of NUMA nodes that have CPUs.
    pub fn numa_nodes(&self) -> usize {
        count(&self.cpus, |cpu| cpu.numa)
    }

    /// The number of packages.
    pub fn packages(&self) -> usize {
        count(&self.cpus, |cpu| cpu.package)
    }

    /// The CPUs whose index is in `mask`.
    pub(crate) fn within(&self, mask: &[usize]) -> Vec<Cpu> {
        let mask: BTreeSet<_> = mask.iter().collect();
        self.cpus.iter().filter(|cpu| mask.contains(&cpu.index)).copied().collect()
    }
}

/// How many parts of one level the CPUs touch.
pub(crate) fn count(cpus: &[Cpu], level: Level) -> usize {
    cpus.iter().map(level).collect::<BTreeSet<_>>().len()
}

#[cfg(not(feature = "hwloc"))]
fn needs_hwloc(source: &str) -> Error {
    Error::new(format!(
        "cannot read the machine \"{source}\": this build has no hwloc. Build with the feature \"hwloc\""
    ))
}
