//! The CRC-32 of a file of which each actor sees only a stretch.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use crc32fast::Hasher;
use macrohdg_runtime::Actor;

use crate::rendezvous::Slabs;
use crate::{Error, Result};

const CHUNK_BYTES: usize = 1 << 18;

/// Collective. Each actor gives the checksum of its stretch, and the number of bytes that follow it.
///
/// A CRC is linear: that of the whole is the exclusive or of those of the stretches, each shifted to the end.
pub fn join(actor: &mut Actor, own: u32, following: u64) -> Result<u32> {
    let mut shifted = Hasher::new_with_initial(own);
    shifted.combine(&Hasher::new_with_initial_len(0, following));
    let shifted = shifted.finalize();
    let mut ones: [f64; 32] = std::array::from_fn(|bit| (shifted >> bit & 1).into());
    actor.sum(&mut ones)?;
    Ok(ones.iter().rfold(0, |sum, &ones| sum << 1 | ones as u32 & 1))
}

/// Collective. That of the first `length` bytes of a file.
pub fn of_file(actor: &mut Actor, file: &File, length: usize, explain: impl Fn(io::Error) -> Error) -> Result<u32> {
    let own = Slabs { count: length, actors: actor.count() }.of(actor.id());
    let (mut hasher, mut buffer) = (Hasher::new(), vec![0; own.len().min(CHUNK_BYTES)]);
    for first in own.clone().step_by(CHUNK_BYTES) {
        let chunk = &mut buffer[..CHUNK_BYTES.min(own.end - first)];
        file.read_exact_at(chunk, first as u64).map_err(&explain)?;
        hasher.update(chunk);
    }
    join(actor, hasher.finalize(), (length - own.end) as u64)
}
