//! Interpolation in a cell of one of the usual shapes, with its isoparametric map.

use super::grid::Grid;
use crate::mesh::Point;
use crate::mesh::basis::Basis;
use crate::mesh::shape::Shape;
use crate::mesh::vector::{self, add_scaled, dot, sub};

/// The step of the central differences of a basis. It leaves about 1e-10 of a slope in doubt.
const STEP: f64 = 1e-5;

pub struct Mapped<'a> {
    shape: Shape,
    origin: Point,
    /// Without bends, x − origin is the sum of these times r, s, t, rs, rt, st and rst. A flat cell's t runs along z.
    terms: [Point; 7],
    basis: Option<&'a Basis>,
    /// For each node of a curved cell, how far it is from that.
    bends: Vec<Point>,
    is_affine: bool,
    /// The point in the middle of the local coordinates, and the inverse Jacobian there.
    middle: Point,
    inverse: [Point; 3],
}

impl<'a> Mapped<'a> {
    pub fn new(grid: &'a Grid, cell: usize) -> Self {
        let (shape, basis) = (grid.kind(cell).shape, grid.basis(cell));
        let bends = basis
            .filter(|_| grid.is_curved(cell))
            .map_or(Vec::new(), |basis| basis.bends(|k| grid.node(cell, k)).collect());
        let mut corners = [[0.0; 3]; 8];
        corners.iter_mut().zip(grid.nodes(cell)).for_each(|(slot, corner)| *slot = corner);
        let origin = corners[0];
        let x = corners.map(|corner| sub(corner, origin));
        let zero = [0.0; 3];
        // The terms r, s and rs of the layer whose corners start at `at`.
        let layer = |at: usize| match shape.is_triangular() {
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
        let mut cell = Self { shape, origin, terms, basis, bends, is_affine: false, middle: zero, inverse: [zero; 3] };
        cell.middle = cell.offset(cell.centre());
        cell.inverse = vector::inverse(cell.tangents(cell.centre()));
        cell.is_affine = cell.bends.is_empty()
            && terms[3..].iter().all(|&term| cell.inverse.iter().all(|&row| dot(row, term).abs() < 1e-13));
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

    fn offset(&self, local @ [r, s, t]: Point) -> Point {
        let monomials = [r, s, t, r * s, r * t, s * t, r * s * t];
        monomials
            .iter()
            .zip(self.terms)
            .fold(self.bend(local), |sum, (&monomial, term)| add_scaled(sum, monomial, term))
    }

    fn bend(&self, local: Point) -> Point {
        let mut weights = Vec::new();
        self.basis.filter(|_| !self.bends.is_empty()).inspect(|basis| basis.weights(local, &mut weights));
        weights.iter().zip(&self.bends).fold([0.0; 3], |sum, (&weight, &bend)| add_scaled(sum, weight, bend))
    }

    fn tangents(&self, local @ [r, s, t]: Point) -> [Point; 3] {
        let [dr, ds, dt, rs, rt, st, rst] = self.terms;
        let tangent = |linear, a: f64, along_a, b: f64, along_b| {
            add_scaled(add_scaled(add_scaled(linear, a, along_a), b, along_b), a * b, rst)
        };
        let mut tangents = [tangent(dr, s, rs, t, rt), tangent(ds, r, rs, t, st), tangent(dt, r, rt, s, st)];
        for (k, tangent) in tangents.iter_mut().enumerate().filter(|_| !self.bends.is_empty()) {
            let [behind, ahead] = [-STEP, STEP].map(|step| self.bend(moved(local, k, step)));
            *tangent = add_scaled(*tangent, 0.5 / STEP, sub(ahead, behind));
        }
        tangents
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
        let (corners, target) = (self.shape.corners(), sub(point, self.origin));
        if !self.inverse.as_flattened().iter().all(|x| x.is_finite()) {
            return None;
        }
        // The triangles below would cut off a curved side.
        if let Some(beyond) = self.locate(point, -0.3).filter(|_| !self.bends.is_empty()) {
            let (mut local, axes) =
                (beyond.map(|x| x.clamp(0.0, 1.0)), if self.shape == Shape::Tetrahedron { 3 } else { 2 });
            let sum = if self.shape.is_triangular() { local[..axes].iter().sum::<f64>().max(1.0) } else { 1.0 };
            local[..axes].iter_mut().for_each(|x| *x /= sum);
            return Some((local, vector::distance(self.offset(local), target)));
        }
        let triangles =
            self.shape.faces().iter().flat_map(|face| face[1..].windows(2).map(|pair| [face[0], pair[0], pair[1]]));
        let candidates = triangles.map(|triangle| {
            let local = triangle.map(|corner| corners[corner]);
            (local, vector::nearest_on_triangle(local.map(|local| self.offset(local)), target))
        });
        let (local, (weights, distance)) = candidates.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        let blend = |points: [Point; 3]| (0..3).fold([0.0; 3], |sum, k| add_scaled(sum, weights[k], points[k]));
        // Blending local coordinates is exact only on an affine face, but works where a cell is collapsed too.
        let exact = self.refine(blend(local.map(|local| self.offset(local))), blend(local));
        Some((exact.map_or(blend(local), |exact| exact.map(|x| x.clamp(0.0, 1.0))), distance))
    }

    /// Sets the weight of each node's value at a point.
    pub fn weights(&self, local: Point, weights: &mut Vec<f64>) {
        match self.basis {
            Some(basis) => basis.weights(local, weights),
            None => self.shape.weights(local)[..self.shape.corners().len()].clone_into(weights),
        }
    }

    /// Sets their derivatives along an axis of space.
    pub fn weight_slopes(&self, local: Point, axis: usize, slopes: &mut Vec<f64>) {
        // The map is singular at the tip of a pyramid and along collapsed edges.
        let local = add_scaled(local, 1e-7, sub(self.centre(), local));
        let inverse = if self.is_affine { self.inverse } else { vector::inverse(self.tangents(local)) };
        // Corners' weights are linear in each local coordinate, so any step will do for them.
        let (step, mut weights) = (if self.basis.is_some() { STEP } else { 0.5 }, Vec::new());
        slopes.clear();
        for (k, gradient) in inverse.iter().enumerate().take(self.shape.dimension()) {
            for step in [-step, step] {
                self.weights(moved(local, k, step), &mut weights);
                slopes.resize(weights.len(), 0.0);
                slopes
                    .iter_mut()
                    .zip(&weights)
                    .for_each(|(slope, weight)| *slope += weight * gradient[axis] / (2.0 * step));
            }
        }
    }
}

fn moved(mut local: Point, k: usize, step: f64) -> Point {
    local[k] += step;
    local
}
