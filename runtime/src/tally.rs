//! Counts the messages of an exchange by their receivers, and lists only those that have any.

use std::ops::Range;

/// Each word is an actor in its upper half and a count in its lower, and they ascend.
pub(crate) struct Tally(Vec<u64>);

impl Tally {
    pub fn of(receivers: impl Iterator<Item = usize>) -> Self {
        let mut tally = Self(receivers.map(|actor| (actor as u64) << 32 | 1).collect());
        tally.settle();
        tally
    }

    /// Adds what was taken from another.
    pub fn add(&mut self, words: &[f64]) {
        self.0.extend(words.iter().map(|word| word.to_bits()));
        self.settle();
    }

    /// Removes the entries of these actors, as the words of a message.
    pub fn take(&mut self, actors: Range<usize>) -> Vec<f64> {
        let place = |actor: usize| self.0.partition_point(|&entry| entry >> 32 < actor as u64);
        let places = place(actors.start)..place(actors.end);
        self.0.drain(places).map(f64::from_bits).collect()
    }

    pub fn total(&self) -> usize {
        self.0.iter().map(|&entry| entry as u32 as usize).sum()
    }

    fn settle(&mut self) {
        self.0.sort();
        self.0.dedup_by(|next, kept| {
            let is_same = *next >> 32 == *kept >> 32;
            *kept += if is_same { u64::from(*next as u32) } else { 0 };
            is_same
        });
    }
}
