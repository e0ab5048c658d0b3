//! Block-sparse matrices whose blocks may be shared and may be kept in single precision.
//!
//! The arithmetic is always in double precision, so a product is linear to round-off however the blocks are stored.

use std::array::from_fn;

use bytemuck::Pod;
use pulp::Simd;

use super::simd::{LANES, Pack, prefetch};

/// How far ahead of a product its entries are fetched, in bytes: about one memory latency of work.
const PREFETCH_DISTANCE: usize = 2048;

/// A type in which entries are kept.
pub trait Entry: Pod + Into<f64> + Send + Sync {
    /// The nearest entry to a number of size at most one.
    fn round(value: f64) -> Self;
}

impl Entry for f64 {
    #[inline(always)]
    fn round(value: f64) -> Self {
        value
    }
}

impl Entry for f32 {
    #[inline(always)]
    fn round(value: f64) -> Self {
        // Subnormal numbers are slow on some CPUs.
        if value.abs() < 1e-30 { 0.0 } else { value as f32 }
    }
}

/// Dense blocks of one shape, by columns and back to back. Each has its own scale, so no unit overflows an `f32`.
pub struct BlockStore<T> {
    rows: usize,
    columns: usize,
    entries: Vec<T>,
    scales: Vec<f64>,
}

impl<T: Entry> BlockStore<T> {
    pub fn new(rows: usize, columns: usize, blocks: usize) -> Self {
        // A column is read in whole packs, which run past the last block.
        let entries = vec![T::zeroed(); rows * columns * blocks + LANES];
        Self { rows, columns, entries, scales: vec![0.0; blocks] }
    }

    /// Stores a block from its entries by columns.
    #[inline(always)]
    pub fn set(&mut self, block: u32, values: &[f64]) {
        let (packs, rest) = values.as_chunks::<LANES>();
        let lanes = packs.iter().fold(Pack::ZERO, |largest, &pack| largest.max(Pack(pack).abs()));
        let largest = lanes.0.iter().chain(rest).fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
        // A power of two, so that scaling rounds nothing.
        let scale = f64::from_bits(largest.to_bits() & f64::INFINITY.to_bits()) * 2.0;
        self.scales[block as usize] = scale;
        let (size, inverse) = (self.rows * self.columns, scale.recip());
        for (entry, &value) in self.entries[block as usize * size..][..size].iter_mut().zip(values) {
            *entry = T::round(value * inverse);
        }
    }

    /// `out += factor * Σ block * x[column]` over the (column, block) pairs; `x` is in pieces of a block's width.
    #[inline(always)]
    pub fn add_products<S: Simd>(&self, simd: S, factor: f64, pairs: &[[u32; 2]], x: &[f64], out: &mut [f64]) {
        let mut row = 0;
        while row < self.rows {
            let out = &mut out[row..self.rows];
            row += match out.len().div_ceil(LANES) {
                1 => self.strip::<S, 1, 4>(simd, factor, pairs, x, row, out),
                2 => self.strip::<S, 2, 3>(simd, factor, pairs, x, row, out),
                3 => self.strip::<S, 3, 2>(simd, factor, pairs, x, row, out),
                4 | 7 | 8 => self.strip::<S, 4, 1>(simd, factor, pairs, x, row, out),
                5 | 9 | 10 | 15 | 20 => self.strip::<S, 5, 1>(simd, factor, pairs, x, row, out),
                _ => self.strip::<S, 6, 1>(simd, factor, pairs, x, row, out),
            };
        }
    }

    /// `W` packs of rows, `U` columns at a time to hide the latency of the additions.
    #[inline(always)]
    fn strip<S: Simd, const W: usize, const U: usize>(
        &self,
        simd: S,
        factor: f64,
        pairs: &[[u32; 2]],
        x: &[f64],
        row: usize,
        out: &mut [f64],
    ) -> usize {
        let mut total = [Pack::ZERO; W];
        for &[column, block] in pairs {
            let mut entries = &self.entries[block as usize * self.rows * self.columns + row..];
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
            let scale = factor * self.scales[block as usize];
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
fn add_column<S: Simd, T: Entry, const W: usize>(simd: S, sums: &mut [Pack; W], factor: f64, entries: &[T]) {
    let packs = entries[..W * LANES].as_chunks::<LANES>().0;
    for w in 0..W {
        if w * size_of::<[T; LANES]>() % size_of::<Pack>() == 0 {
            prefetch(&packs[w], PREFETCH_DISTANCE);
        }
        sums[w].add_scaled(simd, factor, Pack(from_fn(|lane| packs[w][lane].into())));
    }
}

/// For each block row, its (block column, block) pairs.
#[derive(Clone, Debug)]
pub struct BlockRows {
    starts: Vec<u32>,
    pairs: Vec<[u32; 2]>,
}

impl Default for BlockRows {
    fn default() -> Self {
        Self { starts: vec![0], pairs: Vec::new() }
    }
}

impl BlockRows {
    pub fn push_row(&mut self, pairs: impl IntoIterator<Item = [u32; 2]>) {
        self.pairs.extend(pairs);
        self.starts.push(self.pairs.len() as u32);
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[[u32; 2]] {
        &self.pairs[self.starts[row] as usize..self.starts[row + 1] as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::super::dispatch;
    use super::*;

    fn largest_error<T: Entry>(rows: usize, columns: usize, unit: f64) -> f64 {
        let entry = |block: usize, i: usize, j: usize| unit * ((block + 3 * i + 7 * j * j) as f64).sin();
        let mut store = BlockStore::<T>::new(rows, columns, 2);
        for block in 0..2 {
            let values: Vec<_> = (0..rows * columns).map(|k| entry(block, k % rows, k / rows)).collect();
            store.set(block as u32, &values);
        }
        let x: Vec<_> = (0..3 * columns).map(|j| (j as f64).cos()).collect();
        let mut out = vec![unit; rows];
        dispatch!(|simd| store.add_products(simd, -1.0, &[[2, 0], [0, 1]], &x, &mut out));
        let exact = |i| (0..columns).map(|j| entry(0, i, j) * x[2 * columns + j] + entry(1, i, j) * x[j]).sum::<f64>();
        (0..rows).map(|i| (out[i] - unit + exact(i)).abs() / unit).fold(0.0, f64::max)
    }

    #[test]
    fn products_are_right_for_any_shape_and_unit() {
        for (rows, columns) in [(1, 1), (3, 45), (45, 3), (15, 15), (21, 21), (28, 28), (57, 57), (153, 153)] {
            for unit in [1e-60, 1.0, 1e60] {
                assert!(largest_error::<f64>(rows, columns, unit) < 1e-12);
                assert!(largest_error::<f32>(rows, columns, unit) < 3e-6);
            }
        }
    }
}
