//! The Schur complements D − C A⁻¹ B of sparse matrices of one pattern, one in each lane.

use std::ops::Range;
use std::sync::Arc;

use super::narrow::Lanes;
use super::simd::{LANES, Pack, dispatch, fetch, transpose};
use super::sparse::Pattern;
use super::table::Table;

/// The columns that are found together: a cache line of each complement.
const WIDTH: usize = LANES;

/// A few columns of a matrix in each lane, by rows.
type Strip<T> = [[T; WIDTH]];

/// The patterns of B, C and D.
pub struct Schur {
    sizes: [usize; 2],
    c: Arc<Pattern>,
    /// B and D are read by columns: their transposes, and where they have each entry of those.
    transposes: [(Pattern, Vec<u32>); 2],
}

impl Schur {
    pub fn new([b, c, d]: [&Arc<Pattern>; 3]) -> Self {
        let transposes = [b, d].map(|pattern| pattern.transposed(d.rows()));
        Self { sizes: [b.rows(), d.rows()], c: Arc::clone(c), transposes }
    }

    /// `solve` applies A⁻¹ to a strip, and is told which of its rows have entries. The results are multiplied by `unit`.
    pub fn complements<T: Lanes>(
        &self,
        ([b, c, d], unit): ([&[T]; 3], Pack),
        mut solve: impl FnMut(&mut Strip<T>, &mut [bool]),
        (scratch, complements): (&mut Table, &mut [Table; LANES]),
    ) {
        let [inner, size] = self.sizes;
        scratch.reshape(inner + size, WIDTH * LANES);
        complements.iter_mut().for_each(|complement| complement.reshape(size, size));
        let (strips, mut has_entry) =
            (&mut bytemuck::cast_slice_mut(scratch.packs_mut())[..inner + size], vec![false; inner]);
        for first in (0..size).step_by(WIDTH) {
            let (columns, (x, of_d)) = (first..size.min(first + WIDTH), strips.split_at_mut(inner));
            has_entry.fill(false);
            extract(&self.transposes[0], b, columns.clone(), x, |row| has_entry[row] = true);
            extract(&self.transposes[1], d, columns, of_d, |_| ());
            solve(x, &mut has_entry);
            let width = size.div_ceil(LANES);
            let mut outputs = complements.each_mut().map(|complement| &mut complement.packs_mut()[first / LANES..]);
            dispatch!(
                by_width
                    | simd
                    | for (i, of_d) in of_d.iter().enumerate() {
                        // Those of a large matrix have left the cache since their last use.
                        outputs.iter().for_each(|output| fetch(output.as_ptr().wrapping_add((i + 1) * width)));
                        let (mut row, product) = ([Pack::ZERO; WIDTH], self.c.lanewise_row(simd, i, c, x));
                        for w in 0..WIDTH {
                            row[w] = (of_d[w] - product[w]).widen() * unit;
                        }
                        let transposed = transpose(simd, row);
                        for lane in 0..LANES {
                            outputs[lane][i * width] = transposed[lane];
                        }
                    }
            );
        }
    }
}

/// Makes a strip some columns of a sparse matrix. `found` hears of the row of each entry.
fn extract<T: Lanes>(
    (transpose, positions): &(Pattern, Vec<u32>),
    values: &[T],
    columns: Range<usize>,
    strip: &mut Strip<T>,
    mut found: impl FnMut(usize),
) {
    dispatch!(|_simd| {
        strip.fill([T::zeroed(); WIDTH]);
        for (w, column) in (0..WIDTH).zip(columns) {
            for (&row, &position) in transpose.row(column).iter().zip(&positions[transpose.span(column)]) {
                strip[row as usize][w] = values[position as usize];
                found(row as usize);
            }
        }
    });
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use bytemuck::Zeroable;

    use super::super::simd::at_each_width;
    use super::super::{Elimination, Narrow, Sparse, invert, lane};
    use super::*;

    #[test]
    fn each_lane_has_the_complement_of_its_own_matrices() {
        const INNER: u32 = 23;
        let pattern = |rows: u32, row: &dyn Fn(u32) -> Vec<u32>| Arc::new(Pattern::from_rows((0..rows).map(row)));
        // Two chains that meet in the last row, so that a column reaches only some rows.
        let a = pattern(INNER, &|i| {
            Vec::from_iter((0..INNER).filter(|&j| i.max(j) == 22 || [0, 2].contains(&i.abs_diff(j))))
        });
        at_each_width(|| {
            for size in [3, 8, 13] {
                let b = pattern(INNER, &|i| Vec::from_iter((0..size).filter(|j| (i + 3 * j) % 10 == 0)));
                let c = pattern(size, &|i| vec![i, 2 * i % INNER, 22 - i]);
                let d = pattern(size, &|i| vec![i, i / 2]);
                let values = [&a, &b, &c, &d].map(|pattern| {
                    let places = (0..pattern.rows()).flat_map(|i| pattern.row(i).iter().map(move |&j| (i, j as usize)));
                    let entry = |i: usize, j: usize, k: usize| ((i + j * j + k) as f64).sin() + 9.0 * f64::from(i == j);
                    Vec::from_iter(places.map(|(i, j)| Pack(from_fn(|k| entry(i, j, k)))))
                });
                let elimination = Elimination::new(&a);
                let (mut factors, mut found) = (vec![Pack::ZERO; elimination.entries()], Default::default());
                assert_eq!(elimination.factor_lanewise(&a, &values[0], &mut factors), [true; LANES]);
                let (schur, mut rough) = (Schur::new([&b, &c, &d]), <[Table; LANES]>::default());
                let mut rounded =
                    [&factors, &values[1], &values[2], &values[3]].map(|own| vec![Narrow::zeroed(); own.len()]);
                let multiple = elimination.round_lanewise(&factors, &mut rounded[0]);
                (1..4).for_each(|block| Narrow::round(&values[block], multiple, &mut rounded[block]));
                schur.complements(
                    ([&rounded[1], &rounded[2], &rounded[3]], Pack::splat(1.0) / multiple),
                    |x, has_entry| elimination.solve_lanewise(&rounded[0], has_entry, x),
                    (&mut Table::default(), &mut rough),
                );
                schur.complements(
                    ([&values[1], &values[2], &values[3]], Pack::splat(1.0)),
                    |x, has_entry| elimination.solve_lanewise(&factors, has_entry, x),
                    (&mut Table::default(), &mut found),
                );
                for (k, found) in found.iter().enumerate() {
                    let [a, b, c, d] = [(0, &a, INNER), (1, &b, size), (2, &c, INNER), (3, &d, size)].map(
                        |(block, pattern, columns)| {
                            Sparse { pattern, values: &Vec::from_iter(lane(&values[block], k)) }
                                .to_dense(columns as usize)
                        },
                    );
                    let exact = d.view() - c.view() * invert(a.view()).unwrap() * b.view();
                    assert!((found.view() - &exact).norm_max() < 1e-12 && (rough[k].view() - exact).norm_max() < 1e-5);
                }
            }
        });
    }
}
