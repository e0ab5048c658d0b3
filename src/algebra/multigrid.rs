//! Ruge and Stüben's algebraic multigrid, upwinded on every level so that Gauss-Seidel smooths at any Péclet number.
//!
//! A small matrix has no levels at all, and is solved as it is by sparse LU.

use std::collections::BinaryHeap;

use super::csr::{Csr, RowSum};
use super::factors::{PivotedLu, Singular, SolveScratch};
use super::lists::Lists;

/// Up to this many entries, sparse LU costs less than the iterations that it saves.
const DIRECT_ENTRIES: usize = 12_000;
/// The same for the last of several levels, whose rows are long.
const LAST_ROWS: usize = 150;
/// A coupling is strong if it has this share of the largest in its row.
const STRONG: f64 = 0.25;

/// A fixed linear approximation to the inverse of a matrix with a symmetric pattern.
pub struct Multigrid {
    levels: Vec<Level>,
    /// `None` if smoothing alone solves the last level.
    last: Option<PivotedLu>,
}

struct Level {
    matrix: Csr,
    inverse_diagonal: Vec<f64>,
    interpolation: Csr,
}

/// Memory that cycles reuse.
#[derive(Default)]
pub struct MultigridScratch {
    /// The right-hand side and the solution on each level below the first.
    vectors: Vec<[Vec<f64>; 2]>,
    lu: SolveScratch,
}

impl Multigrid {
    pub fn new(mut matrix: Csr) -> Result<Self, Singular> {
        let factor = |matrix: &Csr| PivotedLu::new(matrix.rows(), matrix.view().triplets());
        let mut levels = Vec::new();
        if matrix.values.len() <= DIRECT_ENTRIES
            && let Ok(lu) = factor(&matrix)
        {
            return Ok(Self { levels, last: Some(lu) });
        }
        loop {
            upwind(&mut matrix);
            if matrix.rows() <= LAST_ROWS {
                return Ok(Self { last: (matrix.rows() > 0).then(|| factor(&matrix)).transpose()?, levels });
            }
            let interpolation = interpolation(&matrix);
            let coarse = interpolation.transposed().times(&matrix.times(&interpolation));
            let diagonal = |i: usize| matrix.values[matrix.view().pattern.position(i, i as u32)];
            let inverse_diagonal =
                (0..matrix.rows()).map(|i| if diagonal(i) > 0.0 { diagonal(i).recip() } else { 0.0 });
            levels.push(Level { inverse_diagonal: inverse_diagonal.collect(), matrix, interpolation });
            matrix = coarse;
        }
    }

    /// Overwrites `x` with the approximate solution.
    pub fn solve(&self, rhs: &[f64], x: &mut [f64], scratch: &mut MultigridScratch) {
        scratch.vectors.resize_with(self.levels.len(), Default::default);
        x.fill(0.0);
        self.cycle(&self.levels, rhs, x, &mut scratch.vectors, &mut scratch.lu);
    }

    fn cycle(&self, levels: &[Level], rhs: &[f64], x: &mut [f64], below: &mut [[Vec<f64>; 2]], lu: &mut SolveScratch) {
        let (Some(level), [[coarse_rhs, correction], below @ ..]) = (levels.first(), below) else {
            x.copy_from_slice(rhs);
            return self.last.iter().for_each(|last| last.solve_vector(x, lu));
        };
        for vector in [&mut *coarse_rhs, correction] {
            vector.clear();
            vector.resize(level.interpolation.columns(), 0.0);
        }
        level.smooth(rhs, x);
        for (i, value) in rhs.iter().enumerate() {
            let residual = value - level.matrix.dot(i, x);
            level.interpolation.view().row(i).for_each(|(j, weight)| coarse_rhs[j] += weight * residual);
        }
        self.cycle(&levels[1..], coarse_rhs, correction, below, lu);
        x.iter_mut().enumerate().for_each(|(i, x)| *x += level.interpolation.dot(i, correction));
        level.smooth(rhs, x);
    }
}

impl Level {
    /// Gauss-Seidel in both directions.
    fn smooth(&self, rhs: &[f64], x: &mut [f64]) {
        let rows = 0..x.len();
        rows.clone()
            .chain(rows.rev())
            .for_each(|i| x[i] += self.inverse_diagonal[i] * (rhs[i] - self.matrix.dot(i, x)));
    }
}

/// Adds the least diffusion that keeps the skew part from making a coupling positive. Row and column sums stay.
fn upwind(matrix: &mut Csr) {
    let pattern = matrix.view().pattern.clone();
    for i in 0..pattern.rows() {
        for (forward, &j) in pattern.span(i).zip(pattern.row(i)).filter(|&(_, &j)| j as usize > i) {
            let backward = pattern.position(j as usize, i as u32);
            let (a, b) = (matrix.values[forward], matrix.values[backward]);
            let diffusion = a.max(b).max(0.0).min((a - b).abs() / 2.0);
            matrix.values[forward] -= diffusion;
            matrix.values[backward] -= diffusion;
            matrix.values[pattern.position(i, i as u32)] += diffusion;
            matrix.values[pattern.position(j as usize, j)] += diffusion;
        }
    }
}

/// The unknowns on which each one strongly depends.
fn strong_couplings(matrix: &Csr) -> Lists<u32> {
    let mut strong = Lists::default();
    for i in 0..matrix.rows() {
        let others = || matrix.view().row(i).filter(move |&(j, _)| j != i);
        let least = STRONG * others().fold(0.0, |largest: f64, (_, value)| largest.max(-value));
        strong.push(others().filter(|&(_, value)| -value > least).map(|(j, _)| j as u32));
    }
    strong
}

