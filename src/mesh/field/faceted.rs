//! Interpolation in a polygon or a polyhedron: linear on the simplices between its centre, those of its faces, and its
//! edges. A centre has the mean of the values around it. Local coordinates are offsets from the cell's centre.

use std::ops::Range;

use super::grid::Grid;
use crate::mesh::Point;
use crate::mesh::shape::{Shape, loops};
use crate::mesh::vector::{self, add, add_scaled, dot, scale, sub};

/// A point moves by this share of the cell's size, off any face that it lies on.
const NUDGE: Point = [1e-9, 0.618_034e-9, 0.414_214e-9];

pub struct Faceted {
    centre: Point,
    nodes: usize,
    dimension: usize,
    size: f64,
    simplices: Vec<Simplex>,
}

/// Its corners but the cell's centre, each with the nodes that it is the mean of. In 2D, the third is a step along z.
struct Simplex {
    corners: [Point; 3],
    nodes: [Range<usize>; 3],
    inverse: [Point; 3],
}

impl Simplex {
    /// The weights of the three corners and of the centre.
    fn weights(&self, local: Point) -> [f64; 4] {
        let [a, b, c] = [0, 1, 2].map(|k| if self.nodes[k].is_empty() { 0.0 } else { dot(self.inverse[k], local) });
        [a, b, c, 1.0 - a - b - c]
    }

    fn depth(&self, local: Point) -> f64 {
        let weights = self.weights(local).into_iter().enumerate().filter(|&(k, _)| k != 2 || !self.nodes[2].is_empty());
        weights.map(|(_, weight)| weight).fold(f64::INFINITY, f64::min)
    }
}

impl Faceted {
    pub fn new(grid: &Grid, cell: usize) -> Self {
        let (shape, mut points) = (grid.kind(cell).shape, Vec::from_iter(grid.nodes(cell)));
        let mean = |points: &[Point]| scale(points.iter().copied().fold([0.0; 3], add), 1.0 / points.len() as f64);
        let first = points[0];
        points.iter_mut().for_each(|point| *point = sub(*point, first));
        let (middle, mut simplices, mut start) = (mean(&points), Vec::new(), 0);
        points.iter_mut().for_each(|point| *point = sub(*point, middle));
        let lengths = match shape {
            Shape::Polygon => vec![points.len()],
            _ => loops(grid.indices(cell), u32::eq).map(<[_]>::len).collect(),
        };
        for length in lengths {
            let face = start..start + length;
            let (hub, around) = if shape == Shape::Polygon {
                ([0.0, 0.0, 1.0], 0..0)
            } else {
                (mean(&points[face.clone()]), face.clone())
            };
            for (a, b) in face.clone().zip(face.clone().cycle().skip(1)) {
                let corners = [points[a], points[b], hub];
                let inverse = vector::inverse(corners);
                if inverse.as_flattened().iter().all(|x| x.is_finite()) {
                    simplices.push(Simplex { corners, nodes: [a..a + 1, b..b + 1, around.clone()], inverse });
                }
            }
            start += length + 1;
        }
        let size = points.iter().copied().map(vector::norm).fold(0.0, f64::max);
        Self { centre: add(first, middle), nodes: points.len(), dimension: shape.dimension(), size, simplices }
    }

    /// Where the cell is not convex, an even number of simplices may cover a point outside it.
    pub fn locate(&self, point: Point) -> Option<Point> {
        let local = sub(point, self.centre);
        let nudged = add_scaled(local, self.size, NUDGE);
        (self.simplices.iter().filter(|simplex| simplex.depth(nudged) > 0.0).count() % 2 == 1).then_some(local)
    }

    pub fn nearest(&self, point: Point) -> Option<(Point, f64)> {
        let on_facet = |&Simplex { corners: [a, b, c], .. }: &Simplex| {
            let corners = [a, b, if self.dimension == 2 { b } else { c }];
            let (weights, distance) = vector::nearest_on_triangle(corners, sub(point, self.centre));
            ((0..3).fold([0.0; 3], |sum, k| add_scaled(sum, weights[k], corners[k])), distance)
        };
        self.simplices.iter().map(on_facet).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn weights(&self, local: Point, along: Option<usize>, weights: &mut Vec<f64>) {
        weights.clear();
        let Some(simplex) = self.simplices.iter().max_by(|a, b| a.depth(local).total_cmp(&b.depth(local))) else {
            return;
        };
        let mut shares = simplex.weights(along.map_or(local, |axis| std::array::from_fn(|k| f64::from(k == axis))));
        shares[3] -= f64::from(along.is_some());
        weights.resize(self.nodes, shares[3] / self.nodes as f64);
        for (nodes, share) in simplex.nodes.iter().zip(shares) {
            weights[nodes.clone()].iter_mut().for_each(|weight| *weight += share / nodes.len() as f64);
        }
    }
}
