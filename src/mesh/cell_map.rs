//! The geometry of one cell: an affine or quadratic map from barycentric coordinates to space.

use super::Point;
use super::subdivision::child_corners;
use super::tree::Bounds;
use super::vector::{self, add_scaled, dot, sub};

/// The corners at the ends of each edge. A triangle has the first three.
pub const EDGES: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];

/// The edges of a simplex of this dimension.
pub fn edges(dimension: usize) -> &'static [[usize; 2]] {
    &EDGES[..dimension * (dimension + 1) / 2]
}

/// x(λ) = Σ λᵢ `corners[i]` + Σ 4 λᵢ λⱼ `bulges[k]`, where (i, j) = `EDGES[k]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CellMap {
    pub dimension: usize,
    /// The first d + 1 are used. They are in subdivision order, so the determinant may have either sign.
    pub corners: [Point; 4],
    /// How far the middle of each edge lies from the middle of its chord. `None` for a straight cell.
    pub bulges: Option<[Point; 6]>,
}

impl CellMap {
    pub fn point(&self, barycentric: [f64; 4]) -> Point {
        // Starting from the heaviest corner keeps corners, and facets in a coordinate plane, exact.
        let heaviest =
            (1..=self.dimension).fold(0, |best, i| if barycentric[i] > barycentric[best] { i } else { best });
        vector::add(self.corners[heaviest], self.offset(heaviest, barycentric))
    }

    /// x(λ) − `corners[from]`, which keeps its digits far from the origin.
    fn offset(&self, from: usize, barycentric: [f64; 4]) -> Point {
        let mut offset = [0.0; 3];
        for (&corner, weight) in self.corners[..=self.dimension].iter().zip(barycentric) {
            offset = add_scaled(offset, weight, sub(corner, self.corners[from]));
        }
        for (&[i, j], bulge) in self.curved_edges() {
            offset = add_scaled(offset, 4.0 * barycentric[i] * barycentric[j], bulge);
        }
        offset
    }

    fn curved_edges(&self) -> impl Iterator<Item = (&[usize; 2], Point)> {
        edges(self.dimension).iter().zip(self.bulges.iter().flatten().copied())
    }

    pub fn centroid(&self) -> Point {
        self.point(self.centre())
    }

    /// Whether the Jacobian is negative. On a curved cell the corners alone may say otherwise.
    pub fn is_mirrored(&self) -> bool {
        vector::determinant(self.tangents(self.centre())) < 0.0
    }

    fn centre(&self) -> [f64; 4] {
        if self.dimension == 2 { [1.0 / 3.0, 1.0 / 3.0, 1.0 / 3.0, 0.0] } else { [0.25; 4] }
    }

    pub(super) fn edge_middle(&self, edge: usize) -> Point {
        let [i, j] = EDGES[edge];
        let middle = vector::middle(self.corners[i], self.corners[j]);
        self.bulges.map_or(middle, |bulges| vector::add(middle, bulges[edge]))
    }

    pub(super) fn edge_middles(self) -> impl Iterator<Item = Point> {
        (0..edges(self.dimension).len()).map(move |edge| self.edge_middle(edge))
    }

    /// The edges that leave corner 0. In 2D the third is the plane's unit normal, so that one algebra serves both.
    pub(super) fn chords(&self) -> [Point; 3] {
        let [origin, a, b, c] = self.corners;
        [sub(a, origin), sub(b, origin), if self.dimension == 3 { sub(c, origin) } else { [0.0, 0.0, 1.0] }]
    }

    /// The columns of the Jacobian with respect to λ₁ … λ_d, padded like [`Self::chords`].
    pub(super) fn tangents(&self, barycentric: [f64; 4]) -> [Point; 3] {
        let mut partials = [[0.0; 3]; 4];
        for (&[i, j], bulge) in self.curved_edges() {
            partials[i] = add_scaled(partials[i], 4.0 * barycentric[j], bulge);
            partials[j] = add_scaled(partials[j], 4.0 * barycentric[i], bulge);
        }
        let mut tangents = self.chords();
        for (tangent, &partial) in tangents.iter_mut().zip(&partials[1..=self.dimension]) {
            *tangent = vector::add(*tangent, sub(partial, partials[0]));
        }
        tangents
    }

    /// d! times the signed measure of the straight cell.
    pub(super) fn determinant(&self) -> f64 {
        vector::determinant(self.chords())
    }

    /// The edge of a cube that would hold d! cells of this measure.
    pub fn size(&self) -> f64 {
        let determinant = self.determinant().abs();
        if self.dimension == 2 { determinant.sqrt() } else { determinant.cbrt() }
    }

