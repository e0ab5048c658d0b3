//! The only user of hwloc: copies its tree into plain data, and binds threads.
//!
//! `hwloc2` gives the objects and the bitmaps. Its own loader takes descriptions only through the environment, and
//! gives the real machine for a bad one, so topologies are loaded through the C interface.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_ulong, c_void};
use std::io::Read;
use std::path::Path;
use std::sync::OnceLock;
use std::{env, fs, io, iter, mem, ptr, slice};

use hwloc2::{CpuBindFlags, CpuSet, TopologyObject};

use crate::kind::{self, Kind};
use crate::{Cpu, Error};

type Handle = *mut c_void;

unsafe extern "C" {
    safe fn hwloc_get_api_version() -> c_uint;
    safe fn hwloc_obj_type_string(number: c_int) -> *const c_char;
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

/// `hwloc_cpukinds_get_info`, which gives a kind's CPUs, its rank, and its attributes as pairs of a name and a value.
type KindInfo = unsafe extern "C" fn(
    topology: Handle,
    kind: c_uint,
    cpus: *mut c_void,
    efficiency: *mut c_int,
    count: *mut c_uint,
    attributes: *mut *const [*const c_char; 2],
    flags: c_ulong,
) -> c_int;

/// The version of hwloc whose structures `hwloc2` copies. Another may lay them out differently.
const MAJOR_VERSION: c_uint = 2;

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
    /// This machine. `None` also with an unknown hwloc, and where `HWLOC_SYNTHETIC` or `HWLOC_XMLFILE` puts another
    /// machine in its place.
    pub fn current() -> Option<&'static Self> {
        static CURRENT: OnceLock<Option<Topology>> = OnceLock::new();
        let load = || {
            check_version(hwloc_get_api_version()).ok()?;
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
        check_version(hwloc_get_api_version())?;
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
        check_version(hwloc_get_api_version())?;
        let mut start = Vec::new();
        let read = fs::File::open(file).and_then(|file| file.take(1024).read_to_end(&mut start));
        read.map_err(|cause| Error::new(format!("cannot read {name}: {cause}")))?;
        let path = CString::new(file.as_os_str().as_encoded_bytes()).ok();
        // SAFETY: the topology is initialised and not yet loaded, and the path is a C string.
        let topology = path.and_then(|path| Self::load(|h| unsafe { hwloc_topology_set_xml(h, path.as_ptr()) }));
        topology.ok_or_else(|| {
            Error::new(match xml_version(&String::from_utf8_lossy(&start)).filter(|&major| major > MAJOR_VERSION) {
                Some(major) => format!(
                    "{name} was written by hwloc {major}, and this program has hwloc {MAJOR_VERSION}. Write it with \
                     `lstopo --export-xml-flags v{MAJOR_VERSION} machine.xml`"
                ),
                None => {
                    format!("{name} is not an hwloc XML topology. Write one with `lstopo machine.xml` on that machine")
                }
            })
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
            let above = |name: &CStr| {
                let mut ancestors = iter::successors(thread.parent(), |object| object.parent());
                ancestors.find(|object| type_name(object) == name).map(|object| object.logical_index() as usize)
            };
            Cpu {
                index: thread.os_index() as usize,
                core: above(c"Core").unwrap_or(thread.logical_index() as usize),
                cache: above(c"L3Cache").unwrap_or(0),
                // Listing NUMA nodes as objects panics in hwloc2.
                numa: thread.nodeset().and_then(|nodes| usize::try_from(nodes.first()).ok()).unwrap_or(0),
                package: above(c"Package").unwrap_or(0),
                speed: Cpu::FULL_SPEED,
            }
        });
        let (mut cpus, kinds) = (Vec::from_iter(cpus), self.kinds());
        let kind_of = |cpu: &Cpu| kinds.iter().find(|(set, _)| set.is_set(cpu.index as u32)).map(|&(_, kind)| kind);
        let kinds: Vec<_> = cpus.iter().map(|cpu| kind_of(cpu).unwrap_or_default()).collect();
        kind::rate(&mut cpus, &kinds);
        cpus
    }

    /// The kinds of CPU, each with its members. hwloc has had them since 2.4, so the call is looked up and not linked.
    fn kinds(&self) -> Vec<(CpuSet, Kind)> {
        // SAFETY: the symbol is absent, which gives `None`, or has this signature in every hwloc 2.
        let info: Option<KindInfo> =
            unsafe { mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"hwloc_cpukinds_get_info".as_ptr())) };
        let describe = |number| {
            let (set, mut count, mut first) = (CpuSet::new(), 0, ptr::null());
            // SAFETY: the topology is loaded, and hwloc writes only the bitmap and the two results. It fails past the
            // last kind. The attributes are C strings that live as long as the topology.
            let attributes: Vec<[&CStr; 2]> = unsafe {
                let bitmap = set.as_ptr().cast_mut().cast();
                (info?(self.0, number, bitmap, ptr::null_mut(), &mut count, &mut first, 0) == 0).then_some(())?;
                let pairs = if count == 0 { &[] } else { slice::from_raw_parts(first, count as usize) };
                pairs.iter().map(|pair| pair.map(|text| CStr::from_ptr(text))).collect()
            };
            let number = |name| attributes.iter().find(|pair| pair[0] == name)?[1].to_str().ok()?.parse().ok();
            let is_atom = attributes.contains(&[c"CoreType", c"IntelAtom"]);
            Some((set, Kind { capacity: number(c"LinuxCapacity"), frequency: number(c"FrequencyMaxMHz"), is_atom }))
        };
        (0..).map_while(describe).collect()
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

