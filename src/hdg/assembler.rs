//! Puts the terms of a macro-element together: its operator, its share of the paper's D, and its flux.

use std::sync::Arc;

use super::continuous::ContinuousFlux;
use super::diffusion::{Diffusion, tabulate_jump};
use super::medium::{Cell, Medium};
use super::operator::{Interior, LocalOperator, Matrix};
use super::stiffness::Stiffness;
use super::transport::{Totals, Transport};
use crate::algebra::{Factors, LANES, Singular, Table, dispatch};
use crate::case::{Flux, Form, Problem};
use crate::element::{Layout, MacroElement};
use crate::{Error, Result};

/// When the coefficients are taken, and the factor 1/(γ Δt) of the mass matrix: zero in a steady problem.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stage {
    pub time: f64,
    pub shift: f64,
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
    Descent,
    /// σ ≈ −κ∇u.
    Flux,
}

/// One actor's workspace.
pub struct Assembler<'a> {
    medium: Medium<'a>,
    transport: Transport,
    diffusion: Diffusion,
    stiffness: Stiffness,
    /// One row with the values of the layout.
    values: Table,
    matrix: Table,
    scratch: Table,
    moments: [Table; 3],
}

impl<'a> Assembler<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let (transport, diffusion, stiffness, values, matrix, scratch, moments) = Default::default();
        Self {
            medium: Medium::new(problem, element),
            transport,
            diffusion,
            stiffness,
            values,
            matrix,
            scratch,
            moments,
        }
    }

    pub fn operator(&mut self, cell: Cell, stage: Stage, lu: LocalLu) -> Result<LocalOperator> {
        self.enter(cell, stage)?;
        let mass = self.assemble(cell.layout, stage.shift);
        let (interior, d) = self.factor(cell.layout, lu).map_err(|Singular| {
            Error::input(format!(
                "the equation does not determine u in {}: its matrix there is singular. Give that place a diffusivity \
                 above zero, a velocity or a reaction; with no diffusivity, keep discretization.supg on",
                cell.mesh.describe_cell(cell.id)
            ))
        })?;
        let Totals { reaction, anchors, carried, speed, .. } = std::mem::take(&mut self.transport.totals);
        Ok(LocalOperator { interior: Some(interior), d, mass, reaction, anchors, carried, speed })
    }

    /// The cell's share of the paper's D, ⟨(τ − a·n) û, μ⟩, in which its sides are not coupled.
    pub fn face_blocks(&mut self, cell: Cell, stage: Stage, blocks: &mut Table) -> Result<()> {
        self.enter(cell, stage)?;
        let MacroElement { face, face_values, .. } = self.medium.element;
        let conservative = f64::from(self.medium.problem.case.form == Form::Conservative);
        blocks.reset(cell.layout.trace_size(), cell.layout.trace_size());
        for (number, piece) in cell.layout.pieces.iter().enumerate() {
            let terms = self.transport.face_terms(&self.medium, cell.layout, number);
            let weight = |point: usize| {
                (terms[point / LANES].penalty - terms[point / LANES].outflow * conservative).0[point % LANES]
            };
            self.scratch.scale_rows(face_values, weight);
            self.matrix.reset(face_values.columns(), face_values.columns());
            self.matrix.add_transposed_product(1.0, face_values, &self.scratch);
            let nodes = || face.sub_nodes(piece.sub_face).iter().map(|&node| piece.side * face.size() + node as usize);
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
        self.medium.enter(cell, time)?;
        let Self { medium, diffusion, matrix, scratch: unknowns, moments, .. } = self;
        let (space, size) = (&medium.element.cell, medium.element.cell.basis.size());
        components.iter_mut().for_each(|component| component.reshape(space.subs.len() * size, u.columns()));

        if medium.problem.case.discretization.flux == Flux::Continuous {
            let both = ContinuousFlux::new(medium, cell.layout, diffusion).resolve(u, trace);
            for (component, nodal) in components.iter_mut().zip(&both[usize::from(quantity == Quantity::Flux)]) {
                for (row, &node) in (0..space.subs.len()).flat_map(|sub| space.sub_nodes(sub)).enumerate() {
                    component.row_mut(row).copy_from_slice(nodal.row(node as usize));
                }
            }
            return Ok(());
        }
        for sub in 0..space.subs.len() {
            unknowns.reshape(cell.layout.unknowns(sub).len(), u.columns());
            for (row, unknown) in cell.layout.unknowns(sub).iter().map(|&unknown| unknown as usize).enumerate() {
                let source = unknown.checked_sub(space.size()).map_or_else(|| u.row(unknown), |k| trace.row(k));
                unknowns.row_mut(row).copy_from_slice(source);
            }
            diffusion.enter(medium, cell.layout, sub);
            for (moments, gradient) in moments.iter_mut().zip(&diffusion.gradient).take(components.len()) {
                moments.reset(size, u.columns());
                moments.add_product(1.0, gradient, unknowns);
            }
            diffusion.resolve(medium, sub, Some(moments));
            let expansion = if quantity == Quantity::Flux { &diffusion.flux } else { &diffusion.q };
            for (component, expansion) in components.iter_mut().zip(expansion) {
                matrix.reset(size, u.columns());
                matrix.add_product(1.0, &medium.element.to_nodal, expansion);
                component.packs_mut()[sub * matrix.packs().len()..][..matrix.packs().len()]
                    .copy_from_slice(matrix.packs());
            }
        }
        Ok(())
    }

    fn enter(&mut self, cell: Cell, stage: Stage) -> Result<()> {
        self.medium.enter(cell, stage.time)?;
        self.medium.sample_surface(cell, stage.time)?;
        self.transport.begin(&self.medium, cell.layout, stage.shift);
        Ok(())
    }

    /// Fills `values` with all terms that are local to a sub-element, and gives the mass matrix of a transient problem.
    fn assemble(&mut self, layout: &Layout, shift: f64) -> Option<Matrix> {
        let Self { medium, transport, diffusion, stiffness, values, matrix, scratch, .. } = self;
        let element = medium.element;
        let eliminates = medium.traits.diffuses && medium.problem.case.discretization.flux == Flux::Broken;
        let mut mass = (shift > 0.0).then(|| vec![0.0; element.couplings.entries()]);
        let has_reference = eliminates && Stiffness::applies(medium);
        if has_reference {
            stiffness.set(medium, layout, values)
        } else {
            values.reset(1, layout.entries())
        }
        let values = values.values_mut(0);
        for sub in 0..element.cell.subs.len() {
            dispatch!(|_simd| matrix.reset(layout.unknowns(sub).len(), layout.unknowns(sub).len()));
            transport.add_volume(medium, sub, matrix);
            if let Some(mass) = &mut mass {
                transport.mass(element, scratch);
                layout.scatter(sub, scratch, mass);
                dispatch!(|simd| matrix.add_scaled(simd, shift, scratch));
            }
            for piece in layout.pieces_of(sub) {
                tabulate_jump(element, layout, piece, scratch);
                transport.add_face(medium, layout, piece, scratch, matrix);
            }
            if eliminates && !has_reference {
                diffusion.enter(medium, layout, sub);
                diffusion.add_eliminated(medium, sub, matrix);
            }
            layout.scatter(sub, matrix, values);
        }
        mass.map(|values| Matrix::Sparse(Arc::clone(&element.couplings), values))
    }

    fn factor(&mut self, layout: &Layout, lu: LocalLu) -> std::result::Result<(Interior, Matrix), Singular> {
        let element = self.medium.element;
        if self.medium.problem.case.discretization.flux == Flux::Continuous {
            let flux = ContinuousFlux::new(&self.medium, layout, &mut self.diffusion);
            return if lu == LocalLu::Dense {
                flux.eliminate(self.values.values(0))
            } else {
                flux.keep(self.values.values(0))
            };
        }
        let blocks = layout.blocks(self.values.values(0));
        let factors = match lu {
            LocalLu::Dense => Factors::dense(blocks[0].to_dense(element.cell.size()).view())?,
            LocalLu::Sparse => Factors::sparse(element.elimination(), blocks[0], &mut self.scratch)?,
        };
        let [b, c, d] = [1, 2, 3].map(|k| Matrix::Sparse(Arc::clone(&layout.patterns[k]), blocks[k].values.to_vec()));
        Ok((Interior { factors, b, c }, d))
    }
}
