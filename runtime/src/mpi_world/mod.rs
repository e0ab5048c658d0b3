//! The world that MPI provides. It uses only what the standard defines, so any implementation will do.
//!
//! MPI is called by one thread at a time: by the job between runs, and under the network's lock during them.
#![allow(unsafe_code)]

mod post;
mod window;

use std::thread;
use std::time::{Duration, Instant};

use mpi::datatype::PartitionMut;
use mpi::environment::{Universe, threading_support};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use mpi::{Count, Threading};

use crate::Failure;
use crate::links::nap;
use crate::world::{Post, Window, World};

/// MPI counts in 32 bits, so anything longer goes in pieces.
const PIECE_BYTES: usize = 1 << 30;

pub(crate) struct MpiWorld {
    all: SimpleCommunicator,
    /// The ranks that share memory with this one.
    machine: SimpleCommunicator,
    machines: Vec<usize>,
    /// Finalises MPI when dropped, and so comes last.
    universe: Option<Universe>,
}

// SAFETY: at the serialised level of threading, which `within` demands, handles may be used from any thread.
unsafe impl Send for MpiWorld {}

impl MpiWorld {
    /// All ranks. It starts MPI, unless the application has.
    pub fn start() -> Result<Self, Failure> {
        let universe = mpi::initialize_with_threading(Threading::Serialized).map(|(universe, _)| universe);
        let mut world = Self::within(&SimpleCommunicator::world())?;
        world.universe = universe;
        Ok(world)
    }

    pub fn within(communicator: &impl Communicator) -> Result<Self, Failure> {
        if threading_support() < Threading::Serialized {
            return Err(Failure::refused("MPI must be started with MPI_THREAD_SERIALIZED or MPI_THREAD_MULTIPLE"));
        }
        let all = communicator.duplicate();
        let machine = all.split_shared(all.rank());
        let mut lowest = all.rank() as usize;
        machine.process_at_rank(0).broadcast_into(&mut lowest);
        let mut machines = vec![0; all.size() as usize];
        all.all_gather_into(&lowest, &mut machines[..]);
        Ok(Self { all, machine, machines, universe: None })
    }

    /// Waits for all ranks. MPI's own waiting spins, and would take a core from a rank that still works.
    fn assemble(&self) {
        let (mut barrier, start) = (self.all.immediate_barrier(), Instant::now());
        while let Err(pending) = barrier.test() {
            barrier = pending;
            if start.elapsed() < Duration::from_micros(200) { thread::yield_now() } else { thread::sleep(nap(start)) }
        }
    }

    fn lengths(&self, length: usize) -> Vec<usize> {
        self.assemble();
        let mut lengths = vec![0; self.machines.len()];
        self.all.all_gather_into(&length, &mut lengths[..]);
        lengths
    }
}

impl World for MpiWorld {
    fn rank(&self) -> usize {
        self.all.rank() as usize
    }

    fn machines(&self) -> &[usize] {
        &self.machines
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let counts: Vec<Count> = self.lengths(bytes.len()).into_iter().map(|length| length as Count).collect();
        let starts: Vec<Count> =
            counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut joined = vec![0u8; counts.iter().sum::<Count>() as usize];
        self.all.all_gather_varcount_into(bytes, &mut PartitionMut::new(&mut joined[..], &counts[..], &starts[..]));
        starts.iter().zip(&counts).map(|(&start, &count)| joined[start as usize..][..count as usize].to_vec()).collect()
    }

    fn gather(&self, bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
        let lengths = self.lengths(bytes.len());
        if self.rank() != 0 {
            bytes.chunks(PIECE_BYTES).for_each(|piece| self.all.process_at_rank(0).send(piece));
            return None;
        }
        let others = (1..).zip(&lengths[1..]).map(|(rank, &length)| {
            let mut bytes = vec![0u8; length];
            for piece in bytes.chunks_mut(PIECE_BYTES) {
                self.all.process_at_rank(rank).receive_into(piece);
            }
            bytes
        });
        Some([bytes.to_vec()].into_iter().chain(others).collect())
    }

    fn share_memory(&self, words: usize) -> Option<Box<dyn Window + '_>> {
        let ranks = (0..self.machines.len()).filter(|&rank| self.machines[rank] == self.machines[self.rank()]);
        window::SharedWindow::new(&self.machine, ranks, words).map(|window| Box::new(window) as _)
    }

    fn open_post(&self) -> Option<Box<dyn Post>> {
        (self.all.size() > 1).then(|| Box::new(post::MpiPost::new(&self.all)) as _)
    }

    fn abort(&self, status: u8) -> ! {
        // On any other communicator, MPICH ends the caller alone.
        SimpleCommunicator::world().abort(status.into())
    }
}
