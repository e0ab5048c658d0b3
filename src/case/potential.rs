//! The diffusion problem whose flux makes a velocity free of divergence.

use std::sync::Arc;

use super::{Boundary, Case, Coefficient, Condition, Diffusivity, Form, Material, Physics, Problem, SolverSettings};
use crate::mesh::Mesh;

/// Its boundary entries: where the flow leaves, where it stays as it is given, and where there is to be none.
pub const POTENTIAL_OUTLET: usize = 0;
pub const POTENTIAL_OPEN: usize = 1;
pub const POTENTIAL_CLOSED: usize = 2;

/// What is left of the divergence changes a constant for as long as the flow keeps it, so this is below the usual tolerance.
const TOLERANCE: f64 = 1e-9;

impl Problem {
    /// On the part of the mesh that has a velocity. Its right-hand side is not a formula, and is left to the caller.
    pub fn of_potential(&self, mesh: Mesh) -> Self {
        let constant = |value| Coefficient::new("equation.velocity", value);
        let conditions = [Condition::Value, Condition::DiffusiveFlux, Condition::DiffusiveFlux];
        let own = self.case.solver;
        let case = Case {
            solver: SolverSettings {
                tolerance: own.tolerance.min(TOLERANCE),
                share: own.share,
                ..SolverSettings::default()
            },
            time: None,
            ..Case::clone(&self.case)
        };
        let material = Material {
            diffusivity: Diffusivity::Scalar(constant(1.0)),
            velocity: [0.0; 3].map(constant),
            reaction: constant(0.0),
            capacity: constant(1.0),
            source: constant(0.0),
            storage: None,
            exact: None,
            region: None,
            supplies: Vec::new(),
            carried: None,
        };
        let materials = vec![material; self.materials.len()];
        let physics = Physics {
            form: Form::Conservative,
            boundaries: conditions.map(|condition| Boundary::unnamed(condition(constant(0.0)))).into(),
            interfaces: Vec::new(),
            supplies: Vec::new(),
            ..self.physics.clone()
        };
        Self { case: Arc::new(case), mesh: Arc::new(mesh), physics, materials, carries: true, ..self.frozen() }
    }
}
