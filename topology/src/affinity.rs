//! The CPUs that the calling thread may run on.
#![allow(unsafe_code)]

use std::{io, thread};

use crate::Error;

/// The CPUs that the calling thread may run on, in ascending order, as the operating system reports them.
pub fn allowed_cpus() -> Vec<usize> {
    system::mask().unwrap_or_else(|| (0..thread::available_parallelism().map_or(1, usize::from)).collect())
}

/// Binds the calling thread to one CPU. Threads that it starts later inherit the binding.
pub fn pin(cpu: usize) -> Result<(), Error> {
    bind(cpu).map_err(|cause| Error::new(format!("cannot bind a thread to CPU {cpu}: {cause}")))
}

fn bind(cpu: usize) -> io::Result<()> {
    #[cfg(feature = "hwloc")]
    if let Some(topology) = crate::hwloc::Topology::current() {
        return topology.bind_thread(cpu);
    }
    system::bind(cpu)
}

#[cfg(target_os = "linux")]
mod system {
    use std::io;

    use libc::c_ulong;

    use crate::cpu_list::MAX_CPUS;

    const BITS: usize = c_ulong::BITS as usize;

    pub fn mask() -> Option<Vec<usize>> {
        let mut words: [c_ulong; MAX_CPUS / BITS] = [0; _];
        // SAFETY: the kernel writes at most the given number of bytes, and a CPU set is an array of such words.
        let status = unsafe { libc::sched_getaffinity(0, size_of_val(&words), words.as_mut_ptr().cast()) };
        let end = BITS * (words.iter().rposition(|&word| word != 0)? + 1);
        (status == 0).then(|| (0..end).filter(|cpu| (words[cpu / BITS] >> (cpu % BITS)) & 1 == 1).collect())
    }

    pub fn bind(cpu: usize) -> io::Result<()> {
        let mut words: [c_ulong; MAX_CPUS / BITS] = [0; _];
        *words.get_mut(cpu / BITS).ok_or(io::ErrorKind::InvalidInput)? = 1 << (cpu % BITS);
        // SAFETY: the kernel reads at most the given number of bytes.
        let status = unsafe { libc::sched_setaffinity(0, size_of_val(&words), words.as_ptr().cast()) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;

    pub fn mask() -> Option<Vec<usize>> {
        None
    }

    pub fn bind(_: usize) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn pinning_binds_the_calling_thread_alone() {
        let before = allowed_cpus();
        for &cpu in &before {
            assert_eq!(thread::spawn(move || pin(cpu).map(|()| allowed_cpus())).join().unwrap(), Ok(vec![cpu]));
        }
        assert_eq!(allowed_cpus(), before);
        assert!(pin(60_000).is_err());
    }
}
