//! One actor's share of the problem on one mesh, and the solve of one stage.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::flow::{self, FlowTotals};
use super::forcing::Forcing;
use super::linear::LinearSolver;
use super::neumann::{Components, PureNeumann};
use super::observer::Phase;
use super::operators::{OperatorCache, Operators, Stage, count_distinct};
use super::report::SolverRun;
use super::solution::{NodeWeights, Solution};
use crate::Result;
use crate::algebra::Table;
use crate::case::{Choice, Form, Problem};
use crate::hdg::{Assembler, Cell, LocalLu, Quantity};
use crate::mesh::{self, Mesh};
use crate::planning::{Domain, Machine, Plan, refusal};
use crate::solver::{Convergence, Data, Recovered};

/// Steps that differ by this share do so by the round-off of their times, and have the same operators.
const SAME_STEP: f64 = 1e-9;

pub struct Discrete<'a> {
    pub domain: Domain<'a>,
    pub weights: NodeWeights,
    pub forcing: Forcing<'a>,
    pub linear: LinearSolver,
    pub solution: Solution,
    pub convergence: Convergence,
    /// In the advective form, this actor's part of the reaction that the jumps of a·n between cells amount to.
    pub lost_at_faces: f64,
    /// Operators that the next set-up need not build.
    pub cache: OperatorCache,
    operators: Option<Operators>,
    pub components: Arc<Components>,
    /// Of the set-up that had the most divergence.
    pub flow: FlowTotals,
    /// The time for which the velocity was last projected.
    pub projected: Option<f64>,
}

impl<'a> Discrete<'a> {
    /// Collective. Refuses a mesh whose operators would not fit, before it builds any.
    pub fn new(actor: &mut Actor, problem: &'a Problem, context: &Context<'a>, mesh: Arc<Mesh>) -> Result<Self> {
        let domain = Domain::new(actor, problem, context.element, mesh)?;
        let plan = Plan::agree(actor, &domain, Machine::new(actor.shape(), context.budget))?;
        refusal::check(problem, &plan)?;
        Ok(Self {
            weights: NodeWeights::new(&domain),
            forcing: Forcing::new(&domain),
            linear: LinearSolver::new(plan),
            solution: Solution::zeros(&domain),
            convergence: Convergence::default(),
            lost_at_faces: 0.0,
            cache: OperatorCache::default(),
            operators: None,
            projected: None,
            flow: FlowTotals::default(),
            components: Arc::new(Components(mesh::Components::new(actor, &domain.mesh)?)),
            domain,
        })
    }

    /// Collective. Solves shift · M (u − `base`) + K u = f. A steady problem has no shift and an empty base.
    pub fn solve(&mut self, actor: &mut Actor, context: &mut Context, stage: Stage, base: &[f64]) -> Result<()> {
        context.clock.switch(actor, Activity::Load);
        self.forcing.begin(actor, &self.domain, stage.time)?;
        let is_current = self.operators.as_ref().map(|operators| operators.stage).is_some_and(|then| {
            (then.shift - stage.shift).abs() <= SAME_STEP * stage.shift
                && !self.forcing.operator_timeline.differs([then.time, stage.time])
        });
        let neumann = if is_current { None } else { self.set_up(actor, context, stage)? };
        let Self { domain, forcing, linear, solution, convergence, operators: Some(operators), .. } = self else {
            unreachable!("it is set up")
        };

        context.announce(Phase::Solve);
        context.clock.switch(actor, Activity::Load);
        forcing.finish(actor, domain)?;
        let with_storage = (!base.is_empty()).then(|| {
            let mut loads = forcing.sources.clone();
            loads.resize(base.len(), 0.0);
            operators.add_storage(domain, base, &mut loads);
            loads
        });
        let data =
            Data::new(&domain.space, with_storage.as_ref().unwrap_or(&forcing.sources), forcing.on_faces(domain));
        let recovered = neumann.is_none().then_some(Recovered { u: &mut solution.u, outflows: &mut solution.outflows });
        *convergence = linear.solve(actor, context, (domain, operators), data, (&mut solution.trace, recovered))?;
        let mut null_space = None;
        if let Some(neumann) = neumann {
            let responses = neumann.respond(actor, context, (domain, operators), linear)?;
            convergence.converged &= responses.converged;
            let unpinned =
                neumann.unpin(actor, domain, forcing, responses, convergence.converged, &mut solution.trace)?;
            forcing.subtract(&unpinned.surplus);
            null_space = Some((neumann, unpinned.null_vector));
        }

        context.announce(Phase::Recover);
        context.clock.switch(actor, Activity::Recover);
        if !convergence.has_recovered {
            solution.recover(actor, operators, with_storage.as_ref().unwrap_or(&forcing.sources))?;
        }
        if let Some((neumann, null_vector)) = null_space {
            neumann.remove_mean(actor, (domain, operators), &self.weights, null_vector, solution)?;
        }
        if self.domain.problem.case.form == Form::Advective {
            self.add_advective_fluxes();
        }
        if self.convergence.limited_by_round_off {
            context.warnings.about_round_off(actor, self.domain.problem, self.convergence.residual);
        }
        Ok(())
    }

