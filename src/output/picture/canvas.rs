//! An image that threads and ranks can draw on in any order, with the same result.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::colour::{self, BANDS, Rgb, mix};
use super::png;

/// What is seen at one pixel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fragment {
    /// From 0 to 1.
    pub nearness: f32,
    pub owner: u16,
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
        let [high, low] = self.owner.to_be_bytes();
        nearness << 40 | u64::from_be_bytes([0, 0, 0, high, low, self.band, self.light, self.ink])
    }

    fn unpack(bits: u64) -> Option<Self> {
        let [.., high, low, band, light, ink] = bits.to_be_bytes();
        let (nearness, owner) = ((bits >> 40) as f32 / DEPTHS - 1.0, u16::from_be_bytes([high, low]));
        (bits != 0).then_some(Self { nearness, owner, band, light, ink })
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

    /// The solution as a PNG.
    pub fn solution(&self) -> Vec<u8> {
        let colours: [Rgb; BANDS] = std::array::from_fn(colour::of_band);
        self.develop(|fragment, _| colours[usize::from(fragment.band)])
    }

    /// The mesh and its partition as a PNG.
    pub fn partition(&self) -> Vec<u8> {
        self.develop(|fragment, around| {
            let on_border = around.iter().flatten().any(|other| other.owner != fragment.owner);
            let ink = if on_border { 1.0 } else { f32::from(fragment.ink) / 255.0 };
            mix(colour::of_actor(fragment.owner.into()), INK, ink)
        })
    }

    pub fn at(&self, x: usize, y: usize) -> Option<Fragment> {
        let inside = x < self.size[0] && y < self.size[1];
        inside.then(|| self.pixels[y * self.size[0] + x].load(Relaxed)).and_then(Fragment::unpack)
    }

    /// Lights the colours that `paint` chooses from a pixel and its four neighbours, and outlines edges and creases.
    fn develop(&self, paint: impl Fn(Fragment, &[Option<Fragment>; 4]) -> Rgb) -> Vec<u8> {
        let [width, height] = self.size;
        let pixel = |x: usize, y: usize| {
            let Some(fragment) = self.at(x, y) else { return [255; 3] };
            let around =
                [self.at(x.wrapping_sub(1), y), self.at(x + 1, y), self.at(x, y.wrapping_sub(1)), self.at(x, y + 1)];
            let joins = |other: Fragment| {
                fragment.nearness - other.nearness < 0.02 && fragment.light.saturating_sub(other.light) < 14
            };
            let outline = if around.iter().all(|other| other.is_some_and(joins)) { 0.0 } else { 0.6 };
            let lit = mix([0.0; 3], paint(fragment, &around), f32::from(fragment.light) / 255.0);
            mix(lit, INK, outline).map(|channel| channel as u8)
        };
        let mut pixels = Vec::with_capacity(width * height);
        (0..height).for_each(|y| pixels.extend((0..width).map(|x| pixel(x, y))));
        png::encode(&pixels, width)
    }
}

const INK: Rgb = [28.0, 36.0, 48.0];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearer_fragment_wins_in_either_order_of_ranks() {
        let far = Fragment { nearness: 0.25, owner: 700, band: 31, light: 255, ink: 255 };
        let near = Fragment { nearness: 0.5, owner: 0, band: 1, light: 2, ink: 3 };
        let (first, second) = (Canvas::new([3, 2]), Canvas::new([3, 2]));
        first.draw(2, 1, far);
        first.draw(0, 1, far);
        second.draw(2, 1, near);
        let sent = [first.to_bytes(), second.to_bytes()];
        for (canvas, bytes) in [(first, &sent[1]), (second, &sent[0])] {
            canvas.merge(bytes);
            assert_eq!([0, 1, 2].map(|x| canvas.at(x, 1)), [Some(far), None, Some(near)]);
        }
    }
}
