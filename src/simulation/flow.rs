//! How much of a velocity crosses the boundary, or appears and vanishes within the cells.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::case::Problem;
use crate::hdg::Totals;
use crate::planning::Domain;

/// A share of the flow below this is round-off or quadrature.
pub const NO_FLOW: f64 = 1e-6;
/// Flow crosses a boundary if this share of its speed does. Less may come from the facets of a round wall.
pub const CROSSING_SHARE: f64 = 0.1;
/// A boundary counts as having at least this share of the cells' flow. On a no-slip wall, its own speed is mere noise.
pub const LEAST_BOUNDARY_FLOW: f64 = 0.25;
/// A velocity is far from divergence-free if this share of it appears or vanishes within the domain's own length.
pub const DIVERGENT_SHARE: f64 = 0.1;

/// The same for a velocity from a file, whose divergence is surely not meant, and where it outruns diffusion.
const SAMPLED_DIVERGENT_SHARE: f64 = 0.01;

/// Sums over the whole mesh.
#[derive(Clone, Copy, Default)]
pub struct FlowTotals {
    /// The two figures of [`divergences`].
    divergence: f64,
    pub flow: f64,
    /// ∫ |a|.
    pub speed: f64,
    pub turnover: f64,
}

impl FlowTotals {
    /// Collective. The `totals` are those of each class.
    pub fn new(actor: &mut Actor, domain: &Domain, totals: &[&Totals], divergences: &[[f64; 2]]) -> Result<Self> {
        let classes = domain.classes.iter().zip(totals);
        let turnover = classes.map(|(class, totals)| class.cells.len() as f64 * totals.turnover).sum();
        let [divergence, flow] = [0, 1].map(|k| divergences.iter().map(|terms| terms[k]).sum());
        let mut sums = [divergence, flow, turnover];
        actor.sum(&mut sums)?;
        let [divergence, flow, turnover] = sums;
        Ok(Self { divergence, flow, speed: flow * domain.mesh.length_scale(), turnover })
    }

    /// The one in which more flow appears or vanishes.
    pub fn worse(self, other: Self) -> Self {
        if self.divergence > other.divergence { self } else { other }
    }

    /// The share of the flow that appears or vanishes within the domain's own length.
    pub fn divergent_share(&self) -> f64 {
        if self.flow > 0.0 { self.divergence / self.flow } else { 0.0 }
    }

    pub fn is_divergent(&self, problem: &Problem) -> bool {
        let is_sampled = problem.materials.iter().flat_map(|material| &material.velocity).any(|a| a.expr.uses_data());
        self.divergent_share() > DIVERGENT_SHARE
            || (is_sampled && self.divergence > SAMPLED_DIVERGENT_SHARE * self.turnover)
    }
}

/// Collective. For each cell: the flow that appears or vanishes within it and where a·n jumps at its faces, and
/// ∫ |a| over the domain's length to compare that with.
pub fn divergences(actor: &mut Actor, domain: &Domain, totals: &[&Totals]) -> Result<Vec<[f64; 2]>> {
    let (space, sides) = (&domain.space, &domain.space.cells);
    let mut outflows: Vec<f64> = Vec::with_capacity(sides.items().len());
    for (class, totals) in domain.classes.iter().zip(totals) {
        let moments = &totals.normal_velocity;
        let of_sides = moments.chunks(moments.len() / class.layout.sides.len()).map(|side| side.iter().sum::<f64>());
        class.cells.clone().for_each(|_| outflows.extend(of_sides.clone()));
    }
    let mut jumps = vec![0.0; space.faces.len()];
    sides.items().iter().zip(&outflows).for_each(|(side, outflow)| jumps[side.face as usize] += outflow);
    space.halo.sum(actor, 1, &mut jumps)?;
    domain.boundary.iter().chain(&domain.interfaces).for_each(|face| jumps[domain.side(face).face as usize] = 0.0);
    let divergence = |cell: usize| {
        let within: f64 = outflows[sides.start(cell)..sides.start(cell + 1)].iter().sum();
        within.abs() + sides.get(cell).iter().map(|side| jumps[side.face as usize].abs() / 2.0).sum::<f64>()
    };
    let classes = domain.classes.iter().zip(totals);
    let cells = classes.flat_map(|(class, totals)| class.cells.clone().map(|cell| (cell, totals.speed)));
    Ok(cells.map(|(cell, speed)| [divergence(cell), speed / domain.mesh.length_scale()]).collect())
}
