//! The start of a solve from the last few with the same matrix, as in Fischer (1998): the last solution, plus the
//! combination of recent changes that leaves the least residual.
//!
//! Each solve's true residual gives the product of its solution, so a prediction and its residual take no product.

use std::collections::VecDeque;

use macrohdg_runtime::{Actor, Failure};

use super::gmres::add_combination;
use crate::algebra::{dispatch, dot};

/// Enough for a quadratic in time through the stages of any scheme.
const CHANGES: usize = 3;
/// The vectors that a [`Predictor`] keeps.
pub const PREDICTOR_VECTORS: usize = 1 + 2 * CHANGES;
/// A change that keeps less than this share of its square beside the later ones adds only round-off.
const LEAST_NOVELTY: f64 = 1e-9;

/// All products and right-hand sides are weighted as GMRES has them.
#[derive(Default)]
pub struct Predictor {
    /// That of the last solution.
    product: Vec<f64>,
    /// Of the solution and of its product, the latest first.
    changes: VecDeque<[Vec<f64>; 2]>,
    /// Where the present solve set out from, and its right-hand side.
    pending: Option<[Vec<f64>; 2]>,
}

impl Predictor {
    /// Collective. x is the last solution, and `residual` is b over its length `unit`. Gives whether it has made those
    /// a prediction and its residual.
    pub fn predict(
        &mut self,
        actor: &mut Actor,
        x: &mut [f64],
        residual: &mut [f64],
        unit: f64,
    ) -> Result<bool, Failure> {
        // Only a solve that did not end well leaves this.
        if self.pending.take().is_some() {
            *self = Self::default();
        }
        let weights = self.weights(actor, residual, unit)?;
        let oldest = (self.changes.len() == CHANGES).then(|| self.changes.pop_back()).flatten();
        let ([mut start, mut rhs], last_weight) = (oldest.unwrap_or_default(), weights.get(CHANGES - 1).copied());
        // The oldest change makes way for the new one as it is used.
        [&mut start, &mut rhs].into_iter().for_each(|vector| vector.resize(x.len(), 0.0));
        let weight = last_weight.unwrap_or(0.0);
        x.iter_mut().zip(&mut start).for_each(|(x, old)| (*x, *old) = (*x + weight * *old, *x));
        residual.iter_mut().zip(&mut rhs).for_each(|(r, old)| (*r, *old) = (*r - weight * (*old / unit), *r * unit));
        for ([change, product], weight) in self.changes.iter().zip(&weights) {
            add_combination(change, 1.0, &[*weight], x);
            add_combination(product, -unit.recip(), &[*weight], residual);
        }
        residual.iter_mut().zip(&self.product).for_each(|(r, product)| *r -= product / unit);
        self.pending = Some([start, rhs]);
        Ok(!self.changes.is_empty())
    }

    /// After a solve that has converged, with its true residual over the same `unit`.
    pub fn record(&mut self, x: &[f64], residual: &[f64], unit: f64) {
        let Some([mut change, mut product]) = self.pending.take() else { return };
        // Before the first solve, the last solution counts as zero.
        if self.changes.is_empty() {
            (self.product, change) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        }
        change.iter_mut().zip(x).for_each(|(start, x)| *start = x - *start);
        for ((rhs, last), r) in product.iter_mut().zip(&mut self.product).zip(residual) {
            let now = *rhs - unit * r;
            (*rhs, *last) = (now - *last, now);
        }
        self.changes.push_front([change, product]);
    }

    /// Collective. By the normal equations, which leave out what is nearly dependent.
    fn weights(&self, actor: &mut Actor, b: &[f64], unit: f64) -> Result<Vec<f64>, Failure> {
        const CHUNK: usize = 512;
        let (count, mut gram) = (self.changes.len(), [[0.0; CHANGES + 1]; CHANGES]);
        if count == 0 {
            return Ok(Vec::new());
        }
        let mut columns = [[0.0; CHUNK]; CHANGES + 1];
        dispatch!(|_simd| for (first, b) in (0..).step_by(CHUNK).zip(b.chunks(CHUNK)) {
            let (length, factor) = (b.len(), unit.recip());
            for (column, [_, product]) in columns.iter_mut().zip(&self.changes) {
                column.iter_mut().zip(&product[first..]).for_each(|(entry, value)| *entry = factor * value);
            }
            let left = b.iter().zip(&self.product[first..]);
            columns[count].iter_mut().zip(left).for_each(|(entry, (b, product))| *entry = b - factor * product);
            for i in 0..count {
                for j in i..=count {
                    gram[i][j] += dot(&columns[i][..length], &columns[j][..length]);
                }
            }
        });
        actor.sum(gram.as_flattened_mut())?;
        let (squares, mut weights) = (gram, vec![0.0; count]);
        let is_novel = |gram: &[[f64; CHANGES + 1]], i: usize| gram[i][i] > LEAST_NOVELTY * squares[i][i];
        for i in 0..count {
            for k in i + 1..count {
                let factor = if is_novel(&gram, i) { gram[i][k] / gram[i][i] } else { 0.0 };
                (k..=count).for_each(|j| gram[k][j] -= factor * gram[i][j]);
            }
        }
        for i in (0..count).rev().filter(|&i| is_novel(&gram, i)) {
            weights[i] = (gram[i][count] - (i + 1..count).map(|k| gram[i][k] * weights[k]).sum::<f64>()) / gram[i][i];
        }
        Ok(if weights.iter().all(|weight| weight.is_finite()) { weights } else { vec![0.0; count] })
    }
}
