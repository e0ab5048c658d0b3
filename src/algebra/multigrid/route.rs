//! Fixed lists of the entries of a vector that travel between actors.

use bytemuck::Pod;
use macrohdg_runtime::{Actor, Failure};

use crate::algebra::lists::Lists;

/// One end of an exchange: for each peer, which may be this actor, the entries in the order of its message.
#[derive(Default)]
pub struct Route {
    peers: Vec<usize>,
    entries: Lists<u32>,
    message: Vec<f64>,
}

impl Route {
    pub fn push(&mut self, peer: usize, entries: impl IntoIterator<Item = u32>) {
        self.peers.push(peer);
        self.entries.push(entries);
    }

    pub fn peers(&self) -> impl Iterator<Item = (usize, &[u32])> {
        self.peers.iter().enumerate().map(|(k, &peer)| (peer, self.entries.get(k)))
    }

    /// Items are whole words.
    pub fn send<T: Pod>(&mut self, actor: &mut Actor, vector: &[T]) {
        for (k, &peer) in self.peers.iter().enumerate() {
            let entries = self.entries.get(k);
            self.message.resize(entries.len() * size_of::<T>() / size_of::<f64>(), 0.0);
            let items = bytemuck::cast_slice_mut(&mut self.message);
            items.iter_mut().zip(entries).for_each(|(item, &i)| *item = vector[i as usize]);
            actor.send(peer, &self.message);
        }
        actor.flush();
    }

    pub fn receive<T: Pod>(&self, actor: &mut Actor, vector: &mut [T]) -> Result<(), Failure> {
        self.merge(actor, vector, |entry, item| *entry = item)
    }

    pub fn merge<T: Pod>(&self, actor: &mut Actor, vector: &mut [T], merge: impl Fn(&mut T, T)) -> Result<(), Failure> {
        self.peers().try_for_each(|(peer, entries)| {
            actor.receive(peer, |message| {
                let items = entries.iter().zip(bytemuck::cast_slice(message));
                items.for_each(|(&i, &item)| merge(&mut vector[i as usize], item));
            })
        })
    }
}
