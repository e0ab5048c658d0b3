//! Cases that can be solved, but are probably not what their author meant. `doubts` judges the answer.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashSet;

use super::flow::{CROSSING_SHARE, LEAST_BOUNDARY_FLOW, NO_FLOW};
use crate::Result;
use crate::algebra::flat;
use crate::case::{Coefficient, Condition, Material, Problem};
use crate::expression::Variable;
use crate::format::significant;
use crate::hdg::{BoundaryData, CellFormula};
use crate::mesh::CellId;
use crate::planning::{BoundaryFace, Domain};
use crate::rendezvous::first_words;

/// A backflow of this share of what crosses an outlet is no accident of sampling.
const BACKFLOW_SHARE: f64 = 0.01;

/// A projection has opened a wall if its flow has grown this many times, to this share of all that crosses the boundary.
const LEAK_GROWTH: f64 = 5.0;
const LEAK_SHARE: f64 = 0.005;

#[derive(PartialEq, Eq, Hash)]
enum Topic {
    Boundary(usize),
    Leak(usize),
    Loop,
    RoundOff,
    /// By the place of the hazard.
    State(usize),
}

/// What has been said, so that nothing is said at each level or step.
#[derive(Default)]
pub struct Warnings(FxHashSet<(usize, Topic)>);

impl Warnings {
    /// Collective. `flow` is that of all cells.
    pub fn about_the_flow(
        &mut self,
        actor: &mut Actor,
        domain: &Domain,
        conditions: &[BoundaryData],
        flow: f64,
    ) -> Result<()> {
        self.about_the_boundary(actor, domain, conditions, flow)?;
        if domain.problem.case.time.is_none() && !domain.problem.is_nonlinear() {
            self.about_loops(actor, domain)
        } else {
            Ok(())
        }
    }

