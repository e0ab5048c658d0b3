//! The machine as Linux describes it, for builds without hwloc.

use std::fs;
use std::path::Path;

use crate::kind::{self, Kind};
use crate::{Cpu, allowed_cpus, cpu_list};

/// Reads a folder like `/sys/devices/system/cpu`. Where it is silent, each CPU is a core of one package.
pub(crate) fn cpus(root: &Path) -> Vec<Cpu> {
    let online = list(&root.join("online")).unwrap_or_else(allowed_cpus);
    let atoms = list(&root.join("../../cpu_atom/cpus")).unwrap_or_default();
    let describe = |index| {
        let folder = root.join(format!("cpu{index}"));
        let number = |file| fs::read_to_string(folder.join(file)).ok()?.trim().parse().ok();
        let (capacity, frequency) = (number("cpu_capacity"), number("cpufreq/cpuinfo_max_freq"));
        (cpu(&folder, index), Kind { capacity, frequency, is_atom: atoms.contains(&index) })
    };
    let (mut cpus, kinds): (Vec<_>, Vec<_>) = online.into_iter().map(describe).unzip();
    kind::rate(&mut cpus, &kinds);
    cpus
}

fn cpu(folder: &Path, index: usize) -> Cpu {
    let first_of = |file| list(&folder.join(file)).map(|numbers| numbers[0]);
    let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
    Cpu {
        index,
        core: first_of("topology/thread_siblings_list").unwrap_or(index),
        cache: first_of("cache/index3/shared_cpu_list").unwrap_or(0),
        numa: entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok()).unwrap_or(0),
        package: first_of("topology/physical_package_id").unwrap_or(0),
        speed: Cpu::FULL_SPEED,
    }
}

fn list(file: &Path) -> Option<Vec<usize>> {
    cpu_list::parse(&fs::read_to_string(file).ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Machine;

    #[test]
    fn finds_efficiency_cores() {
        let devices = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("cpu_atom/cpus", "0\n"),
            ("system/cpu/online", "0-1\n"),
            ("system/cpu/cpu0/cpufreq/cpuinfo_max_freq", "4000000\n"),
            ("system/cpu/cpu1/cpufreq/cpuinfo_max_freq", "5000000\n"),
        ] {
            let file = devices.path().join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, text).unwrap();
        }
        assert_eq!(Vec::from_iter(cpus(&devices.path().join("system/cpu")).iter().map(|cpu| cpu.speed)), [56, 100]);
    }

    #[test]
    fn finds_hardware_threads_that_are_numbered_apart() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("online"), "0-3\n").unwrap();
        for index in 0..4 {
            let (folder, side) = (root.path().join(format!("cpu{index}")), index % 2);
            fs::create_dir_all(folder.join("topology")).unwrap();
            fs::create_dir(folder.join(format!("node{side}"))).unwrap();
            fs::write(folder.join("topology/physical_package_id"), format!("{side}\n")).unwrap();
            fs::write(folder.join("topology/thread_siblings_list"), format!("{side},{}\n", side + 2)).unwrap();
        }
        let found: Vec<_> =
            Machine::new(cpus(root.path())).cpus().iter().map(|c| (c.index, c.core, c.numa, c.package)).collect();
        assert_eq!(found, [(0, 0, 0, 0), (2, 0, 0, 0), (1, 1, 1, 1), (3, 1, 1, 1)]);
    }
}
