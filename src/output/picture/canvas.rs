//! An image that actors can draw on in any order, with the same result. Each holds only the part that it drew on.

use std::ops::Range;

use macrohdg_runtime::{Packet, Reader};

/// What is seen at one pixel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fragment {
    /// From 0 to 1.
    pub nearness: f32,
    /// These two only tell neighbours apart, so they may wrap around.
    pub owner: u8,
    pub material: u8,
    /// Of the colour bar.
    pub band: u8,
    pub light: u8,
    /// How much a line of the mesh darkens it.
    pub ink: u8,
}

const DEPTHS: f32 = (1 << 22) as f32;

impl Fragment {
    /// Nearness takes the high bits, so the greater of two fragments hides the other. Zero is the background.
    fn pack(self) -> u64 {
        let nearness = ((self.nearness.clamp(-0.5, 1.5) + 1.0) * DEPTHS) as u64;
        nearness << 40 | u64::from_be_bytes([0, 0, 0, self.owner, self.material, self.band, self.light, self.ink])
    }

    fn unpack(bits: u64) -> Option<Self> {
        let [.., owner, material, band, light, ink] = bits.to_be_bytes();
        let nearness = (bits >> 40) as f32 / DEPTHS - 1.0;
        (bits != 0).then_some(Self { nearness, owner, material, band, light, ink })
    }
}

/// A row grows by multiples of this many pixels.
const GROWTH: usize = 64;

pub struct Canvas {
    pub size: [usize; 2],
    rows: Vec<Row>,
}

/// A stretch of a row that holds all that was drawn there.
#[derive(Clone, Default)]
struct Row {
    start: usize,
    pixels: Vec<u64>,
}

impl Canvas {
    pub fn new(size: [usize; 2]) -> Self {
        Self { size, rows: vec![Row::default(); size[1]] }
    }

    pub fn draw(&mut self, x: usize, y: usize, fragment: Fragment) {
        let Row { start, pixels } = &mut self.rows[y];
        if x.wrapping_sub(*start) >= pixels.len() {
            let first = x / GROWTH * GROWTH;
            if pixels.is_empty() || first < *start {
                pixels.splice(..0, std::iter::repeat_n(0, start.saturating_sub(first)));
                *start = first;
            }
            pixels.resize(pixels.len().max(first + GROWTH - *start), 0);
        }
        let pixel = &mut pixels[x - *start];
        *pixel = fragment.pack().max(*pixel);
    }

    /// Appends what was drawn on these rows, for [`compose`]. Tells whether there was anything.
    pub fn pack(&self, rows: Range<usize>, packet: &mut Packet) -> bool {
        let drawn = self.rows[rows].iter().enumerate().filter(|(_, row)| !row.pixels.is_empty());
        let put = |(y, Row { start, pixels }): (usize, &Row)| {
            packet.put(&[*start, y]).put(&pixels[..pixels.len().min(self.size[0] - start)]);
        };
        drawn.map(put).count() > 0
    }
}

/// What is seen at each pixel, row by row from the top, where the actors packed these layers of the same rows.
pub fn compose<'a>([width, height]: [usize; 2], layers: impl Iterator<Item = Reader<'a>>) -> Vec<Option<Fragment>> {
    let mut pixels = vec![0_u64; width * height];
    for mut layer in layers {
        while let &[x, y] = layer.take::<usize>() {
            pixels[y * width + x..]
                .iter_mut()
                .zip(layer.take())
                .for_each(|(pixel, &bits)| *pixel = u64::max(*pixel, bits));
        }
    }
    pixels.into_iter().map(Fragment::unpack).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearer_fragment_wins_in_either_order_of_actors() {
        let far = Fragment { nearness: 0.25, owner: 200, material: 4, band: 31, light: 255, ink: 255 };
        let near = Fragment { nearness: 0.5, owner: 0, material: 5, band: 1, light: 2, ink: 3 };
        let layers = [&[(130, far), (2, far), (199, far)][..], &[(130, near)]].map(|pixels| {
            let (mut canvas, mut packet) = (Canvas::new([200, 3]), Packet::default());
            pixels.iter().for_each(|&(x, fragment)| canvas.draw(x, 2, fragment));
            assert!(!canvas.pack(0..2, &mut packet) && canvas.pack(1..3, &mut packet));
            packet
        });
        for order in [[0, 1], [1, 0]] {
            let seen = compose([200, 2], order.into_iter().map(|k| layers[k].read())).into_iter().enumerate();
            let seen: Vec<_> = seen.filter_map(|(index, fragment)| Some((index, fragment?))).collect();
            assert_eq!(seen, [(202, far), (330, near), (399, far)]);
        }
    }
}
