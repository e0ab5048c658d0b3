//! Continuous piecewise polynomials on Freudenthal's subdivision of a simplex: u on a macro-element, û on a face.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::basis::{Basis, multi_indices};
use super::dissection::dissect;
use super::simplex::{Barycentric, blend, permutations};
use crate::algebra::Pattern;

/// One of the m^d simplices. Its vertices walk from `corner` by a unit step along each of `axes` in turn, in the
/// macro-element's Kuhn coordinates times m.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SubElement {
    pub corner: [usize; 3],
    pub axes: [usize; 3],
}

/// The subdivision and the numbering of its nodes.
#[derive(Debug)]
pub struct Space {
    pub m: usize,
    /// The basis on each sub-element.
    pub basis: Basis,
    pub subs: Vec<SubElement>,
    /// Each node's place in the equispaced lattice: barycentric whole numbers that sum to m·p.
    pub lattice: Vec<[usize; 4]>,
    /// Where each node lies; at its lattice point for p ≤ 2.
    pub nodes: Vec<Barycentric>,
    sub_nodes: Vec<u32>,
    sub_numbers: FxHashMap<SubElement, usize>,
}

impl SubElement {
    /// Its vertices in the macro-element, as barycentric coordinates times m. Some are negative if it lies outside.
    fn vertices(&self, dimension: usize, m: usize) -> [[isize; 4]; 4] {
        from_fn(|vertex| {
            let mut kuhn = [m as isize, 0, 0, 0, 0];
            for axis in 0..dimension {
                kuhn[axis + 1] = self.corner[axis] as isize + isize::from(self.axes[..vertex].contains(&axis));
            }
            from_fn(|i| if vertex <= dimension { kuhn[i] - kuhn[i + 1] } else { 0 })
        })
    }

    /// Whether its vertices have the same orientation as the macro-element's.
    pub fn keeps_orientation(&self) -> bool {
        let [a, b, c] = self.axes;
        (a > b) ^ (a > c) == (b > c)
    }
}

impl Space {
    pub fn new(dimension: usize, m: usize, p: usize) -> Self {
        let corners = (0..m.pow(dimension as u32)).map(|k| [k % m, k / m % m, k / (m * m)]);
        let subs: Vec<_> = corners
            .flat_map(|corner| permutations(dimension).iter().map(move |&axes| SubElement { corner, axes }))
            .filter(|sub| sub.vertices(dimension, m).as_flattened().iter().all(|&index| index >= 0))
            .collect();
        let mut lattice = multi_indices(dimension, m * p);
        dissect(&mut lattice, dimension, p);
        let numbers: FxHashMap<_, _> = lattice.iter().copied().zip(0_u32..).collect();

        let basis = Basis::new(dimension, p);
        let mut nodes = vec![[0.0; 4]; lattice.len()];
        let mut sub_nodes = Vec::with_capacity(subs.len() * basis.size());
        for sub in &subs {
            let vertices = sub.vertices(dimension, m);
            let corners = vertices.map(|vertex| vertex.map(|index| index as f64 / m as f64));
            for (index, &position) in basis.indices.iter().zip(&basis.nodes) {
                let number = numbers[&from_fn(|i| (0..4).map(|k| index[k] * vertices[k][i] as usize).sum())];
                nodes[number as usize] = blend(&corners, position);
                sub_nodes.push(number);
            }
        }
        let sub_numbers = subs.iter().copied().zip(0..).collect();
        Self { m, basis, subs, lattice, nodes, sub_nodes, sub_numbers }
    }

    pub fn dimension(&self) -> usize {
        self.basis.dimension
    }

    pub fn degree(&self) -> usize {
        self.basis.degree
    }

    /// Unknowns of one function.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// The nodes of a sub-element, in the order of the basis.
    #[inline(always)]
    pub fn sub_nodes(&self, sub: usize) -> &[u32] {
        &self.sub_nodes[sub * self.basis.nodes.len()..][..self.basis.nodes.len()]
    }

    /// The vertices of a sub-element.
    pub fn sub_corners(&self, sub: usize) -> [Barycentric; 4] {
        self.subs[sub].vertices(self.dimension(), self.m).map(|vertex| vertex.map(|index| index as f64 / self.m as f64))
    }

