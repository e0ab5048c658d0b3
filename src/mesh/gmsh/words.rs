//! An index of the words of a file, by which a reader can jump over so many numbers of text without parsing them.

use std::ops::Range;

use macrohdg_runtime::{Actor, Packet};

use crate::Result;
use crate::mesh::input::{Input, Window};

/// A byte, and the number of words that begin before it.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    pub byte: usize,
    pub words: usize,
}

/// The default indexes nothing, and serves a reader that never jumps.
#[derive(Default)]
pub struct Words {
    length: usize,
    /// The bytes from one mark to the next.
    stride: usize,
    marks_per_actor: usize,
    /// The words before each mark.
    before: Vec<usize>,
}

impl Words {
    /// Collective. Each actor counts in its own slice of the file.
    pub fn count(actor: &mut Actor, input: &Input) -> Result<Self> {
        // Marks closer than a kilobyte save no time, and every actor gets those of all.
        let (length, actors) = (input.length(), actor.count());
        let marks_per_actor = (length / actors / 1024).clamp(1, (4096 / actors).max(32));
        let stride = length.div_ceil(actors * marks_per_actor).max(1);
        let mut window = input.window();
        let marks = actor.id() * marks_per_actor..(actor.id() + 1) * marks_per_actor;
        let counts = Vec::from_iter(marks.map(|mark| count(&mut window, mark * stride..(mark + 1) * stride)));
        let (mut before, mut total) = (vec![0], 0);
        for packet in actor.all_gather_packets(Packet::of(&[length]).put(&counts))? {
            let mut packet = packet.read();
            if packet.take::<usize>() != [length] {
                return Err(input.error("it is not the same file on all ranks. Put it where all of them see it"));
            }
            before.extend(packet.take::<usize>().iter().map(|count| {
                total += count;
                total
            }));
        }
        Ok(Self { length, stride, marks_per_actor, before })
    }

    /// For a reader that goes through the file in order, and so needs no marks.
    pub fn count_alone(input: &Input) -> Self {
        let (length, before) = (input.length(), vec![0, count(&mut input.window(), 0..input.length())]);
        Self { length, stride: length.max(1), marks_per_actor: 1, before }
    }

    /// The bytes or the words of an actor's slice. The last has no end, so that it meets the fault of a short file.
    pub fn slice(&self, actor: usize, in_bytes: bool) -> Range<usize> {
        let unit = |mark: usize| match (mark + 1 == self.before.len(), in_bytes) {
            (true, _) => usize::MAX,
            (false, true) => mark * self.stride,
            (false, false) => self.before[mark],
        };
        unit(actor * self.marks_per_actor)..unit((actor + 1) * self.marks_per_actor)
    }

    fn mark(&self, mark: usize) -> Mark {
        Mark { byte: (mark * self.stride).min(self.length), words: self.before[mark] }
    }

    /// The mark at a byte. `known` may be a nearer start than the index has.
    pub fn at_byte(&self, window: &mut Window, known: Mark, byte: usize) -> Mark {
        let indexed = self.mark(byte / self.stride);
        let from = if (indexed.byte..=byte).contains(&known.byte) { known } else { indexed };
        Mark { byte, words: from.words + count(window, from.byte..byte) }
    }

    /// The mark at the start of a word, or at the end of the file.
    pub fn at_word(&self, window: &mut Window, known: Mark, word: usize) -> Mark {
        let indexed = self.mark(self.before.partition_point(|&words| words <= word) - 1);
        let mut mark = if known.byte > indexed.byte && known.words <= word { known } else { indexed };
        for step in [512, 32, 1] {
            while mark.byte < self.length {
                let byte = (mark.byte + step).min(self.length);
                let words = mark.words + count(window, mark.byte..byte);
                if words > word {
                    break;
                }
                mark = Mark { byte, words };
            }
        }
        mark
    }
}

/// The words that begin in a range of bytes.
fn count(window: &mut Window, bytes: Range<usize>) -> usize {
    let mut last = bytes.start.checked_sub(1).and_then(|byte| window.from(byte, 1).first().copied()).unwrap_or(b' ');
    let begins = |(&before, &byte): (&u8, &u8)| u8::from((before <= b' ') & (byte > b' '));
    let mut words = 0;
    window.scan(bytes, |bytes| {
        // Sums that fit a byte let the compiler use whole vectors.
        let chunks = bytes.chunks(256).zip(bytes[1..].chunks(256));
        words += chunks.map(|(a, b)| usize::from(a.iter().zip(b).map(begins).sum::<u8>())).sum::<usize>();
        words += usize::from(begins((&last, &bytes[0])));
        last = bytes[bytes.len() - 1];
    });
    words
}
