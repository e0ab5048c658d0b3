//! A ring of words with many writers and one reader, which works across processes.
//!
//! Each actor has one, so a node's memory for rings grows with its actors and not with their pairs. A writer claims
//! cells by moving the tail, fills them, and publishes the record by storing its first word. The reader zeroes the
//! first word of every cell that it frees, so that old payload is never taken for a record.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

/// An atomic word: the real one, or that of the model checker.
pub(crate) trait Word {
    /// Records start at multiples of this many words.
    const CELL: usize;

    fn load(&self, order: Ordering) -> u64;
    fn store(&self, value: u64, order: Ordering);
    fn claim(&self, current: u64, new: u64) -> Result<u64, u64>;
}

impl Word for AtomicU64 {
    const CELL: usize = 32;

    #[inline]
    fn load(&self, order: Ordering) -> u64 {
        self.load(order)
    }

    #[inline]
    fn store(&self, value: u64, order: Ordering) {
        self.store(value, order);
    }

    #[inline]
    fn claim(&self, current: u64, new: u64) -> Result<u64, u64> {
        self.compare_exchange(current, new, Relaxed, Relaxed)
    }
}

/// A record starts with its length in words, this header included, and a tag.
const HEADER: usize = 2;

pub(crate) struct Ring<'a, W = AtomicU64> {
    /// Words freed and words claimed, since the start.
    head: &'a W,
    tail: &'a W,
    data: &'a [W],
}

impl<'a, W: Word> Ring<'a, W> {
    /// The memory that a ring of `capacity` words takes, a power of two. Head and tail have a cell each.
    pub const fn words(capacity: usize) -> usize {
        2 * W::CELL + capacity
    }

    /// A view of `memory`, which was zero before any view used it.
    pub fn new(memory: &'a [W]) -> Self {
        let data = &memory[2 * W::CELL..];
        assert!(data.len().is_power_of_two() && data.len() >= W::CELL);
        Self { head: &memory[0], tail: &memory[W::CELL], data }
    }

    /// Adds a record, or returns `false` if there is no room for it now.
    pub fn push(&self, tag: u64, values: &[f64]) -> bool {
        let length = HEADER + values.len();
        let claimed = length.next_multiple_of(W::CELL) as u64;
        let mut start = self.tail.load(Relaxed);
        loop {
            // Acquire: the reader is done with the cells below the head.
            if start + claimed > self.head.load(Acquire) + self.data.len() as u64 {
                return false;
            }
            match self.tail.claim(start, start + claimed) {
                Ok(_) => break,
                Err(moved) => start = moved,
            }
        }
        self.word(start + 1).store(tag, Relaxed);
        let [before_end, wrapped] = self.span(start + HEADER as u64, values.len());
        for (words, values) in [(before_end, values), (wrapped, &values[before_end.len()..])] {
            words.iter().zip(values).for_each(|(word, value)| word.store(value.to_bits(), Relaxed));
        }
        self.word(start).store(length as u64, Release);
        true
    }

    /// The tag of the oldest record. Only the reader may call this.
    #[inline]
    pub fn peek(&self) -> Option<u64> {
        let start = self.head.load(Relaxed);
        (self.word(start).load(Acquire) != 0).then(|| self.word(start + 1).load(Relaxed))
    }

    /// Appends the values of the record that [`Self::peek`] found, and frees it.
    pub fn pop(&self, values: &mut Vec<f64>) {
        let start = self.head.load(Relaxed);
        let length = self.word(start).load(Relaxed) as usize;
        for words in self.span(start + HEADER as u64, length - HEADER) {
            values.extend(words.iter().map(|word| f64::from_bits(word.load(Relaxed))));
        }
        let end = start + length.next_multiple_of(W::CELL) as u64;
        (start..end).step_by(W::CELL).for_each(|cell| self.word(cell).store(0, Relaxed));
        self.head.store(end, Release);
    }

    #[inline]
    fn word(&self, position: u64) -> &W {
        &self.data[position as usize & (self.data.len() - 1)]
    }

    /// The words from `position` on: those before the end of the memory, and those that wrap around.
    fn span(&self, position: u64, length: usize) -> [&[W]; 2] {
        let (wrapped, rest) = self.data.split_at(position as usize & (self.data.len() - 1));
        let before_end = length.min(rest.len());
        [&rest[..before_end], &wrapped[..length - before_end]]
    }
}

/// loom runs these under the interleavings and stale reads that the memory model allows.
#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use loom::sync::atomic::AtomicU64 as Modelled;
    use loom::thread;

    use super::*;

    impl Word for Modelled {
        const CELL: usize = 2;

        fn load(&self, order: Ordering) -> u64 {
            self.load(order)
        }

        fn store(&self, value: u64, order: Ordering) {
            self.store(value, order);
        }

        fn claim(&self, current: u64, new: u64) -> Result<u64, u64> {
            self.compare_exchange(current, new, Relaxed, Relaxed)
        }
    }

    type Records = Vec<(u64, Vec<f64>)>;

    fn drain(ring: &Ring<Modelled>, attempts: usize, read: &mut Records) {
        for _ in 0..attempts {
            if let Some(tag) = ring.peek() {
                let mut values = Vec::new();
                ring.pop(&mut values);
                read.push((tag, values));
            }
        }
    }

    /// Each writer offers its records until one is refused, while the reader reads. Exactly those that were accepted
    /// must come out, intact and in each writer's order.
    fn check(writers: &'static [&'static [&'static [f64]]], preemptions: usize) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(preemptions);
        model.check(move || {
            let memory: Arc<[Modelled]> = (0..Ring::<Modelled>::words(8)).map(|_| Modelled::new(0)).collect();
            let spawn = |(tag, records): (u64, &&'static [&[f64]])| {
                let (memory, records) = (memory.clone(), *records);
                thread::spawn(move || -> Records {
                    let accepted = records.iter().take_while(|values| Ring::new(&memory).push(tag, values));
                    accepted.map(|values| (tag, values.to_vec())).collect()
                })
            };
            let threads: Vec<_> = (10..).zip(writers).map(spawn).collect();
            let (ring, mut read) = (Ring::new(&memory), Vec::new());
            thread::yield_now();
            drain(&ring, 2, &mut read);
            let written: Records = threads.into_iter().flat_map(|writer| writer.join().unwrap()).collect();
            drain(&ring, 4, &mut read);
            read.sort_by_key(|(tag, _)| *tag);
            assert!(!written.is_empty());
            assert_eq!(read, written);
        });
    }

    #[test]
    fn a_writer_wraps_around_behind_the_reader() {
        check(&[&[&[1.0, 2.0, 3.0], &[4.0, 5.0], &[]]], 4);
    }

    #[test]
    fn writers_race_for_the_last_cells() {
        check(&[&[&[1.0], &[2.0]], &[&[3.0, 4.0]]], 3);
    }
}
