//! Cases that can be solved, but are probably not what their author meant.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashSet;

use super::flow::{CROSSING_SHARE, DIVERGENT_SHARE, LEAST_WALL_FLOW};
use crate::Result;
use crate::case::{Condition, Form, Problem};
use crate::hdg::BoundaryData;
use crate::solver::Domain;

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
    /// Collective. `divergences` are those of [`super::flow::divergences`].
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
