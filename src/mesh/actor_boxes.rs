//! Which actors may have something at a point.

use macrohdg_runtime::{Actor, Packet};

use super::tree::{Bounds, Tree};
use super::vector::Point;
use crate::Result;

/// A box for each actor that has anything.
pub struct ActorBoxes {
    actors: Vec<usize>,
    tree: Tree,
}

impl ActorBoxes {
    /// Collective. A rank keeps one.
    pub fn new(actor: &mut Actor, own: Bounds) -> Result<std::sync::Arc<Self>> {
        let all = actor.all_gather_packets(&Packet::of(&[own]))?;
        Ok(actor.share(|| {
            let boxes = all.iter().map(|packet| packet.read().take::<Bounds>()[0]).enumerate();
            let (actors, boxes): (_, Vec<_>) = boxes.filter(|(_, bounds)| bounds.lower[0] <= bounds.upper[0]).unzip();
            Ok(Self { actors, tree: Tree::new(&boxes) })
        })?)
    }

    pub fn at(&self, point: Point) -> impl Iterator<Item = usize> {
        self.tree.near(point, 0.0).into_iter().map(|item| self.actors[item as usize])
    }
}
