//! Draws macro-elements: each visible patch is split into triangles of a few pixels, on which all is linear.

use std::array::from_fn;

use super::camera::{Camera, Cut};
use super::canvas::{Canvas, Fragment};
use super::colour::{ACTOR_COLOURS, band_of};
use super::patches::{self, Patch};
use crate::element::{Barycentric, Space, blend};
use crate::mesh::vector::{cross, sub};
use crate::mesh::{CellMap, Point};
use crate::output::plot::Scale;
use crate::output::resample::{self, Resampler};
use crate::simulation::Fields;

/// The longest edge, in pixels, over which the solution and the geometry are taken as linear.
const FLAT_PIXELS: f64 = 7.0;
/// Half the width of a line of the mesh, in pixels.
const LINE: f64 = 0.6;
/// As many as a byte holds, in whole rounds of the actors' colours.
const OWNERS: usize = 256 / ACTOR_COLOURS * ACTOR_COLOURS;

/// Draws this actor's cells: all of them, or what `cut` leaves.
pub fn draw((fields, variable): (&Fields, usize), camera: &Camera, scale: &Scale, cut: Option<&Cut>) -> Canvas {
    let Fields { mesh, space, .. } = fields;
    let mut canvas = Canvas::new(camera.size);
    let (resampler, lattice) = (Resampler::new(space, space), Space::new(3, 4, 1));
    for (k, &cell) in fields.cells.iter().enumerate() {
        let map = mesh.map(cell);
        let surface = patches::surface(mesh, cell);
        let section = cut.map_or(Vec::new(), |cut| patches::section(&map, cut, &lattice));
        if surface.is_empty() && section.is_empty() {
            continue;
        }
        let values = resampler.apply(fields.u_on(variable, k)).map(|value| scale.fraction(value)).collect();
        let size = extent(&map.corners.map(|corner| camera.project(corner))[..=map.dimension]);
        let owner = (fields.owner % OWNERS) as u8;
        let material = fields.regions[k] as u8;
        let mut painter = Painter { canvas: &mut canvas, camera, space, map, values, owner, material, size };
        surface.into_iter().for_each(|patch| painter.patch(patch, cut, Lighting::Shaded));
        section.into_iter().for_each(|patch| painter.patch(patch, None, Lighting::Full));
    }
    canvas
}

/// A section is not shaded, so that its colours are those of the bar.
#[derive(Clone, Copy, PartialEq)]
enum Lighting {
    Shaded,
    Full,
}

/// Draws one macro-element.
struct Painter<'a> {
    canvas: &'a mut Canvas,
    camera: &'a Camera,
    space: &'a Space,
    map: CellMap,
    /// On the equispaced lattice, as fractions of the colour bar.
    values: Vec<f64>,
    owner: u8,
    material: u8,
    /// In pixels.
    size: f64,
}

struct Vertex {
    local: Barycentric,
    point: Point,
    screen: Point,
    value: f64,
    height: f64,
}

