//! The shape functions of a file's cell of higher order.
//!
//! Every shape is a product of simplices: a prism is a triangle times a line. A complete cell has Silvester's product of
//! their polynomials. In any other, each further node adds a bubble to what the nodes before it give.

use super::Point;
use super::kind::{Kind, node_count};
use super::shape::Shape;
use super::vector::{add_scaled, sub};

pub struct Basis {
    shape: Shape,
    degree: f64,
    places: Vec<Point>,
    /// For each node after the corners, the weights that those before it have at its place. Empty for a complete cell.
    earlier: Vec<Vec<f64>>,
}

/// The barycentric coordinates in each factor of a shape.
fn factors(shape: Shape, [r, s, t]: Point) -> [f64; 6] {
    match shape {
        Shape::Triangle => [1.0 - r - s, r, s, 0.0, 0.0, 0.0],
        Shape::Tetrahedron => [1.0 - r - s - t, r, s, t, 0.0, 0.0],
        Shape::Prism => [1.0 - r - s, r, s, 1.0 - t, t, 0.0],
        Shape::Quadrilateral => [1.0 - r, r, 1.0 - s, s, 0.0, 0.0],
        _ => [1.0 - r, r, 1.0 - s, s, 1.0 - t, t],
    }
}

impl Basis {
    pub fn new(kind: Kind) -> Self {
        let (shape, places) = (kind.shape, kind.places());
        let is_complete = shape != Shape::Pyramid && places.len() == node_count(shape, kind.degree.into());
        let mut basis = Self { shape, degree: kind.degree.into(), places, earlier: Vec::new() };
        for node in (kind.corners()..basis.places.len()).filter(|_| !is_complete) {
            let mut weights = Vec::new();
            basis.add_bubbles(basis.places[node], &mut weights);
            basis.earlier.push(weights);
        }
        basis
    }

    /// Sets the weight of each node at a point. Nodes that get none have the weight zero.
    pub fn weights(&self, local: Point, weights: &mut Vec<f64>) {
        weights.clear();
        if !self.earlier.is_empty() {
            return self.add_bubbles(local, weights);
        }
        let powers = factors(self.shape, local).map(|factor| {
            let mut powers = [1.0; 11];
            (0..self.degree as usize)
                .for_each(|k| powers[k + 1] = powers[k] * (self.degree * factor - k as f64) / (k + 1) as f64);
            powers
        });
        weights.extend(self.places.iter().map(|&place| {
            let indices = factors(self.shape, place).map(|factor| (self.degree * factor + 0.5) as usize);
            powers.iter().zip(indices).map(|(powers, index)| powers[index]).product::<f64>()
        }));
    }

    fn add_bubbles(&self, local: Point, weights: &mut Vec<f64>) {
        let (corners, here) = (self.shape.corners().len(), factors(self.shape, local));
        weights.extend(&self.shape.weights(local)[..corners]);
        for (earlier, &place) in self.earlier.iter().zip(&self.places[corners..]) {
            let pairs = here.into_iter().zip(factors(self.shape, place)).filter(|&(_, own)| own > 1e-9);
            let mut bubble: f64 = pairs.clone().map(|(here, own)| here / own).product();
            if self.shape == Shape::Pyramid && place[2] == 0.0 {
                // As in VTK. It makes the triangular sides quadratic, like those of a tetrahedron.
                let across = here.into_iter().zip(factors(self.shape, place)).take(4).find(|&(_, own)| own == 1.0);
                bubble *= 1.0 + local[2] * (1.0 - 2.0 * across.map_or(1.0, |(near, _)| near));
            }
            // Beyond the second degree, only edges have such nodes, and several each.
            let mut along = pairs.filter(|&(_, own)| own < 1.0 - 1e-9 && self.degree > 2.0);
            if let Some(((from, _), (to, own))) = along.next().zip(along.next()) {
                let [at, own] = [(1.0 + to - from) / 2.0, own].map(|share| share * self.degree);
                let others = (1..self.degree as u32).map(f64::from).filter(|other| (other - own).abs() > 0.5);
                bubble *= others.map(|other| (at - other) / (own - other)).product::<f64>();
            }
            weights.iter_mut().zip(earlier).for_each(|(weight, earlier)| *weight -= bubble * earlier);
            weights.push(bubble);
        }
    }

    /// How far each of a cell's nodes is from where its corners alone would put it.
    pub fn bends(&self, node: impl Fn(usize) -> Point) -> impl Iterator<Item = Point> {
        self.places.iter().enumerate().map(move |(k, &place)| {
            let corners = self.shape.weights(place).into_iter().enumerate().take(self.shape.corners().len());
            corners.fold(sub(node(k), node(0)), |bend, (corner, weight)| {
                add_scaled(bend, -weight, sub(node(corner), node(0)))
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_function_is_one_at_its_own_node_and_zero_at_the_others() {
        let of_vtk = (21..74).flat_map(|code| (4..344).flat_map(move |nodes| Kind::of_vtk(code, nodes)));
        let kinds = (1..140).flat_map(Kind::of_gmsh).chain(of_vtk);
        for kind in kinds.filter(|kind| kind.shape.dimension() > 1 && (2..7).contains(&kind.degree)) {
            let (basis, mut weights) = (Basis::new(kind), Vec::new());
            assert!(basis.places.len() == kind.nodes() || kind.shape == Shape::Pyramid, "{kind:?}");
            for (node, &place) in basis.places.iter().enumerate() {
                basis.weights(place, &mut weights);
                assert!(
                    weights.iter().enumerate().all(|(k, weight)| (weight - f64::from(k == node)).abs() < 1e-10),
                    "{kind:?}"
                );
            }
        }
    }
}
