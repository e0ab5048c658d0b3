//! Block-sparse matrices whose blocks may be shared and may be kept in single precision.
//!
//! The arithmetic is always in double precision, so a product is linear to round-off however the blocks are stored.

use std::ops::Range;

use pulp::Simd;

use super::lists::Lists;
use super::simd::{LANES, Pack, dispatch, prefetch};

/// For each block row, its (block column, block) pairs.
pub type BlockRows = Lists<[u32; 2]>;

/// How entries are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Single,
    Double,
}

enum Entries {
    /// Each block has its own scale, so that no unit overflows.
    Single {
        entries: Vec<f32>,
        scales: Vec<f64>,
    },
    Double(Vec<f64>),
}

/// Dense blocks of one shape, by columns and back to back.
pub struct BlockStore {
    shape: Shape,
    entries: Entries,
}

#[derive(Clone, Copy)]
struct Shape {
    rows: usize,
    columns: usize,
}

impl BlockStore {
    pub fn new(rows: usize, columns: usize, blocks: usize, precision: Precision) -> Self {
        // A column is read in whole packs, which run past the last block.
        let length = rows * columns * blocks + LANES;
        let entries = match precision {
            Precision::Single => Entries::Single { entries: vec![0.0; length], scales: vec![0.0; blocks] },
            Precision::Double => Entries::Double(vec![0.0; length]),
        };
        Self { shape: Shape { rows, columns }, entries }
    }

    /// Stores a block from its entries by columns.
    pub fn set(&mut self, block: u32, values: &[f64]) {
        let span = self.span(block);
        match &mut self.entries {
            Entries::Double(entries) => entries[span].copy_from_slice(values),
            Entries::Single { entries, scales } => dispatch!(|_simd| {
                let exponent = values.iter().map(|value| value.to_bits() & f64::INFINITY.to_bits()).fold(0, u64::max);
                // A power of two, so that scaling rounds nothing.
                let scale = f64::from_bits(exponent).max(f64::MIN_POSITIVE);
                scales[block as usize] = scale;
                for (entry, value) in entries[span].iter_mut().zip(values) {
                    let value = value * scale.recip();
                    // Subnormal numbers are slow on some CPUs.
                    *entry = if value.abs() < 1e-30 { 0.0 } else { value as f32 };
                }
            }),
        }
    }

    /// The entries of a block in double precision, by columns.
    pub fn block_mut(&mut self, block: u32) -> &mut [f64] {
        let span = self.span(block);
        let Entries::Double(entries) = &mut self.entries else { unreachable!("rounded blocks are only set") };
        &mut entries[span]
    }

    fn span(&self, block: u32) -> Range<usize> {
        let size = self.shape.rows * self.shape.columns;
        block as usize * size..(block as usize + 1) * size
    }

    /// `out += factor * Σ block * x[column]` over the (column, block) pairs; `x` is in pieces of a block's width.
    pub fn add_products(&self, factor: f64, pairs: &[[u32; 2]], x: &[f64], out: &mut [f64]) {
        match &self.entries {
            Entries::Double(entries) => {
                dispatch!(|simd| self.shape.add_products(simd, (entries, |_| factor), pairs, x, out));
            }
            Entries::Single { entries, scales } => {
                dispatch!(|simd| self.shape.add_products(simd, (entries, |k| factor * scales[k]), pairs, x, out));
            }
        }
    }
}

