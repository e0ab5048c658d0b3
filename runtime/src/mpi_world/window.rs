//! Memory that the ranks of a machine share, as an MPI window.

use std::collections::BTreeMap;
use std::ffi::c_int;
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
    /// Collective on `machine`, whose members are `ranks` of the job. All get a window, or none does.
    pub fn new(machine: &SimpleCommunicator, ranks: impl Iterator<Item = usize>, words: usize) -> Option<Self> {
        let mut lengths = vec![0usize; machine.size() as usize];
        machine.all_gather_into(&words, &mut lengths[..]);
        if lengths.iter().all(|&length| length == 0) {
            return None;
        }
        let Some(handle) = allocate(machine, words * size_of::<AtomicU64>() + ALIGNMENT) else {
            tracing::warn!(
                "MPI gives the ranks of a node no shared memory, so they talk through its messages, which is slower. \
                 With Open MPI, add sm to the setting osc, as in OMPI_MCA_osc=sm,ucx"
            );
            return None;
        };

        let mut base: *mut u8 = ptr::null_mut();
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
        Some(window)
    }
}

/// Collective. Where only some ranks get the window it is left allocated, since it takes all of them to free it.
fn allocate(machine: &SimpleCommunicator, bytes: usize) -> Option<ffi::MPI_Win> {
    let (communicator, mut base) = (machine.as_raw(), ptr::null_mut::<u8>());
    // SAFETY: the communicator is valid and is the job's own, and MPI writes only the address and the handle.
    let (status, handle) = unsafe {
        let (mut handle, address) = (ffi::RSMPI_WIN_NULL, (&raw mut base).cast());
        ffi::MPI_Comm_set_errhandler(communicator, ffi::RSMPI_ERRORS_RETURN);
        let status =
            ffi::MPI_Win_allocate_shared(bytes as _, 1, ffi::RSMPI_INFO_NULL, communicator, address, &mut handle);
        ffi::MPI_Comm_set_errhandler(communicator, ffi::RSMPI_ERRORS_ARE_FATAL);
        (status, handle)
    };
    let mut statuses = vec![0; machine.size() as usize];
    machine.all_gather_into(&status, &mut statuses[..]);
    statuses.iter().all(|&status| status == ffi::MPI_SUCCESS as c_int).then_some(handle)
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
