//! In virtual time, a rank's share of its node's link to the network, for which its actors queue.

use std::collections::BTreeMap;

use parking_lot::Mutex;

/// Older bookings are forgotten: no actor is that far behind.
const MOST_BOOKINGS: usize = 4096;

/// The start and end of each stretch in which the link is busy. Actors book in real order, which is not that of
/// virtual time, so a message takes the first gaps that it finds.
#[derive(Default)]
pub(crate) struct Uplink(Mutex<BTreeMap<u64, u64>>);

impl Uplink {
    /// Books `length` nanoseconds from `ready` on, and tells when the last of them is over.
    pub fn book(&self, ready: u64, length: u64) -> u64 {
        let mut busy = self.0.lock();
        let running = busy.range(..=ready).next_back().filter(|&(_, &end)| end >= ready);
        let (start, mut end) = running.map_or((ready, ready + length), |(&start, &end)| (start, end + length));
        while let Some((&next, &until)) = busy.range(start + 1..).next().filter(|&(&next, _)| next < end) {
            busy.remove(&next);
            end += until - next;
        }
        busy.insert(start, end);
        if busy.len() > MOST_BOOKINGS {
            busy.pop_first();
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_queue_and_fill_the_gaps() {
        let link = Uplink::default();
        let ends = [(100, 10), (105, 10), (50, 10), (90, 30), (0, 50), (0, 1)].map(|(at, time)| link.book(at, time));
        assert_eq!(ends, [110, 120, 60, 140, 50, 61]);
    }
}
