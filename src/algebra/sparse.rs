//! Compressed sparse rows, applied to a panel: a few vectors side by side, one in each lane.

use std::ops::Range;

use pulp::Simd;

use super::simd::{LANES, Pack, dispatch, prefetch};
use super::table::Table;

/// The most vectors in a panel. More would spill the row sums from the registers and the panel from the first cache.
pub const PANEL_COLUMNS: usize = 4 * LANES;

/// One block at its place in a matrix. Rows and columns count blocks.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub row: u32,
    pub column: u32,
    pub block: u32,
}

/// Which entries of a matrix are stored. Many matrices share one.
#[derive(Clone, Debug)]
pub struct Pattern {
    starts: Vec<u32>,
    columns: Vec<u32>,
}

impl Default for Pattern {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new() }
    }
}

impl Pattern {
    /// From each row's columns, in any order and with repeats.
    pub fn from_rows(rows: impl IntoIterator<Item = Vec<u32>>) -> Self {
        let mut pattern = Self::default();
        for mut row in rows {
            row.sort_unstable();
            row.dedup();
            pattern.push_row(row);
        }
        pattern
    }

    /// Appends a row whose columns ascend.
    pub fn push_row(&mut self, columns: impl IntoIterator<Item = u32>) {
        self.columns.extend(columns);
        self.starts.push(u32::try_from(self.columns.len()).expect("larger matrices are refused by their estimate"));
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    /// The positions of a row's entries.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.spans(row..row + 1)
    }

    #[inline(always)]
    pub fn spans(&self, rows: Range<usize>) -> Range<usize> {
        self.starts[rows.start] as usize..self.starts[rows.end] as usize
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.span(row)]
    }

    /// The pattern of the transpose, and the position that each of its entries has in this one.
    pub fn transposed(&self, columns: usize) -> (Self, Vec<u32>) {
        let mut starts = vec![0; columns + 1];
        self.columns.iter().for_each(|&j| starts[j as usize] += 1);
        (0..columns).for_each(|j| starts[j + 1] += starts[j]);
        let (mut rows, mut positions) = (vec![0; self.entries()], vec![0; self.entries()]);
        for i in (0..self.rows()).rev() {
            for (position, &j) in self.span(i).zip(self.row(i)) {
                starts[j as usize] -= 1;
                let place = starts[j as usize] as usize;
                (rows[place], positions[place]) = (i as u32, position as u32);
            }
        }
        (Self { starts, columns: rows }, positions)
    }

    /// The position of a stored entry.
    pub fn position(&self, row: usize, column: u32) -> usize {
        self.starts[row] as usize + self.row(row).partition_point(|&stored| stored < column)
    }
}

/// A pattern with its values.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub pattern: &'a Pattern,
    pub values: &'a [f64],
}

/// Runs the body with `W` as the number of packs in a panel's rows.
macro_rules! with_width {
    ($width:expr, $w:ident => $body:expr) => {
        match $width {
            1 => with_width!(@ 1, $w, $body),
            2 => with_width!(@ 2, $w, $body),
            3 => with_width!(@ 3, $w, $body),
            4 => with_width!(@ 4, $w, $body),
            width => unreachable!("a panel of {width} packs"),
        }
    };
    (@ $value:literal, $w:ident, $body:expr) => {{
        const $w: usize = $value;
        $body
    }};
}
pub(super) use with_width;

impl<'a> Sparse<'a> {
    /// The (column, value) pairs of a row.
    #[inline(always)]
    pub fn row(self, row: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
        let values = &self.values[self.pattern.span(row)];
        self.pattern.row(row).iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// Every (row, column, value).
    pub fn triplets(self) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        (0..self.pattern.rows()).flat_map(move |i| self.row(i).map(move |(j, value)| (i, j, value)))
    }

    pub fn to_dense(self, columns: usize) -> Table {
        let mut dense = Table::zeros(self.pattern.rows(), columns);
        self.add_columns(1.0, 0..columns, &mut dense);
        dense
    }

    /// `out += factor * self * panel`.
    pub fn add_product(self, factor: f64, panel: &Table, out: &mut Table) {
        with_width!(panel.width(), W => dispatch!(by_width |simd| {
            let (panel, out) = (panel.packs().as_chunks::<W>().0, out.packs_mut().as_chunks_mut::<W>().0);
            for (i, out) in out[..self.pattern.rows()].iter_mut().enumerate() {
                let sums = self.row_product(simd, i, panel);
                for w in 0..W {
                    out[w].add_scaled(simd, factor, sums[w]);
                }
            }
        }));
    }

    /// Adds `factor` times these columns to `out`: the product with a panel of unit vectors.
    pub fn add_columns(self, factor: f64, columns: Range<usize>, out: &mut Table) {
        for i in 0..self.pattern.rows() {
            let (stored, values) = (self.pattern.row(i), &self.values[self.pattern.span(i)]);
            let before = |column: usize| match stored.last() {
                Some(&last) if (1..=last as usize).contains(&column) => stored.partition_point(|&j| j < column as u32),
                _ => stored.len() * usize::from(column > 0),
            };
            let (wanted, target) = (before(columns.start)..before(columns.end), out.values_mut(i));
            for (&j, value) in stored[wanted.clone()].iter().zip(&values[wanted]) {
                target[j as usize - columns.start] += factor * value;
            }
        }
    }

    /// One row times a panel. Where the registers allow it, two sets of sums hide the latency of the additions.
    #[inline(always)]
    pub(super) fn row_product<S: Simd, const W: usize>(self, simd: S, row: usize, panel: &[[Pack; W]]) -> [Pack; W] {
        let span = self.pattern.span(row);
        let (mut columns, mut values) = (&self.pattern.columns[span.clone()], &self.values[span]);
        let mut sums = [Pack::ZERO; W];
        if W * LANES <= 4 * S::F64_LANES {
            let (column_pairs, value_pairs, mut odd);
            ((column_pairs, columns), (value_pairs, values), odd) =
                (columns.as_chunks::<2>(), values.as_chunks::<2>(), sums);
            for (columns, values) in column_pairs.iter().zip(value_pairs) {
                // So few vectors most likely belong to a matrix that is not shared, and comes from memory.
                if W == 1 {
                    prefetch(values);
                }
                add_row(simd, &mut sums, values[0], &panel[columns[0] as usize]);
                add_row(simd, &mut odd, values[1], &panel[columns[1] as usize]);
            }
            add_row(simd, &mut sums, 1.0, &odd);
        }
        for (&column, &value) in columns.iter().zip(values) {
            add_row(simd, &mut sums, value, &panel[column as usize]);
        }
        sums
    }
}

#[inline(always)]
fn add_row<S: Simd, const W: usize>(simd: S, sums: &mut [Pack; W], factor: f64, row: &[Pack; W]) {
    for w in 0..W {
        sums[w].add_scaled(simd, factor, row[w]);
    }
}
