//! The four kinds of boundary condition, one face at a time.

use std::sync::Arc;

use super::geometry::{dot, scaled};
use super::load::Projector;
use super::medium::Cell;
use super::operator::{LocalOperator, Matrix};
use super::sampler::{Sampler, Sites};
use crate::Result;
use crate::algebra::{LANES, Pack, Pattern, Table, flat};
use crate::case::{Condition, Form, Problem};
use crate::element::MacroElement;

/// What a condition gives on one face, numbered as the face's cell numbers it.
#[derive(Default)]
pub struct BoundaryData {
    /// The trace itself where its value is given; otherwise the right-hand side of the face's equation.
    pub values: Vec<f64>,
    /// ∫ μ.
    pub weights: Vec<f64>,
    /// The values of the terms in (a·n) û and h û; empty if the condition has none.
    pub matrix: Vec<f64>,
    /// Whether the condition ties u to a level.
    pub anchors: bool,
    /// Under a flux condition: ∫ |a|, ∫ |a·n|, and the part of the latter that the condition does not suit. That is what
    /// leaves under a total flux, and what enters under any other with too little transfer to hold it.
    pub speed: f64,
    pub crossing: f64,
    pub misdirected: f64,
}

/// One actor's workspace.
pub struct Walls<'a> {
    problem: &'a Problem,
    element: &'a MacroElement,
    conditions: Vec<Sampler>,
    velocities: Vec<Sampler>,
    projector: Projector,
    couplings: Arc<Pattern>,
    sites: Sites,
    /// The quadrature weights, measure included, and the sub-faces that they belong to.
    weights: Vec<Pack>,
    sub_faces: Vec<usize>,
    samples: Table,
    velocity: Table,
}

