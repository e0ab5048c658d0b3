//! The quadrature points of a macro-element, in packs.

use std::array::from_fn;

use super::quadrature::Rule;
use super::simplex::{Barycentric, blend};
use super::space::Space;
use crate::algebra::{LANES, Pack, flat_mut};

/// One quadrature rule on many simplices, each filled up to whole packs with points of no weight.
#[derive(Debug, Default)]
pub struct Sampling {
    /// The Kuhn coordinates times m of all points.
    pub coordinates: [Vec<Pack>; 3],
    /// The weights on one simplex; they sum to one.
    pub weights: Vec<Pack>,
}

impl Sampling {
    pub fn new(space: &Space, rule: &Rule, simplices: impl Iterator<Item = [Barycentric; 4]>) -> Self {
        let mut weights = vec![Pack::ZERO; rule.weights.len().div_ceil(LANES)];
        flat_mut(&mut weights)[..rule.weights.len()].copy_from_slice(&rule.weights);
        let mut coordinates: [Vec<Pack>; 3] = Default::default();
        for corners in simplices {
            for points in rule.points.chunks(LANES) {
                let kuhn: [_; LANES] = from_fn(|lane| space.kuhn(blend(&corners, points[lane % points.len()])));
                for (axis, packs) in coordinates.iter_mut().enumerate() {
                    packs.push(Pack(kuhn.map(|point| point[axis])));
                }
            }
        }
        Self { coordinates, weights }
    }

    /// The rule on every sub-element.
    pub fn of_subs(space: &Space, rule: &Rule) -> Self {
        Self::new(space, rule, (0..space.subs.len()).map(|sub| space.sub_corners(sub)))
    }

    /// Packs of points in all.
    #[inline(always)]
    pub fn packs(&self) -> usize {
        self.coordinates[0].len()
    }
}
