//! The linear system of Newton's method for the variables of one block, which condenses like any other.

use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::defect::Defect;
use super::discrete::Discrete;
use super::linear::LinearSolver;
use super::operators::{OperatorCache, Operators, Stage};
use super::scales::{Scales, even_scales};
use super::solution::Solution;
use crate::case::{Condition, Material};
use crate::hdg::{Composite, Scale, State, Triplet};
use crate::mesh::CellId;
use crate::planning::{Domain, Plan};
use crate::rendezvous::first_words;
use crate::solver::{Convergence, Data, Goal, Local, Recovered, Side, System};
use crate::{Error, ErrorKind, Result};

/// A set-up suits a variable whose size is within this factor of the one that it was made for.
const MOST_RESCALING: f64 = 100.0;
/// A variable that has no contact where another has one is tied across it, this much more tightly than across its cell.
/// Only the Jacobian has that tie, so it leaves no error.
const TIE: f64 = 100.0;

/// A state that leads nowhere is no error yet, since another may be tried. This says why it does.
pub type Verdict<T = ()> = std::result::Result<T, String>;

/// Collective. Makes bad input on any actor the verdict of all.
pub fn agree_on<T>(actor: &mut Actor, outcome: Result<T>) -> Result<Verdict<T>> {
    let verdict = match outcome {
        Err(error) if error.kind() != ErrorKind::Input => return Err(error),
        outcome => outcome.map_err(|fault| fault.to_string()),
    };
    let mut any = [f64::from(verdict.is_err())];
    actor.max(&mut any)?;
    Ok(if any[0] == 0.0 { verdict } else { Err(first_words(actor, verdict.err())?.unwrap_or_default()) })
}

pub struct Tangent<'a> {
    /// For several variables. One alone has its own.
    coupled: Option<Domain<'a>>,
    /// For each variable, the number here of each of its faces.
    faces: Vec<Vec<u32>>,
    pub scales: Scales,
    operators: Option<Operators>,
    pub linear: LinearSolver,
}

impl<'a> Tangent<'a> {
    pub fn new(coupled: Option<Domain<'a>>, members: &[&Domain], plan: Plan) -> Self {
        let (domain, count) = (coupled.as_ref().unwrap_or(members[0]), members[0].mesh.face_count());
        let key = |domain: &Domain, face: usize| domain.faces[face].index() + usize::from(domain.is_twin(face)) * count;
        let mut numbers = vec![0; 2 * count];
        (0..domain.faces.len()).for_each(|face| numbers[key(domain, face)] = face as u32);
        let faces =
            members.iter().map(|&own| (0..own.faces.len()).map(|face| numbers[key(own, face)]).collect()).collect();
        Self { coupled, faces, scales: Scales::default(), operators: None, linear: LinearSolver::new(plan) }
    }

    pub fn release(&mut self) {
        self.linear.release();
        self.operators = None;
    }

    /// Whether there is a set-up for a stage of this length.
    pub fn is_ready(&self, stage: Stage) -> bool {
        self.operators.as_ref().is_some_and(|operators| operators.stage.has_shift_of(stage))
    }

    /// Whether it weighs variables of these sizes evenly.
    pub fn suits(&self, units: &[f64]) -> bool {
        let suits =
            |(scale, &unit): (&Scale, &f64)| unit == 0.0 || (scale.unknown / unit).ln().abs() < MOST_RESCALING.ln();
        self.coupled.is_none() || self.scales.each.iter().zip(units).all(suits)
    }