impl<'a> Walls<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let dimension = element.dimension();
        let conditions = problem.case.boundaries.iter().map(|boundary| match &boundary.condition {
            Condition::Value(g) | Condition::TotalFlux(g) | Condition::DiffusiveFlux(g) => {
                Sampler::new(dimension, &[g], &[])
            }
            Condition::Transfer { coefficient, ambient } => Sampler::new(dimension, &[coefficient, ambient], &[]),
        });
        let velocities =
            problem.materials.iter().map(|material| Sampler::new(dimension, &material.velocity.each_ref(), &[]));
        let (sites, weights, sub_faces, samples, velocity) = Default::default();
        Self {
            conditions: conditions.collect(),
            velocities: velocities.collect(),
            projector: Projector::new(&element.face, &element.face_values, &element.face_rule.weights),
            couplings: Arc::new(element.face.couplings()),
            problem,
            element,
            sites,
            weights,
            sub_faces,
            samples,
            velocity,
        }
    }

    /// The condition of boundary entry `entry` on one side of a cell.
    pub fn evaluate(&mut self, cell: Cell, side: usize, entry: usize, time: f64) -> Result<BoundaryData> {
        self.place(cell, side);
        self.conditions[entry].sample(&self.sites, time, &mut self.samples)?;
        let condition = &self.problem.case.boundaries[entry].condition;
        if !matches!(condition, Condition::Value(_)) {
            self.velocities[cell.material()].sample(&self.sites, time, &mut self.velocity)?;
        }
        let (weights, given) = (flat(&self.weights), self.samples.values(0));
        let across =
            |point: usize| (0..3).map(|c| self.velocity[(c, point)] * flat(&self.sites.normal[c])[point]).sum::<f64>();
        let speed = |point: usize| self.velocity.column(point).map(|a| a * a).sum::<f64>().sqrt();
        // Flow along a wall leaves round-off in a·n, which must not cost the face a matrix.
        let leak = |point: usize| if across(point).abs() > 1e-14 * speed(point) { across(point) } else { 0.0 };

        // The conservative form's cells have (a·n) û in their flux, and the advective form's do not.
        let included = f64::from(self.problem.case.form == Form::Conservative);
        let mut data = BoundaryData { weights: self.moments(|point| weights[point]), ..BoundaryData::default() };
        let integral = |value: &dyn Fn(usize) -> f64| {
            weights.iter().enumerate().map(|(point, weight)| weight * value(point)).sum()
        };
        if !matches!(condition, Condition::Value(_)) {
            (data.speed, data.crossing) = (integral(&speed), integral(&|point| across(point).abs()));
        }
        match condition {
            Condition::Value(_) => {
                let reference = flat(&cell.layout.surface.weights);
                data.values = self.moments(|point| reference[point % reference.len()] * given[point]);
                self.projector.solve(&mut data.values, &mut self.velocity);
                data.anchors = true;
            }
            Condition::TotalFlux(_) => {
                data.values = self.moments(|point| -weights[point] * given[point]);
                data.matrix = self.mass(|point| weights[point] * (included - 1.0) * leak(point));
                data.misdirected = integral(&|point| across(point).max(0.0));
            }
            Condition::DiffusiveFlux(_) => {
                data.values = self.moments(|point| -weights[point] * given[point]);
                data.matrix = self.mass(|point| weights[point] * included * leak(point));
                data.misdirected = integral(&|point| (-across(point)).max(0.0));
            }
            Condition::Transfer { coefficient, .. } => {
                if let Some(point) = given.iter().position(|&h| h < 0.0) {
                    let place = self.sites.describe(point, self.element.dimension());
                    return Err(coefficient.error(format_args!("it is negative at {place}. Make it zero or more")));
                }
                data.values = self.moments(|point| weights[point] * given[point] * self.samples[(1, point)]);
                data.matrix = self.mass(|point| weights[point] * (included * leak(point) + given[point]));
                data.misdirected = integral(&|point| (-across(point) - 2.0 * given[point]).max(0.0));
                data.anchors = given.iter().any(|&h| h > 0.0);
            }
        }
        Ok(data)
    }

    /// The operator of a face from [`BoundaryData::matrix`].
    pub fn operator(&self, matrix: &[f64]) -> LocalOperator {
        LocalOperator::of_face(Matrix::Sparse(Arc::clone(&self.couplings), matrix.to_vec()))
    }

    fn place(&mut self, cell: Cell, side: usize) {
        let (mapping, surface) = (cell.mapping(self.element), &cell.layout.surface);
        let packs = surface.weights.len();
        self.sites.clear();
        self.weights.clear();
        self.sub_faces.clear();
        for (number, piece) in cell.layout.pieces.iter().enumerate().filter(|(_, piece)| piece.side == side) {
            self.sub_faces.push(piece.sub_face);
            mapping.place(surface, number * packs..(number + 1) * packs, &mut self.sites.x);
            for (k, &weight) in surface.weights.iter().enumerate() {
                let normal = mapping.area_normal(&mapping.metric(surface, number * packs + k), piece.facet);
                let area = dot(&normal, &normal).sqrt();
                self.weights.push(weight * area);
                let unit = scaled(&normal, Pack::splat(1.0) / area);
                self.sites.normal.iter_mut().zip(unit).for_each(|(normals, component)| normals.push(component));
            }
        }
    }

    /// Each quadrature point's number, the nodes of its sub-face, and their basis functions there.
    fn points(&self) -> impl Iterator<Item = (usize, &[u32], &[f64])> {
        let MacroElement { face, face_values, .. } = self.element;
        let padded = face_values.rows().next_multiple_of(LANES);
        self.sub_faces.iter().enumerate().flat_map(move |(piece, &sub_face)| {
            (0..face_values.rows()).map(move |k| (piece * padded + k, face.sub_nodes(sub_face), face_values.values(k)))
        })
    }

    fn moments(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut moments = vec![0.0; self.element.face.size()];
        for (point, nodes, values) in self.points() {
            let weight = weight(point);
            nodes.iter().zip(values).for_each(|(&node, value)| moments[node as usize] += weight * value);
        }
        moments
    }

    /// Empty if every weight is zero.
    fn mass(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut mass = Vec::new();
        for (point, nodes, values) in self.points() {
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
