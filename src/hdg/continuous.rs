//! The paper's flux, which is continuous within a macro-element and so cannot be eliminated sub-element by sub-element.

use super::coefficients::Coefficients;
use super::diffusion::{Diffusion, tensor_row};
use crate::algebra::{Factors, LANES, Matrix, PANEL_COLUMNS, Singular, SolveScratch, Sparse, Table, dispatch};
use crate::element::Layout;
use crate::solver::LocalOperator;

/// One entry of κ, as a map from a component of q to the moments of a component of σ.
enum Conduction {
    Uniform(f64),
    Varying(Vec<f64>),
}

/// The matrices of M q = G U and M σ = M_κ q on one macro-element, as values of its layout.
pub(super) struct ContinuousFlux<'a> {
    layout: &'a Layout,
    /// For each direction, G in the places of A and B, and Gᵀ in those of A and C.
    gradients: Vec<[Vec<f64>; 2]>,
    mass: Vec<f64>,
    mass_factors: Factors,
    conduction: Vec<([usize; 2], Conduction)>,
}

impl<'a> ContinuousFlux<'a> {
    pub fn new(coefficients: &Coefficients, layout: &'a Layout, diffusion: &mut Diffusion) -> Self {
        let (element, dimension) = (coefficients.element, coefficients.element.dimension());
        let (values, size, packs) = (&element.shape.value, element.cell.basis.size(), element.volume.weights.len());
        let mut gradients = vec![[vec![0.0; layout.entries()], vec![0.0; layout.entries()]]; dimension];
        let mut mass = vec![0.0; element.couplings.entries()];
        let pairs = (0..dimension).flat_map(|i| (0..dimension).map(move |j| [i, j]));
        let entry = |[i, j]: [usize; 2]| match coefficients.properties.uniform_diffusivity {
            true => ([i, j], Conduction::Uniform(tensor_row(coefficients, 0, i)[j].0[0])),
            false => ([i, j], Conduction::Varying(vec![0.0; element.couplings.entries()])),
        };
        let mut conduction: Vec<_> =
            pairs.filter(|[i, j]| i == j || !coefficients.properties.isotropic).map(entry).collect();

        let (mut matrix, mut weighted) = (Table::default(), Table::default());
        for sub in 0..element.cell.subs.len() {
            diffusion.compute_gradient(coefficients, layout, sub);
            for ([gradient, transposed], moments) in gradients.iter_mut().zip(&diffusion.gradient) {
                matrix.reset(size, moments.columns());
                matrix.add_product(1.0, &element.to_nodal_moments, moments);
                layout.scatter(sub, &matrix, gradient);
                layout.scatter(sub, &Table::from_matrix(matrix.view().transpose()), transposed);
            }
            let mut add_mass = |density: &dyn Fn(usize) -> f64, target: &mut [f64]| {
                weighted.scale_rows(values, |point| diffusion.weight(point) * density(point));
                matrix.reset(size, size);
                matrix.add_transposed_product(1.0, values, &weighted);
                layout.scatter(sub, &matrix, target);
            };
            add_mass(&|_| 1.0, &mut mass);
            for ([i, j], entry) in &mut conduction {
                if let Conduction::Varying(target) = entry {
                    add_mass(
                        &|point| tensor_row(coefficients, sub * packs + point / LANES, *i)[*j].0[point % LANES],
                        target,
                    );
                }
            }
        }
        let mass_factors = Factors::sparse(&element.elimination, stencil(layout, &mass), &mut matrix);
        Self { layout, gradients, mass_factors: mass_factors.expect("a mass matrix is definite"), mass, conduction }
    }

    /// q and σ at the nodes, from panels of u and û.
    pub fn compute_flux(&self, u: &Table, trace: &Table) -> [Vec<Table>; 2] {
        let (size, scratch) = (self.layout.patterns[0].rows(), &mut SolveScratch::default());
        let mut q = vec![Table::zeros(size, u.columns()); self.gradients.len()];
        let mut flux = q.clone();
        for (q, [gradient, _]) in q.iter_mut().zip(&self.gradients) {
            let [of_u, of_trace, ..] = self.layout.blocks(gradient);
            of_u.add_product(1.0, u, q);
            of_trace.add_product(1.0, trace, q);
            self.mass_factors.solve(q, scratch);
        }
        for ([i, j], entry) in &self.conduction {
            match entry {
                Conduction::Uniform(value) => dispatch!(|simd| flux[*i].add_scaled(simd, *value, &q[*j])),
                Conduction::Varying(values) => stencil(self.layout, values).add_product(1.0, &q[*j], &mut flux[*i]),
            }
        }
        if self.varies() {
            flux.iter_mut().for_each(|flux| self.mass_factors.solve(flux, scratch));
        }
        [q, flux]
    }

