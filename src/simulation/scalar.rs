//! Solves one stage for a variable whose equation is linear in itself.

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::discrete::{CellTerms, Discrete};
use super::flow::{self, FlowTotals};
use super::linear::LinearSolver;
use super::neumann::PureNeumann;
use super::observer::Phase;
use super::operators::{OperatorCache, Operators, Stage};
use crate::Result;
use crate::algebra::dot;
use crate::case::Form;
use crate::hdg::Rates;
use crate::planning::{Domain, Plan};
use crate::solver::{Convergence, Data, Recovered};

pub struct Scalar {
    pub linear: LinearSolver,
    pub convergence: Convergence,
    /// Operators that the next set-up need not build.
    pub cache: OperatorCache,
    operators: Option<Operators>,
}

impl Scalar {
    pub fn new(plan: Plan) -> Self {
        Self {
            linear: LinearSolver::new(plan),
            convergence: Convergence::default(),
            cache: OperatorCache::default(),
            operators: None,
        }
    }

    /// Collective. Solves shift · M (u − `base`) + K u = f. A steady problem has no shift and an empty base.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        discrete: &mut Discrete,
        stage: Stage,
        base: &[f64],
    ) -> Result<()> {
        context.clock.switch(actor, Activity::Load);
        discrete.forcing.begin(actor, &discrete.domain, stage.time)?;
        let is_current = self.operators.as_ref().map(|operators| operators.stage).is_some_and(|then| {
            then.has_shift_of(stage) && !discrete.forcing.operator_timeline.differs([then.time, stage.time])
        });
        let neumann = if is_current { None } else { self.set_up(actor, context, discrete, stage)? };
        let Discrete { domain, forcing, solution, weights, .. } = discrete;
        let Self { linear, convergence, operators: Some(operators), .. } = self else { unreachable!("it is set up") };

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
        let goal = linear.plan.goal(stage.shift > 0.0);
        *convergence =
            linear.solve(actor, context, (domain, operators), (data, goal), (&mut solution.trace, recovered))?;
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
        let loads = with_storage.as_ref().unwrap_or(&forcing.sources);
        if !convergence.has_recovered {
            solution.recover(actor, operators, loads)?;
        }
        if let Some((neumann, null_vector)) = null_space {
            neumann.remove_mean(actor, (domain, operators), weights, null_vector, solution)?;
        }
        if domain.problem.carries {
            discrete.fluxes = operators.system.fluxes(actor, loads, &solution.trace)?;
        }
        if domain.problem.physics.form == Form::Advective {
            let fluxes = operators.advective_fluxes(domain, &solution.trace);
            discrete.add_advective_fluxes(fluxes);
        }
        Ok(())
    }

    /// Collective. Builds the operators and the preconditioner.
    fn set_up(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        discrete: &mut Discrete,
        stage: Stage,
    ) -> Result<Option<PureNeumann>> {
        context.announce(Phase::Setup);
        context.clock.switch(actor, Activity::Setup);
        self.release();
        let (Discrete { domain, forcing, components, .. }, cache) = (&mut *discrete, std::mem::take(&mut self.cache));
        let mut operators = Operators::of_cells(
            actor,
            domain,
            (domain.state(stage.time), stage),
            (self.linear.plan.lu, cache),
            |actor, class, at| forcing.load_class(actor, domain, class, Some(at)),
        )?;
        operators.add_conditions(actor, domain, forcing)?;
        let totals = Vec::from_iter(operators.classes.iter().map(|class| &class.totals));
        let divergences = flow::divergences(actor, domain, &totals)?;
        let flow = FlowTotals::new(actor, domain, &totals, &divergences)?;
        context.warnings.about_the_flow(actor, domain, &forcing.boundary, flow.flow)?;
        let neumann = PureNeumann::pin(actor, domain, components, &mut operators, &divergences, forcing)?;
        context.setups += 1;
        context.clock.switch(actor, Activity::Precondition);
        self.linear.prepare(actor, domain, self.operators.insert(operators))?;
        discrete.flow = discrete.flow.worse(flow);
        Ok(neumann)
    }

    /// Frees the operators and all that was built from them.
    pub fn release(&mut self) {
        self.linear.release();
        self.operators = None;
    }

    /// Finds the cells' terms of the budget, if the operators are still there. The last stage had this `base`.
    pub fn tally(&self, Discrete { domain, forcing, solution, terms, .. }: &mut Discrete, base: &[f64]) {
        let (Some(operators), size) = (&self.operators, domain.element.cell.size()) else { return };
        let mut stored = vec![0.0; base.len()];
        if !base.is_empty() {
            let change: Vec<_> = solution.u.iter().zip(base).map(|(u, base)| u - base).collect();
            operators.add_storage(domain, &change, &mut stored);
        }
        *terms = CellTerms { lost_at_faces: terms.lost_at_faces, ..CellTerms::default() };
        for (class, operator) in domain.classes.iter().zip(&operators.classes) {
            for cell in class.cells.clone() {
                let (totals, u) = (&operator.totals, &solution.u[cell * size..]);
                let [source, storage] =
                    [forcing.load(size, cell), stored.get(cell * size..(cell + 1) * size).unwrap_or_default()]
                        .map(|load| load.iter().sum());
                terms.add(
                    Rates { source, reaction: dot(&totals.reaction, u), storage, made: dot(&totals.divergence, u) },
                    totals.turnover,
                );
            }
        }
    }

    pub fn into_cache(self, domain: &Domain) -> OperatorCache {
        self.operators.map(|operators| operators.into_cache(domain)).unwrap_or_default()
    }
}
