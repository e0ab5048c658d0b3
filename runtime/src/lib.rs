//! Actors that are pinned to cores and exchange messages, on one thread or across a cluster.
//!
//! A [`Job`] is the set of processes, or ranks, that a launcher started; without a launcher it is this process alone.
//! [`Job::run`] starts one [`Actor`] for each core of each rank. Actors share nothing mutable. Their messages take the
//! cheapest way there is: a queue within a rank, a ring in shared memory within a node, and MPI only between nodes.
//!
//! ```
//! use macrohdg_runtime::{Job, Options};
//!
//! let options = Options::with_threads(3);
//! let totals = Job::start()?.run(&options, |actor| {
//!     let (id, count) = (actor.id(), actor.count());
//!     actor.send((id + 1) % count, &[id as f64]);
//!     actor.flush();
//!     let mut total = [actor.receive((id + count - 1) % count, |values| values[0])?];
//!     actor.sum(&mut total)?;
//!     Ok(total[0])
//! })?;
//! assert_eq!(totals, [3.0; 3]);
//! # Ok::<(), macrohdg_runtime::Failure>(())
//! ```
//!
//! A [`VirtualClock`] times a job as if each actor had a core, and lets one process pose as a cluster.
//!
//! Without the feature `mpi`, a job is always one process.

mod actor;
mod alarm;
mod allocator;
pub mod clock;
mod collectives;
mod common;
mod failure;
mod job;
mod launcher;
mod layout;
mod links;
mod model;
#[cfg(feature = "mpi")]
mod mpi_world;
mod options;
mod packet;
mod run;
mod seating;
mod signals;
mod tally;
mod team;
pub mod trace;
mod tree;
mod virtual_clock;
mod world;

pub use actor::Actor;
pub use failure::Failure;
pub use job::Job;
pub use links::Traffic;
pub use macrohdg_topology::Placement;
pub use model::Model;
#[cfg(feature = "mpi")]
pub use mpi;
pub use options::{Interrupt, Options};
pub use packet::{Packet, Reader};
pub use virtual_clock::{Start, VirtualClock};
