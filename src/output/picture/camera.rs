//! Where the mesh is seen from.

use std::array::from_fn;

use macrohdg_runtime::Actor;

use crate::Result;
use crate::element::Barycentric;
use crate::mesh::vector::{cross, dot, norm, scale, sub};
use crate::mesh::{EDGES, Point};
use crate::simulation::Fields;

/// Pixels of a picture in one column of the page. Each is shown at half its size, which smooths the edges.
const FRAME: [f64; 2] = [940.0, 760.0];
const WIDE_FRAME: [f64; 2] = [2060.0, 700.0];
/// A flat domain more slender than this is drawn across the page, and one more slender than the next is stretched.
const WIDE_ASPECT: f64 = 2.2;
const MOST_ASPECT: f64 = 12.0;
const MARGIN: f64 = 3.0;

/// A parallel projection onto an image.
#[derive(Clone, Debug)]
pub struct Camera {
    /// Unit vectors: to the right, up, and toward the viewer.
    pub axes: [Point; 3],
    /// The bounding box.
    pub bounds: [Point; 2],
    /// Of the image, in pixels.
    pub size: [usize; 2],
    /// Whether the two directions have different scales.
    pub stretched: bool,
    /// Where a solid is cut open.
    pub cut: Option<Cut>,
    /// The least coordinate along each of `axes`, measured from the box's lower corner.
    least: Point,
    scales: Point,
}

/// The plane where coordinate `axis` is `at`.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub axis: usize,
    pub at: f64,
    /// The sign of that coordinate on the viewer's side.
    toward_viewer: f64,
    /// Keeps the plane off the faces that a symmetric mesh has in it.
    nudge: f64,
}

impl Cut {
    /// Positive on the side that is taken away.
    pub fn height(&self, point: Point) -> f64 {
        self.toward_viewer * (point[self.axis] - self.at) + self.nudge
    }
}

impl Camera {
    /// Collective. The same on all actors.
    pub fn new(actor: &mut Actor, fields: &Fields) -> Result<Self> {
        let bounds = extremes(actor, fields, |point| point)?;
        let extent = sub(bounds[1], bounds[0]);
        let (axes, cut) = if fields.mesh.dimension() == 2 {
            ([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]], None)
        } else {
            // The largest section, seen from above and to one side with z up.
            let axis =
                [0, 2].into_iter().fold(1, |best, axis| if extent[axis] < 0.99 * extent[best] { axis } else { best });
            let toward = unit([[0.78, -0.47, 0.41], [0.47, -0.78, 0.41], [0.33, -0.64, 0.69]][axis]);
            let right = unit(cross([0.0, 0.0, 1.0], toward));
            let (at, nudge) = (bounds[0][axis].midpoint(bounds[1][axis]), 1.3e-6 * extent[axis]);
            ([right, cross(toward, right), toward], Some(Cut { axis, at, toward_viewer: toward[axis].signum(), nudge }))
        };
        let [least, most] = extremes(actor, fields, |point| axes.map(|axis| dot(axis, sub(point, bounds[0]))))?;
        let [width, height, depth] = sub(most, least);

        let aspect =
            if cut.is_some() { width / height } else { (width / height).clamp(1.0 / MOST_ASPECT, MOST_ASPECT) };
        let frame = if cut.is_none() && aspect > WIDE_ASPECT { WIDE_FRAME } else { FRAME };
        let pixels = [frame[0].min(frame[1] * aspect), frame[1].min(frame[0] / aspect)];
        let scales = [pixels[0] / width, pixels[1] / height, if cut.is_some() { 1.0 / depth } else { 0.0 }];
        let size = pixels.map(|pixels| (pixels + 2.0 * MARGIN).ceil() as usize);
        Ok(Self { axes, bounds, size, stretched: aspect != width / height, cut, least, scales })
    }

    pub fn is_wide(&self) -> bool {
        self.size[0] as f64 > FRAME[0] + 3.0 * MARGIN
    }

    /// Pixels from the left, pixels from the top, and nearness from 0 to 1.
    pub fn project(&self, point: Point) -> Point {
        let offset = sub(point, self.bounds[0]);
        let [x, y, nearness] = from_fn(|i| (dot(self.axes[i], offset) - self.least[i]) * self.scales[i]);
        [MARGIN + x, self.size[1] as f64 - MARGIN - y, nearness]
    }

    /// How brightly a plane with this normal is lit, from 0 to 1, whichever of its sides is seen.
    pub fn light(&self, normal: Point) -> f64 {
        const LAMP: Point = [-0.36, 0.58, 0.73];
        if self.cut.is_none() {
            return 1.0;
        }
        let normal = unit(self.axes.map(|axis| dot(axis, normal)));
        0.56 + 0.44 * (normal[2].signum() * dot(normal, LAMP)).max(0.0).sqrt()
    }
}

fn unit(vector: Point) -> Point {
    scale(vector, norm(vector).recip())
}

/// Collective. The least and the greatest of each of `coordinates` over the mesh's vertices and curved edges.
fn extremes(
    actor: &mut Actor,
    Fields { mesh, cells, .. }: &Fields,
    coordinates: impl Fn(Point) -> Point,
) -> Result<[Point; 2]> {
    const SAMPLES: u8 = 8;
    let edges = &EDGES[..3 * (mesh.dimension() - 1)];
    let mut range = [[f64::MAX; 3], [f64::MIN; 3]];
    let mut include = |point| {
        let values = coordinates(point);
        range = [from_fn(|i| range[0][i].min(values[i])), from_fn(|i| range[1][i].max(values[i]))];
    };
    for map in cells.iter().map(|&cell| mesh.map(cell)) {
        map.corners[..=map.dimension].iter().copied().for_each(&mut include);
        for &[from, to] in if map.bulges.is_some() { edges } else { &[] } {
            for share in (1..SAMPLES).map(|sample| f64::from(sample) / f64::from(SAMPLES)) {
                let mut point = Barycentric::default();
                (point[from], point[to]) = (1.0 - share, share);
                include(map.point(point));
            }
        }
    }
    let mut outward = [scale(range[0], -1.0), range[1]];
    actor.max(outward.as_flattened_mut())?;
    Ok([scale(outward[0], -1.0), outward[1]])
}
