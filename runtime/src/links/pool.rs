//! Message buffers that go back to their maker, so that a steady exchange allocates nothing.

use super::queue::Queue;

/// Buffers have room for a power of two of values. Those beyond the last class are too rare to keep.
const CLASSES: usize = 22;

/// Values on their way, and the pool to which their memory returns.
pub(crate) struct Buffer<'a> {
    pub values: Vec<f64>,
    home: &'a Queue<Vec<f64>>,
}

impl Buffer<'_> {
    pub fn recycle(self) {
        self.home.push(self.values);
    }
}

pub(crate) struct Pool<'a> {
    free: [Vec<Vec<f64>>; CLASSES],
    returned: &'a Queue<Vec<f64>>,
}

impl<'a> Pool<'a> {
    pub fn new(returned: &'a Queue<Vec<f64>>) -> Self {
        Self { free: Default::default(), returned }
    }

    /// An empty buffer with room for `length` values.
    pub fn take(&mut self, length: usize) -> Buffer<'a> {
        let class = length.max(8).next_power_of_two().ilog2() as usize;
        if self.free.get(class).is_none_or(Vec::is_empty) {
            self.returned.drain(|mut values| {
                if let Some(free) = self.free.get_mut(values.capacity().max(1).ilog2() as usize) {
                    values.clear();
                    free.push(values);
                }
            });
        }
        let values = self.free.get_mut(class).and_then(Vec::pop).unwrap_or_else(|| Vec::with_capacity(1 << class));
        Buffer { values, home: self.returned }
    }

    pub fn copy(&mut self, values: &[f64]) -> Buffer<'a> {
        let mut buffer = self.take(values.len());
        buffer.values.extend_from_slice(values);
        buffer
    }
}
