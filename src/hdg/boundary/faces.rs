//! Integrates a condition over one face.

use std::sync::Arc;

use super::conditions::{FluxCondition, boundary_formulas, contact, flux_condition, inflow};
use crate::Result;
use crate::algebra::{LANES, Matrix, Pack, Pattern, Sparse, Table, flat};
use crate::case::{Coefficient, Condition, Form, Problem};
use crate::element::MacroElement;
use crate::hdg::cell::{Cell, State};
use crate::hdg::projector::Projector;
use crate::hdg::sampler::{Correction, Points, Sampler};
use crate::solver::LocalOperator;

/// Below this share of |a|, a·n is the round-off of a flow along the face, and must not cost the face a matrix.
const TANGENTIAL: f64 = 1e-14;
/// Above this share, the flow is meant to cross.
const HEAD_ON: f64 = 0.3;

/// What a condition gives on one face, numbered as the face's cell numbers it.
#[derive(Default)]
pub struct BoundaryData {
    /// The trace itself where its value is given; otherwise the right-hand side of the face's equation.
    pub values: Vec<f64>,
    /// ∫ μ.
    pub weights: Vec<f64>,
    /// The values of the terms in (a·n) û and h û; empty if the condition has none.
    pub matrix: Vec<f64>,
    /// At a contact, those of the term in the trace beyond it.
    pub beyond: Vec<f64>,
    /// ⟨a·n, μ⟩; empty if nothing flows.
    pub flow: Vec<f64>,
    /// Whether the condition keeps a constant from being added to u.
    pub fixes_constant: bool,
    /// Under a flux condition: ∫ |a|, ∫ |a·n|, and the part of the latter that the condition does not suit. That is
    /// what leaves under a total flux, and what enters under any other with too little transfer to hold it.
    pub speed: f64,
    pub crossing: f64,
    pub misdirected: f64,
    /// The part of that which crosses too steeply to come from the facets of a round wall.
    pub head_on: f64,
}

/// The row, the column and the value of an entry.
pub type Triplet = (usize, usize, f64);

/// One actor's workspace.
pub struct BoundaryTerms<'a> {
    pub(super) problem: &'a Problem,
    pub(super) element: &'a MacroElement,
    conditions: Vec<Sampler>,
    velocities: Vec<Sampler>,
    /// The derivatives of both, for each variable of the problem's block.
    pub(super) slopes: Vec<[Vec<Sampler>; 2]>,
    pub(super) projector: Projector,
    couplings: Arc<Pattern>,
    pub(super) points: Points,
    /// The quadrature weights, measure included, and the sub-faces that they belong to.
    pub(super) weights: Vec<Pack>,
    sub_faces: Vec<usize>,
    areas: Vec<Pack>,
    pub(super) samples: Table,
    pub(super) velocity: Table,
}

