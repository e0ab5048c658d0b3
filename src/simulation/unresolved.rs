//! What the mesh is too coarse for: layers in u, and films in a coefficient.

use macrohdg_runtime::Actor;

use super::detail::Detail;
use super::discrete::Discrete;
use super::solution::range;
use crate::Result;
use crate::case::{Case, Coefficient, Condition, Material, Problem};
use crate::expression::{Expr, Interval, Variable};
use crate::hdg::{CellFormula, mean_jump};
use crate::planning::Domain;

/// A face does not hold its layer if u misses the trace by this share of their range; or by a smaller one, if that is half
/// of their range on its cell. A surface does not if this share of it does not. A singular corner touches less.
const LARGEST_JUMP: f64 = 0.15;
const LEAST_JUMP: f64 = 0.02;
const MOST_UNRESOLVED: f64 = 0.1;
/// Quadrature has lost a film if it misses this share of a coefficient's integral. A jump within elements costs less.
const MOST_MISSED: f64 = 0.25;

/// Collective. Looks along each boundary, each interface that holds a value, and the rim of each material.
pub fn about_layers(actor: &mut Actor, Discrete { domain, forcing, solution, .. }: &Discrete) -> Result<()> {
    let (problem @ Problem { physics, materials, .. }, mesh, size) =
        (domain.problem, &domain.mesh, domain.element.cell.size());
    let whole = range(actor, &solution.u)?.union(range(actor, &solution.trace)?);
    let whole = whole.width().max(1e-4 * whole.magnitude());
    let is_unresolved = |place: usize, side: usize| {
        let (cell, u) = (domain.cell_of(domain.cells[place]), &solution.u[place * size..][..size]);
        let trace = domain.space.values(&domain.space.cells.get(place)[side..=side], &solution.trace);
        let near = Interval::around(u.iter().chain(&trace).copied());
        let largest = (near.width() / 2.0).clamp(LEAST_JUMP * whole, LARGEST_JUMP * whole);
        let diffuses = !materials[mesh.cell_label(cell.id)].diffusivity.is_zero();
        usize::from(diffuses && mean_jump(domain.element, cell, side, u, &trace).abs() > largest)
    };

    // The measure that is resolved and that is not, for each entry; then the count of such faces for each material.
    let entries = physics.entries().count();
    let mut measures = vec![[0.0; 2]; entries + materials.len()];
    for (face, data) in forcing.each_face(domain) {
        measures[face.entry][is_unresolved(face.cell, face.side)] += data.weights.iter().sum::<f64>();
    }
    if materials.len() > 1 {
        let (region, mut beyond) = (|cell| materials[mesh.cell_label(cell)].region, vec![None; mesh.face_count()]);
        for (face, label) in mesh.swap(actor, |face| mesh.cell_label(mesh.own_cell(face)))? {
            beyond[face.index()] = Some(materials[label].region);
        }
        for (place, &cell) in domain.cells.iter().enumerate() {
            for (side, face) in
                domain.space.cells.get(place).iter().map(|on| domain.faces[on.face as usize]).enumerate()
            {
                let mut around = mesh.cells_of(face).into_iter().flatten().map(region).chain(beyond[face.index()]);
                if around.any(|other| other != region(cell)) {
                    measures[entries + mesh.cell_label(cell)][is_unresolved(place, side)] += 1.0;
                }
            }
        }
    }
    actor.sum(measures.as_flattened_mut())?;

    let fails = |&[resolved, not]: &[f64; 2]| actor.id() == 0 && not > MOST_UNRESOLVED * (resolved + not);
    let advice = format!(
        "has a boundary layer far thinner than its cells, so u near it and its diffusive flux may be wrong. {}",
        remedy(&problem.case)
    );
    for (number, entry) in physics.entries().enumerate().filter(|&(number, _)| fails(&measures[number])) {
        let imposes = number < physics.boundaries.len() || matches!(entry.condition, Condition::Value(_));
        if imposes && !entry.name.is_empty() {
            entry.data()[0].1.origin.warn(format_args!("\"{}\" {advice}", entry.name));
        }
    }
    for (material, _) in materials.iter().zip(&measures[entries..]).filter(|(_, counts)| fails(counts)) {
        let name = material.region.map_or("the rest".into(), |region| format!("\"{}\"", physics.regions[region].name));
        material.diffusivity.entries()[0].origin.warn(format_args!("where it meets other regions, {name} {advice}"));
    }
    Ok(())
}

fn remedy(case: &Case) -> &'static str {
    match (&case.adapt, &case.time) {
        (Some(_), _) => "Raise adapt.levels",
        (None, None) => "Add [adapt] to refine there",
        (None, Some(_)) => "Refine there with mesh.refine_where, since [adapt] is for steady cases",
    }
}

/// Collective. Sources are subdivided until they have their total, but what multiplies u is only sampled. The diffusivity is
/// left out, since what a film in it does depends on where the flux goes.
pub fn about_films(actor: &mut Actor, domain: &Domain, time: f64) -> Result<()> {
    let (problem, state) = (domain.problem, domain.state(time));
    for (label, material) in problem.materials.iter().enumerate() {
        for factor in factors(problem, material) {
            let bound = Detail::new(&factor, None).bound(domain, time)?;
            // A pole is no film.
            if bound.is_smooth() || !bound.range.width().is_finite() {
                continue;
            }
            let size = factor.with(factor.expr.abs());
            let mut detail = Detail::new(&size, None).silent().coarse();
            detail.update_cells(actor, domain, Some(label), time)?;
            let (mut formula, mut totals) =
                (CellFormula::new(problem, domain.element, |_| Some(size.clone())), [0.0; 2]);
            for (key, cell) in
                domain.each_cell().enumerate().filter(|(_, cell)| domain.mesh.cell_label(cell.id) == label)
            {
                let (seen, rough) = (formula.integrate(cell, state)?, detail.on(key));
                totals[0] += seen;
                totals[1] +=
                    if rough.subs.is_empty() { seen } else { formula.integrate_corrected(cell, state, rough)? };
            }
            actor.sum(&mut totals)?;
            if actor.id() == 0 && (totals[0] - totals[1]).abs() > MOST_MISSED * totals[1] {
                factor.origin.warn(
                    "it has a film or a spot that is too narrow for the elements, so its total is lost or far off. Refine \
                     there with mesh.refine_where, or give a sink as a [[supply]] with a rate in u",
                );
            }
        }
    }
    Ok(())
}

/// What multiplies u or its rate of change in a material and varies in space, with each variable at its nominal value.
fn factors(problem: &Problem, Material { source, reaction, capacity, .. }: &Material) -> Vec<Coefficient> {
    let slopes = source.expr.unknowns().map(|other| source.with(source.expr.derivative(Variable::unknown(other))));
    let all = [reaction].into_iter().chain(problem.case.time.as_ref().map(|_| capacity)).cloned().chain(slopes);
    let nominal = |row: Variable| problem.nominal.get(row.as_unknown()?)?.as_constant().map(Expr::constant);
    let frozen = all.map(|factor| factor.with(factor.expr.substitute(nominal)));
    frozen.filter(|one| one.expr.varies_in_space() && !one.expr.uses_state() && !one.expr.uses_data()).collect()
}
