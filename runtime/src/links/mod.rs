//! One interface, three transports: a queue within a rank, a ring within a node, and MPI between nodes.

mod bell;
mod endpoint;
mod message;
mod network;
mod patience;
mod pool;
mod queue;
mod ring;
mod shared_memory;
mod switchboard;
mod uplink;

pub use endpoint::Traffic;
pub(crate) use endpoint::{Arrival, Endpoint};
pub(crate) use message::Lane;
pub(crate) use network::Network;
pub(crate) use patience::nap;
pub(crate) use switchboard::{PORT_WORDS, PrivateBells, Switchboard};
