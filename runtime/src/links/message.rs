//! What all three transports carry.

use super::pool::Buffer;

/// Messages between two actors are ordered within a lane, so that collectives pass the messages still outstanding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Direct,
    Collective,
    /// Read in the order of arrival, from any source.
    Exchange,
}

/// What a receiver must know of a message. It packs into one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub source: usize,
    pub lane: Lane,
    pub length: usize,
}

const SOURCE_BITS: u32 = 24;

impl Label {
    pub fn pack(self) -> u64 {
        ((self.length as u64) << (SOURCE_BITS + 2)) | ((self.source as u64) << 2) | self.lane as u64
    }

    pub fn unpack(word: u64) -> Self {
        Self {
            source: (word >> 2) as usize & ((1 << SOURCE_BITS) - 1),
            lane: [Lane::Direct, Lane::Collective, Lane::Exchange][word as usize & 3],
            length: (word >> (SOURCE_BITS + 2)) as usize,
        }
    }
}

pub(crate) struct Message {
    pub label: Label,
    pub buffer: Buffer,
}
