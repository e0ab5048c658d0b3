//! The projected form: makes a velocity free of divergence, as the discretisation sees it.
//!
//! A potential φ with the total flux a − ∇φ is solved for on the cells that have a velocity. It is zero on the outlets.
//! That flux is the new velocity.

use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::block::Block;
use super::clock::Activity;
use super::context::Context;
use super::discrete::Discrete;
use super::observer::{Phase, Silent};
use super::operators::Stage;
use crate::case::{Form, POTENTIAL_CLOSED, POTENTIAL_OPEN, POTENTIAL_OUTLET, Problem};
use crate::expression::{Expr, Timeline};
use crate::format::significant;
use crate::hdg::{CellFlow, Continuity, ContinuityTerms, DiscreteFlow};
use crate::mesh::CellId;
use crate::planning::Domain;
use crate::{Error, Result};

/// A face is an outlet if its mean a·n is above this share of the greatest speed on the boundary.
const ROUND_OFF: f64 = 1e-9;

/// Whether a variable has the projected form, and a velocity that is not yet projected for this time.
pub fn is_due(discrete: &Discrete, time: f64) -> bool {
    let problem = discrete.problem();
    let velocity = || problem.materials.iter().flat_map(|material| &material.velocity).map(|component| &component.expr);
    let has_velocity = problem.physics.form == Form::Projected && !velocity().all(Expr::is_zero);
    has_velocity && discrete.projected.is_none_or(|then| Timeline::new(velocity()).differs([then, time]))
}

/// Collective. Brings its velocity up to this time.
pub fn update(actor: &mut Actor, context: &mut Context, discrete: &mut Discrete, time: f64) -> Result<()> {
    context.clock.switch(actor, Activity::Setup);
    discrete.follow(Rc::new(project(actor, context, &discrete.domain, time)?));
    discrete.projected = Some(time);
    Ok(())
}

/// Collective.
fn project(actor: &mut Actor, context: &mut Context, domain: &Domain, time: f64) -> Result<DiscreteFlow> {
    let (problem, frozen) = (domain.problem, domain.problem.frozen());
    context.announce(Phase::Project);
    let mut terms = ContinuityTerms::new(&frozen, domain.element);
    let potential = potential_problem(actor, domain, &mut terms, time)?;
    let part = Domain::new(actor, &potential, domain.element, Arc::clone(&potential.mesh), None)?;
    let (mut solver, mut discrete) = (Block::new(actor, context, &[&part], 0.0)?, Discrete::new(actor, part)?);
    let outflows = load(actor, &mut discrete, &mut terms, time)?;

    let observer = std::mem::replace(&mut context.observer, &Silent);
    let solved = solver.solve(actor, context, &mut [&mut discrete], Stage::default(), &[&[]]);
    context.observer = observer;
    solved?;
    solver.release();
    if !solver.convergence().converged {
        return Err(Error::not_converged(format!(
            "the projection of the velocity did not converge: its residual is {}. Try form = \"advective\", or rounder cells",
            significant(solver.convergence().residual, 2)
        )));
    }

    let mut cells = vec![CellFlow::default(); domain.cells.len()];
    let mut leaving = vec![[0.0; 2]; problem.physics.boundaries.len()];
    discrete.each_flux(actor, 0.0, |place, cell, inside, mut moments| {
        let closed = discrete.domain.space.cells.get(place).iter().map(|side| {
            let face = discrete.domain.faces[side.face as usize];
            cell.mesh.is_boundary(face) && cell.mesh.face_label(face) == POTENTIAL_CLOSED
        });
        moments.iter_mut().zip(&outflows[place]).for_each(|(moment, given)| *moment += given);
        let (size, id) = (domain.element.face.size(), whole_cell(domain, cell.mesh.number(cell.id)));
        let sides =
            cell.layout.sides.iter().zip(moments.chunks(size).zip(outflows[place].chunks(size))).zip(closed.clone());
        for ((embedding, (after, before)), _) in sides.filter(|&(_, is_closed)| !is_closed) {
            let side = domain.mesh.sides(id).iter().find(|side| side.embedding.facet == embedding.facet);
            if let Some(side) = side.filter(|side| domain.mesh.is_boundary(side.face)) {
                let sums = leaving[domain.mesh.face_label(side.face)].iter_mut().zip([before, after]);
                sums.for_each(|(sum, moments)| *sum += moments.iter().sum::<f64>().abs());
            }
        }
        moments.chunks_mut(size).zip(closed).filter(|&(_, is_closed)| is_closed).for_each(|(side, _)| side.fill(0.0));
        // A closed facet is one side here, even if the cells at rest behind it are finer.
        let sides = domain.cell_of(id).layout.sides.iter().flat_map(|side| {
            let found = cell.layout.sides.iter().position(|other| other == side);
            found.map_or_else(|| vec![0.0; size], |k| moments[k * size..][..size].to_vec())
        });
        cells[id.index()] = CellFlow { inside, on_sides: sides.collect(), divergence: Vec::new() };
        Ok(())
    })?;
    context.warnings.about_leaks(actor, problem, leaving)?;
    Ok(DiscreteFlow::of_moments(domain.element, cells, true))
}

