//! Dörfler's marking: the fewest cells that hold a share of the squared indicator.

use macrohdg_runtime::Actor;

use crate::Result;

/// Collective. From the number and the squared indicator of each of this actor's cells.
///
/// No actor sorts them all: the key of the last cell to be marked is found a byte at a time, from sums by that byte.
pub fn mark(actor: &mut Actor, cells: &[(u32, f64)], fraction: f64) -> Result<Vec<bool>> {
    // Symmetry makes ties, which round-off must not decide: six digits count, then the cell's number. The odd factor
    // keeps round numbers away from the edge between two sixth digits.
    let key = |&(number, square): &(u32, f64)| (square * 1.37).to_bits() & !u64::from(u32::MAX) | u64::from(!number);
    let mut total = [cells.iter().map(|(_, square)| square).sum()];
    actor.sum(&mut total)?;
    // Nor may it decide whether symmetric cells hold exactly their share.
    let (mut open, mut last, mut spare) = (cells.to_vec(), 0, (1.0 - fraction * (1.0 - 1e-6)) * total[0]);
    for shift in (0..u64::BITS).step_by(8).rev().filter(|_| fraction < 1.0) {
        let (byte, mut sums) = (|cell: &(u32, f64)| usize::from((key(cell) >> shift) as u8), [0.0; 256]);
        open.iter().for_each(|cell| sums[byte(cell)] += cell.1);
        actor.sum(&mut sums)?;
        let mut first = 0;
        while first < 255 && sums[first] <= spare {
            (spare, first) = (spare - sums[first], first + 1);
        }
        open.retain(|cell| byte(cell) == first);
        last |= (first as u64) << shift;
    }
    Ok(cells.iter().map(|cell| cell.1 > 0.0 && key(cell) >= last).collect())
}

#[cfg(test)]
mod tests {
    use macrohdg_runtime::{Job, Options};

    use super::*;

    #[test]
    fn the_fewest_cells_that_hold_the_share_are_marked_on_any_number_of_actors() {
        let cells = [(0, 1.0), (1, 5.0), (2, 0.0), (3, 2.0), (4, 2.0)];
        for actors in [1, 2, 7] {
            let marked = |fraction| {
                let parts = Job::local().run(&Options::with_threads(actors), |actor| {
                    let own = cells.chunks(cells.len().div_ceil(actors)).nth(actor.id()).unwrap_or_default();
                    Ok(mark(actor, own, fraction)?)
                });
                parts.unwrap().concat()
            };
            assert_eq!(marked(0.5), [false, true, false, false, false]);
            assert_eq!(marked(0.5 + 1e-12), marked(0.5));
            assert_eq!(marked(0.51), [false, true, false, true, false]);
            assert_eq!(marked(1.0), [true, true, false, true, true]);
        }
    }
}
