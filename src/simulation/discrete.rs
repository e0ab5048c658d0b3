//! One actor's share of the problem on one mesh: its operators, its unknowns, and the solve of one stage.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::floating::{Floating, Parts};
use super::forcing::Forcing;
use super::observer::Phase;
use super::report::SolverRun;
use super::{flow, size};
use crate::Result;
use crate::case::{Choice, Form};
use crate::hdg::{LocalLu, node_weights};
use crate::solver::Stage;
use crate::solver::{Census, Convergence, Distribution, Domain, OperatorCache, Strategy, System, TraceSolver};

pub struct Discrete<'a> {
    pub domain: Domain<'a>,
    pub forcing: Forcing<'a>,
    /// On the cells.
    pub u: Vec<f64>,
    /// On all faces. Its free part is where the next solve starts.
    pub trace: Vec<f64>,
    /// What leaves each cell through each of its ports.
    pub outflows: Vec<f64>,
    /// In the advective form, this actor's part of the reaction that the jumps of a·n between cells amount to.
    pub lost_at_faces: f64,
    /// ∫ φ for the nodes of each class.
    weights: Vec<f64>,
    /// Operators that the next set-up need not build.
    pub cache: OperatorCache,
    pub convergence: Convergence,
    parts: Arc<Parts>,
    system: Option<System>,
    solver: TraceSolver,
    lu: LocalLu,
}

impl<'a> Discrete<'a> {
    /// Collective. Refuses a mesh whose operators would not fit, before it builds any.
    pub fn new(actor: &mut Actor, context: &Context<'a>, whole: Arc<Distribution>) -> Result<Self> {
        let (problem, element) = (context.problem, context.element);
        let domain = Domain::new(problem, element, whole, actor.id());
        let lu = Strategy::local_lu(&problem.case.solver, &problem.case.discretization, element.cell.size());
        let census = Census::of(&domain, lu, context.budget).combine(actor)?;
        let strategy = Strategy::choose(&problem.case.solver, &census);
        size::check(problem, &census, &strategy)?;

        let mut weights = Vec::new();
        domain
            .classes
            .iter()
            .for_each(|class| node_weights(element, domain.cell(class, class.cells.start), &mut weights));
        Ok(Self {
            forcing: Forcing::new(&domain),
            u: vec![0.0; domain.cells.len() * element.cell.size()],
            trace: vec![0.0; domain.faces.len() * domain.face_size()],
            outflows: vec![0.0; domain.ports.items().len()],
            lost_at_faces: 0.0,
            cache: OperatorCache::default(),
            convergence: Convergence::default(),
            parts: actor.share(|| Ok(Parts::of(domain.mesh())))?,
            system: None,
            solver: TraceSolver::new(strategy, census),
            weights,
            domain,
            lu,
        })
    }

    /// Collective. Solves shift · M (u − `base`) + K u = f. A steady problem has no shift and an empty base.
    pub fn solve(&mut self, actor: &mut Actor, context: &mut Context, stage: Stage, base: &[f64]) -> Result<()> {
        context.clock.switch(actor, Activity::Load);
        self.forcing.advance(actor, &self.domain, stage.time)?;
        let stands = |system: &System| system.stage.shift == stage.shift && !self.forcing.operator_changes;
        let floating =
            if self.system.as_ref().is_some_and(stands) { None } else { self.set_up(actor, context, stage)? };
        context.announce(Phase::Solve);

        context.clock.switch(actor, Activity::Load);
        let Self { domain, forcing, system: Some(system), solver, trace, .. } = self else {
            unreachable!("it is set up")
        };
        let with_storage = (!base.is_empty()).then(|| {
            let mut loads = forcing.sources.clone();
            loads.resize(base.len(), 0.0);
            system.add_storage(domain, base, &mut loads);
            loads
        });
        let mut solve =
            |actor: &mut Actor, loads: &[f64], mut data: Vec<f64>, trace: &mut [f64]| -> Result<Convergence> {
                let (free, given) = trace.split_at_mut(domain.unknowns());
                let mut rhs = data[..free.len()].to_vec();
                given.copy_from_slice(&data[free.len()..]);
                data[..free.len()].fill(0.0);
                system.eliminate(actor, domain, loads, &data, &mut rhs)?;
                drop(data);
                context.clock.switch(actor, Activity::Solve);
                let convergence =
                    solver.solve(actor, (domain, system), &rhs, free, &|k, r| context.observer.iteration(k, r))?;
                context.clock.add_products(std::mem::take(&mut solver.tally));
                context.total_iterations += convergence.iterations();
                Ok(convergence)
            };
        self.convergence =
            solve(actor, with_storage.as_ref().unwrap_or(&forcing.sources), forcing.on_faces(domain), trace)?;
        let level = match &floating {
            Some(floating) => floating.release(actor, domain, forcing, trace, &mut self.convergence, &mut solve)?,
            None => Vec::new(),
        };

        context.announce(Phase::Recover);
        context.clock.switch(actor, Activity::Recover);
        // Releasing the springs may have changed the sources.
        let loads = with_storage.as_ref().unwrap_or(&forcing.sources);
        system.recover(actor, domain, loads, trace, [&mut self.u, &mut self.outflows])?;
        if let Some(floating) = floating {
            floating.centre(actor, self, &level)?;
        }
        if context.problem.case.form == Form::Advective {
            self.add_carried();
        }
        if self.convergence.limited_by_round_off {
            context.warnings.about_round_off(actor, context.problem, self.convergence.residual);
        }
        Ok(())
    }