fn whole_cell(domain: &Domain, number: u32) -> CellId {
    domain.mesh.find(number).expect("a part of a mesh keeps its cells' numbers and actors")
}

/// Collective.
fn potential_problem(actor: &mut Actor, domain: &Domain, terms: &mut ContinuityTerms, time: f64) -> Result<Problem> {
    let (Domain { problem, mesh, .. }, size) = (domain, domain.element.face.size());
    let (mut crossings, mut speed) = (Vec::new(), [0.0_f64]);
    for face in &domain.boundary {
        let Continuity { outflow, sides, .. } = terms.evaluate(domain.cell_at(face), time)?;
        let [flow, measure] = sides[face.side];
        crossings.push(outflow[face.side * size..][..size].iter().sum::<f64>() / measure);
        speed[0] = speed[0].max(flow / measure);
    }
    actor.max(&mut speed)?;
    let mut labels = vec![POTENTIAL_CLOSED as u32; mesh.face_count()];
    for (face, crossing) in domain.boundary.iter().zip(crossings) {
        if !problem.physics.boundaries[face.entry].is_impermeable {
            let label = if crossing > ROUND_OFF * speed[0] { POTENTIAL_OUTLET } else { POTENTIAL_OPEN };
            labels[domain.face(face).index()] = label as u32;
        }
    }
    let flows = |cell| problem.materials[mesh.cell_label(cell)].advects();
    Ok(problem.of_potential(mesh.restricted(actor, flows, &labels)?))
}

/// Gives the potential its right-hand side. Returns ⟨a·n, μ⟩ on the sides of each of its cells.
fn load(actor: &mut Actor, discrete: &mut Discrete, terms: &mut ContinuityTerms, time: f64) -> Result<Vec<Vec<f64>>> {
    let Discrete { domain, forcing, .. } = discrete;
    let (mut loads, mut on_faces, mut outflows) = (Vec::new(), domain.space.zeros(), Vec::new());
    // What is left over is judged against the flow along the boundary, and against round-off where that is at rest.
    let mut flows = Vec::new();
    for (place, cell) in domain.each_cell().enumerate() {
        actor.progress()?;
        let Continuity { load, outflow, sides } = terms.evaluate(cell, time)?;
        let mut flow = 0.0;
        let own = domain.space.cells.get(place).iter().zip(outflow.chunks(domain.space.face_size()));
        for ((&side, moments), [speed, _]) in own.zip(sides) {
            let face = domain.faces[side.face as usize];
            if !domain.mesh.is_boundary(face) || domain.mesh.face_label(face) == POTENTIAL_CLOSED {
                domain.space.scatter(&[side], moments, 1, &mut on_faces);
            }
            flow += if domain.mesh.is_boundary(face) { speed } else { 1e-6 * speed };
        }
        loads.extend(load);
        outflows.push(outflow);
        flows.push(flow);
    }
    forcing.impose(loads, on_faces, flows);
    Ok(outflows)
}
