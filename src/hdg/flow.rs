//! A velocity that satisfies the method's own continuity equation, −(aₕ, ∇w) + ⟨Fₐ, w⟩ = 0, so that a constant is a solution.
//!
//! Any diffusion problem in the same spaces gives one: its σ, and the projection of its F on each face's trace space.

use super::cell::{Cell, State};
use super::coefficients::Coefficients;
use super::geometry::dot;
use super::integrator::add_moments;
use super::point::{FacePoint, VolumePoint};
use crate::Result;
use crate::algebra::Pack;
use crate::case::Problem;
use crate::element::MacroElement;

/// The continuity equation of the velocity that a case gives, on one cell.
#[derive(Default)]
pub struct Continuity {
    /// (a, ∇w) − ⟨a·n, w⟩.
    pub load: Vec<f64>,
    /// ⟨a·n, μ⟩, side by side.
    pub outflow: Vec<f64>,
    /// ∫ |a| and the measure, of each side.
    pub sides: Vec<[f64; 2]>,
}

/// One actor's workspace.
pub struct ContinuityTerms<'a>(Coefficients<'a>);

impl<'a> ContinuityTerms<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        Self(Coefficients::new(problem, element))
    }

    pub fn evaluate(&mut self, cell: Cell, time: f64) -> Result<Continuity> {
        let (coefficients, layout) = (&mut self.0, cell.layout);
        coefficients.evaluate(cell, State::at(time))?;
        coefficients.evaluate_surface(cell, State::at(time))?;
        let MacroElement { cell: space, volume, shape, face_values, .. } = coefficients.element;
        let (mut load, mut outflow) = (vec![0.0; space.size()], vec![0.0; layout.trace_size()]);
        for (sub, k) in (0..space.subs.len()).flat_map(|sub| (0..volume.weights.len()).map(move |k| (sub, k))) {
            let at = VolumePoint::new(coefficients, sub, k);
            for (gradient, along) in shape.gradient.iter().zip(at.velocity).take(space.dimension()) {
                add_moments(gradient, k, at.weight * along, space.sub_nodes(sub), &mut load);
            }
        }
        let mut sides = vec![[0.0; 2]; layout.sides.len()];
        for (number, sub_face) in layout.sub_faces.iter().enumerate() {
            for k in 0..layout.surface.weights.len() {
                let at = FacePoint::new(coefficients, layout, number, k);
                let velocity = coefficients.on_surface(number * layout.surface.weights.len() + k).velocity;
                let flux = at.weight * at.normal_velocity;
                add_moments(&sub_face.tables.values, k, -flux, space.sub_nodes(sub_face.sub), &mut load);
                add_moments(face_values, k, flux, &sub_face.unknowns[1], &mut outflow);
                let terms = [at.weight * dot(&velocity, &velocity).sqrt(), at.weight].map(Pack::sum);
                sides[sub_face.side].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
        }
        Ok(Continuity { load, outflow, sides })
    }
}
