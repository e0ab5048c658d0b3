//! Interpolation in the usual linear cells, with their isoparametric maps.

use super::grid::Grid;
use crate::mesh::Point;
use crate::mesh::shape::Shape;
use crate::mesh::vector::{self, add_scaled, dot, sub};

/// The corners of a shape in its local coordinates (r, s, t).
fn local_corners(shape: Shape) -> &'static [Point] {
    const CUBE: [Point; 8] = [
        [0.0, 0.0, 0.0],
        [1.0, 0.0, 0.0],
        [1.0, 1.0, 0.0],
        [0.0, 1.0, 0.0],
        [0.0, 0.0, 1.0],
        [1.0, 0.0, 1.0],
        [1.0, 1.0, 1.0],
        [0.0, 1.0, 1.0],
    ];
    const PRISM: [Point; 6] = [CUBE[0], CUBE[1], CUBE[3], CUBE[4], CUBE[5], CUBE[7]];
    &(if is_triangular(shape) { &PRISM[..] } else { &CUBE[..] })[..shape.corners()]
}

/// Whether a shape's base is a triangle rather than a square.
fn is_triangular(shape: Shape) -> bool {
    matches!(shape, Shape::Triangle | Shape::Tetrahedron | Shape::Prism)
}

/// Triangles that cover a flat cell, or the surface of a solid one.
fn triangles(shape: Shape) -> impl Iterator<Item = [usize; 3]> {
    let faces: &[&[usize]] = match shape {
        Shape::Hexahedron => {
            &[&[0, 1, 2, 3], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]]
        }
        Shape::Prism => &[&[0, 1, 2], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
        Shape::Pyramid => &[&[0, 1, 2, 3], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
        Shape::Tetrahedron => &[&[0, 1, 2], &[0, 1, 3], &[0, 2, 3], &[1, 2, 3]],
        Shape::Quadrilateral => &[&[0, 1, 2, 3]],
        _ => &[&[0, 1, 2]],
    };
    faces.iter().flat_map(|face| face[1..].windows(2).map(|pair| [face[0], pair[0], pair[1]]))
}

/// One cell of a data file, ready to locate points in.
pub struct DataCell {
    shape: Shape,
    origin: Point,
    /// x − origin is the sum of these times r, s, t, rs, rt, st and rst. A flat cell's t runs along z.
    terms: [Point; 7],
    is_affine: bool,
    /// The point in the middle of the local coordinates, and the inverse Jacobian there.
    middle: Point,
    inverse: [Point; 3],
}

impl DataCell {
    pub fn new(grid: &Grid, cell: usize) -> Self {
        let shape = grid.shape(cell);
        let mut corners = [[0.0; 3]; 8];
        corners.iter_mut().zip(grid.corners(cell)).for_each(|(slot, corner)| *slot = corner);
        let origin = corners[0];
        let x = corners.map(|corner| sub(corner, origin));
        let zero = [0.0; 3];
        // The terms r, s and rs of the layer whose corners start at `at`.
        let layer = |at: usize| match is_triangular(shape) {
            true => [sub(x[at + 1], x[at]), sub(x[at + 2], x[at]), zero],
            false => {
                [sub(x[at + 1], x[at]), sub(x[at + 3], x[at]), sub(sub(x[at + 2], x[at + 3]), sub(x[at + 1], x[at]))]
            }
        };
        let base = layer(0);
        let (rise, top) = match shape {
            Shape::Hexahedron => (x[4], layer(4)),
            Shape::Prism => (x[3], layer(3)),
            Shape::Pyramid => (x[4], [zero; 3]),
            Shape::Tetrahedron => (x[3], base),
            _ => ([0.0, 0.0, 1.0], base),
        };
        let [rt, st, rst] = [0, 1, 2].map(|k| sub(top[k], base[k]));
        let terms = [base[0], base[1], rise, base[2], rt, st, rst];
        let mut cell = Self { shape, origin, terms, is_affine: false, middle: zero, inverse: [zero; 3] };
        cell.middle = cell.offset(cell.centre());
        cell.inverse = vector::inverse(cell.tangents(cell.centre()));
        cell.is_affine = terms[3..].iter().all(|&term| cell.inverse.iter().all(|&row| dot(row, term).abs() < 1e-13));
        cell
    }

    fn centre(&self) -> Point {
        match self.shape {
            Shape::Tetrahedron => [0.25; 3],
            Shape::Triangle => [0.3, 0.3, 0.0],
            Shape::Quadrilateral => [0.5, 0.5, 0.0],
            Shape::Prism => [0.3, 0.3, 0.5],
            Shape::Pyramid => [0.5, 0.5, 0.25],
            _ => [0.5; 3],
        }
    }

    fn offset(&self, [r, s, t]: Point) -> Point {
        let monomials = [r, s, t, r * s, r * t, s * t, r * s * t];
        monomials.iter().zip(self.terms).fold([0.0; 3], |sum, (&monomial, term)| add_scaled(sum, monomial, term))
    }

    fn tangents(&self, [r, s, t]: Point) -> [Point; 3] {
        let [dr, ds, dt, rs, rt, st, rst] = self.terms;
        let tangent = |linear, a: f64, along_a, b: f64, along_b| {
            add_scaled(add_scaled(add_scaled(linear, a, along_a), b, along_b), a * b, rst)
        };
        [tangent(dr, s, rs, t, rt), tangent(ds, r, rs, t, st), tangent(dt, r, rt, s, st)]
    }

    /// The local coordinates of a point, if it is at least `depth` inside. A negative depth reaches outside.
    pub fn locate(&self, point: Point, depth: f64) -> Option<Point> {
        let target = sub(point, self.origin);
        let mut local = vector::add(self.centre(), self.inverse.map(|row| dot(row, sub(target, self.middle))));
        if !self.is_affine {
            local = self.refine(target, local)?;
        }
        self.holds(local, depth).then_some(local)
    }

    /// Whether these local coordinates are at least `depth` inside.
    pub fn holds(&self, [r, s, t]: Point, depth: f64) -> bool {
        let far_side = match self.shape {
            Shape::Tetrahedron => r + s + t,
            Shape::Triangle | Shape::Prism => r + s,
            _ => r.max(s),
        };
        let within = |low: f64, high: f64| low >= depth && high <= 1.0 - depth;
        within(r.min(s), far_side) && (self.shape.dimension() == 2 || within(t, t))
    }

    /// Newton's method.
    fn refine(&self, target: Point, mut local: Point) -> Option<Point> {
        for _ in 0..16 {
            if !local.iter().all(|x| (-2.0..3.0).contains(x)) {
                break;
            }
            let residual = sub(target, self.offset(local));
            let step = vector::inverse(self.tangents(local)).map(|row| dot(row, residual));
            local = vector::add(local, step);
            if dot(step, step) < 1e-14 {
                return Some(local);
            }
        }
        None
    }

    /// The local coordinates of the nearest point of the cell's surface, and its distance.
    pub fn nearest(&self, point: Point) -> Option<(Point, f64)> {
        let (corners, target) = (local_corners(self.shape), sub(point, self.origin));
        let candidates = triangles(self.shape).map(|triangle| {
            let local = triangle.map(|corner| corners[corner]);
            (local, vector::nearest_on_triangle(local.map(|local| self.offset(local)), target))
        });
        let (local, (weights, distance)) = candidates.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        let blend = |points: [Point; 3]| (0..3).fold([0.0; 3], |sum, k| add_scaled(sum, weights[k], points[k]));
        // Blending local coordinates is exact only on an affine face, but works where a cell is collapsed too.
        let exact = self.refine(blend(local.map(|local| self.offset(local))), blend(local));
        Some((exact.map_or(blend(local), |exact| exact.map(|x| x.clamp(0.0, 1.0))), distance))
    }

    /// The weight of each corner's value at a point.
    pub fn weights(&self, [r, s, t]: Point) -> [f64; 8] {
        let [a, b, c, d] = match self.shape {
            Shape::Tetrahedron => [1.0 - r - s - t, r, s, t],
            Shape::Triangle | Shape::Prism => [1.0 - r - s, r, s, 0.0],
            _ => [(1.0 - r) * (1.0 - s), r * (1.0 - s), r * s, (1.0 - r) * s],
        };
        let u = 1.0 - t;
        match self.shape {
            Shape::Hexahedron => [a * u, b * u, c * u, d * u, a * t, b * t, c * t, d * t],
            Shape::Prism => [a * u, b * u, c * u, a * t, b * t, c * t, 0.0, 0.0],
            Shape::Pyramid => [a * u, b * u, c * u, d * u, t, 0.0, 0.0, 0.0],
            _ => [a, b, c, d, 0.0, 0.0, 0.0, 0.0],
        }
    }

    /// The derivatives of the weights along an axis of space.
    pub fn weight_slopes(&self, local: Point, axis: usize) -> [f64; 8] {
        // The map is singular at the tip of a pyramid and along collapsed edges.
        let local = add_scaled(local, 1e-7, sub(self.centre(), local));
        let inverse = if self.is_affine { self.inverse } else { vector::inverse(self.tangents(local)) };
        let mut slopes = [0.0; 8];
        for (k, gradient) in inverse.iter().enumerate().take(self.shape.dimension()) {
            // The weights are linear in each local coordinate.
            let [low, high] =
                [0.0, 1.0].map(|x| self.weights(std::array::from_fn(|i| if i == k { x } else { local[i] })));
            (0..8).for_each(|corner| slopes[corner] += (high[corner] - low[corner]) * gradient[axis]);
        }
        slopes
    }

    /// Whether the cell has no extent in some direction.
    pub fn is_degenerate(&self) -> bool {
        !self.inverse.as_flattened().iter().all(|x| x.is_finite())
    }
}
