//! The state that a run starts from, with what quadrature would miss of it.

use macrohdg_runtime::Actor;

use super::detail::Detail;
use crate::Result;
use crate::algebra::{LANES, dot, flat};
use crate::case::{Coefficient, Material};
use crate::expression::{Interval, Variable};
use crate::hdg::{CellFormula, Loads};
use crate::planning::Domain;

/// Collective. The L2 projection of an initial value or a guess.
pub fn initial_state(actor: &mut Actor, domain: &Domain, initial: &Coefficient) -> Result<Vec<f64>> {
    if let Some(value) = initial.expr.as_constant() {
        return Ok(vec![value; domain.cells.len() * domain.element.cell.size()]);
    }
    let mut detail = Detail::new(initial, None);
    detail.update_cells(actor, domain, None, 0.0)?;
    let cells = domain.each_cell().enumerate().map(|(key, cell)| (cell, detail.on(key)));
    Loads::new(domain.problem, domain.element).project(initial, cells)
}

/// Collective. A projection keeps the integral of u, but not that of its `storage`: smeared over an element, a molten spot
/// has no latent heat. Gives that back to what is `stored` at the points of the rough sub-elements, to each by its room
/// within the range of the data.
pub fn restore_storage(actor: &mut Actor, domain: &Domain, stored: &mut [f64]) -> Result<()> {
    let (problem, element) = (domain.problem, domain.element);
    let (points, in_sub) = (element.volume.packs() * LANES, element.volume.weights.len() * LANES);
    let initial = |row: Variable| problem.nominal.get(row.as_unknown()?).cloned();
    let given = |one: &Material| one.storage.as_ref().map(|storage| storage.with(storage.expr.substitute(initial)));
    let mut formula = CellFormula::new(problem, element, given);
    for (label, given) in problem.materials.iter().map(given).enumerate() {
        let Some(mut detail) = given.map(|given| Detail::new(&given, None).silent()) else { continue };
        detail.update_cells(actor, domain, Some(label), 0.0)?;
        let range = detail.bound(domain, 0.0)?.range;
        for (cell, rough) in domain.each_cell().enumerate().map(|(key, cell)| (cell, detail.on(key))) {
            if rough.subs.is_empty() {
                continue;
            }
            let (weights, stored) = (Vec::from_iter(cell.weights(element)), &mut stored[cell.id.index() * points..]);
            let missing = formula.integrate_corrected(cell, domain.state(0.0), rough)? - dot(flat(&weights), stored);
            let places = || rough.subs.iter().flat_map(|(sub, _)| sub * in_sub..(sub + 1) * in_sub);
            let ends = range * Interval::point(rough.scale);
            let room =
                |value: f64| (if missing > 0.0 { ends.high - value } else { value - ends.low }).clamp(1e-200, 1e100);
            let whole: f64 = places().map(|point| flat(&weights)[point] * room(stored[point])).sum();
            places().for_each(|point| stored[point] += missing * (room(stored[point]) / whole));
        }
    }
    Ok(())
}
