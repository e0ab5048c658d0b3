//! What a nonlinear variable's equations lack at its present state.

use macrohdg_runtime::Actor;

use super::discrete::{CellTerms, Discrete};
use super::operators::Stage;
use crate::Result;
use crate::algebra::dot;
use crate::case::{Condition, Form};
use crate::hdg::{Residual, State, Totals};
use crate::planning::Domain;

pub struct Defect<'a> {
    workspace: Residual<'a>,
    /// Minus the residual: on the cells, and this actor's part of it on the faces that have no value.
    pub cells: Vec<f64>,
    pub faces: Vec<f64>,
    /// On those that have one, how far the trace is from it.
    pub values: Vec<f64>,
    /// Of each cell.
    pub totals: Vec<Totals>,
}

impl<'a> Defect<'a> {
    pub fn new(domain: &Domain<'a>) -> Self {
        let (cells, faces, values, totals) = Default::default();
        Self { workspace: Residual::new(domain.problem, domain.element), cells, faces, values, totals }
    }

    /// Also brings the variable's outflows, fluxes and budget up to date. It must know its own state.
    pub fn evaluate(
        &mut self,
        actor: &mut Actor,
        discrete: &mut Discrete<'a>,
        stage: Stage,
        base: &[f64],
    ) -> Result<()> {
        let Discrete { domain, forcing, solution, fluxes, terms, .. } = discrete;
        let (space, size, state) =
            (&domain.space, domain.element.cell.size(), State { base, ..domain.state(stage.time) });
        forcing.evaluate_faces(domain, stage.time)?;
        (self.faces, self.values, *terms) = (space.zeros(), space.zeros(), CellTerms::default());
        [&mut self.cells, fluxes, &mut solution.outflows].into_iter().for_each(Vec::clear);
        self.totals.clear();
        let mut advected = Vec::new();
        for (place, cell) in domain.each_cell().enumerate() {
            actor.progress()?;
            let (rates, totals) =
                self.workspace.evaluate(cell, (state, stage.shift), forcing.correction(domain, place))?;
            let ((inside, on_sides), sides) = (self.workspace.rows.split_at(size), space.cells.get(place));
            self.cells.extend(inside.iter().map(|row| -row));
            space.scatter(sides, on_sides, 1, &mut self.faces);
            solution.outflows.extend(on_sides.chunks(space.face_size()).map(|side| -side.iter().sum::<f64>()));
            if domain.problem.carries {
                fluxes.extend(on_sides);
            }
            if domain.problem.physics.form == Form::Advective {
                let weights = sides.iter().zip(totals.normal_velocity.chunks(space.face_size()));
                advected.extend(weights.map(|(&side, weights)| dot(weights, &space.values(&[side], &solution.trace))));
            }
            terms.add(rates, totals.turnover);
            self.totals.push(totals);
        }
        self.add_conditions(discrete);
        if !advected.is_empty() {
            discrete.add_advective_fluxes(advected);
        }
        Ok(())
    }

    /// `faces` has the cells' part of the residual so far.
    fn add_conditions(&mut self, Discrete { domain, forcing, solution, .. }: &Discrete) {
        let space = &domain.space;
        for (place, link) in domain.contacts() {
            let (trace, mut rows) = (space.values(&link, &solution.trace), vec![0.0; 2 * space.face_size()]);
            forcing
                .conditions
                .contact_entries(&forcing.interfaces[place])
                .into_iter()
                .for_each(|(i, j, entry)| rows[i] += entry * trace[j]);
            space.scatter(&link, &rows, 1, &mut self.faces);
        }
        for (face, data) in forcing.each_face(domain) {
            let (side, mut rows) = (domain.side(face), Vec::from_iter(data.values.iter().map(|value| -value)));
            let trace = space.values(&[side], &solution.trace);
            if matches!(domain.entry(face).condition, Condition::Value(_)) {
                space.set(
                    side,
                    &Vec::from_iter(data.values.iter().zip(trace).map(|(value, trace)| value - trace)),
                    &mut self.values,
                );
                space.set(side, &[], &mut self.faces);
            } else if domain.mesh.is_boundary(domain.face(face)) {
                forcing.conditions.entries(&data.matrix).for_each(|(i, j, entry)| rows[i] += entry * trace[j]);
                space.scatter(&[side], &rows, 1, &mut self.faces);
            }
        }
        self.faces.iter_mut().for_each(|row| *row = -*row);
    }

    /// Whether it is small enough for a linear solve to square it.
    pub fn is_finite(&self) -> bool {
        self.entries().all(|value| value.abs() < 1e140)
    }

    pub fn entries(&self) -> impl Iterator<Item = f64> {
        [&self.cells, &self.faces, &self.values].into_iter().flatten().copied()
    }
}