    /// The longest edge of the straight cell over its least height.
    pub fn aspect_ratio(&self) -> f64 {
        let lengths =
            edges(self.dimension).iter().map(|&[i, j]| sub(self.corners[i], self.corners[j])).map(vector::norm);
        let facets = (0..=self.dimension).map(|facet| self.facet_determinant(facet));
        lengths.fold(0.0, f64::max) * facets.fold(0.0, f64::max) / self.determinant().abs()
    }

    /// (d − 1)! times the measure of a facet of the straight cell.
    pub(super) fn facet_determinant(&self, facet: usize) -> f64 {
        let [a, b, c] = [1, 2, 3].map(|step| self.corners[(facet + step) % (self.dimension + 1)]);
        vector::norm(if self.dimension == 2 { sub(b, a) } else { vector::cross(sub(b, a), sub(c, a)) })
    }

    /// The outward unit normal at a point of a facet.
    pub(super) fn normal(&self, facet: usize, barycentric: [f64; 4]) -> Point {
        let outward = self.outward(facet, barycentric);
        outward.map(|component| component / vector::norm(outward))
    }

    /// −∇λ of the corner opposite a facet.
    pub(super) fn outward(&self, facet: usize, barycentric: [f64; 4]) -> Point {
        let gradients = vector::inverse(self.tangents(barycentric));
        match facet {
            0 => gradients[..self.dimension].iter().copied().fold([0.0; 3], vector::add),
            _ => sub([0.0; 3], gradients[facet - 1]),
        }
    }

    /// The bulges of a child, with which it follows this map exactly.
    pub(super) fn child_bulges(&self, child: u8) -> Option<[Point; 6]> {
        self.bulges?;
        let corners = child_corners(self.dimension, child);
        let mut bulges = [[0.0; 3]; 6];
        for (bulge, &[from, to]) in bulges.iter_mut().zip(edges(self.dimension)) {
            let step = |i: usize| 0.5 * (f64::from(corners[to][i]) - f64::from(corners[from][i]));
            for (&[i, j], parent) in self.curved_edges() {
                *bulge = add_scaled(*bulge, -step(i) * step(j), parent);
            }
        }
        Some(bulges)
    }

    /// A box that holds the whole cell: that of its Bézier control points.
    pub(super) fn bounds(&self) -> Bounds {
        let controls = self
            .curved_edges()
            .map(|(&[i, j], bulge)| add_scaled(vector::middle(self.corners[i], self.corners[j]), 2.0, bulge));
        Bounds::around(self.corners[..=self.dimension].iter().copied().chain(controls))
    }

    /// The barycentric coordinates of a point, negative outside. `None` if a curved map does not reach it.
    pub(super) fn invert(&self, point: Point) -> Option<[f64; 4]> {
        let target = sub(point, self.corners[0]);
        let mut barycentric = self.centre();
        for _ in 0..40 {
            let residual = sub(target, self.offset(0, barycentric));
            let mut step = vector::inverse(self.tangents(barycentric)).map(|row| dot(row, residual));
            step[self.dimension..].fill(0.0);
            let length = vector::norm(step);
            // Newton's method stays on the right sheet of a strongly curved map only with short steps.
            let damping = if self.bulges.is_some() { (0.3 / length).min(1.0) } else { 1.0 };
            for (coordinate, step) in barycentric[1..].iter_mut().zip(step) {
                *coordinate += damping * step;
            }
            barycentric[0] = 1.0 - barycentric[1..].iter().sum::<f64>();
            if self.bulges.is_none() || length < 1e-8 {
                return Some(barycentric);
            }
        }
        None
    }

    /// The point of the cell nearest to `point`, and its distance. Close to the nearest for a curved cell.
    pub(super) fn nearest(&self, point: Point) -> Option<([f64; 4], f64)> {
        let barycentric = self.invert(point)?;
        if barycentric.iter().all(|&weight| weight >= 0.0) {
            return Some((barycentric, 0.0));
        }
        // The simplex that is tangent to the map at the point, with the point as its origin.
        let tangents = self.tangents(barycentric);
        let first = (0..3).fold([0.0; 3], |sum, k| add_scaled(sum, -barycentric[k + 1], tangents[k]));
        let corner = |i: usize| if i == 0 { first } else { vector::add(first, tangents[i - 1]) };
        let triangles: &[[usize; 3]] = &[[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]];
        let candidates = triangles[..if self.dimension == 2 { 1 } else { 4 }].iter().map(|triangle| {
            let (weights, _) = vector::nearest_on_triangle(triangle.map(corner), [0.0; 3]);
            let mut nearest = [0.0; 4];
            triangle.iter().zip(weights).for_each(|(&i, weight)| nearest[i] = weight);
            (nearest, vector::distance(self.offset(0, nearest), sub(point, self.corners[0])))
        });
        candidates.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
