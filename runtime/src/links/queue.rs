//! The queue between threads of one rank.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam::queue::ArrayQueue;
use parking_lot::Mutex;

/// Enough for a message from each neighbour.
const SLOTS: usize = 32;

/// An unbounded queue with many writers and one reader, ordered for each writer. Unlike crossbeam's unbounded queues
/// it stops allocating: it is a bounded one, and a list that takes the overflow.
pub(crate) struct Queue<T> {
    fast: ArrayQueue<T>,
    overflow: Mutex<VecDeque<T>>,
    /// Changes only under the lock. While it is set, nothing may overtake the overflow.
    overflowed: AtomicBool,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { fast: ArrayQueue::new(SLOTS), overflow: Mutex::default(), overflowed: AtomicBool::new(false) }
    }
}

impl<T> Queue<T> {
    pub fn push(&self, item: T) {
        let refused = if self.overflowed.load(Relaxed) { Err(item) } else { self.fast.push(item) };
        if let Err(item) = refused {
            let mut overflow = self.overflow.lock();
            overflow.push_back(item);
            self.overflowed.store(true, Relaxed);
        }
    }

    #[inline]
    pub fn drain(&self, mut take: impl FnMut(T)) {
        // Holding the lock first means that all which was pushed before the overflow is drained before it.
        let overflow = self.overflowed.load(Relaxed).then(|| self.overflow.lock());
        while !self.fast.is_empty() {
            self.fast.pop().into_iter().for_each(&mut take);
        }
        if let Some(mut overflow) = overflow {
            overflow.drain(..).for_each(take);
            self.overflowed.store(false, Relaxed);
        }
    }
}
