//! Turns what is seen at each pixel into colours and outlines.

use super::canvas::{Canvas, Fragment};
use super::colour::{self, BANDS, Rgb, mix};
use super::png;

const INK: Rgb = [28.0, 36.0, 48.0];
const PAPER: Rgb = [255.0; 3];
/// Neighbouring pixels that differ by more than this in nearness, or in light, lie on two surfaces.
const GAP: f32 = 0.02;
const CREASE: u8 = 14;

/// Left, right, above and below.
type Neighbours = [Option<Fragment>; 4];

pub struct Image {
    width: usize,
    fragments: Vec<Option<Fragment>>,
}

impl Image {
    /// Curved patches are split into triangles that do not quite meet, so this closes holes one pixel wide.
    pub fn new(canvas: &Canvas) -> Self {
        let drawn = Self { width: canvas.size[0], fragments: canvas.fragments() };
        let mended = drawn.pixels().map(|(here, [left, right, above, below])| {
            let hides = |other: &Fragment| here.is_none_or(|here| other.nearness - here.nearness > GAP);
            let spans = |[a, b]: [Option<Fragment>; 2]| a.filter(hides).and(b.filter(hides));
            spans([left, right]).or(spans([above, below])).or(here)
        });
        Self { fragments: mended.collect(), ..drawn }
    }

    /// The solution as a PNG, with a pale line between materials.
    pub fn solution(&self) -> Vec<u8> {
        let colours: [Rgb; BANDS] = std::array::from_fn(colour::of_band);
        self.develop(|here, around| {
            let on_border = around.iter().flatten().any(|other| other.material != here.material);
            mix(colours[usize::from(here.band)], PAPER, if on_border { 0.5 } else { 0.0 })
        })
    }

    /// The mesh and its partition as a PNG.
    pub fn partition(&self) -> Vec<u8> {
        self.develop(|here, around| {
            let on_border = around.iter().flatten().any(|other| other.owner != here.owner);
            // A few shades smooth a line well enough, and make the file much smaller.
            let ink = if on_border { 1.0 } else { f32::from(here.ink.saturating_add(21) / 43) / 6.0 };
            mix(colour::of_actor(here.owner.into()), INK, ink)
        })
    }

    fn pixels(&self) -> impl Iterator<Item = (Option<Fragment>, Neighbours)> {
        // The margin is blank, so the end of a row may take the start of the next for its neighbour.
        let at = |index: usize| self.fragments.get(index).copied().flatten();
        let around =
            |index: usize| [index.wrapping_sub(1), index + 1, index.wrapping_sub(self.width), index + self.width];
        (0..self.fragments.len()).map(move |index| (at(index), around(index).map(at)))
    }

    /// Lights the colours that `paint` chooses, and outlines edges and creases.
    fn develop(&self, paint: impl Fn(Fragment, &Neighbours) -> Rgb) -> Vec<u8> {
        let colour = |here: Fragment, around: Neighbours| {
            let joins = |other: Fragment| {
                here.nearness - other.nearness < GAP && here.light.saturating_sub(other.light) < CREASE
            };
            let outline = if around.iter().all(|other| other.is_some_and(joins)) { 0.0 } else { 0.6 };
            mix(mix([0.0; 3], paint(here, &around), f32::from(here.light | 3) / 255.0), INK, outline)
        };
        let colours = self.pixels().map(|(here, around)| here.map_or(PAPER, |here| colour(here, around)));
        png::encode(&colours.map(|colour| colour.map(|channel| channel as u8)).collect::<Vec<_>>(), self.width)
    }
}
