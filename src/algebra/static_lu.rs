//! Sparse LU in a fixed order, for thousands of matrices with one symmetric pattern.
//!
//! All the symbolic work is done once. A matrix that needs pivoting is noticed and left to [`super::Factors`].

use std::sync::Arc;

use super::narrow::{Lanes, Narrow};
use super::simd::{LANES, Pack, dispatch, flat, flat_mut};
use super::sparse::{Pattern, Sparse, with_width};
use super::table::Table;

/// Larger multipliers would cost more digits than a solver tolerance of 1e-12 can spare.
const LARGEST_MULTIPLIER: f64 = 50.0;

/// A pivot this small against its row is round-off.
const SMALLEST_PIVOT: f64 = 1e-13;

/// The fill of a pattern.
#[derive(Debug)]
pub struct Elimination {
    lower: Pattern,
    upper: Pattern,
    /// The packs of a dense row that each row of `upper` touches.
    upper_packs: Pattern,
}

/// The factors of one matrix.
#[derive(Debug)]
pub struct StaticLu {
    elimination: Arc<Elimination>,
    /// Strict lower, strict upper, then the inverse pivots.
    values: Vec<f64>,
}

impl Elimination {
    pub fn new(pattern: &Pattern) -> Self {
        let n = pattern.rows();
        let mut lower = Pattern::default();
        let mut upper_rows = vec![Vec::new(); n];
        let (mut parent, mut visited, mut row) = (vec![usize::MAX; n], vec![usize::MAX; n], Vec::new());
        for i in 0..n {
            // Row i of L is what its entries reach in the elimination tree.
            visited[i] = i;
            for mut j in pattern.row(i).iter().map(|&j| j as usize).take_while(|&j| j < i) {
                while visited[j] != i {
                    visited[j] = i;
                    row.push(j as u32);
                    upper_rows[j].push(i as u32);
                    parent[j] = parent[j].min(i);
                    j = parent[j];
                }
            }
            row.sort_unstable();
            lower.push_row(row.drain(..));
        }
        let packs = upper_rows.iter().map(|row| row.iter().map(|j| j / LANES as u32).collect());
        Self { upper_packs: Pattern::from_rows(packs), upper: Pattern::from_rows(upper_rows), lower }
    }

    /// Numbers in the factors.
    pub fn entries(&self) -> usize {
        2 * self.lower.entries() + self.lower.rows()
    }

    /// Factors a matrix in each lane, into the values of a [`StaticLu`]. Gives the lanes in which that was stable.
    pub fn factor_lanewise(&self, pattern: &Pattern, matrix: &[Pack], factors: &mut [Pack]) -> [bool; LANES] {
        let Self { lower, upper, .. } = self;
        let (lower_values, rest) = factors.split_at_mut(lower.entries());
        let (upper_values, pivots) = rest.split_at_mut(upper.entries());
        let (mut work, mut stable) = (vec![Pack::ZERO; lower.rows()], [true; LANES]);
        dispatch!(|simd| for i in 0..work.len() {
            let (mut largest, mut multipliers) = (Pack::ZERO, Pack::ZERO);
            for (&j, &value) in pattern.row(i).iter().zip(&matrix[pattern.span(i)]) {
                (work[j as usize], largest) = (value, largest.max(value.abs()));
            }
            for (&j, stored) in lower.row(i).iter().zip(&mut lower_values[lower.span(i)]) {
                let j = j as usize;
                let multiplier = std::mem::take(&mut work[j]) * pivots[j];
                (*stored, multipliers) = (multiplier, multipliers.max(multiplier.abs()));
                for (&k, &term) in upper.row(j).iter().zip(&upper_values[upper.span(j)]) {
                    work[k as usize].add_product(simd, -multiplier, term);
                }
            }
            let pivot = std::mem::take(&mut work[i]);
            for (k, stable) in stable.iter_mut().enumerate() {
                *stable &=
                    (multipliers.0[k] <= LARGEST_MULTIPLIER) & (pivot.0[k].abs() > SMALLEST_PIVOT * largest.0[k]);
            }
            pivots[i] = Pack::splat(1.0) / pivot;
            for (&j, stored) in upper.row(i).iter().zip(&mut upper_values[upper.span(i)]) {
                *stored = std::mem::take(&mut work[j as usize]);
            }
        });
        stable
    }

    /// Rounds the factors of a multiple of each lane's matrix, whose last pivot is one. Gives that multiple.
    pub fn round_lanewise(&self, factors: &[Pack], out: &mut [Narrow]) -> Pack {
        let (count, multiple) = (self.lower.entries(), factors[factors.len() - 1].abs());
        Narrow::round(&factors[..count], Pack::splat(1.0), out);
        Narrow::round(&factors[count..2 * count], multiple, &mut out[count..]);
        Narrow::round(&factors[2 * count..], Pack::splat(1.0) / multiple, &mut out[2 * count..]);
        multiple
    }

