//! One actor's share of one variable on one mesh: its data and its solution.

use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::flow::FlowTotals;
use super::forcing::Forcing;
use super::operators::Stage;
use super::solution::{NodeWeights, Solution};
use crate::Result;
use crate::algebra::{LANES, Table, flat, flat_mut};
use crate::case::{Condition, Material, Problem};
use crate::expression::{Expr, Variable};
use crate::hdg::{Assembler, Cell, CellFlow, CellFormula, DiscreteFlow, Known, Quantity, Rates, State};
use crate::mesh::Components;
use crate::planning::Domain;

pub struct Discrete<'a> {
    pub domain: Domain<'a>,
    pub weights: NodeWeights,
    pub forcing: Forcing<'a>,
    pub solution: Solution,
    /// −⟨F, μ⟩ on the sides of each cell, if they are to make a flow.
    pub fluxes: Vec<f64>,
    pub terms: CellTerms,
    pub components: Arc<Components>,
    /// Of the set-up that had the most divergence.
    pub flow: FlowTotals,
    /// The time for which the velocity was last projected.
    pub projected: Option<f64>,
    /// Whether what its operators were built from has changed since.
    pub has_stale_operators: bool,
}

/// The budget of this actor's cells: each term's sum, and the sum of its sizes.
#[derive(Clone, Copy, Default)]
pub struct CellTerms {
    pub source: [f64; 2],
    pub reaction: [f64; 2],
    pub storage: [f64; 2],
    pub made: [f64; 2],
    /// See [`crate::hdg::Totals`].
    pub turnover: f64,
    /// In the advective form, what the jumps of a·n between cells take.
    pub lost_at_faces: f64,
}

impl CellTerms {
    pub fn add(&mut self, Rates { source, reaction, storage, made }: Rates, turnover: f64) {
        for (sums, term) in [
            (&mut self.source, source),
            (&mut self.reaction, reaction),
            (&mut self.storage, storage),
            (&mut self.made, made),
        ] {
            *sums = [sums[0] + term, sums[1] + term.abs()];
        }
        self.turnover += turnover;
    }
}

impl<'a> Discrete<'a> {
    /// Collective.
    pub fn new(actor: &mut Actor, domain: Domain<'a>) -> Result<Self> {
        Ok(Self {
            weights: NodeWeights::new(&domain),
            forcing: Forcing::new(&domain),
            solution: Solution::zeros(&domain),
            fluxes: Vec::new(),
            terms: CellTerms::default(),
            components: Arc::new(Components::new(actor, &domain.mesh)?),
            flow: FlowTotals::default(),
            projected: None,
            has_stale_operators: false,
            domain,
        })
    }

