//! Error indicators for adaptive refinement. Both have the units of an L2 norm of u.

use std::array::from_fn;

use super::cell::{Cell, State};
use super::coefficients::Coefficients;
use super::geometry::dot;
use super::point::VolumePoint;
use super::sampler::{Points, Sampler};
use super::stabilisation::advection_rate;
use super::terms::{apply, strong_operator};
use super::values::{PointValues, tabulate, transposed};
use crate::Result;
use crate::algebra::{Pack, Table, dispatch};
use crate::case::{Indicator, Problem};
use crate::element::{MacroElement, SubFace};

/// One actor's workspace.
pub struct Estimator<'a> {
    coefficients: Coefficients<'a>,
    kind: Indicator,
    sources: Vec<Sampler>,
    /// The first derivatives of the basis, with a column for each node.
    at_nodes: [Table; 3],
    /// The equation on the prepared cells.
    equation: Vec<VolumePoint>,
    points: Points,
    derivatives: [Table; 3],
    u: PointValues,
    source: Table,
    /// For each node: the sum of its sub-elements' slopes, and their number.
    slopes: Vec<[f64; 4]>,
}

impl<'a> Estimator<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement, kind: Indicator) -> Self {
        let basis = &element.cell.basis;
        let sources = problem.materials.iter().map(|material| Sampler::new(basis.dimension, &[&material.source], &[]));
        let (equation, points, derivatives, source, slopes) = Default::default();
        Self {
            coefficients: Coefficients::new(problem, element),
            sources: sources.collect(),
            u: PointValues::new(element),
            at_nodes: from_fn(|k| transposed(&basis.tabulate(&basis.nodes, &[k]))),
            kind,
            equation,
            points,
            derivatives,
            source,
            slopes,
        }
    }

    /// Prepares for the cells that are congruent to this one.
    pub fn prepare(&mut self, cell: Cell, state: State) -> Result<()> {
        self.coefficients.evaluate(cell, State { has_slopes: true, ..state })?;
        let (volume, packs) = (&self.coefficients.element.volume, self.coefficients.element.volume.weights.len());
        self.equation.clear();
        dispatch!(|_simd| for pack in 0..volume.packs() {
            self.equation.push(VolumePoint::new(&self.coefficients, pack / packs, pack % packs));
        });
        Ok(())
    }

    /// The squared indicator of a cell that is congruent to the prepared one.
    pub fn squared(&mut self, cell: Cell, state: State, u: &[f64], trace: &[f64]) -> Result<f64> {
        self.u.evaluate(&self.coefficients.element.cell, u, true);
        Ok(match self.kind {
            Indicator::Gradient => self.gradient(),
            Indicator::Residual => {
                self.strong_residual(cell, state)? + self.gradient_jumps() + self.jumps(cell, u, trace)
            }
        })
    }

    /// |K|^(2/d) ‖∇u‖².
    fn gradient(&mut self) -> f64 {
        let (element, mapping) = (self.coefficients.element, &self.coefficients.mapping);
        let packs = element.volume.weights.len();
        dispatch!(|_simd| {
            let (mut measure, mut sum) = (Pack::ZERO, Pack::ZERO);
            for (pack, at) in self.equation.iter().enumerate() {
                let axes = mapping.metric(&element.volume, pack).along(element.cell.subs[pack / packs].axes);
                let slopes = self.u.at(pack).gradient;
                for ((&first, &second), &third) in axes[0].iter().zip(&axes[1]).zip(&axes[2]) {
                    let component = dot(&slopes, &[first, second, third]);
                    sum += at.weight * component * component;
                }
                measure += at.weight;
            }
            (measure.sum() * mapping.straight.volume.0[0] / mapping.sub_measure())
                .powf(2.0 / element.dimension() as f64)
                * sum.sum()
        })
    }

    /// ‖θ (f − L u)‖², where θ is the shortest of the times that advection, diffusion and reaction take across a
    /// sub-element. That makes it an error in u at any Péclet number.
    fn strong_residual(&mut self, cell: Cell, state: State) -> Result<f64> {
        let element = self.coefficients.element;
        let points = self.points.place_inside(element, (cell, &cell.mapping(element)), state);
        self.sources[cell.material()].sample(points, 0.0, &mut self.source)?;
        let p = element.cell.degree() as f64;
        Ok(dispatch!(|_simd| {
            let mut sum = Pack::ZERO;
            for (pack, (at, &source)) in self.equation.iter().zip(self.source.packs()).enumerate() {
                let residual = source - apply(&strong_operator(at), &self.u.at(pack));
                // 4κ/(h/p)² is the largest eigenvalue of a second difference between nodes.
                let diffusion_rate = (at.diffusivity[0] + at.diffusivity[1] + at.diffusivity[2]) * (4.0 * p * p);
                let error = residual.over(advection_rate(at, p) + diffusion_rate + at.reaction.abs());
                sum += at.weight * error * error;
            }
            sum.sum()
        }))
    }

    /// ‖h (∇u − its mean at each node)‖²: the jumps of the slope between sub-elements.
    fn gradient_jumps(&mut self) -> f64 {
        let (space, mapping) = (&self.coefficients.element.cell, &self.coefficients.mapping);
        tabulate(&self.u.nodal, &self.at_nodes, &mut self.derivatives);
        self.slopes.clear();
        self.slopes.resize(space.size(), [0.0; 4]);
        let mut squares = 0.0;
        for (number, sub) in space.subs.iter().enumerate() {
            for (i, &node) in space.sub_nodes(number).iter().enumerate() {
                let sums = &mut self.slopes[node as usize];
                let earlier = sums[3];
                for (derivative, axis) in self.derivatives.iter().zip(sub.axes) {
                    // Welford's update of the squared deviations.
                    let deviation = derivative[(number, i)] - sums[axis];
                    sums[axis] += deviation / (earlier + 1.0);
                    squares += deviation * deviation * earlier / (earlier + 1.0);
                }
                sums[3] += 1.0;
            }
        }
        // A parabola over the distance h/p between nodes, with the slopes ±s at its ends, has the height s h/(4p).
        squares * mapping.sub_measure() / (space.basis.size() * (4 * space.degree()).pow(2)) as f64
    }

    /// h ‖u − û‖² on the cell's surface.
    fn jumps(&self, cell: Cell, u: &[f64], trace: &[f64]) -> f64 {
        let element = self.coefficients.element;
        let squares = cell.layout.sub_faces.iter().flat_map(|sub_face| {
            let jumps = jumps(element, sub_face, u, &trace[sub_face.side * element.face.size()..]);
            jumps.map(|(weight, jump)| sub_face.share * weight * jump * jump)
        });
        squares.sum::<f64>() * self.coefficients.mapping.sub_measure() / element.face.degree() as f64
    }
}

/// The mean of u − û on a side, which has this `trace`.
pub fn mean_jump(element: &MacroElement, cell: Cell, side: usize, u: &[f64], trace: &[f64]) -> f64 {
    let sub_faces = cell.layout.sub_faces.iter().filter(|sub_face| sub_face.side == side);
    let terms = sub_faces.flat_map(|sub_face| jumps(element, sub_face, u, trace)).map(|(weight, jump)| weight * jump);
    terms.sum::<f64>() / element.face.subs.len() as f64
}

/// The weight of each point of a sub-face, and u − û there.
fn jumps(element: &MacroElement, sub_face: &SubFace, u: &[f64], trace: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    let value = |basis: &[f64], nodes: &[u32], values: &[f64]| -> f64 {
        basis.iter().zip(nodes).map(|(basis, &node)| basis * values[node as usize]).sum()
    };
    element.face_rule.weights.iter().enumerate().map(move |(point, &weight)| {
        let inside = value(sub_face.tables.values.values(point), element.cell.sub_nodes(sub_face.sub), u);
        (weight, inside - value(element.face_values.values(point), element.face.sub_nodes(sub_face.index), trace))
    })
}
