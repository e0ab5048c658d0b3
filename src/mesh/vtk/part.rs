//! Decodes one part of a DataArray, so that several actors can share the work.
//!
//! That needs the regular layout of VTK's own files. Anything else, faults included, gives `None`: the array is then
//! decoded whole.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::array::{Array, Encoding, Storage, parse};
use crate::mesh::input::Input;
use crate::rendezvous::Slabs;

/// The numbers of the `part`-th of so many `parts` of an array of `count`.
pub fn numbers(array: &Array, encoding: &Encoding, count: usize, [part, parts]: [usize; 2]) -> Option<Vec<f64>> {
    let (input, own) = (&*encoding.input, |count| Slabs { count, actors: parts }.of(part));
    let stored = match (array.storage, &array.content[..]) {
        (Storage::Text, [text]) => {
            let boundary = |offset: usize| match offset {
                0 => text.start,
                _ => input.window().position(text.start + offset, |byte| byte.is_ascii_whitespace()).min(text.end),
            };
            return parse(&input.bytes(boundary(own(text.len()).start)..boundary(own(text.len()).end))).ok();
        }
        (Storage::Raw, [bytes]) => {
            let words = own(bytes.len().div_ceil(8));
            let [start, end] = [words.start, words.end].map(|word| bytes.start + (8 * word).min(bytes.len()));
            return array.convert(encoding, &input.bytes(start..end)).ok();
        }
        (Storage::Base64, [text]) => Stored { input, bytes: text.clone(), base64: true, skipped: 0 },
        (Storage::Appended(offset), _) => {
            Stored { input, bytes: encoding.appended_at(offset).ok()?, base64: encoding.appended_as_base64, skipped: 0 }
        }
        _ => return None,
    };
    let width = encoding.size_width();
    let sizes = |count: usize| {
        let bytes = stored.get(0..count.checked_mul(width)?)?;
        Some(Vec::from_iter(bytes.chunks(width).map(|bytes| encoding.size(bytes))))
    };
    // Parts begin at multiples of eight bytes, and so between numbers.
    let bytes = if let Some(compressor) = encoding.compressor {
        let header = sizes(sizes(1)?[0].checked_add(3)?)?;
        let (&[blocks, block_size, last_size], compressed) = header.split_first_chunk()?;
        let size = |block| if block + 1 == blocks && last_size > 0 { last_size } else { block_size };
        let total = (0..blocks).try_fold(0, |total: usize, block| total.checked_add(size(block)))?;
        if total > count.saturating_mul(8) || (blocks > 1 && block_size % 8 != 0) {
            return None;
        }
        let start = |block: usize| compressed[..block].iter().fold(0, |start: usize, &size| start.saturating_add(size));
        let data =
            stored.after(header.len() * width, start(blocks))?.get(start(own(blocks).start)..start(own(blocks).end))?;
        let (mut data, mut bytes) = (&data[..], Vec::new());
        own(blocks)
            .try_for_each(|block| compressor.expand(data.split_off(..compressed[block])?, size(block), &mut bytes))?;
        bytes
    } else {
        let size = Some(sizes(1)?[0]).filter(|&size| size <= input.length())?;
        let words = own(size.div_ceil(8));
        stored.after(width, size)?.get((8 * words.start).min(size)..(8 * words.end).min(size))?
    };
    array.convert(encoding, &bytes).ok()
}

/// Binary data that can be read from any place.
struct Stored<'a> {
    input: &'a Input,
    /// Those of the file.
    bytes: Range<usize>,
    base64: bool,
    /// The decoded bytes before the first that counts.
    skipped: usize,
}

impl Stored<'_> {
    fn get(&self, range: Range<usize>) -> Option<Vec<u8>> {
        let (start, end) = (range.start.checked_add(self.skipped)?, range.end.checked_add(self.skipped)?);
        if end > self.bytes.len() {
            return None;
        } else if !self.base64 {
            return Some(self.input.bytes(self.bytes.start + start..self.bytes.start + end));
        }
        let characters = |groups: usize| (self.bytes.start + 4 * groups).min(self.bytes.end);
        let decoded = STANDARD.decode(self.input.bytes(characters(start / 3)..characters(end.div_ceil(3)))).ok()?;
        decoded.get(start % 3..start % 3 + range.len()).map(<[u8]>::to_vec)
    }

    /// The `length` bytes that follow a header which has been read. Writers encode the two together or apart.
    fn after(&self, header: usize, length: usize) -> Option<Self> {
        let end = self.bytes.start + 4 * header.div_ceil(3);
        let data = match self.base64 && self.input.bytes(end - 1..end) == b"=" {
            true => Self { bytes: end..self.bytes.end, ..*self },
            false => Self { bytes: self.bytes.clone(), skipped: header, ..*self },
        };
        // A stray character would shift all that follows it, and shows only in the length.
        let end = data.bytes.start + 4 * (data.skipped + length.min(data.bytes.len())).div_ceil(3);
        let next = self.input.window().position(end, |byte| !byte.is_ascii_whitespace());
        (!self.base64 || next >= data.bytes.end || self.input.bytes(next..next + 1) == b"<").then_some(data)
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::super::Document;
    use super::*;

    /// Reading would hide a part that fails, by decoding the whole.
    #[test]
    fn every_encoding_can_be_decoded_in_parts() {
        for name in ["text", "base64", "base64_lz4", "appended_zlib", "raw_big_endian", "raw_lzma", "meshio"] {
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/mesh/row_{name}.vtu"));
            let Document { encoding, pieces } = Document::parse(Input::open(&path, "file").unwrap().into()).unwrap();
            let (array, count) = (pieces[0].field("U", None).unwrap(), 3 * pieces[0].point_count);
            for parts in [2, 7, 500] {
                let joined = (0..parts).flat_map(|part| numbers(array, &encoding, count, [part, parts]).expect(name));
                assert_eq!(Vec::from_iter(joined), array.numbers(&encoding, count).unwrap(), "{name}");
            }
        }
    }
}
