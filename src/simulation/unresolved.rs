//! What the mesh is too coarse for: layers in u, and films in a coefficient.

use macrohdg_runtime::Actor;

use super::detail::Detail;
use super::discrete::Discrete;
use super::solution::range;
use crate::Result;
use crate::case::{Case, Coefficient, Condition, Material, Problem};
use crate::expression::{Enclosure, Expr, Interval, Patch, Variable};
use crate::hdg::{Cell, CellFormula, Correction, mean_jump};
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

/// Collective. Sources are subdivided until they have their total, but what multiplies u is only sampled.
pub fn about_films(actor: &mut Actor, domain: &Domain, time: f64) -> Result<()> {
    let (problem, state) = (domain.problem, domain.state(time));
    let everywhere = Patch::of_box(domain.mesh.bounds(), Interval::point(time), domain.elements_across);
    for (label, material) in problem.materials.iter().enumerate() {
        for (factor, is_resistance) in factors(problem, material) {
            let bound = Enclosure::compile(std::slice::from_ref(&factor.expr)).bound(&everywhere)?;
            // A pole is no film.
            if bound.is_smooth() || !bound.range.width().is_finite() {
                continue;
            }
            let mut detail = Detail::new(&factor, None).silent();
            detail.update_cells(actor, domain, Some(label), time)?;
            let (mut formula, mut totals) =
                (CellFormula::new(problem, domain.element, |_| Some(factor.clone())), [0.0; 2]);
            for (key, cell) in
                domain.each_cell().enumerate().filter(|(_, cell)| domain.mesh.cell_label(cell.id) == label)
            {
                let (seen, rough) = (formula.integrate(cell, state)?, detail.on(key));
                // A diffusivity may all but vanish at a wall, as an eddy's does, with no flux to hold back.
                let counts = |(sub, _): &&(usize, _)| !is_resistance || !is_at_wall(domain, key, cell, *sub);
                let rough = Correction { subs: &Vec::from_iter(rough.subs.iter().filter(counts).cloned()), ..rough };
                totals[0] += seen;
                totals[1] +=
                    if rough.subs.is_empty() { seen } else { formula.integrate_corrected(cell, state, rough)? };
            }
            actor.sum(&mut totals)?;
            if actor.id() == 0 && (totals[0] - totals[1]).abs() > MOST_MISSED * totals[1] {
                factor.origin.warn(
                    "it has a film or a spot that is too narrow for the elements, so its effect is lost or far off. Refine \
                     there with mesh.refine_where. Or make a film an [[interface]] with a conductance, and a sink a [[supply]]",
                );
            }
        }
    }
    Ok(())
}

/// Whether a sub-element of the cell at this place has a face on the boundary.
fn is_at_wall(domain: &Domain, place: usize, cell: Cell, sub: usize) -> bool {
    let mut sides = cell.layout.sub_faces[cell.layout.sub_faces_of(sub)].iter().map(|sub_face| sub_face.side);
    sides.any(|side| domain.mesh.is_boundary(domain.faces[domain.space.cells.get(place)[side].face as usize]))
}

/// The sizes of what multiplies u in a material, with each variable at its nominal value. A film that insulates shows in 1/κ,
/// which is marked.
fn factors(problem: &Problem, material: &Material) -> Vec<(Coefficient, bool)> {
    let Material { source, reaction, capacity, diffusivity, .. } = material;
    let diagonal = diffusivity.entries().iter().step_by(4);
    let slopes = source.expr.unknowns().map(|other| source.with(source.expr.derivative(Variable::unknown(other))));
    let plain = [reaction].into_iter().chain(problem.case.time.as_ref().map(|_| capacity)).chain(diagonal.clone());
    let resistances = diagonal.map(|kappa| (kappa.with(Expr::constant(1.0) / &kappa.expr), true));
    let nominal = |row: Variable| problem.nominal.get(row.as_unknown()?)?.as_constant().map(Expr::constant);
    let all = plain.cloned().chain(slopes).map(|factor| (factor, false)).chain(resistances);
    let sizes = all.map(|(factor, is_resistance)| (factor.with(factor.expr.substitute(nominal).abs()), is_resistance));
    sizes.filter(|(size, _)| size.expr.varies_in_space() && !size.expr.uses_state() && !size.expr.uses_data()).collect()
}
