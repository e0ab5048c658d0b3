//! Just enough of PNG to store an RGB image, in strips that are compressed apart.

use flate2::{Compress, Compression, FlushCompress};
use zlib_rs::adler32::{adler32, adler32_combine};

/// Deflate blocks that end on a byte, so that those of the next strip can follow.
pub struct Strip {
    pub blocks: Vec<u8>,
    /// The Adler-32 and the length of what they hold.
    pub check: [u32; 2],
}

impl Strip {
    /// Of rows of `width` pixels, from the top.
    pub fn new(pixels: &[[u8; 3]], width: usize) -> Self {
        // Areas of flat colour compress best as they are.
        const NO_FILTER: &[u8] = &[0];
        let rows = Vec::from_iter(pixels.chunks(width).flat_map(|row| [NO_FILTER, row.as_flattened()])).concat();
        let mut blocks = Vec::with_capacity(2 * rows.len() + 64);
        let mut compressor = Compress::new(Compression::new(5), false);
        compressor.compress_vec(&rows, &mut blocks, FlushCompress::Sync).expect("there is room for any rows");
        Self { blocks, check: [adler32(1, &rows), rows.len() as u32] }
    }
}

/// The image of this size that the strips make up, from the top.
pub fn join<'a>(strips: impl Iterator<Item = &'a Strip>, size: [usize; 2]) -> Vec<u8> {
    const ZLIB_HEADER: [u8; 2] = [0x78, 0x5e];
    const EMPTY_LAST_BLOCK: [u8; 2] = [3, 0];
    let (mut data, mut sum) = (ZLIB_HEADER.to_vec(), 1);
    for Strip { blocks, check } in strips {
        data.extend(blocks);
        sum = adler32_combine(sum, check[0], check[1].into());
    }
    data.extend(EMPTY_LAST_BLOCK.into_iter().chain(sum.to_be_bytes()));

    let [width, height] = size.map(|size| (size as u32).to_be_bytes());
    let header = [&width[..], &height, &[8, 2, 0, 0, 0]].concat(); // 8 bits, RGB, not interlaced
    let mut png = b"\x89PNG\r\n\x1a\n".to_vec();
    for (kind, contents) in [(b"IHDR", &header[..]), (b"IDAT", &data), (b"IEND", &[])] {
        png.extend((contents.len() as u32).to_be_bytes());
        let start = png.len();
        png.extend(kind.iter().chain(contents));
        png.extend(crc32fast::hash(&png[start..]).to_be_bytes());
    }
    png
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn strips_make_one_zlib_stream() {
        let strips = [Strip::new(&[[1, 2, 3]; 4], 2), Strip::new(&[[4, 5, 6], [7, 8, 9]], 2)];
        let (png, mut rows) = (join(strips.iter(), [2, 3]), Vec::new());
        let data = png.windows(4).position(|kind| kind == b"IDAT").unwrap() + 4;
        flate2::read::ZlibDecoder::new(&png[data..]).read_to_end(&mut rows).unwrap();
        assert_eq!(rows, [[0, 1, 2, 3, 1, 2, 3], [0, 1, 2, 3, 1, 2, 3], [0, 4, 5, 6, 7, 8, 9]].concat());
    }
}
