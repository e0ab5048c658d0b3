//! Sparse matrices of one pattern side by side, one in each lane, and each applied to the vector in its lane.

use pulp::Simd;

use super::narrow::Lanes;
use super::simd::{LANES, Pack, dispatch, prefetch};
use super::sparse::Pattern;

impl Pattern {
    /// `out += factor * matrix * x` in each lane.
    pub fn add_lanewise(&self, factor: f64, values: &[Pack], x: &[Pack], out: &mut [Pack]) {
        dispatch!(|simd| for (i, out) in out[..self.rows()].iter_mut().enumerate() {
            out.add_scaled(simd, factor, self.lanewise_row(simd, i, values, x.as_chunks::<1>().0)[0]);
        });
    }

    /// The same for matrices that are all sums of `N` common ones, with each lane's own `weights`.
    pub fn add_combination<const N: usize>(
        &self,
        factor: f64,
        (common, weights): ([&[f64]; N], &[Pack]),
        x: &[Pack],
        out: &mut [Pack],
    ) {
        dispatch!(|simd| for (i, out) in out[..self.rows()].iter_mut().enumerate() {
            let (columns, start, mut sums) = (self.row(i), self.span(i).start, [Pack::ZERO; N]);
            let mut rows = common;
            for k in 0..N {
                rows[k] = &common[k][start..][..columns.len()];
            }
            for entry in 0..columns.len() {
                let x = x[columns[entry] as usize];
                for k in 0..N {
                    sums[k].add_scaled(simd, rows[k][entry], x);
                }
            }
            let mut sum = Pack::ZERO;
            for k in 0..N {
                sum.add_product(simd, weights[k], sums[k]);
            }
            out.add_scaled(simd, factor, sum);
        });
    }

    /// One row times `W` vectors in each lane.
    #[inline(always)]
    pub(super) fn lanewise_row<S: Simd, T: Lanes, const W: usize>(
        &self,
        simd: S,
        row: usize,
        values: &[T],
        x: &[[T; W]],
    ) -> [T; W] {
        let (entries, mut sums) = (self.row(row).iter().zip(&values[self.span(row)]), [T::zeroed(); W]);
        if W == 1 {
            let mut other = T::zeroed();
            for (&column, value) in entries {
                prefetch(value);
                sums[0].add_product(simd, *value, x[column as usize][0]);
                // Two sums in turns hide the latency of the additions.
                (sums[0], other) = (other, sums[0]);
            }
            sums[0] = sums[0] + other;
            return sums;
        }
        // As many sums at a time as take eight registers.
        let at_once = S::F64_LANES * size_of::<Pack>() / size_of::<T>();
        for pass in 0..W.div_ceil(at_once) {
            for (&column, &value) in entries.clone() {
                let x = &x[column as usize];
                for w in pass * at_once..W.min((pass + 1) * at_once) {
                    sums[w].add_product(simd, value, x[w]);
                }
            }
        }
        sums
    }
}

pub fn lane(packs: &[Pack], lane: usize) -> impl Iterator<Item = f64> {
    packs.iter().map(move |pack| pack.0[lane % LANES])
}

pub fn set_lane(packs: &mut [Pack], lane: usize, values: &[f64]) {
    packs.iter_mut().zip(values).for_each(|(pack, &value)| pack.0[lane % LANES] = value);
}
