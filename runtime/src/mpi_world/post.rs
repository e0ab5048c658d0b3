//! Batches between ranks, as non-blocking MPI messages that own their memory.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::thread;

use mpi::collective::SystemOperation;
use mpi::ffi;
use mpi::point_to_point::Status;
use mpi::request::Request;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator, CommunicatorCollectives, Equivalence};

use crate::world::Post;

const TAG: c_int = 0;
const MAX_SPARES: usize = 64;
/// The words of all spares together: those of a steady exchange fit, and the batches that move a mesh do not stay.
const SPARE_WORDS: usize = 1 << 17;

/// A batch whose memory is MPI's until the request is complete.
struct InFlight {
    request: ffi::MPI_Request,
    peer: c_int,
    batch: Vec<f64>,
}

impl InFlight {
    fn is_complete(&mut self) -> bool {
        let mut complete = 0;
        // SAFETY: the request is active, or null once it has completed, and MPI allows both.
        unsafe { ffi::MPI_Test(&mut self.request, &mut complete, ffi::RSMPI_STATUS_IGNORE) };
        complete != 0
    }
}

pub(super) struct MpiPost {
    all: SimpleCommunicator,
    outgoing: Vec<InFlight>,
    /// In the order in which they were matched.
    incoming: Vec<InFlight>,
    spares: Vec<Vec<f64>>,
    /// The batches sent to each rank, and those taken from all.
    sent: Vec<u64>,
    taken: u64,
    barrier: Option<Request<'static, ()>>,
}

// SAFETY: MPI runs at the serialised level, and during a run every call of it goes through the one post.
unsafe impl Send for MpiPost {}

impl MpiPost {
    pub fn new(ranks: &SimpleCommunicator) -> Self {
        let (all, sent) = (ranks.duplicate(), vec![0; ranks.size() as usize]);
        Self { all, outgoing: Vec::new(), incoming: Vec::new(), spares: Vec::new(), sent, taken: 0, barrier: None }
    }

    /// Begins to receive a batch that another rank has announced, and tells whether there was one.
    fn accept(&mut self) -> bool {
        let (mut found, mut message, mut status) = (0, MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: the communicator is valid, and MPI has written the message and its status if it found one.
        let (mut message, status) = unsafe {
            let (source, all) = (ffi::RSMPI_ANY_SOURCE, self.all.as_raw());
            ffi::MPI_Improbe(source, TAG, all, &mut found, message.as_mut_ptr(), status.as_mut_ptr());
            if found == 0 {
                return false;
            }
            (message.assume_init(), Status::from_raw(status.assume_init()))
        };
        let (count, mut batch) = (status.count(f64::equivalent_datatype()), self.blank());
        batch.resize(count as usize, 0.0);
        // SAFETY: the batch has room for the message, and is not touched or freed until the request is complete.
        let request = unsafe {
            let mut request = ffi::RSMPI_REQUEST_NULL;
            ffi::MPI_Imrecv(batch.as_mut_ptr().cast(), count, ffi::RSMPI_DOUBLE, &mut message, &mut request);
            request
        };
        self.incoming.push(InFlight { request, peer: status.source_rank(), batch });
        true
    }
}

impl Post for MpiPost {
    fn blank(&mut self) -> Vec<f64> {
        self.spares.pop().unwrap_or_default()
    }

    fn recycle(&mut self, mut batch: Vec<f64>) {
        let words = self.spares.iter().chain([&batch]).map(Vec::capacity).sum::<usize>();
        if self.spares.len() < MAX_SPARES && words <= SPARE_WORDS {
            batch.clear();
            self.spares.push(batch);
        }
    }

    fn send(&mut self, rank: usize, batch: Vec<f64>) {
        let (peer, count) = (rank as c_int, c_int::try_from(batch.len()).expect("a batch is under 16 GiB"));
        // SAFETY: the batch is not touched or freed until the request is complete.
        let request = unsafe {
            let (mut request, all) = (ffi::RSMPI_REQUEST_NULL, self.all.as_raw());
            ffi::MPI_Isend(batch.as_ptr().cast(), count, ffi::RSMPI_DOUBLE, peer, TAG, all, &mut request);
            request
        };
        self.outgoing.push(InFlight { request, peer, batch });
        self.sent[rank] += 1;
    }

    fn poll(&mut self) -> Option<Vec<f64>> {
        // Every test moves all traffic, so one that fails is enough.
        while self.outgoing.first_mut().is_some_and(InFlight::is_complete) {
            let sent = self.outgoing.remove(0);
            self.recycle(sent.batch);
        }
        while self.accept() {}
        let ready = (0..self.incoming.len()).find(|&place| {
            let peer = self.incoming[place].peer;
            self.incoming[..place].iter().all(|earlier| earlier.peer != peer) && self.incoming[place].is_complete()
        })?;
        self.taken += 1;
        Some(self.incoming.remove(ready).batch)
    }

    fn all_finished(&mut self) -> bool {
        self.barrier = self.barrier.take().unwrap_or_else(|| self.all.immediate_barrier()).test().err();
        self.barrier.is_none()
    }
}

impl Drop for MpiPost {
    /// Takes in all that is still on the way, so that nothing of this run reaches the next.
    fn drop(&mut self) {
        if thread::panicking() {
            SimpleCommunicator::world().abort(1);
        }
        let mut expected = 0u64;
        self.all.reduce_scatter_block_into(&self.sent[..], &mut expected, SystemOperation::sum());
        while self.taken < expected || !self.outgoing.is_empty() {
            if self.poll().is_none() {
                thread::yield_now();
            }
        }
    }
}
