//! An image that threads and ranks can draw on in any order, with the same result.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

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

pub struct Canvas {
    pub size: [usize; 2],
    pixels: Vec<AtomicU64>,
}

impl Canvas {
    pub fn new(size: [usize; 2]) -> Self {
        Self { size, pixels: (0..size[0] * size[1]).map(|_| AtomicU64::new(0)).collect() }
    }

    pub fn draw(&self, x: usize, y: usize, fragment: Fragment) {
        self.pixels[y * self.size[0] + x].fetch_max(fragment.pack(), Relaxed);
    }

    /// Only the pixels that were drawn on, so that many ranks together send little more than one image.
    pub fn to_bytes(&self) -> Vec<u8> {
        let pixels = self.pixels.iter().map(|pixel| pixel.load(Relaxed)).zip(0..);
        pixels
            .filter(|&(bits, _)| bits != 0)
            .flat_map(|(bits, index)| [bits, index])
            .flat_map(u64::to_le_bytes)
            .collect()
    }

    /// Draws what [`Canvas::to_bytes`] gave on another rank.
    pub fn merge(&self, bytes: &[u8]) {
        for &[bits, index] in bytes.as_chunks::<8>().0.as_chunks::<2>().0 {
            self.pixels[u64::from_le_bytes(index) as usize].fetch_max(u64::from_le_bytes(bits), Relaxed);
        }
    }

    /// What is seen at each pixel, row by row from the top.
    pub fn fragments(&self) -> Vec<Option<Fragment>> {
        self.pixels.iter().map(|pixel| Fragment::unpack(pixel.load(Relaxed))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearer_fragment_wins_in_either_order_of_ranks() {
        let far = Fragment { nearness: 0.25, owner: 200, material: 4, band: 31, light: 255, ink: 255 };
        let near = Fragment { nearness: 0.5, owner: 0, material: 5, band: 1, light: 2, ink: 3 };
        let (first, second) = (Canvas::new([3, 2]), Canvas::new([3, 2]));
        first.draw(2, 1, far);
        first.draw(0, 1, far);
        second.draw(2, 1, near);
        let sent = [first.to_bytes(), second.to_bytes()];
        for (canvas, bytes) in [(first, &sent[1]), (second, &sent[0])] {
            canvas.merge(bytes);
            assert_eq!(canvas.fragments()[3..], [Some(far), None, Some(near)]);
        }
    }
}
