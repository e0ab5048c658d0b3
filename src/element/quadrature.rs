//! Quadrature on the interval, the triangle and the tetrahedron.

use quadraturerules::{Domain, QuadratureRule, single_integral_quadrature};

use super::simplex::Barycentric;

/// Points with positive weights that sum to one.
#[derive(Clone, Debug)]
pub struct Rule {
    pub points: Vec<Barycentric>,
    pub weights: Vec<f64>,
}

impl Rule {
    /// A rule that is exact to this degree. On the interval and the triangle it is symmetric in the vertices, so both
    /// sides of a face use the same points.
    pub fn new(dimension: usize, degree: usize) -> Self {
        let table = match dimension {
            1 => single_integral_quadrature(QuadratureRule::GaussLegendre, Domain::Interval, degree / 2 + 1),
            2 => single_integral_quadrature(QuadratureRule::XiaoGimbutas, Domain::Triangle, degree),
            _ => single_integral_quadrature(QuadratureRule::XiaoGimbutas, Domain::Tetrahedron, degree),
        };
        let Ok((coordinates, weights)) = table else { return Self::cone(dimension, degree) };
        let total: f64 = weights.iter().sum();
        let point = |given: &[f64]| std::array::from_fn(|i| given.get(i).copied().unwrap_or(0.0));
        Self {
            points: coordinates.chunks(dimension + 1).map(point).collect(),
            weights: weights.iter().map(|weight| weight / total).collect(),
        }
    }

    /// Beyond the tables: the rule of a facet, drawn towards the last vertex.
    fn cone(dimension: usize, degree: usize) -> Self {
        let (base, height) = (Self::new(dimension - 1, degree), Self::new(1, degree + dimension - 1));
        let mut rule = Self { points: Vec::new(), weights: Vec::new() };
        for (&[shrink, rise, ..], height_weight) in height.points.iter().zip(&height.weights) {
            for (point, base_weight) in base.points.iter().zip(&base.weights) {
                rule.points.push(std::array::from_fn(|i| if i == dimension { rise } else { shrink * point[i] }));
                rule.weights.push(dimension as f64 * shrink.powi(dimension as i32 - 1) * height_weight * base_weight);
            }
        }
        rule
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_integrate_monomials_of_their_degree() {
        let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
        for dimension in 1..=3 {
            for degree in 2..=20 {
                let rule = Rule::new(dimension, degree);
                let (a, b) = (degree / 3, degree - degree / 3);
                let monomial = |point: &Barycentric| point[0].powi(a as i32) * point[dimension].powi(b as i32);
                let sum: f64 = rule.points.iter().zip(&rule.weights).map(|(x, w)| w * monomial(x)).sum();
                let exact = factorial(a) * factorial(b) * factorial(dimension) / factorial(degree + dimension);
                assert!((sum / exact - 1.0).abs() < 1e-12, "dimension {dimension}, degree {degree}");
                assert!(rule.weights.iter().all(|&weight| weight > 0.0));
            }
        }
    }

    #[test]
    fn face_rules_are_symmetric() {
        for degree in (3..=17).step_by(2) {
            let points = Rule::new(2, degree).points;
            for image in points.iter().flat_map(|x| [[x[1], x[0], x[2]], [x[1], x[2], x[0]]]) {
                assert!(points.iter().any(|y| (0..3).all(|i| (y[i] - image[i]).abs() < 1e-13)), "degree {degree}");
            }
        }
    }
}
