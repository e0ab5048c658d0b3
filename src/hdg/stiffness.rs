//! Diffusion on a straight macro-element with a uniform κ, as a sum of reference matrices.
//!
//! With Ĝₖ the moments of the derivative along the Kuhn coordinate ξₖ, the whole of Gᵀ M⁻¹ κ G is
//! Σ (∇ξₖ · κ ∇ξₗ) |sub-element| Ĝₖᵀ Ĝₗ: six numbers from the cell, and six matrices from its layout.

use std::ops::Range;

use super::coefficients::Coefficients;
use super::diffusion::Diffusion;
use super::geometry::{Mapping, apply, dot};
use crate::algebra::{Pack, Table, dispatch};
use crate::element::{Layout, MacroElement, SECOND_DERIVATIVES};

/// The reference matrices of a layout: a row of its values for each pair k ≤ l.
pub(super) struct Stiffness(Table);

impl Stiffness {
    pub fn new(element: &MacroElement, layout: &Layout) -> Self {
        Self(reference(element, layout))
    }

    pub fn terms(element: &MacroElement) -> usize {
        pairs(element).count()
    }

    /// Those of the coefficients' cell, followed by zeros.
    pub fn weights(coefficients: &Coefficients) -> [f64; 6] {
        let (metric, mut weights) = (&coefficients.mapping.straight, [0.0; 6]);
        dispatch!(|_simd| for (weight, [k, l]) in weights.iter_mut().zip(pairs(coefficients.element)) {
            *weight = (metric.volume
                * dot(&metric.gradients[k], &apply(&coefficients.inside(0).diffusivity, &metric.gradients[l])))
            .0[0];
        });
        weights
    }

    /// Appends the diffusive terms of some of a cell's values.
    pub fn append(&self, weights: &[f64; 6], span: Range<usize>, values: &mut Vec<f64>) {
        // In 2D the last three weights are zero.
        let [a, b, c, d, e, f] = std::array::from_fn(|k| &self.0.values(k % self.0.rows())[span.clone()]);
        let (first, &[u, v, w, x, y, z]) = (values.len(), weights);
        values.resize(first + span.len(), 0.0);
        let values = &mut values[first..];
        dispatch!(|_simd| {
            let n = values.len();
            let (a, b, c, d, e, f) = (&a[..n], &b[..n], &c[..n], &d[..n], &e[..n], &f[..n]);
            for k in 0..n {
                values[k] = (u * a[k] + v * b[k] + w * c[k]) + (x * d[k] + y * e[k] + z * f[k]);
            }
        });
    }

    /// The same for a cell in each lane, overwriting `values`.
    pub fn combine(&self, weights: &[Pack], span: Range<usize>, values: &mut [Pack]) {
        let terms: [_; 6] = std::array::from_fn(|k| &self.0.values(k % self.0.rows())[span.clone()]);
        let weights: [_; 6] = std::array::from_fn(|k| weights.get(k).copied().unwrap_or_default());
        dispatch!(|simd| for (entry, value) in values[..span.len()].iter_mut().enumerate() {
            let mut sum = Pack::ZERO;
            for k in 0..6 {
                sum.add_scaled(simd, terms[k][entry], weights[k]);
            }
            *value = sum;
        });
    }

    /// `out += factor *` one block times x, for a cell in each lane.
    pub fn add_lanewise(
        &self,
        layout: &Layout,
        block: usize,
        factor: f64,
        weights: &[Pack],
        x: &[Pack],
        out: &mut [Pack],
    ) {
        let (pattern, term) = (&layout.patterns[block], |k: usize| &self.0.values(k)[layout.span(block)]);
        match self.0.rows() {
            3 => pattern.add_combination::<3>(factor, (std::array::from_fn(term), weights), x, out),
            _ => pattern.add_combination::<6>(factor, (std::array::from_fn(term), weights), x, out),
        }
    }
}

fn pairs(element: &MacroElement) -> impl Iterator<Item = [usize; 2]> + use<> {
    let dimension = element.dimension();
    SECOND_DERIVATIVES.into_iter().filter(move |&[_, l]| l < dimension)
}

fn reference(element: &MacroElement, layout: &Layout) -> Table {
    let (mapping, mut diffusion, mut matrix) =
        (Mapping::identity(element.dimension()), Diffusion::default(), Table::default());
    let (mut matrices, factor) =
        (Table::zeros(pairs(element).count(), layout.entries()), mapping.straight.volume.0[0].powi(-2));
    for sub in 0..element.cell.subs.len() {
        diffusion.combine_reference_matrices(element, &mapping, layout, sub);
        for (row, [k, l]) in pairs(element).enumerate() {
            matrix.reset(layout.unknowns(sub).len(), layout.unknowns(sub).len());
            matrix.add_transposed_product(factor, &diffusion.gradient[k], &diffusion.gradient[l]);
            if k != l {
                matrix.add_transposed_product(factor, &diffusion.gradient[l], &diffusion.gradient[k]);
            }
            layout.scatter(sub, &matrix, matrices.values_mut(row));
        }
    }
    matrices
}
