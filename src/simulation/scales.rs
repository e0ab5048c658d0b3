//! The scales that let variables of any units count alike in one linear system.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::algebra::dot;
use crate::hdg::Scale;
use crate::mesh::CellId;

/// Cells of an actor that show the size of each variable's equations.
const SAMPLED_CELLS: usize = 16;

/// Collective. `units` are the sizes of the variables, or zero where that is not known yet. `diagonals` gives those of a
/// variable's equations on a cell: of D, and then of A in the columns of each variable.
pub fn even_scales(
    actor: &mut Actor,
    cells: &[CellId],
    units: &[f64],
    mut diagonals: impl FnMut(usize, CellId) -> Result<Vec<f64>>,
) -> Result<Vec<Scale>> {
    let count = units.len();
    let sampled = cells.iter().step_by(cells.len().div_ceil(SAMPLED_CELLS).max(1));
    let mut sums = vec![0.0; count * (count + 2)];
    for (member, sums) in sums.chunks_mut(count + 2).enumerate() {
        for &cell in sampled.clone() {
            let terms = [1.0].into_iter().chain(diagonals(member, cell)?);
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
    }
    actor.sum(&mut sums)?;
    let mut unknowns = units.to_vec();
    for _ in 0..count {
        // A variable that is still zero will be about what the others make it.
        let made = |member: usize| {
            let row = &sums[member * (count + 2) + 2..][..count];
            Some(dot(row, &unknowns) / row[member]).filter(|made| made.is_normal() && unknowns[member] == 0.0)
        };
        match (0..count).find_map(|member| Some((member, made(member)?))) {
            Some((member, made)) => unknowns[member] = made,
            None => unknowns.iter_mut().filter(|unit| **unit == 0.0).take(1).for_each(|unit| *unit = 1.0),
        }
    }
    let scale = |(member, (sums, unknown)): (usize, (&[f64], f64))| {
        let rows = [sums[2 + member], sums[1]].map(|sum| if sum > 0.0 { sums[0] / (sum * unknown) } else { 1.0 });
        Scale { unknown, rows }
    };
    Ok(sums.chunks(count + 2).zip(unknowns).enumerate().map(scale).collect())
}
