//! Turns what is seen at each pixel into colours and outlines.

use std::ops::Range;

use super::canvas::Fragment;
use super::colour::{self, BANDS, Rgb, mix};

const INK: Rgb = [28.0, 36.0, 48.0];
const PAPER: Rgb = [255.0; 3];
/// Neighbouring pixels that differ by more than this in nearness, or in light, lie on two surfaces.
const GAP: f32 = 0.02;
const CREASE: u8 = 14;

/// Left, right, above and below.
type Neighbours = [Option<Fragment>; 4];

/// A pixel's colour depends on what is seen this many rows away.
pub const HALO: usize = 2;

/// Some rows of a picture.
pub struct Image {
    width: usize,
    /// The rows of `fragments` that are not just there as neighbours.
    rows: Range<usize>,
    fragments: Vec<Option<Fragment>>,
}

impl Image {
    /// Curved patches are split into triangles that do not quite meet, so this closes holes one pixel wide.
    pub fn new(fragments: Vec<Option<Fragment>>, width: usize, rows: Range<usize>) -> Self {
        let drawn = Self { width, rows, fragments };
        let mended = drawn.pixels(0..drawn.fragments.len()).map(|(here, [left, right, above, below])| {
            let hides = |other: &Fragment| here.is_none_or(|here| other.nearness - here.nearness > GAP);
            let spans = |[a, b]: [Option<Fragment>; 2]| a.filter(hides).and(b.filter(hides));
            spans([left, right]).or(spans([above, below])).or(here)
        });
        Self { fragments: mended.collect(), ..drawn }
    }

    /// The solution, with a pale line between materials.
    pub fn solution(&self) -> Vec<[u8; 3]> {
        let colours: [Rgb; BANDS] = std::array::from_fn(colour::of_band);
        self.develop(|here, around| {
            let on_border = around.iter().flatten().any(|other| other.material != here.material);
            mix(colours[usize::from(here.band)], PAPER, if on_border { 0.5 } else { 0.0 })
        })
    }

    /// The mesh and its partition.
    pub fn partition(&self) -> Vec<[u8; 3]> {
        self.develop(|here, around| {
            let on_border = around.iter().flatten().any(|other| other.owner != here.owner);
            // A few shades smooth a line well enough, and make the file much smaller.
            let ink = if on_border { 1.0 } else { f32::from(here.ink.saturating_add(21) / 43) / 6.0 };
            mix(colour::of_actor(here.owner.into()), INK, ink)
        })
    }

    fn pixels(&self, indices: Range<usize>) -> impl Iterator<Item = (Option<Fragment>, Neighbours)> {
        // The margin is blank, so the end of a row may take the start of the next for its neighbour.
        let at = |index: usize| self.fragments.get(index).copied().flatten();
        let around =
            |index: usize| [index.wrapping_sub(1), index + 1, index.wrapping_sub(self.width), index + self.width];
        indices.map(move |index| (at(index), around(index).map(at)))
    }

    /// Lights the colours that `paint` chooses, and outlines edges and creases.
    fn develop(&self, paint: impl Fn(Fragment, &Neighbours) -> Rgb) -> Vec<[u8; 3]> {
        let colour = |here: Fragment, around: Neighbours| {
            let joins = |other: Fragment| {
                here.nearness - other.nearness < GAP && here.light.saturating_sub(other.light) < CREASE
            };
            let outline = if around.iter().all(|other| other.is_some_and(joins)) { 0.0 } else { 0.6 };
            mix(mix([0.0; 3], paint(here, &around), f32::from(here.light | 3) / 255.0), INK, outline)
        };
        let pixels = self.pixels(self.rows.start * self.width..self.rows.end * self.width);
        let colours = pixels.map(|(here, around)| here.map_or(PAPER, |here| colour(here, around)));
        colours.map(|colour| colour.map(|channel| channel as u8)).collect()
    }
}
