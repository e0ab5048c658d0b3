//! Cases that can be solved, but are probably not what their author meant.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::case::{Form, Problem};
use crate::hdg::BoundaryData;
use crate::solver::{Domain, System};

/// A boundary is an outflow if the flow leaves through it with this share of its speed.
const OUTFLOW_SHARE: f64 = 0.2;
/// A velocity is far from divergence-free if this share of it appears or vanishes within the domain's own length.
const DIVERGENT_SHARE: f64 = 0.1;

/// Collective.
pub fn about_the_flow(actor: &mut Actor, domain: &Domain, system: &System, boundary: &[BoundaryData]) -> Result<()> {
    let problem = domain.problem;
    let mut sums = vec![[0.0; 2]; problem.boundaries.len() + 1];
    let (entries, [cells]) = sums.split_at_mut(problem.boundaries.len()) else { unreachable!("one sum is the cells'") };
    for (wall, data) in domain.walls.iter().zip(boundary) {
        entries[wall.entry][0] += data.outflow;
        entries[wall.entry][1] += data.speed;
    }
    // What appears within the cells, and where a·n jumps between them.
    let outflows = system.carried(domain, &vec![1.0; domain.faces.len() * domain.face_size()]);
    let mut jumps = vec![0.0; domain.faces.len()];
    domain.ports.items().iter().zip(&outflows).for_each(|(port, outflow)| jumps[port.face as usize] += outflow);
    domain.halo.sum(actor, 1, &mut jumps)?;
    domain.walls.iter().for_each(|wall| jumps[domain.ports.items()[domain.port_of(wall)].face as usize] = 0.0);
    let within = (0..domain.cells.len())
        .map(|cell| outflows[domain.ports.start(cell)..domain.ports.start(cell + 1)].iter().sum());
    let between =
        jumps.iter().enumerate().map(|(face, jump)| if domain.halo.is_shared(face) { jump / 2.0 } else { *jump });
    let speeds = system.groups.iter().map(|group| group.members.len() as f64 * group.operator.speed);
    *cells = [within.chain(between).map(f64::abs).sum(), speeds.sum::<f64>() / domain.mesh().length_scale()];
    actor.sum(sums.as_flattened_mut())?;
    if actor.id() != 0 {
        return Ok(());
    }
    for (boundary, &[outflow, speed]) in problem.boundaries.iter().zip(&sums) {
        if outflow > OUTFLOW_SHARE * speed {
            boundary.condition.data()[0].1.origin.warn(format_args!(
                "\"{}\" is an outflow, and total_flux includes what the flow carries, so u will pile up there. To let it \
                 leave, use diffusive_flux = 0",
                boundary.name
            ));
        }
    }
    let [divergence, speed] = sums[problem.boundaries.len()];
    if problem.case.form == Form::Conservative && divergence > DIVERGENT_SHARE * speed {
        problem.case.origin("equation.velocity").warn(
            "the velocity is far from divergence-free, so the conservative form ∇·(a u) compresses and dilutes u. If u is \
             only carried along, set form = \"advective\"",
        );
    }
    Ok(())
}

pub fn round_off(actor: &Actor, problem: &Problem, residual: f64) {
    if actor.id() == 0 {
        let tolerance = problem.case.solver.tolerance;
        tracing::warn!(
            "round-off stops the residual at {residual:.1e}, above solver.tolerance = {tolerance:e}; this is the best answer"
        );
    }
}
