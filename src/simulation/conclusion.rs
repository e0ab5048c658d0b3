//! Puts the report of a run together.

use macrohdg_runtime::{Actor, Packet};

use super::context::Context;
use super::doubts::{self, Evidence};
use super::measure::supplies;
use super::report::{MeshSize, Report, Unknowns, Variable};
use super::variables::Variables;
use crate::{Result, warnings};

/// Collective. From each variable's figures and evidence, on a mesh with this `measure`. The last stage was at `time`.
pub fn conclude(
    actor: &mut Actor,
    context: Context,
    variables: &Variables,
    (measure, time): (f64, f64),
    found: Vec<(Variable, Evidence)>,
) -> Result<Report> {
    let mut named = Vec::new();
    for (number, (discrete, (mut variable, evidence))) in variables.all.iter().zip(found).enumerate() {
        (variable.budget, variable.balance) = (evidence.account.budget.clone(), evidence.account.balance);
        variable.solver = variables.describe_solver(actor, &context, number)?;
        if variables.has_converged() {
            variable.supplies = supplies(actor, discrete, time)?;
            doubts::examine(actor, discrete, (&variable, measure), evidence)?;
        }
        named.push((discrete.problem().physics.name.clone(), variable));
    }
    // The solve that the run ended on speaks for it, but for Newton's count.
    let mut solver = named[variables.last_solved()].1.solver.clone();
    if let Some((_, longest)) =
        named.iter().max_by_key(|(_, one)| one.solver.newton_iterations).filter(|_| solver.converged)
    {
        (solver.newton_iterations, solver.newton_history) =
            (longest.solver.newton_iterations, longest.solver.newton_history.clone());
    }
    let (mesh, element, count) = (&variables.all[0].domain.mesh, context.element, named.len());
    let cells = mesh.total_cells();
    let mut report = Report {
        mesh: MeshSize {
            dimension: mesh.dimension(),
            macro_elements: cells,
            elements: cells * element.cell.subs.len(),
            measure,
            split: mesh.conversion().split.iter().cloned().collect(),
            order: mesh.conversion().order,
        },
        dofs: Unknowns {
            trace: count * mesh.total_faces() * element.face.size(),
            interior: count * cells * element.cell.size(),
        },
        warnings: all_warnings(actor, &context.model.case.warnings)?,
        solver,
        ..Report::of(named)
    };
    (report.seconds, report.runtime) = context.clock.finish(actor, mesh.cell_count())?;
    Ok(report)
}

/// Collective. Those of reading the case and then those of all actors, each once.
fn all_warnings(actor: &mut Actor, of_case: &[String]) -> Result<Vec<String>> {
    let (own, mut all) = (warnings::take().join("\0"), of_case.to_vec());
    let mut any = [own.len() as f64];
    actor.max(&mut any)?;
    if any[0] > 0.0 {
        for packet in actor.all_gather_packets(&Packet::of(own.as_bytes()))? {
            for text in String::from_utf8_lossy(packet.read().take()).split_terminator('\0') {
                all.extend((!all.iter().any(|known| known == text)).then(|| text.to_owned()));
            }
        }
    }
    Ok(all)
}
