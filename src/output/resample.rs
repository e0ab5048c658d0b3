//! The solver's nodes are not equispaced. VTK's are, and there a polynomial is also quickest to evaluate.

use crate::algebra::{Pattern, Sparse};
use crate::element::{Barycentric, Space};

/// Takes a function on a macro-element to its values on an equispaced lattice of the same or a higher degree.
pub struct Resampler {
    pattern: Pattern,
    weights: Vec<f64>,
}

impl Resampler {
    pub fn new(from: &Space, to: &Space) -> Self {
        let (pattern, weights) = from.interpolation(lattice_points(to));
        Self { pattern, weights }
    }

    /// The values at [`lattice_points`].
    pub fn apply<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let matrix = Sparse { pattern: &self.pattern, values: &self.weights };
        (0..self.pattern.rows()).map(move |row| matrix.row(row).map(|(node, weight)| weight * values[node]).sum())
    }
}

/// The equispaced counterpart of each node.
pub fn lattice_points(space: &Space) -> impl Iterator<Item = Barycentric> {
    let divisions = (space.m * space.degree()) as f64;
    space.lattice.iter().map(move |index| index.map(|i| i as f64 / divisions))
}

/// The value at `point` of the function with these values at [`lattice_points`], by Silvester's product formula.
pub fn evaluate(space: &Space, values: &[f64], point: Barycentric) -> f64 {
    const FACTORS: usize = 12;
    let (sub, degree) = (space.locate(point), space.degree());
    let factors = space.within(sub, point).map(|weight| {
        let mut factors = [1.0; FACTORS];
        for k in 0..degree {
            factors[k + 1] = factors[k] * (degree as f64 * weight - k as f64) / (k + 1) as f64;
        }
        factors
    });
    let shape = |index: &[usize; 4]| (0..4).map(|vertex| factors[vertex][index[vertex]]).product::<f64>();
    space
        .basis
        .indices
        .iter()
        .zip(space.sub_nodes(sub))
        .map(|(index, &node)| shape(index) * values[node as usize])
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resampling_changes_no_function() {
        for (dimension, m, p, raised) in [(2, 3, 1, 2), (2, 2, 8, 9), (3, 2, 4, 4), (3, 1, 6, 7)] {
            let (from, to) = (Space::new(dimension, m, p), Space::new(dimension, m, raised));
            let values: Vec<_> = (0..from.size()).map(|node| (node as f64).sin()).collect();
            let resampled: Vec<_> = Resampler::new(&from, &to).apply(&values).collect();
            for point in lattice_points(&Space::new(dimension, 7, 1)) {
                assert!((evaluate(&to, &resampled, point) - from.evaluate(&values, point)).abs() < 1e-10);
            }
        }
    }
}
