//! Just enough of PNG to store an RGB image.

use flate2::Compression;

use crate::output::zlib::deflate;

/// Encodes rows of `width` pixels, from the top.
pub fn encode(pixels: &[[u8; 3]], width: usize) -> Vec<u8> {
    // Areas of flat colour compress best as they are.
    const NO_FILTER: &[u8] = &[0];
    let rows: Vec<_> = pixels.chunks(width).flat_map(|row| [NO_FILTER, row.as_flattened()]).collect();
    let data = deflate(&rows.concat(), Compression::new(5));

    let [width, height] = [width, pixels.len() / width].map(|size| (size as u32).to_be_bytes());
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
