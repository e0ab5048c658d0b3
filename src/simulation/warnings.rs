//! Cases that can be solved, but are probably not what their author meant.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashSet;

use crate::Result;
use crate::case::{Condition, Form, Problem};
use crate::hdg::BoundaryData;
use crate::solver::{Domain, System};

/// Flow crosses a boundary if this share of its speed does. Less may come from the facets of a round wall.
pub const CROSSING_SHARE: f64 = 0.1;
/// A wall counts as having at least this share of the cells' flow. On a no-slip wall, its own speed is mere noise.
pub const LEAST_WALL_FLOW: f64 = 0.25;
/// A velocity is far from divergence-free if this share of it appears or vanishes within the domain's own length.
pub const DIVERGENT_SHARE: f64 = 0.1;

#[derive(PartialEq, Eq, Hash)]
enum Topic {
    Boundary(usize),
    Divergence,
    RoundOff,
}

/// What has been said, so that nothing is said at each level or step.
#[derive(Default)]
pub struct Warnings(FxHashSet<Topic>);

impl Warnings {
    /// Collective. `divergences` are those of [`divergences`].
    pub fn about_the_flow(
        &mut self,
        actor: &mut Actor,
        domain: &Domain,
        divergences: &[[f64; 2]],
        walls: &[BoundaryData],
    ) -> Result<()> {
        let problem = domain.problem;
        let mut sums = vec![[0.0; 2]; problem.boundaries.len() + 1];
        let walls = domain.walls.iter().zip(walls).map(|(wall, data)| (wall.entry, [data.misdirected, data.speed]));
        for (place, terms) in walls.chain(divergences.iter().map(|&terms| (problem.boundaries.len(), terms))) {
            (0..2).for_each(|k| sums[place][k] += terms[k]);
        }
        actor.sum(sums.as_flattened_mut())?;
        let [divergence, flow] = sums[problem.boundaries.len()];
        for (entry, (boundary, &[misdirected, speed])) in problem.boundaries.iter().zip(&sums).enumerate() {
            let advice = match boundary.condition {
                Condition::TotalFlux(_) => {
                    "is an outflow, and total_flux includes what the flow carries, so u will pile up there. To let it leave, use diffusive_flux = 0"
                }
                _ if domain.whole.order.is_advective => {
                    "has an inflow, and this condition does not say what the flow brings in, so u may drift or grow without bound. Give the inflow a value or a total_flux"
                }
                _ => continue,
            };
            if misdirected > CROSSING_SHARE * (speed + LEAST_WALL_FLOW * flow)
                && self.is_news(actor, Topic::Boundary(entry))
            {
                boundary.condition.data()[0].1.origin.warn(format_args!("\"{}\" {advice}", boundary.name));
            }
        }
        if problem.case.form == Form::Conservative
            && divergence > DIVERGENT_SHARE * flow
            && self.is_news(actor, Topic::Divergence)
        {
            problem.case.origin("equation.velocity").warn(
                "the velocity is far from divergence-free, so the conservative form ∇·(a u) compresses and dilutes u. If u is \
                 only carried along, set form = \"advective\"",
            );
        }
        Ok(())
    }

    pub fn about_round_off(&mut self, actor: &Actor, problem: &Problem, residual: f64) {
        if self.is_news(actor, Topic::RoundOff) {
            let tolerance = problem.case.solver.tolerance;
            tracing::warn!("round-off stops the residual at {residual:.1e}, above solver.tolerance = {tolerance:e}");
        }
    }

    fn is_news(&mut self, actor: &Actor, topic: Topic) -> bool {
        actor.id() == 0 && self.0.insert(topic)
    }
}

/// Collective. For each cell: the flow that appears or vanishes within it and where a·n jumps at its faces, and
/// ∫ |a| over the domain's length to compare that with.
pub fn divergences(actor: &mut Actor, domain: &Domain, system: &System) -> Result<Vec<[f64; 2]>> {
    let outflows = system.carried(domain, &vec![1.0; domain.faces.len() * domain.face_size()]);
    let mut jumps = vec![0.0; domain.faces.len()];
    domain.ports.items().iter().zip(&outflows).for_each(|(port, outflow)| jumps[port.face as usize] += outflow);
    domain.halo.sum(actor, 1, &mut jumps)?;
    domain.walls.iter().for_each(|wall| jumps[domain.ports.get(wall.cell)[wall.side].face as usize] = 0.0);
    let cells = system.groups[..domain.classes.len()]
        .iter()
        .flat_map(|group| group.members.clone().map(|cell| (cell, group.operator.speed)));
    let divergence = |cell: usize| {
        let within: f64 = outflows[domain.ports.start(cell)..domain.ports.start(cell + 1)].iter().sum();
        within.abs() + domain.ports.get(cell).iter().map(|port| jumps[port.face as usize].abs() / 2.0).sum::<f64>()
    };
    Ok(cells.map(|(cell, speed)| [divergence(cell), speed / domain.mesh().length_scale()]).collect())
}