impl Shape {
    #[inline(always)]
    fn add_products<S: Simd, T: Copy + Into<f64>>(
        self,
        simd: S,
        blocks: (&[T], impl Fn(usize) -> f64 + Copy),
        pairs: &[[u32; 2]],
        x: &[f64],
        out: &mut [f64],
    ) {
        let mut row = 0;
        while row < self.rows {
            let out = &mut out[row..self.rows];
            row += match out.len().div_ceil(LANES) {
                1 => self.strip::<S, T, 1, 4>(simd, blocks, pairs, x, row, out),
                2 => self.strip::<S, T, 2, 3>(simd, blocks, pairs, x, row, out),
                3 => self.strip::<S, T, 3, 2>(simd, blocks, pairs, x, row, out),
                4 | 7 | 8 => self.strip::<S, T, 4, 1>(simd, blocks, pairs, x, row, out),
                5 | 9 | 10 | 15 | 20 => self.strip::<S, T, 5, 1>(simd, blocks, pairs, x, row, out),
                _ => self.strip::<S, T, 6, 1>(simd, blocks, pairs, x, row, out),
            };
        }
    }

    /// `W` packs of rows, `U` columns at a time to hide the latency of the additions.
    #[inline(always)]
    fn strip<S: Simd, T: Copy + Into<f64>, const W: usize, const U: usize>(
        self,
        simd: S,
        (entries, factor): (&[T], impl Fn(usize) -> f64),
        pairs: &[[u32; 2]],
        x: &[f64],
        row: usize,
        out: &mut [f64],
    ) -> usize {
        let mut total = [Pack::ZERO; W];
        for &[column, block] in pairs {
            let mut entries = &entries[block as usize * self.rows * self.columns + row..];
            let (groups, rest) = x[column as usize * self.columns..][..self.columns].as_chunks::<U>();
            let mut sums = [[Pack::ZERO; W]; U];
            for group in groups {
                for u in 0..U {
                    add_column(simd, &mut sums[u], group[u], entries);
                    entries = &entries[self.rows.min(entries.len())..];
                }
            }
            for &value in rest {
                add_column(simd, &mut sums[0], value, entries);
                entries = &entries[self.rows.min(entries.len())..];
            }
            let scale = factor(block as usize);
            for sums in sums {
                for w in 0..W {
                    total[w].add_scaled(simd, scale, sums[w]);
                }
            }
        }
        for (out, sum) in out.iter_mut().zip(super::simd::flat(&total)) {
            *out += sum;
        }
        W * LANES
    }
}

#[inline(always)]
fn add_column<S: Simd, T: Copy + Into<f64>, const W: usize>(simd: S, sums: &mut [Pack; W], factor: f64, entries: &[T]) {
    let packs = entries[..W * LANES].as_chunks::<LANES>().0;
    for w in 0..W {
        if w * size_of::<[T; LANES]>() % size_of::<Pack>() == 0 {
            prefetch(&packs[w]);
        }
        sums[w].add_scaled(simd, factor, Pack::widen(&packs[w]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn largest_error(precision: Precision, rows: usize, columns: usize, unit: f64) -> f64 {
        let entry = |block: usize, i: usize, j: usize| unit * ((block + 3 * i + 7 * j * j) as f64).sin();
        let mut store = BlockStore::new(rows, columns, 2, precision);
        for block in 0..2 {
            let values: Vec<_> = (0..rows * columns).map(|k| entry(block, k % rows, k / rows)).collect();
            store.set(block as u32, &values);
        }
        let x: Vec<_> = (0..3 * columns).map(|j| (j as f64).cos()).collect();
        let mut out = vec![unit; rows];
        store.add_products(-1.0, &[[2, 0], [0, 1]], &x, &mut out);
        let exact = |i| (0..columns).map(|j| entry(0, i, j) * x[2 * columns + j] + entry(1, i, j) * x[j]).sum::<f64>();
        (0..rows).map(|i| (out[i] - unit + exact(i)).abs() / unit).fold(0.0, f64::max)
    }

    #[test]
    fn products_are_right_for_any_shape_and_unit() {
        for (rows, columns) in [(1, 1), (3, 45), (45, 3), (15, 15), (21, 21), (28, 28), (57, 57), (153, 153)] {
            for unit in [1e-60, 1.0, 1e60] {
                assert!(largest_error(Precision::Double, rows, columns, unit) < 1e-12);
                assert!(largest_error(Precision::Single, rows, columns, unit) < 3e-6);
            }
        }
    }
}
