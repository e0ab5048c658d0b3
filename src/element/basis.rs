//! The Lagrange basis on one simplex.
//!
//! Its nodes are Isaac's recursive Gauss-Lobatto nodes. They are symmetric, a face's nodes are those of one dimension
//! less, and they stay well conditioned where equispaced ones do not.

use faer::Mat;
use quadraturerules::{Domain, QuadratureRule, single_integral_quadrature};

use super::simplex::Barycentric;
use crate::algebra::{Table, invert};

/// Polynomials of one degree on a simplex.
#[derive(Debug)]
pub struct Basis {
    pub dimension: usize,
    pub degree: usize,
    /// Each node's place in the equispaced lattice: barycentric whole numbers that sum to the degree.
    pub indices: Vec<[usize; 4]>,
    pub nodes: Vec<Barycentric>,
    /// Column i holds the function of node i, in the monomials λ^index.
    coefficients: Mat<f64>,
}

impl Basis {
    pub fn new(dimension: usize, degree: usize) -> Self {
        let indices = multi_indices(dimension, degree);
        let lines: Vec<_> = (0..=degree).map(lobatto).collect();
        let nodes: Vec<_> = indices.iter().map(|&index| node(&lines, index, (1 << (dimension + 1)) - 1)).collect();
        let vandermonde = Mat::from_fn(nodes.len(), nodes.len(), |i, j| monomial(indices[j], nodes[i], &[]));
        let coefficients = invert(vandermonde.as_ref()).expect("the nodes are unisolvent");
        Self { dimension, degree, indices, nodes, coefficients }
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// A row for each point and a column for each function, differentiated along the Kuhn coordinates `axes`.
    pub fn tabulate(&self, points: &[Barycentric], axes: &[usize]) -> Table {
        if axes.iter().any(|&axis| axis >= self.dimension) {
            return Table::zeros(points.len(), self.size());
        }
        let monomials = Mat::from_fn(points.len(), self.size(), |i, j| monomial(self.indices[j], points[i], axes));
        Table::from_matrix((monomials * &self.coefficients).as_ref())
    }

    /// The value at a point of the polynomial with these values at the nodes.
    pub fn evaluate(&self, value: impl Fn(usize) -> f64, point: Barycentric) -> f64 {
        let coefficient = |k| (0..self.size()).map(|i| self.coefficients[(k, i)] * value(i)).sum::<f64>();
        self.indices.iter().enumerate().map(|(k, &index)| coefficient(k) * monomial(index, point, &[])).sum()
    }
}

/// All ways to share `total` among the vertices of a simplex.
pub(super) fn multi_indices(dimension: usize, total: usize) -> Vec<[usize; 4]> {
    let reach = |axis: usize, left: usize| if axis <= dimension { left } else { 0 };
    let mut indices = Vec::new();
    for k in 0..=reach(3, total) {
        for j in 0..=reach(2, total - k) {
            indices.extend((0..=total - k - j).map(|i| [total - k - j - i, i, j, k]));
        }
    }
    indices
}

/// λ^index, differentiated. Kuhn coordinate k moves weight from vertex k to vertex k + 1.
fn monomial(index: [usize; 4], point: Barycentric, axes: &[usize]) -> f64 {
    let Some((&axis, others)) = axes.split_first() else {
        return (0..4).map(|i| point[i].powi(index[i] as i32)).product();
    };
    let partial = |vertex: usize| {
        let mut lowered = index;
        lowered[vertex] = index[vertex].saturating_sub(1);
        index[vertex] as f64 * monomial(lowered, point, others)
    };
    partial(axis + 1) - partial(axis)
}

/// The `degree + 1` Gauss-Lobatto points of [0, 1], ascending.
fn lobatto(degree: usize) -> Vec<f64> {
    if degree < 2 {
        return if degree == 0 { vec![0.5] } else { vec![0.0, 1.0] };
    }
    let (points, _) = single_integral_quadrature(QuadratureRule::GaussLobattoLegendre, Domain::Interval, degree - 1)
        .expect("the tables go beyond the highest degree");
    let mut points: Vec<_> = points.into_iter().step_by(2).collect();
    points.sort_by(f64::total_cmp);
    points
}

/// A node of the face spanned by the set bits of `vertices`: a weighted mean of its images on that face's facets.
fn node(lines: &[Vec<f64>], index: [usize; 4], vertices: u32) -> Barycentric {
    if vertices.is_power_of_two() {
        return std::array::from_fn(|i| f64::from(vertices >> i & 1));
    }
    let members = || (0..4).filter(|i| vertices >> i & 1 == 1);
    let total: usize = members().map(|i| index[i]).sum();
    let (mut sum, mut weights) = ([0.0; 4], 0.0);
    for left_out in members() {
        let weight = lines[total][total - index[left_out]];
        let image = node(lines, index, vertices & !(1 << left_out));
        sum = std::array::from_fn(|i| sum[i] + weight * image[i]);
        weights += weight;
    }
    sum.map(|coordinate| coordinate / weights)
}

#[cfg(test)]
mod tests {
    use super::super::quadrature::Rule;
    use super::*;

    #[test]
    fn derivatives_of_a_full_degree_polynomial_are_exact() {
        for (dimension, degree) in (1..=3).flat_map(|d| (1..=9).map(move |p| (d, p))) {
            let basis = Basis::new(dimension, degree);
            let line = |x: &Barycentric| 0.3 + 0.5 * x[1] - 0.2 * x[2] + 0.4 * x[3];
            let points = Rule::new(dimension, 3).points;
            let (table, p) = (basis.tabulate(&points, &[0]), degree as i32);
            for (i, point) in points.iter().enumerate() {
                let slope: f64 = table.values(i).iter().zip(&basis.nodes).map(|(d, x)| d * line(x).powi(p)).sum();
                assert!((slope - 0.5 * f64::from(p) * line(point).powi(p - 1)).abs() < 1e-11);
            }
        }
    }

    #[test]
    fn the_lebesgue_constant_at_degree_six_is_the_published_one() {
        // Isaac, "Recursive, parameter-free, explicitly defined interpolation nodes for simplices": 7.17.
        let points: Vec<_> = multi_indices(3, 24).iter().map(|index| index.map(|i| i as f64 / 24.0)).collect();
        let table = Basis::new(3, 6).tabulate(&points, &[]);
        let largest = (0..points.len()).map(|i| table.values(i).iter().map(|v| v.abs()).sum()).fold(0.0, f64::max);
        assert!((6.8..7.2).contains(&largest), "{largest}");
    }
}
