//! One cycle of GMRES, with classical Gram-Schmidt in one reduction an iteration.
//!
//! The length of each new vector follows from Pythagoras' theorem. The next reduction measures it, so that the error
//! does not build up. Where that error is no longer small, the rest of the cycle takes a second reduction.

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use crate::algebra::{Pages, dispatch, dot};

/// Classical Gram-Schmidt loses orthogonality as the square of the residual's fall, so a cycle goes no deeper.
pub const DEEPEST_CYCLE: f64 = 1e-7;

/// Pythagoras' theorem is trusted while it leaves this share of a squared length,
const LEAST_REMAINDER: f64 = 1e-4;
/// and the last square that it gave was this close.
const LARGEST_DRIFT: f64 = 1e-7;

/// Shorter vectors would clear a huge page in only some iterations, different ones on each actor, and all would wait.
const LEAST_ON_HUGE_PAGES: usize = 1 << 17;
/// For the same reason they get their pages together with this many of those that follow.
const POPULATED_AHEAD: usize = 4;

/// Entries of a vector that stay in the first cache while the basis passes by.
const CHUNK: usize = 2048;

/// The basis and the least-squares problem of a cycle.
pub struct Gmres {
    length: usize,
    /// Pages that a quick solve never touches cost no memory.
    basis: Pages<f64>,
    /// The vectors of it that have their pages.
    populated: usize,
    lengths: Lengths,
    /// The columns of the rotated Hessenberg matrix, down to the diagonal.
    triangle: Vec<f64>,
    rotations: Vec<[f64; 2]>,
    /// The rotated residual; at the end of a cycle, the weights of the basis.
    weights: Vec<f64>,
}

/// What is known of the lengths of a cycle's basis.
#[derive(Default)]
struct Lengths {
    /// Measured, and all near one.
    squares: Vec<f64>,
    needs_second_reduction: bool,
}

impl Gmres {
    pub fn new(length: usize, restart: usize) -> Self {
        let size = length * (restart + 1);
        Self {
            length,
            basis: if length < LEAST_ON_HUGE_PAGES { Pages::sparse_zeros(size) } else { Pages::zeros(size) },
            populated: 0,
            lengths: Lengths::default(),
            triangle: Vec::with_capacity((restart + 1) * restart / 2 + 2),
            rotations: Vec::with_capacity(restart),
            weights: Vec::with_capacity(restart + 1),
        }
    }

    /// Holds the residual before a cycle.
    pub fn residual(&mut self) -> &mut [f64] {
        &mut self.basis[..self.length]
    }