    pub fn problem(&self) -> &'a Problem {
        self.domain.problem
    }

    /// A copy of the solution, for formulas to see.
    pub fn known(&self) -> Rc<Known> {
        self.known_with(&self.solution.u)
    }

    fn known_with(&self, u: &[f64]) -> Rc<Known> {
        let (Self { domain, solution, .. }, mut known, mut traces) = (self, Known::default(), Vec::new());
        let (space, size) = (&domain.space, domain.element.cell.size());
        for place in domain.places.iter().map(|&place| place as usize) {
            traces.resize(space.cells.get(place).len() * space.face_size(), 0.0);
            space.gather(space.cells.get(place), &solution.trace, &mut traces, 1);
            known.u.push(u[place * size..][..size].iter().copied());
            known.traces.push(traces.iter().copied());
        }
        for (face, [_, far]) in domain.contacts().map(|(place, link)| (domain.interfaces[place], link)) {
            known.beyond.insert((domain.cells[face.cell], face.side), space.values(&[far], &solution.trace));
        }
        Rc::new(known)
    }

    /// Takes the new values of a variable that is solved before this one.
    pub fn learn(&mut self, variable: usize, known: Rc<Known>) {
        self.domain.known[variable] = Some(known);
        self.forcing.expire();
        self.has_stale_operators |=
            self.problem().operator_coefficients().any(|one| one.expr.unknowns().any(|used| used == variable));
    }

    /// Takes a new velocity.
    pub fn follow(&mut self, flow: Rc<DiscreteFlow>) {
        self.domain.flow = Some(flow);
        self.forcing.expire();
        self.has_stale_operators = true;
    }

    /// Completes the advective form's outflows with ∫ (a·n) û on each side of each cell.
    pub fn add_advective_fluxes(&mut self, mut fluxes: Vec<f64>) {
        let Self { domain, solution, terms, .. } = self;
        solution.outflows.iter_mut().zip(&fluxes).for_each(|(outflow, flux)| *outflow += flux);
        let has_condition = |face: &&_| !matches!(domain.entry(face).condition, Condition::DiffusiveFlux(_));
        domain
            .boundary
            .iter()
            .chain(domain.interfaces.iter().filter(has_condition))
            .for_each(|face| fluxes[domain.side_number(face)] = 0.0);
        terms.lost_at_faces = fluxes.iter().sum();
    }

    /// Gives `take` each cell with its place, σ at the nodes of its sub-elements, and ⟨F, μ⟩ on its sides.
    pub fn each_flux(
        &self,
        actor: &mut Actor,
        time: f64,
        mut take: impl FnMut(usize, Cell, Vec<f64>, Vec<f64>) -> Result<()>,
    ) -> Result<()> {
        let (Self { domain, solution, fluxes, .. }, size) = (self, self.domain.space.face_size());
        let (mut assembler, mut panels) = (Assembler::new(domain.problem, domain.element), Default::default());
        let mut components = vec![Table::default(); domain.element.dimension()];
        for (class, cells) in domain.batches() {
            actor.progress()?;
            solution.load_panels(domain, cells.clone(), &mut panels);
            let (first, [u, trace]) = (domain.cell(class, cells.start), &panels);
            assembler.recover(first, domain.state(time), Quantity::Flux, [u, trace], &mut components)?;
            for (column, place) in cells.enumerate() {
                let inside = components.iter().flat_map(|component| component.column(column)).collect();
                let on_sides =
                    &fluxes[domain.space.cells.start(place) * size..domain.space.cells.start(place + 1) * size];
                take(place, domain.cell(class, place), inside, on_sides.iter().map(|flux| -flux).collect())?;
            }
        }
        Ok(())
    }

    /// Its diffusive flux, as a velocity for others. `base` is what its storage was differenced against in this stage.
    pub fn as_flow(&self, actor: &mut Actor, Stage { time, shift }: Stage, base: &[f64]) -> Result<Rc<DiscreteFlow>> {
        let (domain, problem) = (&self.domain, self.problem());
        let net_source = |material @ Material { source, reaction, capacity, .. }: &Material| {
            let expr = &source.expr - &reaction.expr * Expr::variable(Variable::unknown(problem.number));
            let expr = expr - &capacity.expr * &problem.stored(material).expr * shift;
            (!expr.is_zero()).then(|| source.with(expr))
        };
        let (mut feeds, mut known) = (CellFormula::new(problem, domain.element, net_source), domain.known.clone());
        known[problem.number].get_or_insert_with(|| self.known());
        // A linear problem has its base at the nodes, and any other at the points.
        let mut before = known.clone();
        let own = Expr::variable(Variable::unknown(problem.number));
        let own = if problem.is_nonlinear() { Expr::constant(shift) } else { own * shift };
        let held = |Material { capacity, .. }: &Material| {
            Some(capacity.with(&capacity.expr * &own)).filter(|held| !held.expr.is_zero())
        };
        let mut held = CellFormula::new(problem, domain.element, held);
        if shift > 0.0 && !problem.is_nonlinear() {
            before[problem.number] = Some(self.known_with(base));
        }
        // With a velocity of its own, its F is not all diffusive.
        let (is_pure, mut cells) =
            (!problem.materials.iter().any(Material::advects), vec![CellFlow::default(); domain.cells.len()]);
        let points = domain.element.volume.packs() * LANES;
        self.each_flux(actor, time, |_, cell, inside, on_sides| {
            let mut divergence = feeds.sample(cell, State { known: &known, ..domain.state(time) })?.to_vec();
            let held = flat(held.sample(cell, State { known: &before, ..domain.state(time) })?);
            for (k, (sum, held)) in flat_mut(&mut divergence).iter_mut().zip(held).enumerate() {
                *sum += held * if problem.is_nonlinear() { base[cell.id.index() * points + k] } else { 1.0 };
            }
            cells[cell.id.index()] =
                CellFlow { inside, on_sides: if is_pure { on_sides } else { Vec::new() }, divergence };
            Ok(())
        })?;
        Ok(Rc::new(DiscreteFlow::of_moments(domain.element, cells, false)))
    }

    /// What it stores, at the quadrature points of each of the mesh's cells.
    pub fn stored(&self, time: f64) -> Result<Vec<f64>> {
        let (domain, problem) = (&self.domain, self.problem());
        let (mut formula, mut stored) =
            (CellFormula::new(problem, domain.element, |material| Some(problem.stored(material))), Vec::new());
        for cell in domain.mesh.cells() {
            stored.extend_from_slice(flat(formula.sample(domain.cell_of(cell), domain.state(time))?));
        }
        Ok(stored)
    }
}