impl Painter<'_> {
    /// Draws what lies below `clip` of a patch.
    fn patch(&mut self, patch: Patch, clip: Option<&Cut>, lighting: Lighting) {
        let (m, p) = (self.space.m, self.space.degree());
        let size = extent(&patch.map(|corner| self.camera.project(self.map.point(corner))));
        let enough = (4 * m * p).max(if self.map.bulges.is_some() { 32 } else { 1 });
        let n = ((size / FLAT_PIXELS).ceil() as usize).clamp(1, enough);
        // Kinks between sub-elements then fall on the triangles' edges.
        let n = if n > m { n.next_multiple_of(m) } else { n };
        let row = |painter: &Self, j: usize| -> Vec<Vertex> {
            let weights = |i: usize| [n - i - j, i, j, 0].map(|index| index as f64 / n as f64);
            (0..=n - j).map(|i| painter.vertex(blend(&patch, weights(i)), clip)).collect()
        };
        let mut lower = row(self, 0);
        for j in 1..=n {
            let upper = row(self, j);
            for i in 0..upper.len() {
                self.triangle([&lower[i], &lower[i + 1], &upper[i]], lighting);
                if i > 0 {
                    self.triangle([&upper[i - 1], &lower[i], &upper[i]], lighting);
                }
            }
            lower = upper;
        }
    }

    fn vertex(&self, local: Barycentric, clip: Option<&Cut>) -> Vertex {
        let point = self.map.point(local);
        let value = resample::evaluate(self.space, &self.values, local);
        Vertex {
            local,
            point,
            screen: self.camera.project(point),
            value,
            height: clip.map_or(-1.0, |cut| cut.height(point)),
        }
    }

    fn triangle(&mut self, vertices: [&Vertex; 3], lighting: Lighting) {
        let [a, b, c] = vertices.map(|vertex| vertex.screen);
        // Pixel centres are at whole coordinates.
        let [columns, rows] = [0, 1].map(|i| {
            let (least, most) = (a[i].min(b[i]).min(c[i]), a[i].max(b[i]).max(c[i]));
            least.ceil() as usize..((most + 1.0) as usize).min(self.canvas.size[i])
        });
        let area = cross(sub(b, a), sub(c, a))[2];
        if columns.is_empty() || rows.is_empty() || area.abs() < 1e-12 || vertices.iter().all(|v| v.height > 0.0) {
            return;
        }
        let per_area = area.recip();
        let linear = |[at_a, at_b, at_c]: [f64; 3]| Linear {
            at_first: at_a,
            slope: [
                ((at_b - at_a) * (c[1] - a[1]) - (at_c - at_a) * (b[1] - a[1])) * per_area,
                ((at_c - at_a) * (b[0] - a[0]) - (at_b - at_a) * (c[0] - a[0])) * per_area,
            ],
        };
        let weights = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]].map(linear);
        let [nearness, value, height] =
            [[a[2], b[2], c[2]], vertices.map(|v| v.value), vertices.map(|v| v.height)].map(linear);
        let local: [Linear; 4] = from_fn(|i| linear(vertices.map(|v| v.local[i])));
        let lines = Lines::new(local, self.space.m, self.size);
        let [first, second, third] = vertices.map(|vertex| vertex.point);
        let light = match lighting {
            Lighting::Shaded => self.camera.light(cross(sub(second, first), sub(third, first))),
            Lighting::Full => 1.0,
        };
        for (x, y) in rows.flat_map(|y| columns.clone().map(move |x| (x, y))) {
            let offset = [x as f64 - a[0], y as f64 - a[1]];
            if weights.iter().all(|weight| weight.at(offset) > -1e-9) && height.at(offset) <= 0.0 {
                let fragment = Fragment {
                    nearness: nearness.at(offset) as f32,
                    owner: self.owner,
                    material: self.material,
                    band: band_of(value.at(offset) as f32) as u8,
                    light: (255.0 * light) as u8,
                    ink: (255.0 * lines.ink(offset)) as u8,
                };
                self.canvas.draw(x, y, fragment);
            }
        }
    }
}

/// A linear function of the offset in pixels from a triangle's first vertex.
#[derive(Clone, Copy)]
struct Linear {
    at_first: f64,
    slope: [f64; 2],
}

impl Linear {
    fn at(&self, [x, y]: [f64; 2]) -> f64 {
        self.at_first + self.slope[0] * x + self.slope[1] * y
    }

    fn plus(self, other: Self) -> Self {
        Self { at_first: self.at_first + other.at_first, slope: from_fn(|i| self.slope[i] + other.slope[i]) }
    }
}

/// The lines of the mesh on one triangle. A macro-element ends where a barycentric coordinate is zero. Its
/// sub-elements meet where m times a coordinate, or times the sum of two successive ones, is whole.
struct Lines {
    /// Each such function that varies here, and the pixels over which it grows by one.
    families: [Option<(Linear, f64)>; 6],
    m: f64,
    /// Lines fade as they crowd, so that a fine mesh is a shade and not a blot.
    strengths: [f64; 2],
}

impl Lines {
    fn new([a, b, c, d]: [Linear; 4], m: usize, size: f64) -> Self {
        let families = [a, b, c, d, a.plus(b), b.plus(c)].map(|function| {
            let pixels = (function.slope[0].powi(2) + function.slope[1].powi(2)).sqrt().recip();
            (pixels < 1e3 * size).then_some((function, pixels))
        });
        let m = m as f64;
        Self { families, m, strengths: [(size / 30.0).clamp(0.3, 0.8), 0.22 * (size / m / 8.0 - 1.0).clamp(0.0, 1.0)] }
    }

    fn ink(&self, offset: [f64; 2]) -> f64 {
        let mut distances = [f64::MAX; 2];
        for (family, (function, pixels)) in self.families.iter().enumerate().filter_map(|(i, line)| Some((i, (*line)?)))
        {
            let coordinate = function.at(offset);
            if family < 4 {
                distances[0] = distances[0].min(coordinate * pixels);
            }
            let lattice = coordinate * self.m;
            distances[1] = distances[1].min((lattice - f64::from((lattice + 0.5) as i32)).abs() * pixels / self.m);
        }
        let ink = |kind: usize| self.strengths[kind] * (LINE + 0.5 - distances[kind]).clamp(0.0, 1.0);
        ink(0).max(ink(1))
    }
}

/// The greatest distance in pixels between two of these projected points.
fn extent(points: &[Point]) -> f64 {
    let squares = points.iter().flat_map(|a| points.iter().map(move |b| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)));
    squares.fold(0.0, f64::max).sqrt()
}