    /// Collective. Starts from a residual of length `norm`, and iterates until `go_on` declines the new length.
    /// It must do so by the restart length. Gives the weights of the basis vectors in the correction.
    pub fn cycle(
        &mut self,
        actor: &mut Actor,
        norm: f64,
        mut apply: impl FnMut(&mut Actor, &[f64], &mut [f64]) -> Result<(), Failure>,
        mut go_on: impl FnMut(f64) -> bool,
    ) -> Result<&[f64], Failure> {
        let Self { length, basis, populated, lengths, triangle, rotations, weights } = self;
        *lengths = Lengths::default();
        triangle.clear();
        rotations.clear();
        weights.clear();
        let (mut next_norm, mut residual) = (norm, norm);
        for k in 0.. {
            if *populated < k + 2 {
                *populated = k + 2 + POPULATED_AHEAD * usize::from(*length < LEAST_ON_HUGE_PAGES);
                basis.populate((k + 1) * *length..basis.len().min(*populated * *length));
            }
            let (known, next) = basis.split_at_mut((k + 1) * *length);
            let (last, next) = (&mut known[k * *length..], &mut next[..*length]);
            dispatch!(|_simd| last.iter_mut().for_each(|value| *value *= next_norm.recip()));
            apply(actor, last, next)?;

            let first = triangle.len();
            triangle.resize(first + k + 3, 0.0);
            next_norm = orthogonalise(actor, known, lengths, next, &mut triangle[first..])?;
            triangle.truncate(first + k + 1);
            let column = &mut triangle[first..];
            for (i, &[cos, sin]) in rotations.iter().enumerate() {
                (column[i], column[i + 1]) =
                    (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
            }
            let pivot = column[k].hypot(next_norm);
            let [cos, sin] = [column[k] / pivot, next_norm / pivot];
            rotations.push([cos, sin]);
            column[k] = pivot;
            weights.push(cos * residual);
            residual *= -sin;
            if !go_on(residual.abs()) {
                break;
            }
        }
        for k in (0..weights.len()).rev() {
            let column = &triangle[k * (k + 1) / 2..][..=k];
            weights[k] /= column[k];
            (0..k).for_each(|i| weights[i] -= column[i] * weights[k]);
        }
        Ok(weights)
    }

    /// The correction of the last cycle.
    pub fn correction(&mut self) -> &[f64] {
        let (used, spare) = self.basis.split_at_mut(self.weights.len() * self.length);
        let sum = &mut spare[..self.length];
        sum.fill(0.0);
        add_combination(used, 1.0, &self.weights, sum);
        sum
    }
}

/// Collective. Takes the basis out of `w`, and gives the length that is left. `sums` are zeros, one for each vector of the
/// basis and two more, and get how much of each vector there was.
fn orthogonalise(
    actor: &mut Actor,
    basis: &[f64],
    lengths: &mut Lengths,
    w: &mut [f64],
    sums: &mut [f64],
) -> Result<f64, Failure> {
    let _span = trace_span!("orthogonalise").entered();
    let count = sums.len() - 2;
    dispatch!(|_simd| for (first, chunk) in (0..).step_by(CHUNK).zip(w.chunks(CHUNK)) {
        let part = |k: usize| &basis[k * w.len() + first..][..chunk.len()];
        for (k, sum) in sums[..count].iter_mut().enumerate() {
            *sum += dot(part(k), chunk);
        }
        sums[count] += dot(part(count - 1), part(count - 1));
        sums[count + 1] += dot(chunk, chunk);
    });
    actor.sum(sums)?;
    let (last, whole) = (sums[count], sums[count + 1]);
    lengths.squares.push(last);
    let (shares, mut remainder) = (&mut sums[..count], whole);
    for (share, square) in shares.iter_mut().zip(&lengths.squares) {
        remainder -= *share * *share / square;
        *share /= square;
    }
    add_combination(basis, -1.0, shares, w);
    lengths.needs_second_reduction |= remainder <= LEAST_REMAINDER * whole || (last - 1.0).abs() > LARGEST_DRIFT;
    if lengths.needs_second_reduction { norm(actor, w) } else { Ok(remainder.sqrt()) }
}

pub fn add_combination(basis: &[f64], factor: f64, weights: &[f64], sum: &mut [f64]) {
    let length = sum.len();
    dispatch!(|_simd| for (first, chunk) in (0..).step_by(CHUNK).zip(sum.chunks_mut(CHUNK)) {
        for (k, weight) in weights.iter().map(|weight| factor * weight).enumerate() {
            chunk.iter_mut().zip(&basis[k * length + first..]).for_each(|(sum, term)| *sum += weight * term);
        }
    });
}

/// Collective.
pub fn norm(actor: &mut Actor, vector: &[f64]) -> Result<f64, Failure> {
    let mut square = [dispatch!(|_simd| dot(vector, vector))];
    actor.sum(&mut square)?;
    Ok(square[0].sqrt())
}

#[cfg(test)]
mod tests {
    use macrohdg_runtime::{Job, Options};

    use super::*;

    /// The spectra range from a cluster, which each iteration all but removes, to one that takes a long cycle.
    #[test]
    fn the_estimate_is_the_true_residual_down_to_the_deepest_cycle() {
        const LENGTH: usize = 500;
        for spread in [1e-6, 1e-2, 1.0, 30.0] {
            let run = |actor: &mut Actor| {
                let me = actor.id();
                let multiply = |v: &[f64], w: &mut [f64]| {
                    for i in 0..LENGTH {
                        w[i] = v[i] + spread * (((me * LENGTH + i) as f64).sin().powi(2) * v[i] + 0.01 * v[i / 2]);
                    }
                };
                let (mut gmres, mut estimate, mut left) = (Gmres::new(LENGTH, 99), 1.0, [0.0; LENGTH]);
                gmres.residual().fill(1.0);
                let first = norm(actor, gmres.residual())?;
                let apply = |_: &mut Actor, v: &[f64], w: &mut [f64]| {
                    multiply(v, w);
                    Ok(())
                };
                gmres.cycle(actor, first, apply, |residual| {
                    estimate = residual;
                    residual > 10.0 * DEEPEST_CYCLE * first
                })?;
                multiply(gmres.correction(), &mut left);
                Ok(norm(actor, &left.map(|value| 1.0 - value))? / estimate)
            };
            let ratio = Job::local().run(&Options::with_threads(3), run).unwrap()[0];
            assert!((ratio - 1.0).abs() < 0.01, "{ratio} times the estimate, for a spread of {spread}");
        }
    }
}