impl<'a> BoundaryTerms<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let dimension = element.dimension();
        let formulas = Vec::from_iter(problem.physics.entries().map(boundary_formulas));
        let conditions = formulas.iter().map(|formulas| Sampler::new(dimension, &Vec::from_iter(formulas), &[]));
        let slopes = problem.block.iter().map(|&variable| {
            let slopes =
                |formulas: &[Coefficient]| Sampler::derivatives(formulas.iter().map(|one| &one.expr), variable);
            [
                formulas.iter().map(|all| slopes(all)).collect(),
                problem.materials.iter().map(|one| slopes(&one.velocity)).collect(),
            ]
        });
        let velocities =
            problem.materials.iter().map(|material| Sampler::new(dimension, &material.velocity.each_ref(), &[]));
        let (points, weights, sub_faces, areas, samples, velocity) = Default::default();
        Self {
            conditions: conditions.collect(),
            velocities: velocities.collect(),
            slopes: slopes.collect(),
            projector: Projector::new(&element.face, &element.face_values, &element.face_rule.weights),
            couplings: Arc::new(element.face.couplings()),
            problem,
            element,
            points,
            weights,
            sub_faces,
            areas,
            samples,
            velocity,
        }
    }

    /// The condition of entry `entry` on one side of a cell. `details` are for the first of its formulas.
    pub fn evaluate(
        &mut self,
        cell: Cell,
        side: usize,
        entry: usize,
        (state, details): (State, &[Correction]),
    ) -> Result<BoundaryData> {
        let (boundary, points) = (self.problem.physics.entry(entry), self.element.face_values.rows());
        let flows = self.sample(cell, side, entry, state)?;
        if let Condition::Transfer { coefficient, .. } | Condition::Contact(coefficient) = &boundary.condition
            && let Some(point) = self.samples.values(0).iter().position(|&h| h < 0.0)
        {
            let place = self.points.describe(point, self.element.dimension());
            return Err(coefficient.error(format_args!("it is negative at {place}. Make it zero or more")));
        }
        if details.iter().any(|detail| !detail.subs.is_empty()) {
            let (place, plain) = (
                |sub| self.sub_faces.iter().position(|&index| index == sub).expect("it is a sub-face"),
                self.samples.clone(),
            );
            details
                .iter()
                .enumerate()
                .rev()
                .for_each(|(row, detail)| detail.apply((&mut self.samples, &plain), row, points, place));
        }
        let weights = flat(&self.weights);
        let mut data = BoundaryData { weights: self.moments(|point| weights[point]), ..BoundaryData::default() };
        if flows.iter().any(|&[a_n, _]| a_n != 0.0) {
            data.flow = self.moments(|point| weights[point] * flows[point][0]);
        }
        match &boundary.condition {
            Condition::Value(_) => return Ok(BoundaryData { values: self.value(cell), fixes_constant: true, ..data }),
            Condition::Contact(_) => {
                let factor =
                    |k: usize, point: usize| weights[point] * contact(self.samples[(0, point)], flows[point][0])[k];
                let [matrix, beyond] = [0, 1].map(|k| self.mass(|point| factor(k, point)));
                return Ok(BoundaryData { matrix, beyond, ..data });
            }
            Condition::Transfer { .. } => data.fixes_constant = self.samples.values(0).iter().any(|&h| h > 0.0),
            _ => {}
        }
        let (mut loads, mut factors) = (Vec::new(), Vec::new());
        for (point, (&weight, [a_n, speed])) in weights.iter().zip(flows).enumerate() {
            let usual = flux_condition(&boundary.condition, &self.samples, point, a_n);
            let FluxCondition { matrix, load, misdirected } = match boundary.inflow {
                Some(_) => inflow(usual, self.samples[(self.samples.rows() - 1, point)], a_n),
                None => usual,
            };
            data.fixes_constant |= boundary.inflow.is_some() && a_n < -HEAD_ON * speed;
            data.head_on += if misdirected > HEAD_ON * speed { weight * misdirected } else { 0.0 };
            // In the advective form, the cell's rows leave (a·n) û out of F.
            factors.push(weight * if self.problem.physics.form == Form::Advective { matrix - a_n } else { matrix });
            loads.push(weight * load);
            data.speed += weight * speed;
            data.crossing += weight * a_n.abs();
            data.misdirected += weight * misdirected;
        }
        Ok(BoundaryData {
            values: self.moments(|point| loads[point]),
            matrix: self.mass(|point| factors[point]),
            ..data
        })
    }

    /// Those of a matrix on one face.
    pub fn entries<'m>(&'m self, values: &'m [f64]) -> impl Iterator<Item = Triplet> {
        (!values.is_empty()).then(|| Sparse { pattern: &self.couplings, values }.triplets()).into_iter().flatten()
    }

    /// Those of the term that joins the two traces of a contact: first the one that its cell sees.
    pub fn contact_entries(&self, BoundaryData { matrix, beyond, .. }: &BoundaryData) -> Vec<Triplet> {
        // The advective form takes (a·n) û from each side's F.
        let blocks = if self.problem.physics.form == Form::Advective {
            [beyond, beyond, matrix, matrix]
        } else {
            [matrix, beyond, matrix, beyond]
        };
        let size = self.element.face.size();
        let place =
            |(block, values): (usize, &Vec<f64>)| {
                let (row, column) = (block / 2, block % 2);
                Vec::from_iter(self.entries(values).map(|(i, j, value)| {
                    (row * size + i, column * size + j, if row == column { value } else { -value })
                }))
            };
        blocks.into_iter().enumerate().flat_map(place).collect()
    }

    /// Samples an entry's formulas on one side of a cell. Gives a·n and |a| at each point.
    pub(super) fn sample(&mut self, cell: Cell, side: usize, entry: usize, state: State) -> Result<Vec<[f64; 2]>> {
        self.place(
            cell,
            side,
            State { is_between: matches!(self.problem.physics.entry(entry).condition, Condition::Contact(_)), ..state },
        );
        self.conditions[entry].sample(&self.points, state.time, &mut self.samples)?;
        if !self.problem.materials[cell.material()].advects() {
            return Ok(vec![[0.0; 2]; self.samples.columns()]);
        }
        self.velocities[cell.material()].sample(&self.points, state.time, &mut self.velocity)?;
        let flow = |point: usize| {
            let speed = self.velocity.column(point).map(|a| a * a).sum::<f64>().sqrt();
            let a_n = flat(&self.points.outflow)
                .get(point)
                .map_or_else(|| self.across(point), |outflow| outflow / flat(&self.areas)[point]);
            [if a_n.abs() > TANGENTIAL * speed { a_n } else { 0.0 }, speed]
        };
        Ok((0..self.samples.columns()).map(flow).collect())
    }

    /// The normal component of `velocity`.
    pub(super) fn across(&self, point: usize) -> f64 {
        self.velocity.column(point).zip(&self.points.normal).map(|(a, n)| a * flat(n)[point]).sum()
    }

    /// û is the L2 projection of g, in the reference measure.
    fn value(&mut self, cell: Cell) -> Vec<f64> {
        let weights = flat(&cell.layout.surface.weights);
        let mut values = self.moments(|point| weights[point % weights.len()] * self.samples[(0, point)]);
        self.projector.solve(&mut values);
        values
    }

    /// The operator of a face from [`BoundaryData::matrix`].
    pub fn operator(&self, matrix: &[f64]) -> LocalOperator {
        LocalOperator::without_interior(Matrix::Sparse(Arc::clone(&self.couplings), matrix.to_vec()))
    }

    fn place(&mut self, cell: Cell, side: usize, state: State) {
        let (mapping, surface) = (cell.mapping(self.element), &cell.layout.surface);
        let packs = surface.weights.len();
        self.points.clear();
        self.weights.clear();
        self.sub_faces.clear();
        self.areas.clear();
        for (number, sub_face) in cell.layout.sub_faces.iter().enumerate().filter(|(_, sub_face)| sub_face.side == side)
        {
            self.sub_faces.push(sub_face.index);
            self.points.add_sub_faces(self.element, (cell, &mapping), number..number + 1, state);
            for (k, &weight) in surface.weights.iter().enumerate() {
                let (area, normal) =
                    mapping.area_and_normal(&mapping.metric(surface, number * packs + k), sub_face.facet);
                self.weights.push(weight * area * sub_face.share);
                self.areas.push(area * sub_face.share);
                self.points.normal.iter_mut().zip(normal).for_each(|(normals, component)| normals.push(component));
            }
        }
    }

    /// Each quadrature point's number, the nodes of its sub-face, and their basis functions there.
    pub(super) fn each_point(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
        let MacroElement { face, face_values, .. } = self.element;
        let padded = face_values.rows().next_multiple_of(LANES);
        self.sub_faces.iter().enumerate().flat_map(move |(k, &sub_face)| {
            (0..face_values.rows()).map(move |i| (k * padded + i, face.sub_nodes(sub_face), face_values.values(i)))
        })
    }

    fn moments(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut moments = vec![0.0; self.element.face.size()];
        for (point, nodes, values) in self.each_point() {
            let weight = weight(point);
            nodes.iter().zip(values).for_each(|(&node, value)| moments[node as usize] += weight * value);
        }
        moments
    }

    /// Empty if every weight is zero.
    pub(super) fn mass(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut mass = Vec::new();
        for (point, nodes, values) in self.each_point() {
            let weight = weight(point);
            if weight != 0.0 {
                mass.resize(self.couplings.entries(), 0.0);
                for (&row, test) in nodes.iter().zip(values) {
                    for (&column, trial) in nodes.iter().zip(values) {
                        mass[self.couplings.position(row as usize, column)] += weight * test * trial;
                    }
                }
            }
        }
        mass
    }
}
