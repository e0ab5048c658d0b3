//! Error indicators for adaptive refinement. Both have the units of an L2 norm of u.

use std::array::from_fn;

use super::geometry::{Mapping, dot};
use super::medium::{Cell, Medium};
use super::norms::split;
use super::sampler::{Sampler, Sites};
use super::transport::Terms;
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch, flat};
use crate::case::{Indicator, Problem};
use crate::element::MacroElement;

/// One actor's workspace.
pub struct Estimator<'a> {
    medium: Medium<'a>,
    kind: Indicator,
    sources: Vec<Sampler>,
    /// The basis and its derivatives, with a column for each quadrature point; the first derivatives at the nodes.
    at_points: [Table; 10],
    at_nodes: [Table; 3],
    /// The equation on the prepared cells.
    terms: Vec<Terms>,
    sites: Sites,
    nodal: Table,
    derivatives: [Table; 3],
    residual: Table,
    /// For each node: the sum of its sub-elements' slopes, and their number.
    slopes: Vec<[f64; 4]>,
}

impl<'a> Estimator<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement, kind: Indicator) -> Self {
        let (basis, transposed) = (&element.cell.basis, |table: &Table| Table::from_matrix(table.view().transpose()));
        let sources = problem.materials.iter().map(|material| Sampler::new(basis.dimension, &[&material.source], &[]));
        let (terms, sites, nodal, derivatives, residual, slopes) = Default::default();
        Self {
            medium: Medium::new(problem, element),
            sources: sources.collect(),
            at_points: element.derivatives.each_ref().map(transposed),
            at_nodes: from_fn(|k| transposed(&basis.tabulate(&basis.nodes, &[k]))),
            kind,
            terms,
            sites,
            nodal,
            derivatives,
            residual,
            slopes,
        }
    }

    /// Prepares for the cells that are congruent to this one.
    pub fn prepare(&mut self, cell: Cell) -> Result<()> {
        self.medium.enter(cell, 0.0)?;
        let (volume, packs) = (&self.medium.element.volume, self.medium.element.volume.weights.len());
        self.terms.clear();
        dispatch!(|_simd| for pack in 0..volume.packs() {
            self.terms.push(Terms::at(&self.medium, pack / packs, pack % packs));
        });
        Ok(())
    }

    /// The squared indicator of a cell that is congruent to the prepared one.
    pub fn squared(&mut self, cell: Cell, u: &[f64], trace: &[f64]) -> Result<f64> {
        split(&self.medium.element.cell, u, &mut self.nodal);
        Ok(match self.kind {
            Indicator::Gradient => self.gradient(),
            Indicator::Residual => self.strong_residual(cell)? + self.kinks() + self.jumps(cell, trace),
        })
    }

    /// |K|^(2/d) ‖∇u‖².
    fn gradient(&mut self) -> f64 {
        let (element, mapping) = (self.medium.element, &self.medium.mapping);
        differentiate(&self.nodal, &self.at_points[1..4], &mut self.derivatives);
        let packs = element.volume.weights.len();
        dispatch!(|_simd| {
            let (mut measure, mut sum) = (Pack::ZERO, Pack::ZERO);
            for (pack, terms) in self.terms.iter().enumerate() {
                let axes = mapping.metric(&element.volume, pack).along(element.cell.subs[pack / packs].axes);
                let [a, b, c] = &self.derivatives;
                let slopes = [a.packs()[pack], b.packs()[pack], c.packs()[pack]];
                for ((&first, &second), &third) in axes[0].iter().zip(&axes[1]).zip(&axes[2]) {
                    let component = dot(&slopes, &[first, second, third]);
                    sum += terms.weight * component * component;
                }
                measure += terms.weight;
            }
            measure.sum().powf(2.0 / element.dimension() as f64) * sum.sum()
        })
    }

    /// ‖θ (f − L u)‖², where θ is the shortest of the times that advection, diffusion and reaction take across a
    /// sub-element. That makes it an error in u at any Péclet number.
    fn strong_residual(&mut self, cell: Cell) -> Result<f64> {
        let element = self.medium.element;
        let sites = self.sites.place(&cell.mapping(element), &element.volume);
        self.sources[cell.material()].sample(sites, 0.0, &mut self.residual)?;
        for k in 0..self.at_points.len() {
            differentiate(&self.nodal, &self.at_points[k..=k], &mut self.derivatives);
            dispatch!(|_simd| {
                let points = self.residual.packs_mut().iter_mut().zip(self.derivatives[0].packs());
                for ((residual, &derivative), terms) in points.zip(&self.terms) {
                    *residual += -(terms.strong[k] * derivative);
                }
            });
        }
        let p = element.cell.degree() as f64;
        Ok(dispatch!(|_simd| {
            let mut sum = Pack::ZERO;
            for (&residual, terms) in self.residual.packs().iter().zip(&self.terms) {
                let diffusion = (terms.strong[4] + terms.strong[5] + terms.strong[6]) * (-4.0 * p * p);
                let error = residual.over(terms.crossing_rate + diffusion + terms.reaction.abs());
                sum += terms.weight * error * error;
            }
            sum.sum()
        }))
    }

    /// ‖h (∇u − its mean at each node)‖²: the jumps of the slope between sub-elements.
    fn kinks(&mut self) -> f64 {
        let (space, mapping) = (&self.medium.element.cell, &self.medium.mapping);
        differentiate(&self.nodal, &self.at_nodes, &mut self.derivatives);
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
        squares * sub_measure(mapping) / (space.basis.size() * (4 * space.degree()).pow(2)) as f64
    }

    /// h ‖u − û‖² on the cell's surface.
    fn jumps(&self, cell: Cell, trace: &[f64]) -> f64 {
        let MacroElement { face, face_values, .. } = self.medium.element;
        let mut sum = 0.0;
        for piece in &cell.layout.pieces {
            let (nodes, trace) = (face.sub_nodes(piece.sub_face), &trace[piece.side * face.size()..]);
            for (point, weight) in flat(&cell.layout.surface.weights)[..face_values.rows()].iter().enumerate() {
                let inside = piece.tables.values.values(point).iter().zip(self.nodal.values(piece.sub));
                let outside = face_values.values(point).iter().zip(nodes);
                let jump = inside.map(|(basis, u)| basis * u).sum::<f64>()
                    - outside.map(|(basis, &node)| basis * trace[node as usize]).sum::<f64>();
                sum += piece.share * weight * jump * jump;
            }
        }
        sum * sub_measure(&self.medium.mapping) / face.degree() as f64
    }
}

fn sub_measure(mapping: &Mapping) -> f64 {
    mapping.straight.volume.0[0]
}

/// Applies tables with a column for each point to the nodal values of all sub-elements.
fn differentiate(nodal: &Table, tables: &[Table], results: &mut [Table]) {
    for (table, result) in tables.iter().zip(results) {
        result.reset(nodal.rows(), table.width() * LANES);
        result.add_product(1.0, nodal, table);
    }
}
