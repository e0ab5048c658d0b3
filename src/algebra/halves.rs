//! Dense blocks in 16-bit whole numbers, with a scale for each row. Their products are good to four or five digits.

use pulp::Simd;

use super::pages::Pages;
use super::simd::{LANES, Pack, ROUNDER, add_widened, dispatch, fetch, prefetch};
use super::sparse::Term;

/// A row's largest entry, with room for the rounding that is carried along it.
const LARGEST: f64 = 32_000.0;
/// Rows below this share of a block's largest, and entries of a vector below this, would make subnormal numbers, which
/// are slow on some CPUs.
const NEGLIGIBLE: f64 = 1e-20;
/// About one latency of the memory.
const TERMS_AHEAD: usize = 6;

/// Each block has its columns, and then its rows' scales: `f32` in two entries each, with zeros up to whole tiles.
pub(super) struct Halves {
    rows: usize,
    columns: usize,
    stride: usize,
    entries: Pages<i16>,
    /// Each block has its own, so that no unit overflows.
    units: Vec<f64>,
}

impl Halves {
    pub fn new(rows: usize, columns: usize, blocks: usize) -> Self {
        let stride = rows * columns + 2 * rows.next_multiple_of(tile_packs(rows) * LANES);
        Self { rows, columns, stride, entries: Pages::zeros(stride * blocks), units: vec![0.0; blocks] }
    }

    /// From entries by columns, which are followed by a pack of any finite numbers.
    pub fn set(&mut self, block: usize, values: &[f64]) {
        let (rows, columns, stride) = (self.rows, self.columns, self.stride);
        let (entries, unit) = (&mut self.entries[block * stride..][..stride], &mut self.units[block]);
        dispatch!(|_simd| {
            let (packs, rest) = values[..rows * columns].as_chunks::<LANES>();
            let largest = packs.iter().fold(
                Pack::ZERO,
                #[inline(always)]
                |largest, &pack| largest.max(Pack(pack).abs()),
            );
            let largest =
                largest.0.iter().chain(rest).fold(f64::MIN_POSITIVE, |a, b| if b.abs() > a { b.abs() } else { a });
            *unit = f64::from_bits(largest.to_bits() & f64::INFINITY.to_bits());
            let per_unit = unit.recip();
            // The last pack of a column runs into the next one, so those are written first.
            for row in (0..rows).step_by(LANES).rev() {
                let (mut largest, mut total) = (Pack::ZERO, Pack::ZERO);
                for j in 0..columns {
                    let entries = Pack(*first_pack(&values[j * rows + row..])) * per_unit;
                    (largest, total) = (largest.max(entries.abs()), total + entries);
                }
                // A scale that divides its row's sum keeps the product with a constant. Otherwise rounding would leave
                // a residual in proportion to u, which on a fine mesh is far larger than the sources.
                let least = largest.max(Pack::splat(NEGLIGIBLE)) * LARGEST.recip();
                let steps = total.abs() / least + (ROUNDER - 1.0) - ROUNDER;
                let scales = total.abs().over(steps).max(least).0.map(|scale| scale as f32);
                let inverse = Pack::splat(1.0) / Pack::widen(&scales);
                // The sums along a row are rounded, not its entries.
                let (mut sum, mut rounded) = (Pack::ZERO, Pack::splat(ROUNDER));
                for j in 0..columns {
                    sum += Pack(*first_pack(&values[j * rows + row..])) * per_unit * inverse;
                    let before = std::mem::replace(&mut rounded, sum + ROUNDER);
                    let steps: [i16; LANES] =
                        std::array::from_fn(|k| rounded.0[k].to_bits().wrapping_sub(before.0[k].to_bits()) as i16);
                    entries[j * rows + row..][..LANES].copy_from_slice(&steps);
                }
                let scales: [f32; LANES] = std::array::from_fn(|k| if row + k < rows { scales[k] } else { 0.0 });
                entries[rows * columns + 2 * row..][..2 * LANES].copy_from_slice(bytemuck::cast_slice(&scales));
            }
        });
    }

    /// The entries of a block, and its unit.
    #[inline(always)]
    pub fn block(&self, block: usize) -> (&[i16], f64) {
        (&self.entries[block * self.stride..][..self.stride], self.units[block])
    }

