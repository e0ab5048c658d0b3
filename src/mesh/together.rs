//! What the actors that read one file must agree on.

use bytemuck::Pod;
use macrohdg_runtime::{Actor, Packet};

use crate::{Error, Result};

/// Collective. The items of all actors, in their order.
pub fn joined<T: Pod>(actor: &mut Actor, items: &[T]) -> Result<Vec<T>> {
    let packets = actor.all_gather_packets(&Packet::of(items))?;
    Ok(packets.iter().flat_map(|packet| packet.read().take::<T>()).copied().collect())
}

/// Collective. If any actor has a fault, all get the error for the one of the lowest order, which its actor words.
pub fn first_fault<const N: usize, F>(
    actor: &mut Actor,
    own: Option<([u64; N], F)>,
    word: impl FnOnce(F) -> Error,
) -> Result<()> {
    let mut any = [f64::from(own.is_some())];
    actor.max(&mut any)?;
    if any == [0.0] {
        return Ok(());
    }
    let orders = actor.all_gather_packets(&Packet::of(own.as_ref().map_or(&[][..], |(order, _)| order)))?;
    let orders = orders.iter().map(|order| order.read().take::<u64>()).zip(0..).filter(|(order, _)| !order.is_empty());
    let is_first = orders.min().is_some_and(|(_, id)| id == actor.id());
    let message = own.filter(|_| is_first).map(|(_, fault)| word(fault).to_string()).unwrap_or_default();
    Err(Error::input(String::from_utf8_lossy(&joined(actor, message.as_bytes())?)))
}