/// `hwloc2`'s own enum lacks some types, such as a die, and to read one of those through it is undefined behaviour.
fn type_name(object: &TopologyObject) -> &'static CStr {
    // SAFETY: an object starts with its type, a C enum, and hwloc has a static name for any number.
    unsafe { CStr::from_ptr(hwloc_obj_type_string(ptr::from_ref(object).cast::<c_int>().read())) }
}

fn check_version(api: c_uint) -> Result<(), Error> {
    match api >> 16 {
        MAJOR_VERSION => Ok(()),
        major => Err(Error::new(format!(
            "this program has found hwloc {major}, and reads descriptions only through hwloc {MAJOR_VERSION}. Build it \
             against that"
        ))),
    }
}

/// The major version of the format, from the start of a file.
fn xml_version(start: &str) -> Option<c_uint> {
    start.split_once("<topology version=\"")?.1.split('.').next()?.parse().ok()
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
        assert_eq!(machine.cpus()[191], Cpu { index: 191, core: 95, cache: 11, numa: 3, package: 1, speed: 100 });
        assert_eq!(Machine::synthetic("package:2 core:48").unwrap().cores(), 96);
    }

    #[test]
    fn a_die_is_neither_a_package_nor_a_core() {
        let machine = Machine::synthetic("package:2 die:3 core:4 pu:2").unwrap();
        assert_eq!((machine.packages(), machine.cores()), (2, 24));
    }

    /// Two cores, of which the first is an efficiency core.
    fn hybrid(version: &str) -> Result<Machine, Error> {
        let object = |kind: &str, index: usize, cpus: u32, within: &str| {
            let sets =
                format!(r#"cpuset="{cpus:#x}" complete_cpuset="{cpus:#x}" nodeset="0x1" complete_nodeset="0x1""#);
            format!("<object type=\"{kind}\" os_index=\"{index}\" {sets}>\n{within}</object>\n")
        };
        let cores = [0, 1].map(|i| object("Core", i, 1 << i, &object("PU", i, 1 << i, ""))).concat();
        let machine = object("Machine", 0, 3, &(object("NUMANode", 0, 3, "") + &cores));
        let kinds = [(1, "IntelAtom", 4000), (2, "IntelCore", 5000)].map(|(cpus, name, frequency)| {
            let about =
                format!(r#"<info name="CoreType" value="{name}"/><info name="FrequencyMaxMHz" value="{frequency}"/>"#);
            format!("<cpukind cpuset=\"{cpus:#x}\">{about}</cpukind>\n")
        });
        let (file, kinds) = (tempfile::NamedTempFile::new().unwrap(), kinds.concat());
        let text = format!("<?xml version=\"1.0\"?>\n<topology version=\"{version}\">\n{machine}{kinds}</topology>\n");
        fs::write(&file, text).unwrap();
        Machine::from_xml(file.path())
    }

    #[test]
    fn reads_the_kinds_of_cores() {
        if hwloc_get_api_version() >= 0x2_04_00 {
            assert_eq!(Vec::from_iter(hybrid("2.0").unwrap().cpus().iter().map(|cpu| cpu.speed)), [56, 100]);
        }
    }

    #[test]
    fn a_later_hwloc_is_named() {
        // The last releases of hwloc 2 read the files of hwloc 3.
        assert!(hybrid("4.0").unwrap_err().to_string().contains("written by hwloc 4"));
        assert!(check_version(0x3_00_00).unwrap_err().to_string().contains("hwloc 3"));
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
