//! Memory that the ranks of a machine share, as an MPI window.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, fence};
use std::{ptr, slice};

use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator, CommunicatorCollectives};

use crate::world::Window;

/// Two cache lines, which processors fetch together. MPI aligns a window to 8 bytes only.
const ALIGNMENT: usize = 128;

pub(super) struct SharedWindow {
    handle: ffi::MPI_Win,
    /// The start and the words of each segment, by its rank in the job.
    segments: BTreeMap<usize, (*const AtomicU64, usize)>,
}

// SAFETY: through a shared reference only atomic words can be reached.
unsafe impl Sync for SharedWindow {}

impl SharedWindow {
    /// Collective on `machine`, whose members are `ranks` of the job.
    pub fn new(machine: &SimpleCommunicator, ranks: impl Iterator<Item = usize>, words: usize) -> Self {
        let mut lengths = vec![0usize; machine.size() as usize];
        machine.all_gather_into(&words, &mut lengths[..]);
        let bytes = (words * size_of::<AtomicU64>() + ALIGNMENT) as ffi::MPI_Aint;
        let mut base: *mut u8 = ptr::null_mut();
        // SAFETY: the communicator is valid, and MPI writes only the address and the handle.
        let handle = unsafe {
            let mut handle = ffi::RSMPI_WIN_NULL;
            let address = (&raw mut base).cast();
            ffi::MPI_Win_allocate_shared(bytes, 1, ffi::RSMPI_INFO_NULL, machine.as_raw(), address, &mut handle);
            handle
        };

        let mut window = Self { handle, segments: BTreeMap::new() };
        for ((member, rank), length) in (0..).zip(ranks).zip(lengths) {
            let (mut size, mut unit) = (0, 0);
            // SAFETY: the window is valid, `member` is one of its ranks, and MPI writes only the three results.
            unsafe { ffi::MPI_Win_shared_query(handle, member, &mut size, &mut unit, (&raw mut base).cast()) };
            // Memory is mapped by whole pages, so every process finds the same padding.
            window.segments.insert(rank, (base.wrapping_add(base.addr().wrapping_neg() % ALIGNMENT).cast(), length));
            if member == machine.rank() {
                window.segment(rank).iter().for_each(|word| word.store(0, Relaxed));
            }
        }
        fence(SeqCst);
        machine.barrier();
        fence(SeqCst);
        window
    }
}

impl Window for SharedWindow {
    fn segment(&self, rank: usize) -> &[AtomicU64] {
        let (start, words) = self.segments[&rank];
        // SAFETY: the rank allocated these words and room to align them. They stay mapped until the window is dropped,
        // and every process touches them only as atomics.
        unsafe { slice::from_raw_parts(start, words) }
    }
}

impl Drop for SharedWindow {
    fn drop(&mut self) {
        // SAFETY: the window is valid, and no borrowed segment outlives it.
        unsafe { ffi::MPI_Win_free(&mut self.handle) };
    }
}
