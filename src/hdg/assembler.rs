//! Puts the terms of a macro-element together: its operator, its share of the face matrix, and its flux.

use std::sync::Arc;

use super::bundle::{Bundle, Diffusive, Parts, Store};
use super::cell::{Cell, State};
use super::coefficients::{Coefficients, Properties};
use super::continuous::ContinuousFlux;
use super::diffusion::Diffusion;
use super::integrator::{Integrator, Totals};
use super::jacobian::Jacobian;
use super::stiffness::Stiffness;
use super::{faces, terms};
use crate::algebra::{Factors, LANES, Matrix, Pack, Pages, Schur, Singular, Sparse, Table, dispatch, lane, set_lane};
use crate::case::{Flux, Problem};
use crate::element::{Layout, MacroElement};
use crate::mesh::Embedding;
use crate::solver::{Local, LocalOperator};
use crate::{Error, Result};

/// The equations of a cell.
pub struct CellOperator {
    pub local: Local,
    /// The matrix of the storage term, in a transient problem.
    pub mass: Option<Mass>,
    pub totals: Totals,
}

pub enum Mass {
    Own(Matrix),
    Bundled(Arc<Bundle>),
}

impl Mass {
    /// `sums += factor * self * values`, for a panel of the operator's cells or of its bundle's.
    pub fn add_product(&self, factor: f64, values: &Table, sums: &mut Table) {
        match self {
            Self::Own(matrix) => matrix.add_product(factor, values, sums),
            Self::Bundled(bundle) => bundle.add_mass(factor, values, sums),
        }
    }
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
    /// For a nonlinear problem, whose matrix is its Jacobian with respect to its own variable.
    jacobian: Option<Jacobian<'a>>,
    /// For the sides of each layout that has turned up.
    stiffness: Vec<(Vec<Embedding>, Arc<Stiffness>)>,
    /// Those of [A B; C D], in the order of the layout, and those of the mass matrix.
    pub(super) values: Vec<f64>,
    mass: Vec<f64>,
    /// The matrices of one sub-element.
    matrix: Table,
    sub_mass: Table,
    scratch: Table,
}

