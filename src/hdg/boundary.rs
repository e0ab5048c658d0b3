//! The four kinds of boundary condition, one face at a time.

use std::sync::Arc;

use super::cell::{Cell, State};
use super::projector::Projector;
use super::sampler::{Points, Replacement, Sampler};
use crate::Result;
use crate::algebra::{LANES, Matrix, Pack, Pattern, Table, flat};
use crate::case::{Boundary, Coefficient, Condition, Form, Problem};
use crate::element::MacroElement;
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

/// A flux condition at one point, as the equation ⟨−F + `matrix` û, μ⟩ = ⟨`load`, μ⟩.
struct FluxCondition {
    matrix: f64,
    load: f64,
    /// The integrand of [`BoundaryData::misdirected`].
    misdirected: f64,
}

/// F = g.
fn total_flux(g: f64, normal_velocity: f64) -> FluxCondition {
    FluxCondition { matrix: 0.0, load: -g, misdirected: normal_velocity.max(0.0) }
}

/// F − (a·n) û = g.
fn diffusive_flux(g: f64, normal_velocity: f64) -> FluxCondition {
    FluxCondition { matrix: normal_velocity, load: -g, misdirected: (-normal_velocity).max(0.0) }
}

/// F − (a·n) û = h û − h u∞. The energy estimate holds where h + a·n/2 ≥ 0.
fn transfer(h: f64, h_ambient: f64, normal_velocity: f64) -> FluxCondition {
    FluxCondition { matrix: normal_velocity + h, load: h_ambient, misdirected: (-normal_velocity - 2.0 * h).max(0.0) }
}

/// Where the flow enters, it brings `value` in place of û.
fn inflow(usual: FluxCondition, value: f64, normal_velocity: f64) -> FluxCondition {
    let entering = normal_velocity.min(0.0);
    FluxCondition { matrix: usual.matrix - entering, load: usual.load - entering * value, misdirected: 0.0 }
}

/// What a condition is sampled for, row by row: g, or h and h u∞; and then any inflow.
pub fn boundary_formulas(boundary: &Boundary) -> Vec<Coefficient> {
    let mut formulas = Vec::from_iter(boundary.data().into_iter().map(|(_, datum)| datum.clone()));
    if let Condition::Transfer { coefficient, ambient } = &boundary.condition {
        formulas[1].expr = &coefficient.expr * &ambient.expr;
    }
    formulas
}

/// One actor's workspace.
pub struct BoundaryTerms<'a> {
    problem: &'a Problem,
    element: &'a MacroElement,
    conditions: Vec<Sampler>,
    velocities: Vec<Sampler>,
    projector: Projector,
    couplings: Arc<Pattern>,
    points: Points,
    /// The quadrature weights, measure included, and the sub-faces that they belong to.
    weights: Vec<Pack>,
    sub_faces: Vec<usize>,
    areas: Vec<Pack>,
    samples: Table,
    velocity: Table,
}

impl<'a> BoundaryTerms<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let dimension = element.dimension();
        let conditions = problem
            .case
            .boundaries
            .iter()
            .map(|boundary| Sampler::new(dimension, &Vec::from_iter(&boundary_formulas(boundary)), &[]));
        let velocities =
            problem.materials.iter().map(|material| Sampler::new(dimension, &material.velocity.each_ref(), &[]));
        let (points, weights, sub_faces, areas, samples, velocity) = Default::default();
        Self {
            conditions: conditions.collect(),
            velocities: velocities.collect(),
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

    /// The condition of boundary entry `entry` on one side of a cell. `details` are for the first of its formulas.
    pub fn evaluate(
        &mut self,
        cell: Cell,
        side: usize,
        entry: usize,
        (state, details): (State, &[Replacement]),
    ) -> Result<BoundaryData> {
        self.place(cell, side, state);
        self.conditions[entry].sample(&self.points, state.time, &mut self.samples)?;
        let (boundary, points) = (&self.problem.case.boundaries[entry], self.element.face_values.rows());
        if let Condition::Transfer { coefficient, .. } = &boundary.condition
            && let Some(point) = self.samples.values(0).iter().position(|&h| h < 0.0)
        {
            let place = self.points.describe(point, self.element.dimension());
            return Err(coefficient.error(format_args!("it is negative at {place}. Make it zero or more")));
        }
        let place = |sub| self.sub_faces.iter().position(|&index| index == sub).expect("it is a sub-face");
        details.iter().enumerate().rev().for_each(|(row, detail)| detail.apply(&mut self.samples, row, points, place));
        let mut data =
            BoundaryData { weights: self.moments(|point| flat(&self.weights)[point]), ..BoundaryData::default() };
        let condition: fn(&Table, usize, f64) -> FluxCondition = match &boundary.condition {
            Condition::Value(_) => return Ok(BoundaryData { values: self.value(cell), fixes_constant: true, ..data }),
            Condition::TotalFlux(_) => |given, point, a_n| total_flux(given[(0, point)], a_n),
            Condition::DiffusiveFlux(_) => |given, point, a_n| diffusive_flux(given[(0, point)], a_n),
            Condition::Transfer { .. } => {
                data.fixes_constant = self.samples.values(0).iter().any(|&h| h > 0.0);
                |given, point, a_n| transfer(given[(0, point)], given[(1, point)], a_n)
            }
        };
        self.velocities[cell.material()].sample(&self.points, state.time, &mut self.velocity)?;
        let (mut loads, mut factors) = (Vec::new(), Vec::new());
        for (point, &weight) in flat(&self.weights).iter().enumerate() {
            let speed = self.velocity.column(point).map(|a| a * a).sum::<f64>().sqrt();
            let a_n: f64 = match flat(&self.points.outflow).get(point) {
                Some(outflow) => outflow / flat(&self.areas)[point],
                None => self.velocity.column(point).zip(&self.points.normal).map(|(a, n)| a * flat(n)[point]).sum(),
            };
            let a_n = if a_n.abs() > TANGENTIAL * speed { a_n } else { 0.0 };
            let usual = condition(&self.samples, point, a_n);
            let FluxCondition { matrix, load, misdirected } = match boundary.inflow {
                Some(_) => inflow(usual, self.samples[(self.samples.rows() - 1, point)], a_n),
                None => usual,
            };
            data.fixes_constant |= boundary.inflow.is_some() && a_n < -HEAD_ON * speed;
            data.head_on += if misdirected > HEAD_ON * speed { weight * misdirected } else { 0.0 };
            // In the advective form, the cell's rows leave (a·n) û out of F.
            factors.push(weight * if self.problem.case.form == Form::Advective { matrix - a_n } else { matrix });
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
                self.weights.push(weight * area);
                self.areas.push(area);
                self.points.normal.iter_mut().zip(normal).for_each(|(normals, component)| normals.push(component));
            }
        }
    }

    /// Each quadrature point's number, the nodes of its sub-face, and their basis functions there.
    fn each_point(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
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
    fn mass(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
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
