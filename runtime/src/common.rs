//! What the actors of a process have in common.

use std::any::Any;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;

use crate::layout::Layout;
use crate::signals::Signals;
use crate::team::Member;

pub(crate) struct Common<'a> {
    /// Those of this process.
    pub actors: Range<usize>,
    /// As the actors see it, which may be a pose.
    pub layout: &'a Layout,
    pub signals: Option<&'a Signals>,
    pub desks: Vec<Desk>,
    pub members: Vec<Member>,
}

/// What the others of its rank may know of an actor.
#[derive(Default)]
pub(crate) struct Desk {
    pub finished: AtomicBool,
    /// Values on their way between this actor and the rank's leader.
    pub parcels: Mutex<VecDeque<Box<dyn Any + Send>>>,
}

impl Common<'_> {
    /// `None` for an actor of another process.
    pub fn desk(&self, actor: usize) -> Option<&Desk> {
        self.desks.get(actor.checked_sub(self.actors.start)?)
    }
}