    /// Adds Gᵀσ to the other terms, which makes all four blocks dense.
    pub fn eliminate_flux(&self, others: &[f64]) -> Result<LocalOperator, Singular> {
        let sizes = [self.layout.patterns[0].rows(), self.layout.trace_size()];
        let others = self.layout.blocks(others);
        let mut blocks: [Table; 4] = std::array::from_fn(|k| Table::zeros(sizes[k / 2], sizes[k % 2]));
        for (part, size) in sizes.into_iter().enumerate() {
            for first in (0..size).step_by(PANEL_COLUMNS) {
                let columns = PANEL_COLUMNS.min(size - first);
                let mut units = sizes.map(|rows| Table::zeros(rows, columns));
                (0..columns).for_each(|j| units[part][(first + j, j)] = 1.0);
                let [_, flux] = self.compute_flux(&units[0], &units[1]);
                for (block, rows) in [(0, sizes[0]), (2, sizes[1])] {
                    let mut sum = Table::zeros(rows, columns);
                    others[block + part].add_columns(1.0, first..first + columns, &mut sum);
                    for ([_, transposed], flux) in self.gradients.iter().zip(&flux) {
                        self.layout.blocks(transposed)[block].add_product(1.0, flux, &mut sum);
                    }
                    blocks[block + part].set_columns(first, &sum);
                }
            }
        }
        let [a, b, c, d] = blocks;
        Ok(LocalOperator::new(Factors::dense(a.view())?, Matrix::Dense(b), Matrix::Dense(c), Matrix::Dense(d)))
    }

    /// Keeps q among the unknowns, and σ too where κ varies, so that all four blocks stay sparse.
    pub fn keep_flux(&self, others: &[f64]) -> Result<LocalOperator, Singular> {
        let (size, dimension) = (self.layout.patterns[0].rows(), self.gradients.len());
        let (q, flux) = (|c: usize| (1 + c) * size, |c: usize| (1 + dimension + c) * size);
        let unknowns = if self.varies() { flux(dimension) } else { q(dimension) };
        let mut blocks = self.layout.blocks(others).map(|block| block.triplets().collect::<Vec<_>>());
        let mut add = |block: usize, [row, column]: [usize; 2], factor: f64, matrix: Sparse| {
            blocks[block].extend(matrix.triplets().map(|(i, j, value)| (row + i, column + j, factor * value)));
        };
        for (c, [gradient, _]) in self.gradients.iter().enumerate() {
            let [of_u, of_trace, ..] = self.layout.blocks(gradient);
            add(0, [q(c), q(c)], 1.0, stencil(self.layout, &self.mass));
            add(0, [q(c), 0], -1.0, of_u);
            add(1, [q(c), 0], -1.0, of_trace);
        }
        for &([i, j], ref entry) in &self.conduction {
            let (column, factor) = match entry {
                Conduction::Uniform(value) => (q(j), *value),
                Conduction::Varying(values) => {
                    add(0, [flux(i), q(j)], -1.0, stencil(self.layout, values));
                    if i != j {
                        continue;
                    }
                    add(0, [flux(i), flux(i)], 1.0, stencil(self.layout, &self.mass));
                    (flux(i), 1.0)
                }
            };
            let [on_u, _, on_trace, _] = self.layout.blocks(&self.gradients[i][1]);
            add(0, [0, column], factor, on_u);
            add(2, [0, column], factor, on_trace);
        }
        let ([a, b, c, d], traces) = (blocks, self.layout.trace_size());
        let (b, c) = (Matrix::from_triplets(unknowns, b), Matrix::from_triplets(traces, c));
        Ok(LocalOperator::new(Factors::pivoted(unknowns, a.into_iter())?, b, c, Matrix::from_triplets(traces, d)))
    }

    fn varies(&self) -> bool {
        matches!(self.conduction[0].1, Conduction::Varying(_))
    }
}

/// A matrix with the stencil of u.
fn stencil<'a>(layout: &'a Layout, values: &'a [f64]) -> Sparse<'a> {
    Sparse { pattern: &layout.patterns[0], values }
}
