//! Things that are made from all actors' data, once on each rank.

use std::sync::Arc;

use macrohdg_runtime::{Actor, Failure, Packet};

/// Collective. Each rank's first actor calls `make` with every actor's packet, in order, and its rank shares the result.
pub fn all_gather_by_rank<T: Send + Sync + 'static>(
    actor: &mut Actor,
    packet: &Packet,
    make: impl FnOnce(Vec<Packet>) -> Result<T, Failure>,
) -> Result<Arc<T>, Failure> {
    let leaders = actor.shape().iter().flatten().scan(0, |next, &actors| Some(std::mem::replace(next, *next + actors)));
    let copies: Vec<_> = leaders.map(|leader| (leader, packet.clone())).collect();
    let parts = actor.deliver(copies)?.into_iter().map(|(_, part)| part).collect();
    actor.share(|| make(parts))
}
