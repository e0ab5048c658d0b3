//! Just enough of PNG to store an RGB image.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;

/// Encodes rows of `width` pixels, from the top.
pub fn encode(pixels: &[[u8; 3]], width: usize) -> Vec<u8> {
    const UP_FILTER: u8 = 2;
    let blank = vec![[0; 3]; width];
    let above = [&blank[..]].into_iter().chain(pixels.chunks(width));
    let mut filtered = Vec::with_capacity(4 * pixels.len());
    for (row, above) in pixels.chunks(width).zip(above) {
        filtered.push(UP_FILTER);
        filtered.extend(row.as_flattened().iter().zip(above.as_flattened()).map(|(new, old)| new.wrapping_sub(*old)));
    }
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(3));
    let data = encoder.write_all(&filtered).and_then(|()| encoder.finish()).expect("memory takes every write");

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
