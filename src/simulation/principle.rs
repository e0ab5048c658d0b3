//! The range that the maximum principle gives u, from the bounds of the data.

use macrohdg_runtime::Actor;

use super::discrete::Discrete;
use super::flow::NO_FLOW;
use crate::Result;
use crate::case::{Coefficient, Condition};
use crate::expression::{Enclosure, Interval, Patch, Variable};
use crate::hdg::{Support, WHOLE};
use crate::planning::Domain;

/// Collective. For a velocity without divergence, up to `time`. It is open on each side to which a source or a flux may
/// push u, and where data are no formulas.
pub fn allowed_range(actor: &mut Actor, Discrete { domain, forcing, .. }: &Discrete, time: f64) -> Result<Interval> {
    let (problem, times) = (domain.problem, Interval { low: 0.0, high: time });
    let anywhere = |coefficient: &Coefficient| {
        let patch = Patch::of_box(domain.mesh.bounds(), times, 1.0);
        Enclosure::compile(std::slice::from_ref(&coefficient.expr)).bound(&patch).map(|bound| bound.range)
    };
    let pushed = |rate: Interval| Interval {
        low: if rate.low < 0.0 { f64::NEG_INFINITY } else { f64::INFINITY },
        high: if rate.high > 0.0 { f64::INFINITY } else { f64::NEG_INFINITY },
    };
    let mut range = initial_range(domain)?;
    for supply in &problem.physics.supplies {
        range = range.union(pushed(anywhere(&supply.rate)?));
    }
    for interface in &problem.physics.interfaces {
        if let Condition::Value(value) = &interface.entry.condition {
            range = range.union(anywhere(value)?);
        }
    }
    for material in &problem.materials {
        let is_compressed =
            material.velocity.iter().any(|component| component.expr.unknowns().any(|other| other != problem.number));
        if is_compressed || material.storage.as_ref().is_some_and(|storage| !is_of_u_alone(storage, problem.number)) {
            range = Interval::ENTIRE;
        }
        range = range.union(pushed(anywhere(&material.source)?)).union(match anywhere(&material.reaction)? {
            Interval::ZERO => Interval::EMPTY,
            reaction if reaction.low < 0.0 => Interval::ENTIRE,
            _ => Interval::ZERO,
        });
    }
    for (entry, boundary) in problem.physics.boundaries.iter().enumerate() {
        let faces = || domain.boundary.iter().zip(&forcing.boundary).filter(|(face, _)| face.entry == entry);
        let on_faces = |coefficient| {
            let supports = faces().map(|(face, _)| domain.support_of(face));
            bound_on(coefficient, domain.element.face.dimension(), supports, times)
        };
        let outwards = |flux| on_faces(flux).map(|flux| pushed(flux * Interval::point(-1.0)));
        range = range.union(boundary.inflow.as_ref().map_or(Ok(Interval::EMPTY), on_faces)?);
        range = range.union(match &boundary.condition {
            _ if faces().next().is_none() => Interval::EMPTY,
            Condition::Value(value) | Condition::Transfer { ambient: value, .. } => on_faces(value)?,
            Condition::DiffusiveFlux(flux) => outwards(flux)?,
            // It dams an outflow, and dilutes an inflow.
            Condition::TotalFlux(_) if faces().any(|(_, data)| data.misdirected > NO_FLOW * data.speed) => {
                Interval::ENTIRE
            }
            Condition::TotalFlux(flux) if faces().any(|(_, data)| data.crossing > 0.0) => {
                outwards(flux)?.union(Interval::ZERO)
            }
            Condition::TotalFlux(flux) => outwards(flux)?,
            Condition::Supply(_) | Condition::Contact(_) => unreachable!("no boundary face of a problem has it"),
        });
    }
    over_actors(actor, range)
}

/// Otherwise what is stored can change by itself, and squeeze u.
fn is_of_u_alone(storage: &Coefficient, own: usize) -> bool {
    !storage.expr.uses(Variable::T) && storage.expr.unknowns().all(|used| used == own)
}

/// On this actor's cells; empty in a steady case.
pub fn initial_range(domain: &Domain) -> Result<Interval> {
    if domain.problem.case.time.is_none() {
        return Ok(Interval::EMPTY);
    }
    let supports = domain.each_cell().map(|cell| cell.support());
    bound_on(&domain.problem.physics.initial, domain.element.dimension(), supports, Interval::ZERO)
}

/// Collective.
pub fn over_actors(actor: &mut Actor, range: Interval) -> Result<Interval> {
    let mut ends = [-range.low, range.high];
    actor.max(&mut ends)?;
    Ok(Interval { low: -ends[0], high: ends[1] })
}

fn bound_on(
    datum: &Coefficient,
    dimension: usize,
    mut supports: impl Iterator<Item = Support>,
    times: Interval,
) -> Result<Interval> {
    if let Some(value) = datum.expr.as_constant() {
        return Ok(supports.next().map_or(Interval::EMPTY, |_| Interval::point(value)));
    }
    let mut enclosure = Enclosure::compile(std::slice::from_ref(&datum.expr));
    supports.try_fold(Interval::EMPTY, |range, support| {
        Ok(range.union(enclosure.bound(&support.patch(dimension, WHOLE, times, 1.0))?.range))
    })
}
