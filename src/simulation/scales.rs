//! The scales that let variables of any units count alike in one linear system.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::algebra::dot;
use crate::hdg::Scale;
use crate::mesh::CellId;

/// Cells of an actor that show the size of each variable's equations.
const SAMPLED_CELLS: usize = 16;

/// The scale of each variable, and for each how far a unit of every other one moves it.
#[derive(Default)]
pub struct Scales {
    pub each: Vec<Scale>,
    influences: Vec<Vec<f64>>,
}

impl Scales {
    /// For a variable that is solved alone.
    pub fn of_one() -> Self {
        Self { each: vec![Scale { unknown: 1.0, rows: [1.0; 2] }], influences: Vec::new() }
    }

    /// About what the others make a variable, if they have these sizes.
    pub fn made(&self, member: usize, units: &[f64]) -> f64 {
        self.influences.get(member).map_or(0.0, |row| dot(row, units))
    }

    /// Takes in the largest entries of the scaled conditions, by rows and columns.
    pub fn add_conditions(&mut self, entries: &[f64]) {
        for (member, (row, entries)) in self.influences.iter_mut().zip(entries.chunks(self.each.len())).enumerate() {
            for other in (0..row.len()).filter(|&other| other != member) {
                row[other] += entries[other] * self.each[member].unknown / self.each[other].unknown;
            }
        }
    }

    /// Whether a variable's equations feel none of the others.
    pub fn is_aloof(&self, member: usize) -> bool {
        self.influences.get(member).is_some_and(|row| row.iter().all(|&influence| influence == 0.0))
    }
}

/// Collective. `units` are the sizes of the variables, or zero where that is not known yet. `diagonals` gives those of a
/// variable's equations on a cell: of D, and then of A in the columns of each variable.
pub fn even_scales(
    actor: &mut Actor,
    cells: &[CellId],
    units: &[f64],
    mut diagonals: impl FnMut(usize, CellId) -> Result<Vec<f64>>,
) -> Result<Scales> {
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
    let influences = |member: usize| {
        let row = &sums[member * (count + 2) + 2..][..count];
        let of = |other: usize| Some(row[other] / row[member]).filter(|share| other != member && share.is_finite());
        Vec::from_iter((0..count).map(|other| of(other).unwrap_or(0.0)))
    };
    let mut scales = Scales { each: Vec::new(), influences: (0..count).map(influences).collect() };
    let mut unknowns = units.to_vec();
    for _ in 0..count {
        // A variable that is still zero will be about what the others make it.
        let made = |member: usize| {
            Some(scales.made(member, &unknowns)).filter(|made| made.is_normal() && unknowns[member] == 0.0)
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
    scales.each = sums.chunks(count + 2).zip(unknowns).enumerate().map(scale).collect();
    Ok(scales)
}
