//! Dense blocks in 16-bit whole numbers, with a scale for each row. Their products are good to four or five digits.

use pulp::Simd;

use super::pages::Pages;
use super::simd::{LANES, Pack, ROUNDER, Singles, add_widened, dispatch, fetch, prefetch};
use super::sparse::Term;

/// A row's largest entry, with room for the rounding that is carried along it.
const LARGEST: f64 = 32_000.0;
/// Rows below this share of a block's largest, and entries of a vector below this, would make subnormal numbers, which
/// are slow on some CPUs.
const NEGLIGIBLE: f64 = 1e-20;
/// About one latency of the memory.
const TERMS_AHEAD: usize = 6;
/// The rows in a vector of sums.
const BAND: usize = 2 * LANES;
/// A tile reads whole bands, which run past a column's end and may run past the last block.
const PADDING: usize = 4 * BAND;

/// Each block has its columns, and then its rows' scales: `f32` in two entries each, with zeros up to whole packs.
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
        let stride = rows * columns + 2 * rows.next_multiple_of(LANES);
        Self { rows, columns, stride, entries: Pages::zeros(stride * blocks + PADDING), units: vec![0.0; blocks] }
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

    pub fn entries_of(&self, block: usize) -> &[i16] {
        &self.entries[block * self.stride..][..self.stride]
    }

    /// The entries from the start of a block, and its unit.
    #[inline(always)]
    pub fn block(&self, block: usize) -> (&[i16], f64) {
        (&self.entries[block * self.stride..], self.units[block])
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
        let (rows, columns) = (self.rows, self.columns);
        let mut singles = vec![0.0; columns.next_multiple_of(LANES)];
        macro_rules! in_tiles_of {
            ($bands:literal, $sets:literal) => {
                dispatch!(|simd| for (k, term) in terms.iter().enumerate() {
                    // Faces that are swept together lie far apart, so the hardware cannot foresee their vectors.
                    if let Some(ahead) = terms.get(k + TERMS_AHEAD) {
                        let x = x.as_ptr().wrapping_add(ahead.column as usize * columns);
                        [0, LANES, columns - 1].into_iter().for_each(|entry| fetch(x.wrapping_add(entry)));
                    }
                    narrow(&x[term.column as usize * columns..], &mut singles);
                    let ((block, unit), out) = (find(term.block), &mut out[term.row as usize * rows..]);
                    for first in (0..rows).step_by($bands * BAND) {
                        let sums = tile::<_, $bands, $sets>(simd, (&block[first..], rows), &singles[..columns]);
                        let scales = &block[rows * columns..][2 * first..2 * rows.next_multiple_of(LANES)];
                        add_scaled(sums.as_flattened(), scales, factor * unit, &mut out[first..]);
                    }
                })
            };
        }
        // The sums of a tile fit in eight registers of AVX2.
        match rows.div_ceil(BAND) {
            1 => in_tiles_of!(1, 4),
            2 => in_tiles_of!(2, 2),
            bands if bands.next_multiple_of(3) < bands.next_multiple_of(4) => in_tiles_of!(3, 1),
            _ => in_tiles_of!(4, 1),
        }
    }
}

#[inline(always)]
fn first_pack<T>(values: &[T]) -> &[T; LANES] {
    values.first_chunk().expect("a pack follows the last entry")
}

/// Rounds as many of `x` as `singles` has room for, which is whole packs.
#[inline(always)]
fn narrow(x: &[f64], singles: &mut [f32]) {
    let round = |x: f64| (x + NEGLIGIBLE) as f32;
    match x.get(..singles.len()) {
        Some(x) => {
            for (singles, x) in singles.as_chunks_mut::<LANES>().0.iter_mut().zip(x.as_chunks::<LANES>().0) {
                *singles = x.map(round);
            }
        }
        None => singles.iter_mut().zip(x).for_each(|(single, &x)| *single = round(x)),
    }
}

/// `W` bands of rows times x, for a block that is given from the first of them. `U` sets of sums hide the latency of the
/// additions.
#[inline(always)]
fn tile<S: Simd, const W: usize, const U: usize>(
    simd: S,
    (mut block, rows): (&[i16], usize),
    x: &[f32],
) -> [Singles; W] {
    let (mut sums, (groups, rest)) = ([[[0.0; BAND]; W]; U], x.as_chunks::<U>());
    for x in groups {
        let columns = &block[..(U - 1) * rows + W * BAND];
        (0..(U * W).div_ceil(2))
            .for_each(|line| prefetch(columns.as_ptr().wrapping_byte_add(line * size_of::<Pack>())));
        for u in 0..U {
            add_column(simd, &mut sums[u], x[u], &columns[u * rows..]);
        }
        block = &block[U * rows..];
    }
    for &x in rest {
        prefetch(block.as_ptr());
        add_column(simd, &mut sums[0], x, block);
        block = &block[rows..];
    }
    prefetch(block.as_ptr().wrapping_add(BAND));
    let mut total = sums[0];
    for sums in &sums[1..] {
        total.as_flattened_mut().iter_mut().zip(sums.as_flattened()).for_each(|(total, sum)| *total += sum);
    }
    total
}

#[inline(always)]
fn add_column<S: Simd, const W: usize>(simd: S, sums: &mut [Singles; W], x: f32, column: &[i16]) {
    let column = column[..W * BAND].as_chunks::<BAND>().0;
    for w in 0..W {
        add_widened(simd, &mut sums[w], x, column[w]);
    }
}

/// Adds each row's sum times its scale to `out`. Beyond the last row the scales are zero.
#[inline(always)]
fn add_scaled(sums: &[f32], scales: &[i16], factor: f64, mut out: &mut [f64]) {
    for (sums, &scales) in sums.as_chunks::<LANES>().0.iter().zip(scales.as_chunks::<{ 2 * LANES }>().0) {
        let terms = Pack::widen(sums) * Pack::widen::<f32>(&bytemuck::cast(scales)) * factor;
        let Some(values) = out.first_chunk_mut() else {
            return out.iter_mut().zip(terms.0).for_each(|(value, term)| *value += term);
        };
        *values = (Pack(*values) + terms).0;
        out = &mut out[LANES..];
    }
}