/// The number of each coarse unknown. Those on which most others depend are taken first.
fn coarse_numbers(strong: &Lists<u32>) -> (Vec<Option<u32>>, usize) {
    let size = strong.count();
    let pairs: Vec<_> = (0..size).flat_map(|i| strong.get(i).iter().map(move |&j| (j, i as u32))).collect();
    let dependants = Lists::grouped(size, &pairs);
    let mut weights: Vec<_> = (0..size).map(|i| dependants.get(i).len() as u32).collect();
    let mut queue: BinaryHeap<_> = weights.iter().copied().zip(0_u32..).collect();
    let mut decided: Vec<_> = (0..size).map(|i| strong.get(i).is_empty()).collect();
    let mut coarse = vec![false; size];
    while let Some((weight, i)) = queue.pop() {
        if std::mem::replace(&mut decided[i as usize], true) || weight == 0 {
            continue;
        }
        coarse[i as usize] = true;
        for &fine in dependants.get(i as usize) {
            if !std::mem::replace(&mut decided[fine as usize], true) {
                for &candidate in strong.get(fine as usize).iter().filter(|&&k| !decided[k as usize]) {
                    weights[candidate as usize] += 1;
                    queue.push((weights[candidate as usize], candidate));
                }
            }
        }
    }
    let mut numbers = 0..;
    (coarse.iter().map(|&coarse| coarse.then(|| numbers.next()).flatten()).collect(), numbers.start as usize)
}

/// Classical interpolation. A strong fine neighbour with no coarse unknown in common lends its own.
fn interpolation(matrix: &Csr) -> Csr {
    let strong = strong_couplings(matrix);
    let (numbers, count) = coarse_numbers(&strong);
    let (mut interpolation, mut row) = (Csr::default(), RowSum::new(count));
    let (mut strong_for, mut shares) = (vec![usize::MAX; matrix.rows()], Vec::new());
    for i in 0..matrix.rows() {
        if let Some(number) = numbers[i] {
            row.add(number as usize, 1.0);
            row.append_to(&mut interpolation, 1.0);
            continue;
        }
        strong.get(i).iter().for_each(|&j| strong_for[j as usize] = i);
        let (mut lumped, mut given) = (0.0, 0.0);
        for (j, value) in matrix.view().row(i) {
            shares.clear();
            let coarse = || matrix.view().row(j).filter_map(|(k, a)| Some((k, numbers[k].filter(|_| a < 0.0)?, a)));
            match numbers[j] {
                _ if strong_for[j] != i => {}
                Some(number) => shares.push((j, number, -1.0)),
                None => {
                    shares.extend(coarse().filter(|&(k, ..)| strong_for[k] == i));
                    if shares.is_empty() {
                        shares.extend(coarse().filter(|&(k, ..)| strong.get(j).contains(&(k as u32))));
                    }
                }
            }
            let total: f64 = shares.iter().map(|&(.., share)| share).sum();
            shares.iter().for_each(|&(_, number, share)| row.add(number as usize, -value * share / total));
            if shares.is_empty() { lumped += value } else { given -= value }
        }
        // Weights that sum to more than one would amplify.
        row.append_to(&mut interpolation, lumped.max(given).max(f64::MIN_POSITIVE).recip());
    }
    interpolation
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Central differences of −∂²u/∂x² − `across` ∂²u/∂y² + `speed` ∂u/∂x on a square grid.
    fn grid(side: u32, across: f64, speed: f64) -> Csr {
        let mut entries = Vec::new();
        for (x, y) in (0..side).flat_map(|x| (0..side).map(move |y| (x, y))) {
            let stencil = [
                (x, y, 2.0 + 2.0 * across),
                (x + 1, y, speed / 2.0 - 1.0),
                (x.wrapping_sub(1), y, -speed / 2.0 - 1.0),
                (x, y + 1, -across),
                (x, y.wrapping_sub(1), -across),
            ];
            let inside = stencil.into_iter().filter(|&(i, j, _)| i < side && j < side);
            entries.extend(inside.map(|(i, j, value)| (x * side + y, (i * side + j, value))));
        }
        Csr::from_entries(side.pow(2) as usize, side.pow(2) as usize, &entries)
    }

    #[test]
    fn cycles_converge_at_any_size_stretch_and_speed() {
        for (side, across, speed) in
            [(10, 1.0, 1.0), (70, 1.0, 0.0), (200, 1.0, 0.0), (100, 1e-4, 0.0), (100, 1.0, 1.5)]
        {
            let matrix = grid(side, across, speed);
            let multigrid = Multigrid::new(matrix.clone()).unwrap();
            let mut error: Vec<_> = (0..matrix.rows()).map(|i| 1.0 + (i as f64).sin()).collect();
            let mut correction = error.clone();
            for _ in 0..8 {
                let residual: Vec<_> = (0..matrix.rows()).map(|i| matrix.dot(i, &error)).collect();
                multigrid.solve(&residual, &mut correction, &mut MultigridScratch::default());
                error.iter_mut().zip(&correction).for_each(|(error, correction)| *error -= correction);
            }
            assert!(error.iter().all(|error| error.abs() < 1e-3), "{side}, {across}, {speed}");
        }
    }
}
