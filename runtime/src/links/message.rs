//! What all three transports carry.

use super::pool::{Buffer, Pool};

/// Messages between two actors are ordered within a lane, so that collectives pass the messages still outstanding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lane {
    Direct,
    Collective,
    /// Read in the order of arrival, from any source. Exchanges take turns at the two, since an actor may send for
    /// the next while another still reads the last.
    EvenExchange,
    OddExchange,
}

impl Lane {
    pub fn is_exchange(self) -> bool {
        matches!(self, Self::EvenExchange | Self::OddExchange)
    }
}

/// What a receiver must know of a message. It packs into one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub source: usize,
    pub lane: Lane,
    /// In words, with the stamp.
    pub length: usize,
    /// Whether a [`Stamp`] follows the values.
    pub is_stamped: bool,
}

/// When a message was sent, and in virtual time when it arrives, in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stamp {
    pub sent: u64,
    pub due: u64,
}

impl Stamp {
    pub const WORDS: usize = 2;

    pub fn append_to(self, values: &mut Vec<f64>) {
        values.reserve_exact(Self::WORDS);
        values.extend([self.sent, self.due].map(f64::from_bits));
    }

    pub fn take_from(values: &mut Vec<f64>) -> Self {
        let [due, sent] = [values.pop(), values.pop()].map(|word| word.map_or(0, f64::to_bits));
        Self { sent, due }
    }
}

const SOURCE_BITS: u32 = 24;

impl Label {
    pub fn pack(self) -> u64 {
        let flags = (u64::from(self.is_stamped) << 2) | self.lane as u64;
        ((self.length as u64) << (SOURCE_BITS + 3)) | ((self.source as u64) << 3) | flags
    }

    pub fn unpack(word: u64) -> Self {
        Self {
            source: (word >> 3) as usize & ((1 << SOURCE_BITS) - 1),
            lane: [Lane::Direct, Lane::Collective, Lane::EvenExchange, Lane::OddExchange][word as usize & 3],
            length: (word >> (SOURCE_BITS + 3)) as usize,
            is_stamped: word & 4 != 0,
        }
    }
}

pub(crate) struct Message {
    pub label: Label,
    pub buffer: Buffer,
}

impl Message {
    /// With room for its values. The receiver of an exchange keeps those, so their memory is no pool's.
    pub fn empty(label: Label, pool: &mut Pool) -> Self {
        let length = label.length;
        Self {
            label,
            buffer: if label.lane.is_exchange() { Vec::with_capacity(length).into() } else { pool.take(length) },
        }
    }

    pub fn copy(label: Label, pool: &mut Pool, values: &[f64]) -> Self {
        let mut message = Self::empty(label, pool);
        message.buffer.values.extend_from_slice(values);
        message
    }
}
