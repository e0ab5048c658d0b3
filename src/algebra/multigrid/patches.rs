//! A smoother that solves for strongly coupled unknowns together, such as those of a line across thin cells.

use super::rows::Rows;
use crate::algebra::factors::invert_in_place;
use crate::algebra::lists::Lists;
use crate::algebra::simd::{LANES, Pack, flat};
use crate::algebra::table::Table;
use crate::rendezvous::mix;

/// The most unknowns of a patch. Its inverse then costs about as much as its sparse rows.
const LARGEST: usize = 64;
/// Couplings below this share of their diagonals are smoothed well enough from outside a patch.
const WEAKEST: f32 = 0.05;

/// After this many passes, an error that grows has overtaken those that shrink.
const TRIAL_PASSES: usize = 4;
/// The most by which a patch may pass on an error from upstream.
const MOST_GAIN: f64 = 1.0;

/// An actor's own unknowns in small sets, each with the transposed inverse of its block.
pub struct Patches {
    members: Lists<u32>,
    inverses: Vec<Table>,
}

impl Patches {
    pub fn new(rows: &Rows) -> Self {
        let (members, mut places) = (grow(rows), vec![usize::MAX; rows.size()]);
        let inverse = |patch: usize| {
            let members = members.get(patch).iter().map(|&i| i as usize).enumerate();
            let mut block = Table::zeros(members.len(), members.len());
            members.clone().for_each(|(place, i)| places[i] = place);
            for (place, i) in members.clone() {
                let within = rows.matrix.view().row(i).filter(|&(j, _)| places[j] != usize::MAX);
                within.for_each(|(j, value)| block.values_mut(places[j])[place] = value);
            }
            members.clone().for_each(|(_, i)| places[i] = usize::MAX);
            // A singular patch is left to the other levels.
            if invert_in_place(&mut block).is_err() {
                block.reset(members.len(), members.len());
            }
            block
        };
        Self { inverses: (0..members.count()).map(inverse).collect(), members }
    }

    /// All patches if they damp an error. A flow that is not upwinded can prevent that: then only those that the skew
    /// part of the matrix hardly disturbs. `mirrored` has the entries of the transpose.
    pub fn where_stable(self, rows: &Rows, mirrored: &[f64]) -> Self {
        if self.damps_noise(rows) {
            return self;
        }
        let (matrix, mut stable) = (rows.matrix.view(), Self { members: Lists::default(), inverses: Vec::new() });
        let (mut inflow, mut response) = ([0.0; LARGEST], [Pack::ZERO; LARGEST / LANES]);
        for (patch, inverse) in self.inverses.into_iter().enumerate() {
            let members = self.members.get(patch);
            // An error of one in all that lies upstream of the patch.
            for (&i, inflow) in members.iter().zip(&mut inflow) {
                let entries = matrix.row(i as usize).zip(&mirrored[matrix.pattern.span(i as usize)]);
                let outside = entries.filter(|&((j, _), _)| members.binary_search(&(j as u32)).is_err());
                *inflow = outside.map(|((_, value), mirrored)| (mirrored - value).max(0.0) / 2.0).sum();
            }
            inverse.combine_rows(&inflow, &mut response);
            if flat(&response)[..members.len()].iter().all(|gain| gain.abs() < MOST_GAIN) {
                stable.members.push(members.iter().copied());
                stable.inverses.push(inverse);
            }
        }
        stable
    }

    /// Whether each of a few passes leaves less of a random error than the one before.
    fn damps_noise(&self, rows: &Rows) -> bool {
        let (zeros, mut error) = (vec![0.0; rows.size()], vec![0.0; rows.size()]);
        rows.own.clone().for_each(|i| error[i] = mix(i as u64) as i64 as f64);
        let square = |error: &[f64]| error.iter().map(|x| x * x).sum::<f64>();
        (0..TRIAL_PASSES).all(|_| {
            let before = square(&error);
            self.smooth(rows, &zeros, &mut error);
            square(&error) <= before
        })
    }

    /// Block Gauss-Seidel in both directions, with the ghosts held fixed.
    pub fn smooth(&self, rows: &Rows, rhs: &[f64], x: &mut [f64]) {
        let (mut residual, mut step, patches) = ([0.0; LARGEST], [Pack::ZERO; LARGEST / LANES], 0..self.inverses.len());
        for patch in patches.clone().chain(patches.rev().skip(1)) {
            let members = self.members.get(patch).iter().map(|&i| i as usize);
            members.clone().zip(&mut residual).for_each(|(i, residual)| *residual = rhs[i] - rows.matrix.dot(i, x));
            self.inverses[patch].combine_rows(&residual, &mut step);
            members.zip(flat(&step)).for_each(|(i, step)| x[i] += step);
        }
    }
}

/// Joins patches along the strongest couplings first, for as long as they stay small.
fn grow(rows: &Rows) -> Lists<u32> {
    let matrix = rows.matrix.view();
    let diagonal = |i: usize| matrix.row(i).find(|&(j, _)| j == i).map_or(0.0, |(_, value)| value);
    let (roots, mut couplings) = (Vec::from_iter((0..rows.size()).map(|i| diagonal(i).abs().sqrt())), Vec::new());
    for i in rows.own.clone() {
        let others = matrix.row(i).filter(|&(j, _)| j != i && rows.own.contains(&j));
        let sized = others.map(|(j, value)| ((value.abs() / roots[i] / roots[j]) as f32, i as u32, j as u32));
        couplings.extend(sized.filter(|&(size, ..)| size > WEAKEST));
    }
    couplings.sort_unstable_by_key(|&(size, i, j)| (!size.to_bits(), i, j));

    let (mut parents, mut sizes) = (Vec::from_iter(0..rows.size()), vec![1; rows.size()]);
    let root = |parents: &[usize], mut i: usize| {
        while parents[i] != i {
            i = parents[i];
        }
        i
    };
    for (_, i, j) in couplings {
        let [a, b] = [i, j].map(|k| root(&parents, k as usize));
        if a != b && sizes[a] + sizes[b] <= LARGEST {
            let (large, small) = if sizes[a] >= sizes[b] { (a, b) } else { (b, a) };
            (parents[small], sizes[large]) = (large, sizes[a] + sizes[b]);
        }
    }
    let mut labelled = Vec::from_iter(rows.own.clone().map(|i| (root(&parents, i), i as u32)));
    labelled.sort_unstable();
    let mut members = Lists::default();
    labelled.chunk_by(|a, b| a.0 == b.0).for_each(|patch| members.push(patch.iter().map(|&(_, i)| i)));
    members
}