    fn set_up(&mut self, actor: &mut Actor, context: &mut Context, stage: Stage) -> Result<Option<Floating>> {
        context.announce(Phase::Setup);
        context.clock.switch(actor, Activity::Setup);
        self.solver.release();
        self.system = None;
        let (domain, boundary) = (&self.domain, &self.forcing.boundary);
        let mut system = System::new(actor, domain, stage, self.lu, boundary, std::mem::take(&mut self.cache))?;
        let divergences = flow::divergences(actor, domain, &system)?;
        context.warnings.about_the_flow(actor, domain, &divergences, boundary)?;
        let floating = Floating::pin(actor, domain, Arc::clone(&self.parts), &mut system, &divergences, boundary)?;
        context.setups += 1;
        context.clock.switch(actor, Activity::Precondition);
        self.solver.prepare(actor, domain, self.system.insert(system))?;
        Ok(floating)
    }

    /// Completes the advective form's outflows.
    fn add_carried(&mut self) {
        let carried = self.system().carried(&self.domain, &self.trace);
        self.outflows.iter_mut().zip(&carried).for_each(|(outflow, carried)| *outflow += carried);
        let through_walls: f64 = self.domain.walls.iter().map(|wall| carried[self.domain.port_of(wall)]).sum();
        self.lost_at_faces = carried.iter().sum::<f64>() - through_walls;
    }

    /// The operators of the last solve.
    pub fn system(&self) -> &System {
        self.system.as_ref().expect("there has been a solve")
    }

    /// Frees the preconditioner, to make room for what follows the last solve.
    pub fn release_solver(&mut self) {
        self.solver.release();
    }

    pub fn into_cache(self) -> OperatorCache {
        self.system.map(|system| system.into_cache(&self.domain)).unwrap_or_default()
    }

    /// For each cell: its class, ∫ φ for its nodes, and its part of a vector on the cells.
    pub fn weighted<'v>(&'v self, values: &'v [f64]) -> impl Iterator<Item = (usize, &'v [f64], &'v [f64])> {
        let size = self.domain.element.cell.size();
        let classes = self.domain.classes.iter().zip(self.weights.chunks(size)).enumerate();
        classes.flat_map(move |(number, (class, weights))| {
            values[class.cells.start * size..class.cells.end * size]
                .chunks(size)
                .map(move |values| (number, weights, values))
        })
    }

    /// Collective.
    pub fn describe_solver(&self, actor: &mut Actor, context: &Context) -> Result<SolverRun> {
        let (Convergence { converged, limited_by_round_off, residual, history }, strategy) =
            (&self.convergence, &self.solver.strategy);
        Ok(SolverRun {
            converged: *converged,
            limited_by_round_off: *limited_by_round_off,
            iterations: self.convergence.iterations(),
            total_iterations: context.total_iterations,
            products: context.clock.products.count,
            residual: *residual,
            history: history.clone(),
            preconditioner: strategy.preconditioner.name().to_owned(),
            operator: strategy.operator.name().to_owned(),
            fused_product: strategy.fused,
            local: if self.lu == LocalLu::Dense { "dense" } else { "sparse" }.to_owned(),
            distinct_operators: self.count_operators(actor)?,
            setups: context.setups,
        })
    }

    /// Collective. Each signature is counted by one actor, wherever it turns up.
    fn count_operators(&self, actor: &mut Actor) -> Result<usize> {
        let signatures = self.domain.classes.iter().filter_map(|class| class.signature.as_ref());
        let mut digests = std::collections::BTreeMap::<_, Vec<_>>::new();
        for digest in signatures.clone().map(|signature| (signature.digest() >> 11) as f64) {
            digests.entry(digest as usize % actor.count()).or_default().push(digest);
        }
        let received = actor.exchange(digests.into_iter().collect())?;
        let distinct: rustc_hash::FxHashSet<_> =
            received.iter().flat_map(|(_, digests)| digests).map(|&digest| digest as u64).collect();
        let mut count = [(distinct.len() + self.domain.classes.len() - signatures.count()) as f64];
        actor.sum(&mut count)?;
        Ok(count[0] as usize)
    }
}
