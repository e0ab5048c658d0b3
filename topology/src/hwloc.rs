//! The only user of hwloc: copies its tree into plain data, and binds threads.
//!
//! `hwloc2` gives the objects and the bitmaps. Its own loader takes descriptions only through the environment, and
//! gives the real machine for a bad one, so topologies are loaded through the C interface.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_uint, c_ulong, c_void};
use std::path::Path;
use std::sync::OnceLock;
use std::{env, fs, io, iter, ptr};

use hwloc2::{CpuBindFlags, CpuSet, ObjectType, TopologyObject};

use crate::{Cpu, Error};

type Handle = *mut c_void;

unsafe extern "C" {
    fn hwloc_topology_init(topology: *mut Handle) -> c_int;
    fn hwloc_topology_set_components(topology: Handle, flags: c_ulong, name: *const c_char) -> c_int;
    fn hwloc_topology_set_synthetic(topology: Handle, description: *const c_char) -> c_int;
    fn hwloc_topology_set_xml(topology: Handle, path: *const c_char) -> c_int;
    fn hwloc_topology_load(topology: Handle) -> c_int;
    fn hwloc_topology_destroy(topology: Handle);
    fn hwloc_topology_is_thissystem(topology: Handle) -> c_int;
    fn hwloc_topology_get_depth(topology: Handle) -> c_int;
    fn hwloc_get_obj_by_depth(topology: Handle, depth: c_int, index: c_uint) -> *const c_void;
    fn hwloc_set_cpubind(topology: Handle, set: *const c_void, flags: c_int) -> c_int;
}

const BLACKLIST: c_ulong = 1;

/// hwloc's time grows with the square of a synthetic machine's size.
const MAX_SYNTHETIC_CPUS: usize = 8192;

/// A loaded hwloc topology.
pub(crate) struct Topology(Handle);

// SAFETY: hwloc ties a topology to no thread.
unsafe impl Send for Topology {}
// SAFETY: a topology is never modified once loaded, and hwloc allows concurrent reading and binding.
unsafe impl Sync for Topology {}

