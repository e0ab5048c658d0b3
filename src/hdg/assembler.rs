//! Puts the terms of a macro-element together: its operator, its share of the face matrix, and its flux.

use std::sync::Arc;

use super::cell::{Cell, State};
use super::coefficients::Coefficients;
use super::continuous::ContinuousFlux;
use super::diffusion::Diffusion;
use super::integrator::{Integrator, Totals};
use super::stiffness::Stiffness;
use super::terms;
use crate::algebra::{Factors, Matrix, Singular, Table, dispatch};
use crate::case::{Flux, Problem};
use crate::element::{Layout, MacroElement};
use crate::solver::LocalOperator;
use crate::{Error, Result};

/// The equations of a cell, and what the balance and the checks on a case need to know of them.
pub struct CellOperator {
    pub local: Arc<LocalOperator>,
    /// The matrix of the storage term, in a transient problem.
    pub mass: Option<Matrix>,
    /// What the reaction takes out, as a weight for each node; empty if nothing.
    pub reaction: Vec<f64>,
    /// Whether reaction or storage keeps a constant from being added to u.
    pub fixes_constant: bool,
    /// ⟨a·n, μ⟩ for each trace unknown.
    pub normal_velocity: Vec<f64>,
    /// ∫ |a|.
    pub speed: f64,
}

/// How A is factored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LocalLu {
    Dense,
    Sparse,
}

/// A vector field that follows from u and û.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// q ≈ −∇u.
    NegativeGradient,
    /// σ ≈ −κ∇u.
    Flux,
}

/// One actor's workspace.
pub struct Assembler<'a> {
    coefficients: Coefficients<'a>,
    integrator: Integrator,
    diffusion: Diffusion,
    stiffness: Stiffness,
    /// One row with the values of [A B; C D], in the order of the layout.
    pub(super) values: Table,
    /// The matrix of one sub-element or sub-face.
    matrix: Table,
    scratch: Table,
}