    /// Collective. Builds the operators and the preconditioner.
    fn set_up(&mut self, actor: &mut Actor, context: &mut Context, stage: Stage) -> Result<Option<PureNeumann>> {
        context.announce(Phase::Setup);
        context.clock.switch(actor, Activity::Setup);
        self.release();
        let (domain, cache) = (&self.domain, std::mem::take(&mut self.cache));
        let mut operators = Operators::new(actor, domain, stage, self.linear.plan.lu, &mut self.forcing, cache)?;
        let (divergences, boundary) = (flow::divergences(actor, domain, &operators)?, &self.forcing.boundary);
        let flow = FlowTotals::new(actor, domain, &operators, &divergences)?;
        self.flow = self.flow.worse(flow);
        context.warnings.about_the_flow(actor, domain, boundary, flow.flow)?;
        let neumann =
            PureNeumann::pin(actor, domain, Arc::clone(&self.components), &mut operators, &divergences, boundary)?;
        context.setups += 1;
        context.clock.switch(actor, Activity::Precondition);
        self.linear.prepare(actor, domain, self.operators.insert(operators))?;
        Ok(neumann)
    }

    /// Frees the operators and all that was built from them.
    pub fn release(&mut self) {
        self.linear.release();
        self.operators = None;
    }

    /// Gives `take` each cell with its place, σ at the nodes of its sub-elements, and ⟨F, μ⟩ on its sides, after a steady solve.
    pub fn each_flux(
        &self,
        actor: &mut Actor,
        time: f64,
        mut take: impl FnMut(usize, Cell, Vec<f64>, Vec<f64>),
    ) -> Result<()> {
        let (Self { domain, solution, .. }, size) = (self, self.domain.space.face_size());
        let fluxes = self.operators().system.fluxes(actor, &self.forcing.sources, &solution.trace)?;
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
                take(place, domain.cell(class, place), inside, on_sides.iter().map(|flux| -flux).collect());
            }
        }
        Ok(())
    }

    /// Completes the advective form's outflows.
    fn add_advective_fluxes(&mut self) {
        let fluxes = self.operators().advective_fluxes(&self.domain, &self.solution.trace);
        self.solution.outflows.iter_mut().zip(&fluxes).for_each(|(outflow, flux)| *outflow += flux);
        let through_boundary: f64 = self.domain.boundary.iter().map(|face| fluxes[self.domain.side_number(face)]).sum();
        self.lost_at_faces = fluxes.iter().sum::<f64>() - through_boundary;
    }

    /// Those of the last solve.
    pub fn operators(&self) -> &Operators {
        self.operators.as_ref().expect("there has been a solve")
    }

    pub fn into_cache(self) -> OperatorCache {
        self.operators.map(|operators| operators.into_cache(&self.domain)).unwrap_or_default()
    }

    /// Collective.
    pub fn describe_solver(&self, actor: &mut Actor, context: &Context) -> Result<SolverRun> {
        let (convergence, Plan { method, lu, .. }) = (&self.convergence, &self.linear.plan);
        Ok(SolverRun {
            converged: convergence.converged,
            limited_by_round_off: convergence.limited_by_round_off,
            iterations: convergence.iterations(),
            total_iterations: context.total_iterations,
            products: context.clock.tally.products,
            residual: convergence.residual,
            history: convergence.history.clone(),
            preconditioner: method.preconditioner.name.to_owned(),
            operator: Some(method.operator).name().to_owned(),
            fused_product: method.fused,
            local: if *lu == LocalLu::Dense { "dense" } else { "sparse" }.to_owned(),
            distinct_operators: count_distinct(actor, &self.domain)?,
            setups: context.setups,
        })
    }
}
