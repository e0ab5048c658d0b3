//! The memory and CPU time that this process may take, from `/proc` and its control groups.

use std::fs;
use std::path::{Path, PathBuf};

/// The bytes that this machine can still give, within the limit of the process's control group.
pub fn available_memory() -> Option<u64> {
    let machine = field(Path::new("/proc/meminfo"), "MemAvailable:").map(|kib| kib * 1024);
    own_groups("memory").iter().filter_map(|group| memory_left(group)).chain(machine).min()
}

/// The bytes that this process may hold in all, where `ulimit -v` or `ulimit -d` sets a limit. What it has mapped and
/// not used, such as its threads' stacks, counts against those limits, and so is taken off.
pub fn process_limit() -> Option<u64> {
    usable_space(Path::new("/proc/self"))
}

/// The peak resident size of this process in bytes, or 0 where the system does not tell.
pub fn peak_memory() -> u64 {
    field(Path::new("/proc/self/status"), "VmHWM:").map_or(0, |kib| kib * 1024)
}

/// How many CPUs' worth of time the process's control group grants, if it sets a quota.
pub fn cpu_quota() -> Option<f64> {
    own_groups("cpu").iter().filter_map(|group| quota(group)).min_by(f64::total_cmp)
}

/// The seconds for which the calling thread has been ready to run while others had its CPU, or 0 where the system does
/// not tell.
pub fn preempted_seconds() -> f64 {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    statistics.split(' ').nth(1).and_then(|nanoseconds| nanoseconds.parse().ok()).unwrap_or(0.0) / 1e9
}

fn usable_space(process: &Path) -> Option<u64> {
    let limits = fs::read_to_string(process.join("limits")).ok()?;
    let bytes = |key| field(&process.join("status"), key).map(|kib| kib * 1024);
    let usable = |(name, mapped)| {
        let soft = limits.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?;
        Some(soft.parse::<u64>().ok()?.saturating_sub(bytes(mapped)?.saturating_sub(bytes("RssAnon:")?)))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(usable).min()
}

fn memory_left(group: &Path) -> Option<u64> {
    let left = |limit, used, reclaimable: [&str; 2]| {
        let (limit, used) = (number(&group.join(limit))?, number(&group.join(used))?);
        let cache: u64 = reclaimable.iter().filter_map(|key| field(&group.join("memory.stat"), key)).sum();
        Some(limit.saturating_sub(used.saturating_sub(cache)))
    };
    left("memory.max", "memory.current", ["inactive_file", "active_file"]).or_else(|| {
        left("memory.limit_in_bytes", "memory.usage_in_bytes", ["total_inactive_file", "total_active_file"])
    })
}

fn quota(group: &Path) -> Option<f64> {
    let (time, period): (u64, u64) = match fs::read_to_string(group.join("cpu.max")) {
        Ok(text) => {
            let (time, period) = text.trim().split_once(' ')?;
            (time.parse().ok()?, period.parse().ok()?)
        }
        Err(_) => (number(&group.join("cpu.cfs_quota_us"))?, number(&group.join("cpu.cfs_period_us"))?),
    };
    (period > 0).then(|| time as f64 / period as f64)
}

fn own_groups(controller: &str) -> Vec<PathBuf> {
    groups(&fs::read_to_string("/proc/self/cgroup").unwrap_or_default(), controller)
}

/// The folders of a process's groups and of their ancestors, in either version of the hierarchy: any may set a limit.
fn groups(membership: &str, controller: &str) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    for line in membership.lines() {
        let [_, controllers, path] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        if controllers.is_empty() || controllers.split(',').any(|name| name == controller) {
            let mount = Path::new("/sys/fs/cgroup").join(controllers);
            folders.extend(Path::new(path.trim_start_matches('/')).ancestors().map(|group| mount.join(group)));
        }
    }
    folders
}

/// `None` also for "max" and "-1", which stand for no limit.
fn number(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

fn field(file: &Path, key: &str) -> Option<u64> {
    fs::read_to_string(file).ok()?.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        if words.next()? == key { words.next()?.parse().ok() } else { None }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn group(files: &[(&str, &str)]) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
        folder
    }

    #[test]
    fn reads_quotas_of_both_versions() {
        assert_eq!(quota(group(&[("cpu.max", "250000 100000\n")]).path()), Some(2.5));
        assert_eq!(quota(group(&[("cpu.max", "max 100000\n")]).path()), None);
        assert_eq!(quota(group(&[("cpu.cfs_quota_us", "500\n"), ("cpu.cfs_period_us", "1000\n")]).path()), Some(0.5));
        assert_eq!(quota(group(&[("cpu.cfs_quota_us", "-1\n"), ("cpu.cfs_period_us", "1000\n")]).path()), None);
    }

    #[test]
    fn the_page_cache_counts_as_free() {
        let stat = ("memory.stat", "anon 5\nactive_file 100\ninactive_file 200\n");
        assert_eq!(memory_left(group(&[("memory.max", "1000"), ("memory.current", "900"), stat]).path()), Some(400));
        assert_eq!(memory_left(group(&[("memory.max", "max"), ("memory.current", "900"), stat]).path()), None);
    }

    #[test]
    fn the_tighter_soft_limit_bounds_the_address_space() {
        let left = |space: &str, data: &str| {
            let limits = format!("Max data size  {data}  unlimited  bytes\nMax address space  {space}  99999  bytes\n");
            usable_space(
                group(&[("limits", &limits), ("status", "VmSize:\t 6 kB\nRssAnon:\t 2 kB\nVmData:\t 3 kB\n")]).path(),
            )
        };
        assert_eq!(left("unlimited", "unlimited"), None);
        assert_eq!([left("5096", "unlimited"), left("5096", "1524")], [Some(1000), Some(500)]);
    }

    #[test]
    fn every_ancestor_may_set_a_limit() {
        let expected = ["cpu,cpuacct/job", "cpu,cpuacct", "a/b", "a", ""].map(|g| Path::new("/sys/fs/cgroup").join(g));
        assert_eq!(groups("3:cpuset:/x\n2:cpu,cpuacct:/job\n0::/a/b\n", "cpu"), expected);
    }

    #[test]
    fn the_peak_includes_memory_that_was_freed() {
        drop(std::hint::black_box(vec![1u8; 32 << 20]));
        assert!(peak_memory() >= 30 << 20);
    }
}