    /// A point's Kuhn coordinates times m.
    pub fn kuhn(&self, point: Barycentric) -> [f64; 3] {
        from_fn(|axis| self.m as f64 * point[axis + 1..].iter().sum::<f64>())
    }

    /// A point's barycentric coordinates in a sub-element.
    pub fn within(&self, sub: usize, point: Barycentric) -> Barycentric {
        let (SubElement { corner, axes }, kuhn) = (self.subs[sub], self.kuhn(point));
        let mut path = [1.0, 0.0, 0.0, 0.0, 0.0];
        for (step, &axis) in axes[..self.dimension()].iter().enumerate() {
            path[step + 1] = kuhn[axis] - corner[axis] as f64;
        }
        from_fn(|i| path[i] - path[i + 1])
    }

    /// The sub-element that holds a point, or lies nearest to it.
    pub fn locate(&self, point: Barycentric) -> usize {
        let inside = point.map(|coordinate| coordinate.max(0.0));
        let kuhn = self.kuhn(inside).map(|coordinate| coordinate.min(self.m as f64));
        let corner = kuhn.map(|coordinate| (coordinate as usize).min(self.m - 1));
        let mut axes = [0, 1, 2];
        let offset = |axis: usize| kuhn[axis] - corner[axis] as f64;
        axes.sort_by(|&a, &b| offset(b).total_cmp(&offset(a)));
        self.sub_numbers[&SubElement { corner, axes }]
    }

    /// The value at a point of the function with these values at the nodes.
    pub fn evaluate(&self, values: &[f64], point: Barycentric) -> f64 {
        let sub = self.locate(point);
        self.basis.evaluate(|i| values[self.sub_nodes(sub)[i] as usize], self.within(sub, point))
    }

    /// The sparse matrix that takes values at the nodes to values at these points.
    pub fn interpolation(&self, points: impl Iterator<Item = Barycentric>) -> (Pattern, Vec<f64>) {
        /// Smaller values are round-off in a basis function that vanishes at the point.
        const NEGLIGIBLE: f64 = 1e-13;
        let (subs, local): (Vec<_>, Vec<_>) =
            points.map(|point| (self.locate(point), self.within(self.locate(point), point))).unzip();
        let table = self.basis.tabulate(&local, &[]);
        let (mut pattern, mut values) = (Pattern::default(), Vec::new());
        for (i, sub) in subs.into_iter().enumerate() {
            let mut row: Vec<_> = self.sub_nodes(sub).iter().zip(table.values(i)).collect();
            row.retain(|(_, value)| value.abs() > NEGLIGIBLE);
            row.sort_by_key(|&(node, _)| node);
            pattern.push_row(row.iter().map(|&(&node, _)| node));
            values.extend(row.iter().map(|&(_, value)| value));
        }
        (pattern, values)
    }

    /// Which nodes share a sub-element.
    pub fn couplings(&self) -> Pattern {
        let mut rows = vec![Vec::new(); self.size()];
        for nodes in self.sub_nodes.chunks(self.basis.size()) {
            nodes.iter().for_each(|&node| rows[node as usize].extend(nodes));
        }
        Pattern::from_rows(rows)
    }
}

#[cfg(test)]
mod tests {
    use super::super::simplex::node_count;
    use super::*;

    #[test]
    fn spaces_have_the_right_size_and_reproduce_polynomials() {
        for (dimension, m, p) in [(1, 5, 3), (2, 1, 1), (2, 3, 6), (2, 16, 2), (3, 2, 2), (3, 3, 4), (3, 5, 1)] {
            let space = Space::new(dimension, m, p);
            assert_eq!((space.subs.len(), space.size()), (m.pow(dimension as u32), node_count(dimension, m * p)));
            let exact = |x: Barycentric| (0.2 + x[1] - 0.7 * x[2] + 0.4 * x[3]).powi(p as i32);
            let values: Vec<_> = space.nodes.iter().map(|&node| exact(node)).collect();
            for point in multi_indices(dimension, 7).iter().map(|index| index.map(|i| i as f64 / 7.0)) {
                assert!(space.within(space.locate(point), point).iter().all(|&weight| weight > -1e-13));
                assert!((space.evaluate(&values, point) - exact(point)).abs() < 1e-12);
            }
        }
    }
}