    /// Collective. Linearises about the present state, in which the variables have about these `units`. That fails if a cell
    /// is singular there, or nothing fixes the level of a variable.
    pub fn set_up(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &mut [&mut Discrete<'a>],
        (stage, bases, lags_diffusivity): (Stage, &[&[f64]], bool),
        units: &[f64],
    ) -> Result<Verdict> {
        context.clock.switch(actor, Activity::Setup);
        self.release();
        let is_first = self.scales.each.is_empty();
        let states = Vec::from_iter(members.iter().zip(bases).map(|(member, base)| State {
            base,
            lags_diffusivity,
            ..member.domain.state(stage.time)
        }));
        let domains = Vec::from_iter(members.iter().map(|member| &member.domain).zip(states));
        let built = match members[0].problem().is_composite() {
            true => self.join_cells(actor, &domains, stage, units),
            false => {
                let how = (self.linear.plan.lu, OperatorCache::default());
                self.scales = Scales::of_one();
                Operators::of_cells(actor, domains[0].0, (domains[0].1, stage), how, |_, _, _| Ok(())).map(
                    |operators| {
                        let is_fixed = operators.classes.iter().any(|class| class.totals.fixes_constant);
                        (operators, vec![is_fixed])
                    },
                )
            }
        };
        let (mut operators, mut is_fixed) = match agree_on(actor, built)? {
            Ok(built) => built,
            Err(why) => return Ok(Err(why)),
        };
        let (count, mut largest) = (members.len(), vec![0.0; members.len().pow(2)]);
        for (place, (member, largest)) in members.iter_mut().zip(largest.chunks_mut(count)).enumerate() {
            is_fixed[place] |= self.add_conditions(&mut operators.system, (place, member), stage.time, largest)?;
            is_fixed[place] |= member.problem().materials.iter().any(Material::advects);
        }
        largest.extend(is_fixed.into_iter().map(f64::from));
        actor.max(&mut largest)?;
        let (largest, is_fixed) = largest.split_at(count * count);
        self.scales.add_conditions(largest);
        if let Some(floating) = is_fixed.iter().position(|&is_fixed| is_fixed == 0.0) {
            return Ok(Err(format!("nothing fixes the level of {}", members[floating].problem().physics.symbol())));
        }
        context.setups += 1;
        context.clock.switch(actor, Activity::Precondition);
        let domain = self.coupled.as_ref().unwrap_or(&members[0].domain);
        match self.linear.prepare(actor, domain, self.operators.insert(operators)) {
            // One actor finds a singular face while the others go on, so they cannot agree to try another state.
            Err(error) if error.kind() == ErrorKind::Input && !is_first => Err(Error::not_converged(format!(
                "Newton's method has reached a state at which {error}.\nThat was not so at its start. The case may have no \
                 solution: look for a coefficient that vanishes as {} runs away, or start from another `guess`",
                members[0].problem().physics.symbol()
            ))),
            outcome => outcome.map(Ok),
        }
    }

    /// Collective. The cells' part, and for each variable whether that fixes its level.
    fn join_cells(
        &mut self,
        actor: &mut Actor,
        members: &[(&Domain<'a>, State)],
        stage: Stage,
        units: &[f64],
    ) -> Result<(Operators, Vec<bool>)> {
        let (domain, count) = (self.coupled.as_ref().unwrap_or(members[0].0), members.len());
        let mut composite = Composite::new(members.iter().map(|(own, _)| own.problem), domain.element);
        let diagonals = |composite: &mut Composite, member: usize, cell: CellId| {
            composite.diagonals(member, members[member].0.cell_of(cell), members[member].1, stage.shift)
        };
        self.scales = even_scales(actor, &domain.cells, units, |member, cell| diagonals(&mut composite, member, cell))?;

        let mut operators = Vec::with_capacity(domain.cells.len());
        for (place, &id) in domain.cells.iter().enumerate() {
            actor.progress()?;
            let cells = Vec::from_iter(members.iter().map(|&(own, state)| (own.cell_of(id), state)));
            let has_value = |member: usize, side: usize| {
                let (own, face) = (members[member].0, domain.faces[domain.space.cells.get(place)[side].face as usize]);
                matches!(own.problem.condition_on(&own.mesh, face), Some(Condition::Value(_)))
            };
            operators.push((
                Local::Own(Arc::new(composite.operator(&cells, (stage.shift, &self.scales.each), has_value)?)),
                1,
            ));
        }
        let mut system =
            System::new(Rc::clone(&domain.space), count * domain.element.cell.size(), operators.into_iter());

        let size = domain.element.face.size();
        for (member, &(own, _)) in members.iter().enumerate() {
            for link in &domain.space.links {
                let face = domain.faces[link[1].face as usize];
                if !matches!(own.problem.condition_on(&own.mesh, face), Some(Condition::Contact(_))) {
                    let tie = TIE * diagonals(&mut composite, member, own.mesh.own_cell(face))?[0];
                    let pairs = (0..size).flat_map(|k| {
                        [(k, k, tie), (k, size + k, -tie), (size + k, k, -tie), (size + k, size + k, tie)]
                    });
                    system.add_term(
                        self.placed(pairs, size, [member; 2], self.scales.each[member].rows[1]).collect(),
                        link,
                    );
                }
            }
        }
        Ok((Operators { stage, classes: Vec::new(), system }, composite.fixes_constant))
    }

    /// Entries that couple one variable's equations to another's unknowns, on faces of this `size`, scaled and in their places.
    fn placed(
        &self,
        entries: impl Iterator<Item = Triplet>,
        size: usize,
        [row, column]: [usize; 2],
        factor: f64,
    ) -> impl Iterator<Item = Triplet> {
        let (count, factor) = (self.scales.each.len(), factor * self.scales.each[column].unknown);
        let place = move |k: usize, member: usize| (k / size * count + member) * size + k % size;
        entries.map(move |(i, j, value)| (place(i, row), place(j, column), factor * value))
    }

    /// Adds the terms of a variable's conditions. Gives whether they fix its level, and notes their `largest` slope for
    /// each variable.
    fn add_conditions(
        &self,
        system: &mut System,
        (member, discrete): (usize, &mut Discrete<'a>),
        time: f64,
        largest: &mut [f64],
    ) -> Result<bool> {
        let Discrete { domain, forcing, solution, .. } = discrete;
        let (problem, size, mut links, mut is_fixed) =
            (domain.problem, domain.space.face_size(), domain.space.links.iter(), false);
        let has_slopes = Vec::from_iter(problem.physics.entries().map(|entry| {
            let velocities = problem.materials.iter().flat_map(|material| &material.velocity);
            entry.data().into_iter().map(|(_, datum)| datum).chain(velocities).any(|one| problem.is_implicit(one))
        }));
        let faces =
            domain.boundary.iter().zip(&forcing.boundary).chain(domain.interfaces.iter().zip(&forcing.interfaces));
        for (face, data) in faces.filter(|(face, _)| domain.is_inner(face)) {
            let (mut sides, mut factor) = (vec![domain.side(face)], self.scales.each[member].rows[1]);
            is_fixed |= data.fixes_constant;
            let own = match domain.entry(face).condition {
                Condition::Value(_) if self.faces[member][sides[0].face as usize] as usize >= system.space.free => {
                    continue;
                }
                Condition::Value(_) => {
                    factor = self.scales.each[member].unknown.recip();
                    (0..size).map(|k| (k, k, 1.0)).collect()
                }
                Condition::Contact(_) => {
                    sides = links.next().expect("each contact has a link").to_vec();
                    forcing.conditions.contact_entries(data)
                }
                _ if face.entry >= problem.physics.boundaries.len() => continue,
                _ => forcing.conditions.entries(&data.matrix).collect(),
            };
            let mut entries = Vec::from_iter(self.placed(own.into_iter(), size, [member; 2], factor));
            let trace = domain.space.values(&sides, &solution.trace);
            for column in (0..problem.block.len()).filter(|_| has_slopes[face.entry]) {
                let slope = forcing.conditions.slope(
                    (domain.cell_at(face), face.side, face.entry),
                    domain.state(time),
                    column,
                    &trace,
                )?;
                is_fixed |= column == member && sides.len() == 1 && !slope.is_empty();
                let placed = self.placed(slope.into_iter(), size, [member, column], factor);
                entries.extend(placed.inspect(|entry| largest[column] = largest[column].max(entry.2.abs())));
            }
            if !entries.is_empty() {
                system.add_term(
                    entries,
                    &Vec::from_iter(
                        sides.into_iter().map(|side| Side { face: self.faces[member][side.face as usize], ..side }),
                    ),
                );
            }
        }
        Ok(is_fixed)
    }

    /// Collective. The change of each variable that would make up its defect, to this tolerance.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        (members, defects): (&[&mut Discrete], &[Defect]),
        tolerance: f64,
    ) -> Result<(Vec<Solution>, Convergence)> {
        let (domain, operators) =
            (self.coupled.as_ref().unwrap_or(&members[0].domain), self.operators.as_ref().expect("it is set up"));
        let (space, count, [cell, face]) =
            (&domain.space, members.len(), [domain.element.cell.size(), domain.element.face.size()]);
        let first_node = |own: &Domain, place: usize| domain.places[own.cells[place].index()] as usize * cell * count;
        let (mut loads, mut on_faces) = (vec![0.0; domain.cells.len() * cell * count], space.zeros());
        for (member, ((own, defect), scale)) in
            members.iter().map(|member| &member.domain).zip(defects).zip(&self.scales.each).enumerate()
        {
            for (place, rows) in defect.cells.chunks(cell).enumerate() {
                loads[first_node(own, place) + member..]
                    .iter_mut()
                    .step_by(count)
                    .zip(rows)
                    .for_each(|(load, row)| *load = scale.rows[0] * row);
            }
            for (number, here) in self.faces[member].iter().map(|&here| here as usize).enumerate() {
                // Of the two holders of a face that is not given, only one has the equation for its value.
                let share =
                    f64::from(here >= space.free || own.mesh.inner(own.faces[number]).is_some()) / scale.unknown;
                for (k, sum) in (number * face..).zip(&mut on_faces[(here * count + member) * face..][..face]) {
                    *sum = scale.rows[1] * defect.faces[k] + share * defect.values[k];
                }
            }
        }

        let (outflows, goal) =
            (vec![0.0; count * space.cells.items().len()], Goal { tolerance, ..self.linear.plan.goal(false) });
        let mut all = Solution { u: vec![0.0; loads.len()], trace: space.zeros(), outflows };
        let (data, recovered) =
            (Data::new(space, &loads, on_faces), Recovered { u: &mut all.u, outflows: &mut all.outflows });
        let convergence =
            self.linear.solve(actor, context, (domain, operators), (data, goal), (&mut all.trace, Some(recovered)))?;
        context.clock.switch(actor, Activity::Recover);
        if !convergence.has_recovered {
            all.recover(actor, operators, &loads)?;
        }
        let step = |(member, own): (usize, &Domain)| {
            let (unit, mut step) =
                (self.scales.each[member].unknown, Solution { u: Vec::new(), trace: Vec::new(), outflows: Vec::new() });
            for place in 0..own.cells.len() {
                step.u.extend(
                    all.u[first_node(own, place) + member..].iter().step_by(count).take(cell).map(|value| unit * value),
                );
            }
            for &here in &self.faces[member] {
                step.trace.extend(
                    all.trace[(here as usize * count + member) * face..][..face].iter().map(|value| unit * value),
                );
            }
            step
        };
        Ok((members.iter().map(|member| &member.domain).enumerate().map(step).collect(), convergence))
    }
}
