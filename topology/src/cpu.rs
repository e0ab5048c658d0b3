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
    /// Its estimated speed, in percent of the machine's fastest. It is below 100 on the efficiency cores of a hybrid.
    pub speed: u32,
}

impl Cpu {
    pub(crate) const FULL_SPEED: u32 = 100;

    /// One of which nothing is known but its number: a core of the first package.
    #[cfg(test)]
    pub(crate) fn lone(index: usize) -> Self {
        Self { index, core: index, cache: 0, numa: 0, package: 0, speed: Self::FULL_SPEED }
    }
}