impl<'a> Assembler<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let (integrator, diffusion, stiffness, values, matrix, scratch) = Default::default();
        let coefficients = Coefficients::new(problem, element);
        Self { coefficients, integrator, diffusion, stiffness, values, matrix, scratch }
    }

    /// `shift` is the factor 1/(γ Δt) of the mass matrix in A, and zero in a steady problem.
    pub fn operator(&mut self, cell: Cell, state: State, shift: f64, lu: LocalLu) -> Result<CellOperator> {
        let mass = self.assemble(cell, state, shift)?;
        let local = self.factor(cell.layout, lu).map_err(|Singular| {
            Error::input(format!(
                "the equation does not determine u in {}: its matrix there is singular. Give that place a diffusivity \
                 above zero, a velocity or a reaction; with no diffusivity, keep discretization.supg on",
                cell.mesh.describe_cell(cell.id)
            ))
        })?;
        let Totals { reaction, fixes_constant, normal_velocity, speed } = std::mem::take(&mut self.integrator.totals);
        Ok(CellOperator { local: Arc::new(local), mass, reaction, fixes_constant, normal_velocity, speed })
    }

    /// The cell's share of the face matrix ⟨(τ − a·n) û, μ⟩, in which its sides are not coupled.
    pub fn face_matrix(&mut self, cell: Cell, state: State, shift: f64, blocks: &mut Table) -> Result<()> {
        self.begin(cell, state, shift)?;
        let face = &self.coefficients.element.face;
        blocks.reset(cell.layout.trace_size(), cell.layout.trace_size());
        for (number, sub_face) in cell.layout.sub_faces.iter().enumerate() {
            self.integrator.face_matrix(&self.coefficients, cell.layout, number, &mut self.matrix);
            let first = sub_face.side * face.size();
            let nodes = || face.sub_nodes(sub_face.index).iter().map(|&node| first + node as usize);
            for (i, row) in nodes().enumerate() {
                nodes().zip(self.matrix.values(i)).for_each(|(column, value)| blocks[(row, column)] += value);
            }
        }
        Ok(())
    }

    /// Recovers a vector field on cells that are congruent to `cell`, from panels of u and û. Each component gets a row
    /// for each node of each sub-element.
    pub fn recover(
        &mut self,
        cell: Cell,
        time: f64,
        quantity: Quantity,
        [u, trace]: [&Table; 2],
        components: &mut [Table],
    ) -> Result<()> {
        self.coefficients.evaluate(cell, State::at(time))?;
        let Self { coefficients, diffusion, .. } = self;
        let (space, size) = (&coefficients.element.cell, coefficients.element.cell.basis.size());
        components.iter_mut().for_each(|component| component.reshape(space.subs.len() * size, u.columns()));

        if coefficients.problem.case.discretization.flux == Flux::Continuous {
            let both = ContinuousFlux::new(coefficients, cell.layout, diffusion).compute_flux(u, trace);
            for (component, nodal) in components.iter_mut().zip(&both[usize::from(quantity == Quantity::Flux)]) {
                for (row, &node) in (0..space.subs.len()).flat_map(|sub| space.sub_nodes(sub)).enumerate() {
                    component.row_mut(row).copy_from_slice(nodal.row(node as usize));
                }
            }
            return Ok(());
        }
        let (mut unknowns, mut nodal, mut moments): (Table, Table, [Table; 3]) = Default::default();
        for sub in 0..space.subs.len() {
            unknowns.reshape(cell.layout.unknowns(sub).len(), u.columns());
            for (row, unknown) in cell.layout.unknowns(sub).iter().map(|&unknown| unknown as usize).enumerate() {
                let source = unknown.checked_sub(space.size()).map_or_else(|| u.row(unknown), |k| trace.row(k));
                unknowns.row_mut(row).copy_from_slice(source);
            }
            diffusion.compute_gradient(coefficients, cell.layout, sub);
            for (moments, gradient) in moments.iter_mut().zip(&diffusion.gradient).take(components.len()) {
                moments.reset(size, u.columns());
                moments.add_product(1.0, gradient, &unknowns);
            }
            diffusion.compute_flux(coefficients, sub, Some(&moments));
            let modal = if quantity == Quantity::Flux { &diffusion.flux } else { &diffusion.q };
            for (component, modal) in components.iter_mut().zip(modal) {
                nodal.reset(size, u.columns());
                nodal.add_product(1.0, &coefficients.element.to_nodal, modal);
                component.packs_mut()[sub * nodal.packs().len()..][..nodal.packs().len()]
                    .copy_from_slice(nodal.packs());
            }
        }
        Ok(())
    }

    fn begin(&mut self, cell: Cell, state: State, shift: f64) -> Result<()> {
        self.coefficients.evaluate(cell, state)?;
        self.coefficients.evaluate_surface(cell, state)?;
        self.integrator.begin(&self.coefficients, cell.layout, shift);
        Ok(())
    }

    /// Fills `values` with all terms but the continuous flux, and gives the mass matrix of a transient problem.
    pub(super) fn assemble(&mut self, cell: Cell, state: State, shift: f64) -> Result<Option<Matrix>> {
        self.begin(cell, state, shift)?;
        let Self { coefficients, integrator, diffusion, stiffness, values, matrix, .. } = self;
        let (element, layout) = (coefficients.element, cell.layout);
        let broken = coefficients.properties.diffuses && coefficients.problem.case.discretization.flux == Flux::Broken;
        let has_reference = broken && Stiffness::applies(coefficients);
        if has_reference {
            stiffness.set(coefficients, layout, values)
        } else {
            values.reset(1, layout.entries())
        }
        let (mut mass, mut sub_mass) =
            ((shift > 0.0).then(|| vec![0.0; element.couplings.entries()]), Table::default());
        for sub in 0..element.cell.subs.len() {
            dispatch!(|_simd| matrix.reset(layout.unknowns(sub).len(), layout.unknowns(sub).len()));
            integrator.add_volume(coefficients, sub, matrix, mass.is_some().then_some(&mut sub_mass));
            if let Some(mass) = &mut mass {
                layout.scatter(sub, &sub_mass, mass);
                dispatch!(|simd| matrix.add_scaled(simd, shift, &sub_mass));
            }
            layout.sub_faces_of(sub).for_each(|number| integrator.add_face(coefficients, layout, number, matrix));
            if broken && !has_reference {
                terms::diffusion(coefficients, layout, sub, diffusion, matrix);
            }
            layout.scatter(sub, matrix, values.values_mut(0));
        }
        Ok(mass.map(|values| Matrix::Sparse(Arc::clone(&element.couplings), values)))
    }

    fn factor(&mut self, layout: &Layout, lu: LocalLu) -> std::result::Result<LocalOperator, Singular> {
        let (element, values) = (self.coefficients.element, self.values.values(0));
        if self.coefficients.problem.case.discretization.flux == Flux::Continuous {
            let flux = ContinuousFlux::new(&self.coefficients, layout, &mut self.diffusion);
            return if lu == LocalLu::Dense { flux.eliminate_flux(values) } else { flux.keep_flux(values) };
        }
        let blocks = layout.blocks(values);
        let a = match lu {
            LocalLu::Dense => Factors::dense(blocks[0].to_dense(element.cell.size()).view())?,
            LocalLu::Sparse => Factors::sparse(&element.elimination, blocks[0], &mut self.scratch)?,
        };
        let [b, c, d] = [1, 2, 3].map(|k| Matrix::Sparse(Arc::clone(&layout.patterns[k]), blocks[k].values.to_vec()));
        Ok(LocalOperator::new(a, b, c, d))
    }
}
