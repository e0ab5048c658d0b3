//! Message buffers that go back to their maker, so that a steady exchange allocates nothing.

use std::sync::Arc;

use super::queue::Queue;

/// Buffers have room for a power of two of values. Those beyond the last class, of 512 KiB, are not kept.
const CLASSES: usize = 17;

/// Values on their way, and the pool to which their memory returns.
pub(crate) struct Buffer {
    pub values: Vec<f64>,
    home: Option<usize>,
}

impl From<Vec<f64>> for Buffer {
    fn from(values: Vec<f64>) -> Self {
        Self { values, home: None }
    }
}

/// The ways back to the pools of a rank.
#[derive(Clone)]
pub(crate) struct Returns(Arc<[Queue<Vec<f64>>]>);

impl Returns {
    pub fn new(pools: usize) -> Self {
        Self((0..pools).map(|_| Queue::default()).collect())
    }
}

pub(crate) struct Pool {
    number: usize,
    free: [Vec<Vec<f64>>; CLASSES],
    returns: Returns,
}

impl Pool {
    pub fn new(number: usize, returns: &Returns) -> Self {
        Self { number, free: Default::default(), returns: returns.clone() }
    }

    /// Sends a buffer of any pool home.
    pub fn recycle(&self, buffer: Buffer) {
        if let Some(home) = buffer.home {
            self.returns.0[home].push(buffer.values);
        }
    }

    /// An empty buffer with room for `length` values.
    pub fn take(&mut self, length: usize) -> Buffer {
        let class = length.max(8).next_power_of_two().ilog2() as usize;
        if class >= CLASSES {
            return Vec::with_capacity(length).into();
        }
        if self.free[class].is_empty() {
            self.returns.0[self.number].drain(|mut values| {
                if let Some(free) = self.free.get_mut(values.capacity().max(1).ilog2() as usize) {
                    values.clear();
                    free.push(values);
                }
            });
        }
        let values = self.free[class].pop().unwrap_or_else(|| Vec::with_capacity(1 << class));
        Buffer { values, home: Some(self.number) }
    }
}
