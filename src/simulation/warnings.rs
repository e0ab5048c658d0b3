//! Cases that can be solved, but are probably not what their author meant.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashSet;

use super::flow::{CROSSING_SHARE, DIVERGENT_SHARE, LEAST_BOUNDARY_FLOW, NO_FLOW};
use super::report::Report;
use crate::Result;
use crate::case::{Condition, Form, Material, Problem};
use crate::format::significant;
use crate::hdg::BoundaryData;
use crate::mesh::CellId;
use crate::planning::{BoundaryFace, Domain};
use crate::rendezvous::first_words;

/// An imbalance above this puts the third digit of u in doubt.
const LARGEST_IMBALANCE: f64 = 1e-3;
/// Where errors are magnified less than this, an imbalance means that no flux is left, as in an equilibrium.
const LEAST_MAGNIFICATION: f64 = 1e4;
/// If u is this much larger than its spread, it is at rest.
const OFFSET_AT_REST: f64 = 1e6;

#[derive(PartialEq, Eq, Hash)]
enum Topic {
    Accuracy,
    Boundary(usize),
    Divergence,
    Loop,
    RoundOff,
}

/// What has been said, so that nothing is said at each level or step.
#[derive(Default)]
pub struct Warnings(FxHashSet<Topic>);

impl Warnings {
    /// Collective. `divergences` are those of [`super::flow::divergences`].
    pub fn about_the_flow(
        &mut self,
        actor: &mut Actor,
        domain: &Domain,
        divergences: &[[f64; 2]],
        conditions: &[BoundaryData],
    ) -> Result<()> {
        let case = &domain.problem.case;
        let mut sums = [0, 1].map(|k| divergences.iter().map(|terms| terms[k]).sum());
        actor.sum(&mut sums)?;
        let [divergence, flow] = sums;
        self.about_the_boundary(actor, domain, conditions, flow)?;
        if case.form == Form::Conservative
            && divergence > DIVERGENT_SHARE * flow
            && self.is_unsaid(actor, Topic::Divergence)
        {
            case.origin("equation.velocity").warn(
                "the velocity is far from divergence-free, so the conservative form ∇·(a u) compresses and dilutes u. If u is \
                 only carried along, set form = \"advective\"",
            );
        }
        if case.time.is_none() {
            self.about_loops(actor, domain)?;
        }
        Ok(())
    }

    /// Collective. `flow` is that of all cells.
    fn about_the_boundary(
        &mut self,
        actor: &mut Actor,
        domain: &Domain,
        conditions: &[BoundaryData],
        flow: f64,
    ) -> Result<()> {
        let boundaries = &domain.problem.case.boundaries;
        let mut sums = vec![[0.0; 3]; boundaries.len()];
        for (face, data) in domain.boundary.iter().zip(conditions) {
            let terms = [data.misdirected, data.speed, f64::from(lacks_diffusion(domain, face, data))];
            sums[face.entry].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        actor.sum(sums.as_flattened_mut())?;
        for (entry, (boundary, [misdirected, speed, undiffused])) in boundaries.iter().zip(sums).enumerate() {
            let is_misdirected = misdirected > CROSSING_SHARE * (speed + LEAST_BOUNDARY_FLOW * flow);
            let advice = match boundary.condition {
                Condition::TotalFlux(_) if is_misdirected => {
                    "is an outflow, and total_flux includes what the flow carries, so u will pile up there. To let it leave, \
                     use diffusive_flux = 0"
                }
                _ if is_misdirected && domain.order.is_advective => {
                    "has an inflow, and this condition does not say what the flow brings in, so u may drift or grow without \
                     bound. Give the inflow a value or a total_flux"
                }
                _ if undiffused > 0.0 => {
                    "has a flux that only diffusion could carry, and there is none, so u near it depends on the mesh. Give \
                     a diffusivity above zero"
                }
                _ => continue,
            };
            if self.is_unsaid(actor, Topic::Boundary(entry)) {
                boundary.condition.data()[0].1.origin.warn(format_args!("\"{}\" {advice}", boundary.name));
            }
        }
        Ok(())
    }

    /// Collective.
    fn about_loops(&mut self, actor: &mut Actor, domain: &Domain) -> Result<()> {
        let only_advects = |material: &Material| material.diffusivity.is_zero() && material.reaction.expr.is_zero();
        for (label, material) in
            domain.problem.materials.iter().enumerate().filter(|(_, material)| only_advects(material))
        {
            let mut loops = domain.order.loops.iter().rev().map(|&cell| CellId(cell));
            let cell =
                loops.find(|&cell| domain.mesh.cell_label(cell) == label).map(|cell| domain.mesh.describe_cell(cell));
            if let Some(cell) = first_words(actor, cell)?
                && self.is_unsaid(actor, Topic::Loop)
            {
                material.diffusivity.entries()[0].origin.warn(format_args!(
                    "the flow circles through {cell}. With no diffusion, nothing fixes u on a closed streamline, so there it \
                     depends on the mesh. Give a diffusivity above zero, a reaction, or [time]",
                ));
            }
        }
        Ok(())
    }

    pub fn about_round_off(&mut self, actor: &Actor, problem: &Problem, residual: f64) {
        if self.is_unsaid(actor, Topic::RoundOff) {
            let tolerance = problem.case.solver.tolerance;
            tracing::warn!("round-off stops the residual at {residual:.1e}, above solver.tolerance = {tolerance:e}");
        }
    }

    /// Round-off can spoil an answer that has a small residual. The balance shows that, unless u is at rest.
    pub fn about_the_answer(
        &mut self,
        actor: &Actor,
        domain: &Domain,
        Report { solution, balance, solver, .. }: &Report,
    ) {
        let offset = solution.min.abs().max(solution.max.abs()) / (solution.max - solution.min);
        let contrast = domain.order.contrast;
        let is_explained = contrast * offset > LEAST_MAGNIFICATION && offset < OFFSET_AT_REST;
        if solver.converged && *balance > LARGEST_IMBALANCE && is_explained && self.is_unsaid(actor, Topic::Accuracy) {
            let remedy =
                if offset > 10.0 { "Subtract the constant part from u, as by taking °C for K; use" } else { "Use" };
            tracing::warn!(
                "u may be inaccurate: its fluxes fail to balance by {}%. The contrast of the diffusivities and the stretch of \
                 the cells magnify errors about {contrast:.0e} times. {remedy} a milder contrast or rounder cells; or leave \
                 solver.preconditioner and solver.tolerance at their defaults",
                significant(100.0 * balance, 2)
            );
        }
    }

    fn is_unsaid(&mut self, actor: &Actor, topic: Topic) -> bool {
        actor.id() == 0 && self.0.insert(topic)
    }
}

/// Whether a boundary face has a flux that neither diffusion nor the flow can carry.
fn lacks_diffusion(domain: &Domain, face: &BoundaryFace, data: &BoundaryData) -> bool {
    let needs_diffusion = match domain.problem.case.boundaries[face.entry].condition {
        Condition::DiffusiveFlux(_) => true,
        Condition::TotalFlux(_) => data.crossing <= NO_FLOW * data.speed,
        Condition::Value(_) | Condition::Transfer { .. } => false,
    };
    let has_flux = || data.values.iter().any(|&value| value != 0.0);
    needs_diffusion && material(domain, domain.cells[face.cell]).diffusivity.is_zero() && has_flux()
}

fn material<'a>(domain: &Domain<'a>, cell: CellId) -> &'a Material {
    &domain.problem.materials[domain.mesh.cell_label(cell)]
}
