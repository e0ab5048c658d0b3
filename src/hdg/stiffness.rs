//! Diffusion on a straight macro-element with a uniform κ, as a sum of reference matrices.
//!
//! With Ĝₖ the moments of the derivative along the Kuhn coordinate ξₖ, the whole of Gᵀ M⁻¹ κ G is
//! Σ (∇ξₖ · κ ∇ξₗ) |sub-element| Ĝₖᵀ Ĝₗ: six numbers from the cell, and six matrices from its layout.

use super::coefficients::Coefficients;
use super::diffusion::Diffusion;
use super::geometry::{Mapping, apply, dot};
use crate::algebra::{Table, dispatch};
use crate::element::{Layout, MacroElement, SECOND_DERIVATIVES};
use crate::mesh::Embedding;

/// The reference matrices of each layout that has turned up: a row of its values for each pair k ≤ l.
#[derive(Default)]
pub(super) struct Stiffness(Vec<(Vec<Embedding>, Table)>);

impl Stiffness {
    pub fn applies(coefficients: &Coefficients) -> bool {
        coefficients.mapping.is_straight() && coefficients.properties.uniform_diffusivity
    }

    /// Overwrites the values of the coefficients' cell with its diffusive terms.
    pub fn set(&mut self, coefficients: &Coefficients, layout: &Layout, values: &mut Table) {
        let known = self.0.iter().position(|(sides, _)| *sides == layout.sides).unwrap_or_else(|| {
            self.0.push((layout.sides.clone(), reference(coefficients.element, layout)));
            self.0.len() - 1
        });
        let (metric, matrices) = (&coefficients.mapping.straight, &self.0[known].1);
        let mut weights = [0.0; 6];
        dispatch!(|_simd| for (weight, [k, l]) in weights.iter_mut().zip(pairs(coefficients.element)) {
            *weight = (metric.volume
                * dot(&metric.gradients[k], &apply(&coefficients.inside(0).diffusivity, &metric.gradients[l])))
            .0[0];
        });
        values.reshape(1, layout.entries());
        matrices.combine_rows(&weights, values.row_mut(0));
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
