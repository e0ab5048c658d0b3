//! Points and lattices of one simplex.

/// Barycentric coordinates.
pub type Barycentric = [f64; 4];

/// Nodes of degree `degree` on a simplex.
pub fn node_count(dimension: usize, degree: usize) -> usize {
    (1..=dimension).fold(1, |count, k| count * (degree + k) / k)
}

/// The point with these weights on the corners.
pub fn blend(corners: &[Barycentric], weights: Barycentric) -> Barycentric {
    std::array::from_fn(|i| corners.iter().zip(weights).map(|(corner, weight)| corner[i] * weight).sum())
}

/// The orders of `count` things, at most three.
pub(super) fn permutations(count: usize) -> &'static [[usize; 3]] {
    const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 0, 1], [1, 2, 0], [2, 1, 0]];
    &ORDERS[..(1..=count).product()]
}
