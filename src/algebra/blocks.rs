//! Block-sparse matrices whose blocks may be shared and may be kept in fewer digits.
//!
//! Blocks in single precision still compute in double, so their product is linear to round-off.

use std::ops::Range;
use std::sync::Arc;

use pulp::Simd;

use super::halves::Halves;
use super::pages::Pages;
use super::simd::{LANES, Pack, dispatch, fetch, prefetch};
use super::sparse::Term;

/// Less than this is stored as zero, since subnormal numbers are slow on some CPUs.
const SMALLEST_SINGLE: f64 = 1e-30;

/// How entries are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Half,
    Single,
    Double,
}

impl Precision {
    /// Of one entry.
    pub fn bytes(self) -> f64 {
        match self {
            // With the rows' scales, in a block of middling size.
            Self::Half => 2.3,
            Self::Single => 4.0,
            Self::Double => 8.0,
        }
    }

    pub fn at_least_single(self) -> Self {
        if self == Self::Half { Self::Single } else { self }
    }
}

enum Entries {
    Half(Halves),
    /// Each block has its own scale, so that no unit overflows.
    Single {
        entries: Pages<f32>,
        scales: Vec<f64>,
    },
    Double(Pages<f64>),
}

/// Dense blocks of one shape, by columns and back to back.
pub struct BlockStore {
    shape: Shape,
    entries: Entries,
    /// If the blocks lie in other stores: the store of each, and its number there.
    borrowed: Vec<(Arc<BlockStore>, u32)>,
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
            Precision::Half => Entries::Half(Halves::new(rows, columns, blocks)),
            Precision::Single => Entries::Single { entries: Pages::zeros(length), scales: vec![0.0; blocks] },
            Precision::Double => Entries::Double(Pages::zeros(length)),
        };
        Self { shape: Shape { rows, columns }, entries, borrowed: Vec::new() }
    }

    /// A store that only reads blocks of others, which have the shape and precision of this one.
    pub fn borrowing(&self, borrowed: Vec<(Arc<Self>, u32)>) -> Self {
        let precision = match self.entries {
            Entries::Half(_) => Precision::Half,
            Entries::Single { .. } => Precision::Single,
            Entries::Double(_) => Precision::Double,
        };
        Self { borrowed, ..Self::new(self.shape.rows, self.shape.columns, 0, precision) }
    }

    /// Starts to fetch the memory of a block that is about to be set. Blocks are set in no order that the hardware foresees.
    pub fn foresee(&self, block: u32) {
        let bytes: &[u8] = match &self.entries {
            Entries::Half(halves) => bytemuck::cast_slice(halves.entries_of(block as usize)),
            Entries::Single { entries, .. } => bytemuck::cast_slice(&entries[self.span(block)]),
            Entries::Double(entries) => bytemuck::cast_slice(&entries[self.span(block)]),
        };
        bytes.iter().step_by(size_of::<Pack>()).for_each(|byte| fetch(byte));
    }

    /// Stores a block from its entries by columns, in half precision followed by a pack of any finite numbers.
    pub fn set(&mut self, block: u32, values: &[f64]) {
        let span = self.span(block);
        match &mut self.entries {
            Entries::Half(halves) => halves.set(block as usize, values),
            Entries::Double(entries) => entries[span.clone()].copy_from_slice(&values[..span.len()]),
            Entries::Single { entries, scales } => dispatch!(|_simd| {
                let exponent = values[..span.len()]
                    .iter()
                    .map(|value| value.to_bits() & f64::INFINITY.to_bits())
                    .fold(0, u64::max);
                // A power of two, so that scaling rounds nothing.
                let scale = f64::from_bits(exponent).max(f64::MIN_POSITIVE);
                scales[block as usize] = scale;
                for (entry, value) in entries[span].iter_mut().zip(values) {
                    let value = value * scale.recip();
                    *entry = if value.abs() < SMALLEST_SINGLE { 0.0 } else { value as f32 };
                }
            }),
        }
    }

    /// After [`Self::set`] with these `values`, makes the block's product with one vector nearly exact again: what
    /// rounding took from a row goes to one of its small entries, which has the digits for it.
    pub fn keep_product(&mut self, block: u32, values: &[f64], vector: &[f64]) {
        let (span, Shape { rows, columns }) = (self.span(block), self.shape);
        let Entries::Single { entries, scales } = &mut self.entries else { return };
        let (entries, scale) = (&mut entries[span], scales[block as usize]);
        // An entry that meets a small factor would have to change by much.
        let least = 0.25 * vector.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
        for row in 0..rows {
            let entry = |j: usize| f64::from(entries[j * rows + row]);
            let lost: f64 = (0..columns).map(|j| (values[j * rows + row] / scale - entry(j)) * vector[j]).sum();
            let candidates = (0..columns).filter(|&j| vector[j].abs() > least);
            if let Some(j) = candidates.min_by(|&a, &b| entry(a).abs().total_cmp(&entry(b).abs())) {
                let mended = entry(j) + lost / vector[j];
                entries[j * rows + row] = if mended.abs() < SMALLEST_SINGLE { 0.0 } else { mended as f32 };
            }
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

    /// `out[row] += factor * block * x[column]` for each term. Terms in a row that have one block load it once.
    pub fn add_products(&self, factor: f64, terms: &[Term], x: &[f64], out: &mut [f64]) {
        let (shape, size) = (self.shape, self.shape.rows * self.shape.columns);
        match &self.entries {
            Entries::Half(own) => {
                let find = inlined(
                    #[inline(always)]
                    |block: u32| match self.lender(block) {
                        None => own.block(block as usize),
                        Some((Entries::Half(halves), block)) => halves.block(block),
                        Some(_) => unreachable!("a lender has the same precision"),
                    },
                );
                own.add_products(find, factor, terms, x, out);
            }
            Entries::Double(own) => {
                let own = &own[..];
                let find = inlined(
                    #[inline(always)]
                    |block: u32| match self.lender(block) {
                        None => (&own[block as usize * size..], factor),
                        Some((Entries::Double(entries), block)) => (&entries[block * size..], factor),
                        Some(_) => unreachable!("a lender has the same precision"),
                    },
                );
                dispatch!(by_width | simd | shape.add_products(simd, find, terms, x, out));
            }
            Entries::Single { entries: own, scales } => {
                let own = &own[..];
                let find = inlined(
                    #[inline(always)]
                    |block: u32| match self.lender(block) {
                        None => (&own[block as usize * size..], factor * scales[block as usize]),
                        Some((Entries::Single { entries, scales }, block)) => {
                            (&entries[block * size..], factor * scales[block])
                        }
                        Some(_) => unreachable!("a lender has the same precision"),
                    },
                );
                dispatch!(by_width | simd | shape.add_products(simd, find, terms, x, out));
            }
        }
    }

    #[inline(always)]
    fn lender(&self, block: u32) -> Option<(&Entries, usize)> {
        self.borrowed.get(block as usize).map(|(store, block)| (&store.entries, *block as usize))
    }
}

/// Only a closure that is an argument can have attributes.
#[inline(always)]
fn inlined<F>(closure: F) -> F {
    closure
}

impl Shape {
    #[inline(always)]
    fn add_products<'a, S: Simd, T: Copy + Into<f64> + 'a>(
        self,
        simd: S,
        find: impl Fn(u32) -> (&'a [T], f64),
        mut terms: &[Term],
        x: &[f64],
        out: &mut [f64],
    ) {
        while let Some(&Term { block, .. }) = terms.first() {
            let alike = terms.iter().take(4).take_while(|term| term.block == block).count();
            let (entries, factor) = find(block);
            let tile = Tile { simd, shape: self, entries, factor, terms, x };
            // The sums, a column's entries and the factors must fit in sixteen registers of half a pack.
            let (mut row, is_wide) = (0, S::F64_LANES == LANES);
            while row < self.rows {
                row += match (alike, (self.rows - row).div_ceil(LANES)) {
                    (4, 3 | 5..) if is_wide => tile.add::<4, 3, 1>(row, out),
                    (4, 2..) if is_wide => tile.add::<4, 2, 1>(row, out),
                    (4, _) => tile.add::<4, 1, 1>(row, out),
                    (2.., 2..) => tile.add::<2, 2, 1>(row, out),
                    (2.., _) => tile.add::<2, 1, 2>(row, out),
                    (_, 1) => tile.add::<1, 1, 3>(row, out),
                    (_, 2) => tile.add::<1, 2, 2>(row, out),
                    (_, 3 | 5) => tile.add::<1, 3, 1>(row, out),
                    (_, 4 | 7 | 8) => tile.add::<1, 4, 1>(row, out),
                    _ => tile.add::<1, 6, 1>(row, out),
                };
            }
            terms = &terms[1 << alike.ilog2()..];
        }
    }
}

/// One block and the first few of `terms`, which have it.
struct Tile<'a, S, T> {
    simd: S,
    shape: Shape,
    entries: &'a [T],
    factor: f64,
    terms: &'a [Term],
    x: &'a [f64],
}

impl<S: Simd, T: Copy + Into<f64>> Tile<'_, S, T> {
    /// `W` packs of rows of `N` terms, `U` columns at a time to hide the latency of the additions. Gives the rows done.
    #[inline(always)]
    fn add<const N: usize, const W: usize, const U: usize>(&self, row: usize, out: &mut [f64]) -> usize {
        let Self { simd, shape: Shape { rows, columns }, factor, terms, x, .. } = *self;
        let mut vectors = [x; N];
        for n in 0..N {
            vectors[n] = &x[terms[n].column as usize * columns..][..columns];
        }
        let (mut sums, whole) = ([[[Pack::ZERO; W]; N]; U], columns - columns % U);
        for first in (0..columns / U).map(|group| group * U) {
            for (u, sums) in sums.iter_mut().enumerate() {
                self.add_column(sums, &vectors, row, first + u);
            }
        }
        for column in whole..columns {
            self.add_column(&mut sums[0], &vectors, row, column);
        }
        for n in 0..N {
            let (packs, rest) = out[terms[n].row as usize * rows..][row..rows].as_chunks_mut::<LANES>();
            for w in 0..W {
                let mut sum = sums[0][n][w];
                sums[1..].iter().for_each(|other| sum.add_scaled(simd, 1.0, other[n][w]));
                if let Some(values) = packs.get_mut(w) {
                    let mut total = Pack(*values);
                    total.add_scaled(simd, factor, sum);
                    *values = total.0;
                } else {
                    rest.iter_mut().zip(sum.0).for_each(|(value, sum)| *value += factor * sum);
                }
            }
        }
        W * LANES
    }

    #[inline(always)]
    fn add_column<const N: usize, const W: usize>(
        &self,
        sums: &mut [[Pack; W]; N],
        x: &[&[f64]; N],
        row: usize,
        column: usize,
    ) {
        let packs = self.entries[column * self.shape.rows + row..][..W * LANES].as_chunks::<LANES>().0;
        for w in 0..W {
            // A block that stands alone most likely comes from memory.
            if N == 1 && (w * size_of::<[T; LANES]>()).is_multiple_of(size_of::<Pack>()) {
                prefetch(&packs[w]);
            }
            let entries = Pack::widen(&packs[w]);
            for n in 0..N {
                sums[n][w].add_scaled(self.simd, x[n][column], entries);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::simd::at_each_width;
    use super::*;

    const TERMS: u32 = 11;

    fn largest_error(precision: Precision, rows: usize, columns: usize, unit: f64) -> f64 {
        let entry = |block: usize, i: usize, j: usize| unit * ((block + 3 * i + 7 * j * j) as f64).sin();
        let mut store = BlockStore::new(rows, columns, 2, precision);
        for block in 0..2 {
            let values: Vec<_> = (0..rows * columns + LANES).map(|k| entry(block, k % rows, k / rows)).collect();
            store.set(block as u32, &values);
        }
        let x: Vec<_> = (0..3 * columns).map(|j| (j as f64).cos()).collect();
        // One block on each row, which takes every size of tile, then the other on the first row.
        let terms = (0..TERMS).map(|row| Term { row, column: row % 3, block: 0 });
        let terms: Vec<_> = terms.chain([Term { row: 0, column: 2, block: 1 }]).collect();
        let mut out = vec![unit; TERMS as usize * rows];
        store.add_products(-1.0, &terms, &x, &mut out);
        for (Term { row, column, block }, i) in terms.into_iter().flat_map(|term| (0..rows).map(move |i| (term, i))) {
            let products = (0..columns).map(|j| entry(block as usize, i, j) * x[column as usize * columns + j]);
            out[row as usize * rows + i] += products.sum::<f64>();
        }
        out.iter().map(|value| (value / unit - 1.0).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn a_rounded_block_can_keep_one_product() {
        let values: Vec<_> =
            (0..20 * 20_i32).map(|k| f64::from(k).sin() * 0.5_f64.powi((k % 20 - k / 20).abs())).collect();
        let (vector, mut store) =
            (Vec::from_iter((0..20).map(|j| f64::from(j % 3))), BlockStore::new(20, 20, 1, Precision::Single));
        let error = |store: &BlockStore| {
            let mut out: Vec<f64> = (0..20).map(|i| (0..20).map(|j| values[20 * j + i] * vector[j]).sum()).collect();
            store.add_products(-1.0, &[Term { row: 0, column: 0, block: 0 }], &vector, &mut out);
            out.iter().map(|x| x.abs()).fold(0.0, f64::max)
        };
        store.set(0, &values);
        assert!(error(&store) > 1e-8);
        store.keep_product(0, &values, &vector);
        assert!(error(&store) < 3e-10, "{}", error(&store));
    }

    #[test]
    fn half_precision_keeps_the_product_with_a_constant() {
        let values = Vec::from_iter((0..15 * 15 + LANES).map(|k| (k as f64).sqrt().sin()));
        let (mut store, mut out) = (BlockStore::new(15, 15, 1, Precision::Half), [0.0; 15]);
        store.set(0, &values);
        store.add_products(1.0, &[Term { row: 0, column: 0, block: 0 }], &[1.0; 15], &mut out);
        for (i, found) in out.into_iter().enumerate() {
            assert!((found - (0..15).map(|j| values[15 * j + i]).sum::<f64>()).abs() < 3e-7, "row {i}");
        }
    }

    #[test]
    fn products_are_right_for_any_shape_and_unit() {
        at_each_width(|| {
            for (rows, columns) in [(1, 1), (3, 45), (45, 3), (15, 15), (21, 21), (28, 28), (57, 57), (153, 153)] {
                for unit in [1e-60, 1.0, 1e60] {
                    assert!(largest_error(Precision::Double, rows, columns, unit) < 1e-12);
                    assert!(largest_error(Precision::Single, rows, columns, unit) < 3e-6);
                    assert!(largest_error(Precision::Half, rows, columns, unit) < 5e-4);
                }
            }
        });
    }
}
