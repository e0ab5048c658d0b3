//! Freudenthal's split of a simplex into 2^d children, and the vertex order that suits it best.

use super::Point;
use super::vector::{dot, sub};

/// No edge of a structured mesh is normal to this direction.
pub const UPHILL: Point = [1.0, 1.093_717, 1.211_349];

/// A child's corners, each as the two corners of the parent that it lies midway between.
type Child = [[usize; 2]; 4];

const UNUSED: [usize; 2] = [0, 0];
const SEGMENT: [Child; 2] = [[[0, 0], [0, 1], UNUSED, UNUSED], [[0, 1], [1, 1], UNUSED, UNUSED]];
const TRIANGLE: [Child; 4] = [
    [[0, 0], [0, 1], [0, 2], UNUSED],
    [[0, 1], [1, 1], [1, 2], UNUSED],
    [[0, 2], [1, 2], [2, 2], UNUSED],
    [[0, 1], [0, 2], [1, 2], UNUSED],
];
const TETRAHEDRON: [Child; 8] = [
    [[0, 0], [0, 1], [0, 2], [0, 3]],
    [[0, 1], [1, 1], [1, 2], [1, 3]],
    [[0, 2], [1, 2], [2, 2], [2, 3]],
    [[0, 3], [1, 3], [2, 3], [3, 3]],
    [[0, 1], [0, 2], [0, 3], [1, 3]],
    [[0, 1], [0, 2], [1, 2], [1, 3]],
    [[0, 2], [0, 3], [1, 3], [2, 3]],
    [[0, 2], [1, 2], [1, 3], [2, 3]],
];

/// The children of a simplex. Their corners are in Bey's order, which keeps all descendants in d!/2 shapes.
pub fn children(dimension: usize) -> &'static [Child] {
    match dimension {
        1 => &SEGMENT,
        2 => &TRIANGLE,
        _ => &TETRAHEDRON,
    }
}

/// A child's ordered corners in its parent, in barycentric coordinates counted in halves. Unused rows are 0.
pub fn child_corners(dimension: usize, child: u8) -> [[u8; 4]; 4] {
    let mut corners = [[0; 4]; 4];
    for (corner, [i, j]) in corners[..=dimension].iter_mut().zip(children(dimension)[usize::from(child)]) {
        corner[i] += 1;
        corner[j] += 1;
    }
    corners
}

/// The order of a cell's d + 1 corners that gives the best-shaped children.
///
/// It depends on the cell's shape alone, so translated cells get the same order and can share an operator.
pub fn best_order(corners: &[Point]) -> [usize; 4] {
    let mut order = [0, 1, 2, 3];
    let height = |i: usize| dot(sub(corners[i], corners[0]), UPHILL);
    order[..corners.len()].sort_unstable_by(|&i, &j| height(i).total_cmp(&height(j)));
    if corners.len() < 4 {
        return order;
    }
    // The four inner children have equal volumes, and the worst has the sum of squared edges
    // (2 S − 2 (e₀₂ + e₁₃) − min(e₀₂, e₁₃)) / 4, where e is a squared edge of the parent and S their sum.
    let merit = |[a, b, c, d]: [usize; 4]| {
        let [first, second] = [sub(corners[a], corners[c]), sub(corners[b], corners[d])].map(|edge| dot(edge, edge));
        2.0 * (first + second) + first.min(second)
    };
    let [a, b, c, d] = order;
    let clearly_better = |best, next| if merit(next) > merit(best) * (1.0 + 1e-6) { next } else { best };
    [[a, c, b, d], [a, b, d, c]].into_iter().fold(order, clearly_better)
}
