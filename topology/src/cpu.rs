//! The unit that a machine is described in.

use serde::Serialize;

/// One hardware thread. Two CPUs share a part of the machine if they have the same number for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cpu {
    /// The operating system's number, as `taskset` takes it.
    pub index: usize,
    /// Its core.
    pub core: usize,
    /// Its last-level cache.
    pub cache: usize,
    /// Its nearest NUMA node.
    pub numa: usize,
    /// Its package, or socket.
    pub package: usize,
}
