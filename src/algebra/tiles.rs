//! Small matrix products, in tiles of at most twelve vectors of sums, which every instruction set keeps in registers.

use std::array::from_fn;

use pulp::Simd;

use super::simd::{LANES, Pack, dispatch};

/// `out += factor * left * right`, or with `left` transposed. Each operand comes with the packs in its rows.
pub fn multiply<const TRANSPOSED: bool>(
    [rows, inner, columns]: [usize; 3],
    factor: f64,
    left: (&[f64], usize),
    right: (&[Pack], usize),
    out: (&mut [Pack], usize),
) {
    dispatch!(
        by_width | simd | {
            Product::<_, TRANSPOSED>::new(simd, inner, factor, left, right).add_to(rows, columns, out);
        }
    );
}

struct Product<'a, S: Simd, const TRANSPOSED: bool> {
    simd: S,
    inner: usize,
    factor: S::f64s,
    left: &'a [f64],
    left_stride: usize,
    right: &'a [S::f64s],
    right_stride: usize,
}

impl<'a, S: Simd, const TRANSPOSED: bool> Product<'a, S, TRANSPOSED> {
    const PER_PACK: usize = LANES / S::F64_LANES;

    #[inline(always)]
    fn new(simd: S, inner: usize, factor: f64, left: (&'a [f64], usize), right: (&'a [Pack], usize)) -> Self {
        let (left_stride, right_stride) = (left.1 * LANES, right.1 * Self::PER_PACK);
        let right = bytemuck::cast_slice(right.0);
        Self { simd, inner, factor: simd.splat_f64s(factor), left: left.0, left_stride, right, right_stride }
    }

    #[inline(always)]
    fn add_to(&self, rows: usize, columns: usize, out: (&mut [Pack], usize)) {
        let (vectors, stride) = (columns.div_ceil(S::F64_LANES), out.1 * Self::PER_PACK);
        let (out, mut column) = (bytemuck::cast_slice_mut(out.0), 0);
        while column < vectors {
            column += match vectors - column {
                1 => self.strip::<6, 1>(rows, column, out, stride),
                2 | 4 => self.strip::<5, 2>(rows, column, out, stride),
                _ => self.strip::<4, 3>(rows, column, out, stride),
            };
        }
    }

    /// `W` vectors of every row, `R` rows at a time while that leaves no single one.
    #[inline(always)]
    fn strip<const R: usize, const W: usize>(
        &self,
        rows: usize,
        column: usize,
        out: &mut [S::f64s],
        stride: usize,
    ) -> usize {
        let mut row = 0;
        while row < rows {
            let out = &mut out[row * stride + column..];
            row += match rows - row {
                left if left == R || left > R + 2 => self.tile::<R, W>(row, column, out, stride),
                1 => self.tile::<1, W>(row, column, out, stride),
                2 | 4 => self.tile::<2, W>(row, column, out, stride),
                _ => self.tile::<3, W>(row, column, out, stride),
            };
        }
        W
    }

    #[inline(always)]
    fn tile<const R: usize, const W: usize>(
        &self,
        row: usize,
        column: usize,
        out: &mut [S::f64s],
        stride: usize,
    ) -> usize {
        let Self { simd, inner, left, left_stride, right, right_stride, .. } = *self;
        let mut sums = [[simd.splat_f64s(0.0); W]; R];
        let rows: [&[f64]; R] = from_fn(
            #[inline(always)]
            |i| if TRANSPOSED { left } else { &left[(row + i) * left_stride..][..inner] },
        );
        for k in 0..inner {
            let terms = &right[k * right_stride + column..][..W];
            let across = if TRANSPOSED { &left[k * left_stride + row..][..R] } else { left };
            for i in 0..R {
                let coefficient = simd.splat_f64s(if TRANSPOSED { across[i] } else { rows[i][k] });
                for w in 0..W {
                    sums[i][w] = simd.mul_add_e_f64s(coefficient, terms[w], sums[i][w]);
                }
            }
        }
        for (i, sums) in sums.iter().enumerate() {
            let target = &mut out[i * stride..][..W];
            for w in 0..W {
                target[w] = simd.mul_add_e_f64s(self.factor, sums[w], target[w]);
            }
        }
        R
    }
}
