//! How much of a velocity crosses the walls, or appears and vanishes within the cells.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::solver::{Domain, System};

/// A share of the flow below this is round-off or quadrature.
pub const NO_FLOW: f64 = 1e-6;
/// Flow crosses a boundary if this share of its speed does. Less may come from the facets of a round wall.
pub const CROSSING_SHARE: f64 = 0.1;
/// A wall counts as having at least this share of the cells' flow. On a no-slip wall, its own speed is mere noise.
pub const LEAST_WALL_FLOW: f64 = 0.25;
/// A velocity is far from divergence-free if this share of it appears or vanishes within the domain's own length.
pub const DIVERGENT_SHARE: f64 = 0.1;

/// Collective. For each cell: the flow that appears or vanishes within it and where a·n jumps at its faces, and
/// ∫ |a| over the domain's length to compare that with.
pub fn divergences(actor: &mut Actor, domain: &Domain, system: &System) -> Result<Vec<[f64; 2]>> {
    let outflows = system.carried(domain, &vec![1.0; domain.faces.len() * domain.face_size()]);
    let mut jumps = vec![0.0; domain.faces.len()];
    domain.ports.items().iter().zip(&outflows).for_each(|(port, outflow)| jumps[port.face as usize] += outflow);
    domain.halo.sum(actor, 1, &mut jumps)?;
    domain.walls.iter().for_each(|wall| jumps[domain.wall_port(wall)[0].face as usize] = 0.0);
    let cells = system.groups[..domain.classes.len()]
        .iter()
        .flat_map(|group| group.members.clone().map(|cell| (cell, group.operator.speed)));
    let divergence = |cell: usize| {
        let within: f64 = outflows[domain.ports.start(cell)..domain.ports.start(cell + 1)].iter().sum();
        within.abs() + domain.ports.get(cell).iter().map(|port| jumps[port.face as usize].abs() / 2.0).sum::<f64>()
    };
    Ok(cells.map(|(cell, speed)| [divergence(cell), speed / domain.mesh().length_scale()]).collect())
}