    /// Overwrites `W` vectors in each lane with their solutions. `is_reached` says for the first rows whether the vectors
    /// have an entry there, and is spread along the elimination tree.
    pub fn solve_lanewise<T: Lanes, const W: usize>(&self, factors: &[T], is_reached: &mut [bool], x: &mut [[T; W]]) {
        let (lower_values, rest) = factors.split_at(self.lower.entries());
        let (upper_values, pivots) = rest.split_at(self.upper.entries());
        dispatch!(
            by_width | simd | {
                for i in 0..pivots.len() {
                    if is_reached.get(i) == Some(&false) {
                        continue;
                    }
                    if let Some(parent) = self.upper.row(i).first().and_then(|&j| is_reached.get_mut(j as usize)) {
                        *parent = true;
                    }
                    let sums = self.lower.lanewise_row(simd, i, lower_values, x);
                    (0..W).for_each(|w| x[i][w] = (x[i][w] - sums[w]).flushed());
                }
                for (i, &pivot) in pivots.iter().enumerate().rev() {
                    let sums = self.upper.lanewise_row(simd, i, upper_values, x);
                    (0..W).for_each(|w| x[i][w] = ((x[i][w] - sums[w]) * pivot).flushed());
                }
            }
        );
    }
}

impl StaticLu {
    /// Factors row by row, or gives `None` if the order is unstable for this matrix.
    pub fn new(elimination: &Arc<Elimination>, matrix: Sparse, scratch: &mut Table) -> Option<Self> {
        let Elimination { lower, upper, upper_packs } = &**elimination;
        let n = lower.rows();
        let mut values = vec![0.0; elimination.entries()];
        let (lower_values, rest) = values.split_at_mut(lower.entries());
        let (upper_values, pivots) = rest.split_at_mut(upper.entries());
        scratch.reshape(n.div_ceil(LANES) + upper_packs.entries(), LANES);
        let (work, packed) = scratch.packs_mut().split_at_mut(n.div_ceil(LANES));
        work.fill(Pack::ZERO);

        let stable = dispatch!(|simd| {
            let mut stable = true;
            for i in 0..n {
                let mut largest = 0.0_f64;
                for (j, value) in matrix.row(i) {
                    flat_mut(work)[j] = value;
                    largest = if value.abs() > largest { value.abs() } else { largest };
                }
                for (&j, stored) in lower.row(i).iter().zip(&mut lower_values[lower.span(i)]) {
                    let j = j as usize;
                    let multiplier = flat(work)[j] * pivots[j];
                    *stored = multiplier;
                    stable &= multiplier.abs() <= LARGEST_MULTIPLIER;
                    for (&pack, &term) in upper_packs.row(j).iter().zip(&packed[upper_packs.span(j)]) {
                        work[pack as usize].add_scaled(simd, -multiplier, term);
                    }
                }
                stable &= flat(work)[i].abs() > SMALLEST_PIVOT * largest;
                pivots[i] = flat(work)[i].recip();
                flat_mut(work)[..=i].fill(0.0);
                for (&j, stored) in upper.row(i).iter().zip(&mut upper_values[upper.span(i)]) {
                    *stored = flat(work)[j as usize];
                }
                for (&pack, stored) in upper_packs.row(i).iter().zip(&mut packed[upper_packs.span(i)]) {
                    *stored = std::mem::take(&mut work[pack as usize]);
                }
            }
            stable
        });
        stable.then(|| Self { elimination: Arc::clone(elimination), values })
    }

    pub fn solve(&self, panel: &mut Table) {
        let Elimination { lower, upper, .. } = &*self.elimination;
        let (lower_values, rest) = self.values.split_at(lower.entries());
        let (upper_values, pivots) = rest.split_at(upper.entries());
        let lower = Sparse { pattern: lower, values: lower_values };
        let upper = Sparse { pattern: upper, values: upper_values };
        with_width!(panel.width(), W => dispatch!(by_width |simd| {
            let x = panel.packs_mut().as_chunks_mut::<W>().0;
            for i in 0..pivots.len() {
                let sums = lower.row_product(simd, i, x);
                for (x, sum) in x[i].iter_mut().zip(sums) {
                    x.add_scaled(simd, -1.0, sum);
                }
            }
            for (i, &pivot) in pivots.iter().enumerate().rev() {
                let sums = upper.row_product(simd, i, x);
                for (x, sum) in x[i].iter_mut().zip(sums) {
                    let mut rest = *x;
                    rest.add_scaled(simd, -1.0, sum);
                    *x = Pack::ZERO;
                    x.add_scaled(simd, pivot, rest);
                }
            }
        }));
    }
}
