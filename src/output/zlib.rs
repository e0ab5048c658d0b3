//! The compression that VTK's files and PNG share.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;

pub fn deflate(bytes: &[u8], effort: Compression) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::with_capacity(bytes.len() + 64), effort);
    let mut compressed = encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("memory takes every write");
    compressed.shrink_to_fit();
    compressed
}