impl Topology {
    /// This machine. `None` also where `HWLOC_SYNTHETIC` or `HWLOC_XMLFILE` puts another in its place.
    pub fn current() -> Option<&'static Self> {
        static CURRENT: OnceLock<Option<Topology>> = OnceLock::new();
        let load = || {
            let topology = Self::load(|handle| {
                // The x86 component visits every CPU to learn what Linux already tells.
                if cfg!(target_os = "linux") {
                    // SAFETY: the topology is initialised and not yet loaded, and the name is a C string.
                    unsafe { hwloc_topology_set_components(handle, BLACKLIST, c"x86".as_ptr()) };
                }
                0
            })?;
            // SAFETY: the topology is loaded.
            (unsafe { hwloc_topology_is_thissystem(topology.0) } == 1).then_some(topology)
        };
        CURRENT.get_or_init(|| without_plugins(load)).as_ref()
    }

    pub fn synthetic(description: &str) -> Result<Self, Error> {
        if synthetic_size(description) > MAX_SYNTHETIC_CPUS {
            return Err(Error::new(format!(
                "the machine \"{description}\" has more than {MAX_SYNTHETIC_CPUS} CPUs: describe one node, not the cluster"
            )));
        }
        // hwloc reads the last level as hardware threads, whatever its name.
        let last = description.split_whitespace().last().unwrap_or_default().to_lowercase();
        let threads = if last.starts_with("core") { " pu:1" } else { "" };
        let text = CString::new(format!("{description}{threads}")).ok().filter(|_| !last.is_empty());
        // SAFETY: the topology is initialised and not yet loaded, and the description is a C string.
        let topology = text.and_then(|text| Self::load(|h| unsafe { hwloc_topology_set_synthetic(h, text.as_ptr()) }));
        topology.ok_or_else(|| {
            Error::new(format!(
                "\"{description}\" is not a synthetic machine. List the levels from the top, each with its count \
                 in the level above, as in \"package:2 numa:2 core:24 pu:2\""
            ))
        })
    }

    pub fn from_xml(file: &Path) -> Result<Self, Error> {
        let name = file.display();
        fs::File::open(file).map_err(|cause| Error::new(format!("cannot read {name}: {cause}")))?;
        let path = CString::new(file.as_os_str().as_encoded_bytes()).ok();
        // SAFETY: the topology is initialised and not yet loaded, and the path is a C string.
        let topology = path.and_then(|path| Self::load(|h| unsafe { hwloc_topology_set_xml(h, path.as_ptr()) }));
        topology.ok_or_else(|| {
            Error::new(format!(
                "{name} is not an hwloc XML topology. Write one with `lstopo machine.xml` on that machine"
            ))
        })
    }

    fn load(configure: impl FnOnce(Handle) -> c_int) -> Option<Self> {
        let mut handle = ptr::null_mut();
        // SAFETY: hwloc only writes the new handle.
        let topology = (unsafe { hwloc_topology_init(&mut handle) } == 0).then(|| Self(handle))?;
        // SAFETY: the topology is initialised, and this is its only load.
        let loaded = configure(handle) == 0 && unsafe { hwloc_topology_load(handle) } == 0;
        (loaded && topology.hardware_threads().next().is_some()).then_some(topology)
    }

    fn hardware_threads(&self) -> impl Iterator<Item = &TopologyObject> {
        // SAFETY: the topology is loaded, its deepest level holds the hardware threads, `TopologyObject` has the
        // layout of hwloc's objects, and they live as long as the topology.
        let first = unsafe {
            hwloc_get_obj_by_depth(self.0, hwloc_topology_get_depth(self.0) - 1, 0).cast::<TopologyObject>().as_ref()
        };
        iter::successors(first, |object| object.next_cousin())
    }

    pub fn cpus(&self) -> Vec<Cpu> {
        let cpus = self.hardware_threads().map(|thread| {
            let above = |is_wanted: fn(ObjectType) -> bool| {
                let mut ancestors = iter::successors(thread.parent(), |object| object.parent());
                ancestors.find(|object| is_wanted(object.object_type())).map(|object| object.logical_index() as usize)
            };
            Cpu {
                index: thread.os_index() as usize,
                core: above(|kind| matches!(kind, ObjectType::Core)).unwrap_or(thread.logical_index() as usize),
                cache: above(|kind| matches!(kind, ObjectType::L3Cache)).unwrap_or(0),
                // Listing NUMA nodes as objects panics in hwloc2.
                numa: thread.nodeset().and_then(|nodes| usize::try_from(nodes.first()).ok()).unwrap_or(0),
                package: above(|kind| matches!(kind, ObjectType::Package)).unwrap_or(0),
            }
        });
        cpus.collect()
    }

    pub fn bind_thread(&self, cpu: usize) -> io::Result<()> {
        let set = CpuSet::from(u32::try_from(cpu).map_err(io::Error::other)?);
        // SAFETY: the topology is loaded, and the bitmap outlives the call.
        let status = unsafe { hwloc_set_cpubind(self.0, set.as_ptr().cast(), CpuBindFlags::CPUBIND_THREAD.bits()) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

impl Drop for Topology {
    fn drop(&mut self) {
        // SAFETY: the handle is initialised, and no borrowed object outlives `self`.
        unsafe { hwloc_topology_destroy(self.0) }
    }
}

/// The product of the counts in a description, leaving out attributes such as `(memory=64GB)`.
fn synthetic_size(description: &str) -> usize {
    let outside_attributes = description.split(['(', ')']).step_by(2).flat_map(str::split_whitespace);
    let counts = outside_attributes.filter_map(|level| level.rsplit(':').next()?.parse::<u128>().ok());
    counts.fold(1, u128::saturating_mul).try_into().unwrap_or(usize::MAX)
}

/// hwloc's plug-ins find GPUs and PCI devices, and loading them takes longer than all the rest. Only the environment
/// turns them off, so this is done only while the process has one thread.
fn without_plugins<T>(load: impl FnOnce() -> T) -> T {
    const PATH: &str = "HWLOC_PLUGINS_PATH";
    let alone = fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1);
    if !alone || env::var_os(PATH).is_some() {
        return load();
    }
    // SAFETY: no other thread exists that could read the environment.
    unsafe { env::set_var(PATH, "") };
    let loaded = load();
    // SAFETY: as above, since hwloc starts no thread without its plug-ins.
    unsafe { env::remove_var(PATH) };
    loaded
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Machine;

    #[test]
    fn copies_a_synthetic_machine() {
        let machine = Machine::synthetic("package:2 numa:2 l3:3 core:8 pu:2").unwrap();
        assert_eq!((machine.packages(), machine.numa_nodes(), machine.cores()), (2, 4, 96));
        assert_eq!(machine.cpus()[191], Cpu { index: 191, core: 95, cache: 11, numa: 3, package: 1 });
        assert_eq!(Machine::synthetic("package:2 core:48").unwrap().cores(), 96);
    }

    #[test]
    fn a_bad_description_is_never_the_real_machine() {
        for description in ["", " ", "two sockets", "package:0 pu:1", "pu:2 package:2", "core:99999999999 pu:9", "\0"] {
            assert!(Machine::synthetic(description).is_err(), "{description}");
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "<html></html>").unwrap();
        assert!(Machine::from_xml(file.path()).is_err());
        assert!(Machine::from_xml(Path::new("absent.xml")).is_err());
    }
}