impl<'a> Assembler<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let (integrator, diffusion, stiffness, values, mass, matrix, sub_mass, scratch) = Default::default();
        let coefficients = Coefficients::new(problem, element);
        let jacobian = problem.is_nonlinear().then(|| Jacobian::new(problem, element));
        Self { coefficients, integrator, diffusion, jacobian, stiffness, values, mass, matrix, sub_mass, scratch }
    }

    /// `shift` is the factor 1/(γ Δt) of the mass matrix in A, and zero in a steady problem.
    pub fn operator(&mut self, cell: Cell, state: State, shift: f64, lu: LocalLu) -> Result<CellOperator> {
        self.assemble(cell, state, shift, 4)?;
        let local = Local::Own(Arc::new(self.factor(cell.layout, lu).map_err(|Singular| singular(cell))?));
        let couplings = &self.coefficients.element.couplings;
        let mass = (!self.mass.is_empty()).then(|| Mass::Own(Matrix::Sparse(Arc::clone(couplings), self.mass.clone())));
        Ok(CellOperator { local, mass, totals: std::mem::take(&mut self.integrator.totals) })
    }

    /// What a bundle keeps of cells like this one: those with its layout and material, if they are all straight or all curved.
    pub fn parts(problem: &Problem, element: &MacroElement, cell: Cell) -> Parts {
        let properties = Properties::of(problem, &problem.materials[cell.material()]);
        Parts::new(problem, element, cell.layout, diffusive(problem, properties, cell.mesh.is_affine(cell.id)))
    }

    /// The operators of such `cells`, which fill whole bundles. `assembled` hears of each while its coefficients are at hand.
    pub fn bundles(
        &mut self,
        (element, layout): (&Arc<MacroElement>, &Arc<Layout>),
        cells: &[Cell],
        (state, shift): (State, f64),
        mut assembled: impl FnMut(usize, &Coefficients) -> Result<()>,
    ) -> Result<Vec<CellOperator>> {
        let (parts, couplings) = (Self::parts(self.coefficients.problem, element, cells[0]), &*element.couplings);
        let (mut packs, mut a) =
            (Pages::zeros(cells.len() / LANES * parts.length()), vec![Pack::ZERO; couplings.entries()]);
        let (mut totals, mut pivoted) = (Vec::with_capacity(cells.len()), Vec::new());
        for (cells, packs) in cells.chunks_exact(LANES).zip(packs.chunks_exact_mut(parts.length())) {
            for (k, &cell) in cells.iter().enumerate() {
                self.assemble(cell, state, shift, 1)?;
                set_lane(&mut a, k, &self.values);
                self.keep(layout, &parts, k, packs);
                assembled(totals.len(), &self.coefficients)?;
                totals.push(std::mem::take(&mut self.integrator.totals));
            }
            let stable = element.elimination.factor_lanewise(couplings, &a, &mut packs[parts.lu.clone()]);
            let factor_alone = |k: usize| {
                let matrix = Sparse { pattern: couplings, values: &Vec::from_iter(lane(&a, k)) };
                let factors = Factors::sparse(&element.elimination, matrix, &mut self.scratch);
                Ok((k, factors.map_err(|Singular| singular(cells[k]))?))
            };
            pivoted.push((0..LANES).filter(|&k| !stable[k]).map(factor_alone).collect::<Result<_>>()?);
        }
        let stiffness = (parts.diffusive == Diffusive::Weights).then(|| self.stiffness_of(layout));
        let schur = Schur::new([1, 2, 3].map(|block| &layout.patterns[block]));
        let store = Arc::new(Store {
            element: Arc::clone(element),
            layout: Arc::clone(layout),
            parts,
            stiffness,
            schur,
            packs,
        });
        let bundle = |(number, pivoted)| Arc::new(Bundle { store: Arc::clone(&store), number, pivoted });
        let bundles = Vec::from_iter(pivoted.into_iter().enumerate().map(bundle));
        let operator = |(k, totals)| {
            let bundle: &Arc<Bundle> = &bundles[k / LANES];
            let mass = (!self.mass.is_empty()).then(|| Mass::Bundled(Arc::clone(bundle)));
            CellOperator { local: Local::Lane(bundle.clone(), k % LANES), mass, totals }
        };
        Ok(totals.into_iter().enumerate().map(operator).collect())
    }

    /// Puts all but A of the last cell in lane `k` of a bundle.
    fn keep(&self, layout: &Layout, parts: &Parts, k: usize, packs: &mut [Pack]) {
        for (block, span) in (1..).zip(&parts.faces) {
            for (point, packs) in packs[span.clone()].chunks_exact_mut(layout.sub_faces.len()).enumerate() {
                for (number, pack) in packs.iter_mut().enumerate() {
                    pack.0[k % LANES] = self.integrator.faces[block][(number, point)];
                }
            }
        }
        match parts.diffusive {
            Diffusive::Weights => {
                set_lane(&mut packs[parts.diffusion.clone()], k, &Stiffness::weights(&self.coefficients))
            }
            Diffusive::Values => set_lane(&mut packs[parts.diffusion.clone()], k, &self.values[layout.span(1).start..]),
            Diffusive::Absent => {}
        }
        set_lane(&mut packs[parts.mass.clone()], k, &self.mass);
    }

    /// The cell's share of the face matrix ⟨(τ − a·n) û, μ⟩, in which its sides are not coupled.
    pub fn face_matrix(&mut self, cell: Cell, state: State, shift: f64, blocks: &mut Table) -> Result<()> {
        self.begin(cell, state, shift)?;
        let (Self { coefficients, integrator, values, scratch, .. }, pattern) = (self, &*cell.layout.patterns[3]);
        values.clear();
        values.resize(pattern.entries(), 0.0);
        faces::add_block(coefficients.element, cell.layout, 3, (&integrator.faces[3], scratch), values);
        *blocks = Sparse { pattern, values }.to_dense(pattern.rows());
        Ok(())
    }

    /// Recovers a vector field on cells that are congruent to `cell`, from panels of u and û. Each component gets a row
    /// for each node of each sub-element.
    pub fn recover(
        &mut self,
        cell: Cell,
        state: State,
        quantity: Quantity,
        [u, trace]: [&Table; 2],
        components: &mut [Table],
    ) -> Result<()> {
        self.coefficients.evaluate(cell, state)?;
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
        self.integrator.evaluate_faces(&self.coefficients, cell.layout);
        Ok(())
    }

    fn stiffness_of(&mut self, layout: &Layout) -> Arc<Stiffness> {
        let known = self.stiffness.iter().position(|(sides, _)| *sides == layout.sides).unwrap_or_else(|| {
            self.stiffness.push((layout.sides.clone(), Arc::new(Stiffness::new(self.coefficients.element, layout))));
            self.stiffness.len() - 1
        });
        Arc::clone(&self.stiffness[known].1)
    }

    /// Fills `mass`, and the first `blocks` of `values` with all terms but the continuous flux. The other blocks get
    /// only what no bundle could rebuild: diffusion that is no [`Stiffness`].
    pub(super) fn assemble(&mut self, cell: Cell, state: State, shift: f64, blocks: usize) -> Result<()> {
        self.begin(cell, state, shift)?;
        let (&Coefficients { problem, properties, ref mapping, element, .. }, layout) =
            (&self.coefficients, cell.layout);
        let (diffusive, wanted) =
            (diffusive(problem, properties, mapping.is_straight()), 0..layout.span(blocks - 1).end);
        self.values.clear();
        match diffusive {
            Diffusive::Absent => self.values.resize(wanted.end, 0.0),
            Diffusive::Weights => {
                self.stiffness_of(layout).append(&Stiffness::weights(&self.coefficients), wanted, &mut self.values)
            }
            Diffusive::Values => self.values.resize(layout.entries(), 0.0),
        }
        let Self { coefficients, integrator, diffusion, jacobian, values, mass, matrix, sub_mass, .. } = self;
        // The Jacobian has the storage of a nonlinear problem.
        let has_mass = shift > 0.0 && jacobian.is_none();
        mass.clear();
        mass.resize(if has_mass { element.couplings.entries() } else { 0 }, 0.0);
        let has_volume_terms = properties.advects || properties.reacts || has_mass;
        for sub in (0..element.cell.subs.len()).filter(|_| has_volume_terms || diffusive == Diffusive::Values) {
            let size =
                if diffusive == Diffusive::Values { layout.unknowns(sub).len() } else { element.cell.basis.size() };
            dispatch!(|_simd| matrix.reset(size, size));
            if has_volume_terms {
                integrator.add_volume(coefficients, sub, matrix, has_mass.then_some(sub_mass));
            }
            if has_mass {
                layout.scatter(sub, sub_mass, mass);
                dispatch!(|simd| matrix.add_scaled(simd, shift, sub_mass));
            }
            if diffusive == Diffusive::Values {
                terms::diffusion(coefficients, layout, sub, diffusion, matrix);
            }
            layout.scatter(sub, matrix, values);
        }
        for (block, factors) in integrator.faces[..blocks].iter().enumerate() {
            faces::add_block(element, layout, block, (factors, matrix), &mut values[layout.span(block)]);
        }
        if let Some((jacobian, own)) =
            jacobian.as_mut().zip(problem.block.iter().position(|&member| member == problem.number))
        {
            jacobian.begin(coefficients, cell, state)?;
            integrator.totals.fixes_constant |=
                jacobian.add((coefficients, diffusion), (cell, state, shift), own, values)?;
        }
        Ok(())
    }

    /// The Jacobian of a cell's equations: the values of its layout for each variable of the problem's block.
    pub(super) fn linearise(
        &mut self,
        cell: Cell,
        state: State,
        shift: f64,
        columns: &mut [Vec<f64>],
    ) -> Result<Totals> {
        self.assemble(cell, state, shift, 4)?;
        let (problem, jacobian) =
            (self.coefficients.problem, self.jacobian.as_mut().expect("the problem is nonlinear"));
        for (column, values) in columns.iter_mut().enumerate() {
            values.clear();
            if problem.block[column] == problem.number {
                values.extend(&self.values);
            } else if problem.needs.contains(&problem.block[column]) {
                values.resize(self.values.len(), 0.0);
                jacobian.add((&self.coefficients, &mut self.diffusion), (cell, state, shift), column, values)?;
            }
        }
        Ok(std::mem::take(&mut self.integrator.totals))
    }

    fn factor(&mut self, layout: &Layout, lu: LocalLu) -> std::result::Result<LocalOperator, Singular> {
        let (element, values) = (self.coefficients.element, &self.values);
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

fn diffusive(problem: &Problem, properties: Properties, is_straight: bool) -> Diffusive {
    match properties.diffuses && problem.case.discretization.flux == Flux::Broken {
        _ if properties.has_nonlinear_flux => Diffusive::Values,
        false => Diffusive::Absent,
        true if is_straight && properties.uniform_diffusivity => Diffusive::Weights,
        true => Diffusive::Values,
    }
}

pub(super) fn singular(cell: Cell) -> Error {
    Error::input(format!(
        "the equation does not determine u in {}: its matrix there is singular. Give that place a diffusivity \
         above zero, a velocity or a reaction; with no diffusivity, keep discretization.supg on. If these vanish \
         only at some u, start from another `guess`",
        cell.mesh.describe_cell(cell.id)
    ))
}