    /// Collective.
    fn about_the_boundary(
        &mut self,
        actor: &mut Actor,
        domain: &Domain,
        conditions: &[BoundaryData],
        flow: f64,
    ) -> Result<()> {
        let boundaries = &domain.problem.physics.boundaries;
        let mut sums = vec![[0.0; 5]; boundaries.len()];
        for (face, data) in domain.boundary.iter().zip(conditions) {
            let terms = [
                data.misdirected,
                data.head_on,
                data.crossing,
                data.speed,
                f64::from(lacks_diffusion(domain, face, data)),
            ];
            sums[face.entry].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        actor.sum(sums.as_flattened_mut())?;
        for (entry, (boundary, [misdirected, head_on, crossing, speed, undiffused])) in
            boundaries.iter().zip(sums).enumerate()
        {
            let is_misdirected = misdirected > CROSSING_SHARE * (speed + LEAST_BOUNDARY_FLOW * flow)
                || head_on > BACKFLOW_SHARE * (crossing + LEAST_BOUNDARY_FLOW * flow);
            let advice = match boundary.condition {
                Condition::TotalFlux(_) if is_misdirected => {
                    "is an outflow, and total_flux includes what the flow carries, so u will pile up there. To let it leave, \
                     use diffusive_flux = 0"
                }
                _ if is_misdirected && domain.order.is_advective => {
                    "lets the flow in, and this condition does not say what it brings, so u may drift or grow without bound. \
                     Add that to the entry, as in inflow = 0; or give an inlet a value or a total_flux"
                }
                _ if undiffused > 0.0 => {
                    "has a flux that only diffusion could carry, and there is none, so u near it depends on the mesh. Give \
                     a diffusivity above zero"
                }
                _ => continue,
            };
            if !boundary.name.is_empty() && self.is_unsaid(actor, domain.problem, Topic::Boundary(entry)) {
                boundary.data()[0].1.origin.warn(format_args!("\"{}\" {advice}", boundary.name));
            }
        }
        Ok(())
    }

    /// Collective.
    fn about_loops(&mut self, actor: &mut Actor, domain: &Domain) -> Result<()> {
        for (label, material) in
            domain.problem.materials.iter().enumerate().filter(|(_, material)| material.only_advects())
        {
            let enclosed = domain.mesh.cells().filter(|_| domain.order.is_enclosed && material.advects());
            let mut loops = domain.order.loops.iter().rev().map(|&cell| CellId(cell)).chain(enclosed);
            let cell =
                loops.find(|&cell| domain.mesh.cell_label(cell) == label).map(|cell| domain.mesh.describe_cell(cell));
            if let Some(cell) = first_words(actor, cell)?
                && self.is_unsaid(actor, domain.problem, Topic::Loop)
            {
                material.diffusivity.entries()[0].origin.warn(format_args!(
                    "the flow circles through {cell}. With no diffusion, nothing fixes u on a closed streamline, so there it \
                     depends on the mesh. Give a diffusivity above zero, a reaction, or [time]",
                ));
            }
        }
        Ok(())
    }

    /// Collective. From this actor's flow across each boundary entry, before and after a projection.
    pub fn about_leaks(&mut self, actor: &mut Actor, problem: &Problem, mut flows: Vec<[f64; 2]>) -> Result<()> {
        actor.sum(flows.as_flattened_mut())?;
        let all: f64 = flows.iter().map(|[_, after]| after).sum();
        for (entry, (boundary, [before, after])) in problem.physics.boundaries.iter().zip(flows).enumerate() {
            if after > (LEAK_GROWTH * before).max(LEAK_SHARE * all)
                && self.is_unsaid(actor, problem, Topic::Leak(entry))
            {
                boundary.selection.origin.warn(format_args!(
                    "the given velocity hardly crosses \"{}\", but {}% of the projected flow does. If it is a wall, add impermeable = true",
                    boundary.name,
                    significant(200.0 * after / all, 2)
                ));
            }
        }
        Ok(())
    }

    pub fn about_round_off(&mut self, actor: &Actor, problem: &Problem, residual: f64) {
        if self.is_unsaid(actor, problem, Topic::RoundOff) {
            let tolerance = problem.case.solver.tolerance;
            crate::warnings::say(format_args!(
                "round-off stops the residual at {residual:.1e}, above solver.tolerance = {tolerance:e}"
            ));
        }
    }

    /// Collective. Where Newton's method has taken a formula beyond what it can mean.
    pub fn about_the_state(&mut self, actor: &mut Actor, domain: &Domain, time: f64) -> Result<()> {
        let (problem, mut found) = (domain.problem, Vec::new());
        for (label, material) in problem.materials.iter().enumerate() {
            for (sign, advice) in hazards(problem, material) {
                let mut formula = CellFormula::new(problem, domain.element, |_| Some(sign.clone()));
                let mut any = false;
                for cell in domain.each_cell().filter(|cell| domain.mesh.cell_label(cell.id) == label) {
                    // One that has no value is in a branch that is not taken.
                    any |= formula
                        .sample(cell, domain.state(time))
                        .is_ok_and(|signs| flat(signs).iter().any(|&sign| sign < 0.0));
                }
                found.push((f64::from(any), sign.origin, advice));
            }
        }
        let mut anywhere = Vec::from_iter(found.iter().map(|(any, ..)| *any));
        actor.max(&mut anywhere)?;
        for (place, (_, origin, advice)) in found.iter().enumerate().filter(|&(place, _)| anywhere[place] > 0.0) {
            if self.is_unsaid(actor, problem, Topic::State(place)) {
                origin.warn(advice);
            }
        }
        Ok(())
    }

    fn is_unsaid(&mut self, actor: &Actor, problem: &Problem, topic: Topic) -> bool {
        actor.id() == 0 && self.0.insert((problem.number, topic))
    }
}

/// Formulas that are negative where the state is in doubt, each with what to say then.
fn hazards(problem: &Problem, material: &Material) -> Vec<(Coefficient, String)> {
    /// An overshoot this far beyond a table, as a share of its span, changes little.
    const MARGIN: f64 = 0.02;
    let (name, mut hazards) = (problem.physics.symbol(), Vec::new());
    for formula in material.coefficients().filter(|formula| problem.is_implicit(formula)) {
        for divisor in formula.expr.divisors().into_iter().filter(|divisor| divisor.uses_unknowns()) {
            let at_first = divisor.substitute(|row| problem.nominal.get(row.as_unknown()?).cloned());
            let advice = format!(
                "the solution has crossed a pole of this formula, so it may not be the one that you mean. Guard the formula, \
                 as in max({name}, 0), or start nearer to the solution"
            );
            hazards.push((formula.with(divisor * at_first), advice));
        }
    }
    if let Some(storage) = &material.storage {
        // An undershoot may stray to where it falls, so that counts only if it did at the start too.
        let slope = storage.expr.derivative(Variable::unknown(problem.number));
        let at_first = slope.substitute(|row| problem.nominal.get(row.as_unknown()?).cloned());
        let advice = format!("it falls as {name} rises, so diffusion runs backward and errors grow. Check its sign");
        hazards.push((storage.with(&slope + &at_first + (slope - at_first).abs()), advice));
        for (argument, rows) in storage.expr.table_arguments().into_iter().filter(|(of, _)| of.uses_unknowns()) {
            let margin = MARGIN * rows.width();
            let advice = format!(
                "{name} has left the rows of its table, which run from {} to {}. Beyond them nothing more is stored: add rows",
                rows.low, rows.high
            );
            hazards
                .push((storage.with((&argument - (rows.low - margin)) * -(argument - (rows.high + margin))), advice));
        }
    }
    hazards
}

/// Whether a boundary face has a flux that neither diffusion nor the flow can carry.
fn lacks_diffusion(domain: &Domain, face: &BoundaryFace, data: &BoundaryData) -> bool {
    let needs_diffusion = match domain.problem.physics.boundaries[face.entry].condition {
        Condition::DiffusiveFlux(_) => true,
        Condition::TotalFlux(_) => data.crossing <= NO_FLOW * data.speed,
        _ => false,
    };
    let has_flux = || data.values.iter().any(|&value| value != 0.0);
    needs_diffusion && material(domain, domain.cells[face.cell]).diffusivity.is_zero() && has_flux()
}

fn material<'a>(domain: &Domain<'a>, cell: CellId) -> &'a Material {
    &domain.problem.materials[domain.mesh.cell_label(cell)]
}