    /// `out[row] += factor * block * x[column]` for each term, in single precision. x is of the order of one.
    pub fn add_products<'a>(
        &self,
        find: impl Fn(u32) -> (&'a [i16], f64),
        factor: f64,
        terms: &[Term],
        x: &[f64],
        out: &mut [f64],
    ) {
        macro_rules! in_tiles_of {
            ($packs:literal) => {
                dispatch!(|simd| for (k, term) in terms.iter().enumerate() {
                    // Faces that are swept together lie far apart, so the hardware cannot foresee their vectors.
                    if let Some(ahead) = terms.get(k + TERMS_AHEAD) {
                        let x = x.as_ptr().wrapping_add(ahead.column as usize * self.columns);
                        [0, LANES, self.columns - 1].into_iter().for_each(|entry| fetch(x.wrapping_add(entry)));
                    }
                    let ((block, unit), rows) = (find(term.block), self.rows);
                    let x = &x[term.column as usize * self.columns..][..self.columns];
                    let (out, mut row) = (&mut out[term.row as usize * rows..], 0);
                    while row < rows {
                        add_tile::<_, $packs>(simd, (&block[row..], rows, row), factor * unit, x, &mut out[row..]);
                        row += $packs * LANES;
                    }
                })
            };
        }
        match tile_packs(self.rows) {
            1 => in_tiles_of!(1),
            2 => in_tiles_of!(2),
            3 => in_tiles_of!(3),
            4 => in_tiles_of!(4),
            _ => in_tiles_of!(6),
        }
    }
}

/// The packs of rows whose sums stay in registers.
fn tile_packs(rows: usize) -> usize {
    match rows.div_ceil(LANES) {
        packs @ 1..=4 => packs,
        packs if packs.next_multiple_of(4) < packs.next_multiple_of(6) => 4,
        _ => 6,
    }
}

#[inline(always)]
fn first_pack<T>(values: &[T]) -> &[T; LANES] {
    values.first_chunk().expect("a pack follows the last entry")
}

/// `W` packs of the rows of a block, which is given from the `first` of them.
#[inline(always)]
fn add_tile<S: Simd, const W: usize>(
    simd: S,
    (mut block, rows, first): (&[i16], usize, usize),
    factor: f64,
    x: &[f64],
    out: &mut [f64],
) {
    let (mut sums, mut others) = ([[0.0_f32; LANES]; W], [[0.0_f32; LANES]; W]);
    let (fours, rest) = x.as_chunks::<4>();
    for x in fours {
        let (columns, x) = (&block[..3 * rows + W * LANES], x.map(|x| (x + NEGLIGIBLE) as f32));
        (0..W).for_each(|line| fetch_ahead(columns, line));
        for j in 0..4 {
            // Where the registers allow it, two sets of sums hide the latency of the additions.
            let sums = if W <= 4 && j % 2 == 1 { &mut others } else { &mut sums };
            add_column(simd, sums, x[j], &columns[j * rows..]);
        }
        block = &block[4 * rows..];
    }
    for &x in rest {
        (0..W.div_ceil(4)).for_each(|line| fetch_ahead(block, line));
        add_column(simd, &mut sums, (x + NEGLIGIBLE) as f32, block);
        block = &block[rows..];
    }
    let scales = block[first..][..2 * W * LANES].as_chunks::<{ 2 * LANES }>().0;
    for w in 0..W {
        (0..LANES).for_each(|k| sums[w][k] += others[w][k]);
        let scales: [f32; LANES] = bytemuck::cast(scales[w]);
        // Beyond the last row the scales are zero.
        let (out, terms) = (out.get_mut(w * LANES..).unwrap_or_default(), Pack::widen(&sums[w]) * Pack::widen(&scales));
        match out.first_chunk_mut() {
            Some(values) => *values = (Pack(*values) + terms * factor).0,
            None => out.iter_mut().zip(terms.0).for_each(|(value, term)| *value += factor * term),
        }
    }
}

#[inline(always)]
fn add_column<S: Simd, const W: usize>(simd: S, sums: &mut [[f32; LANES]; W], x: f32, column: &[i16]) {
    let column = column[..W * LANES].as_chunks::<LANES>().0;
    for w in 0..W {
        add_widened(simd, &mut sums[w], x, column[w]);
    }
}

#[inline(always)]
fn fetch_ahead(entries: &[i16], line: usize) {
    prefetch(entries.as_ptr().wrapping_byte_add(line * size_of::<Pack>()));
}
