//! What "auto" stands for, and what it turns to when convergence stalls.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use super::hardness::Hardness;
use super::memory::{Machine, MemoryModel, process_budget};
use super::sizes::{CACHED_ENTRIES, Sizes};
use crate::Result;
use crate::algebra::{Fill, Precision};
use crate::case::{Case, Flux, LocalSolver, SolverSettings};
use crate::element::MacroElement;
use crate::format::bytes;
use crate::hdg::LocalLu;
use crate::solver::preconditioner::{Kind, direct, ilu, multilevel, sweep, symmetric};
use crate::solver::{Goal, Method, OperatorForm, SystemSizes, Trouble};

/// With the continuous flux, dense LU beats sparse LU of the uneliminated system at 1,000 unknowns, by a falling margin.
const MOST_DENSE_UNKNOWNS: usize = 2000;
/// Beyond this contrast, rounding the strong couplings to single precision would drown the weak ones.
const MOST_SINGLE_CONTRAST: f64 = 1e3;
/// The same for half precision, which has two digits and a half less.
const MOST_HALF_CONTRAST: f64 = 30.0;
/// So many outgrow a core's share of the last cache, and half their bytes are worth an earlier restart.
const STREAMED_ENTRIES: f64 = 5e5;
/// Factors only precondition, so they may be rounded until their smallest pivots would lose their last digit.
const MOST_SINGLE_FACTORS: f64 = 1e6;
/// Beyond this contrast, a solve that falls short has met the round-off of GMRES, which only exact factors escape.
const MOST_ITERATED_CONTRAST: f64 = 1e10;
/// From this one, round-off may stop a solve short of a usual tolerance, so exact factors are the last resort.
const LEAST_SPOILING_CONTRAST: f64 = 1e8;
/// The sweeps' iterations grow in proportion to the stretch. From here on, they cost more than incomplete factors.
const LEAST_STRETCH: f64 = 3.0;
/// With jumps at this share of the sides, pieces of good conductor are a few cells wide, and many touch at corners.
const LEAST_JUMPS: f64 = 0.05;
/// Beyond this Péclet number, an error circles on closed streamlines for a hundred sweeps before it diffuses.
const CIRCLING_PECLET: f64 = 500.0;
/// A dense product runs about this much faster, entry for entry, than the sparse steps.
const DENSE_ADVANTAGE: f64 = 2.0;
/// A sweep that suits the problem has converged by this many iterations, and symmetric ones have shown their pace by the second.
const SWEEP_TRIALS: [(&Kind, usize); 2] = [(&sweep::KIND, 8), (&symmetric::KIND, 16)];
/// A restart grows by this factor, at most twice: beyond that, orthogonalising costs more than the iterations saved.
const RESTART_GROWTH: usize = 4;
/// The time of an operation and of a stored number in the direct solver, over that of an entry of S in an iteration.
/// Fronts run at the speed of matrix products, and an iteration at that of memory.
const DIRECT_COSTS: Fill = Fill { operations: 0.05, entries: 4.0 };
/// A time step may change u by less than the tolerance, and many such steps add up. So a stage also cuts the residual of
/// its prediction by this factor, and Newton's method its first step.
pub const STAGE_REDUCTION: f64 = 1e-3;

/// How a problem is solved, with nothing left at "auto".
pub struct Plan {
    pub lu: LocalLu,
    pub method: Method,
    pub memory: MemoryModel,
    settings: SolverSettings,
    contrast: f64,
    /// Whether the user has heard that a stronger method would not fit.
    has_warned: bool,
}

impl Plan {
    /// Collective. Each node may have another budget. The variables that were planned earlier have `held` these bytes.
    pub fn agree(actor: &mut Actor, domain: &Domain, machine: Machine, held: f64) -> Result<Self> {
        let case = &domain.problem.case;
        let sizes = Sizes::agree(actor, domain, local_lu(case, domain.element))?;
        // Only now are the actors' stacks and heaps mapped, which count against `ulimit -v`.
        let budget = machine.budget;
        let ranks_on_node = actor.shape().iter().map(Vec::len).max().unwrap_or(1) as f64;
        let mut least = [-if actor.leads_rank() { budget.min(ranks_on_node * process_budget()) } else { budget }];
        actor.max(&mut least)?;
        let memory =
            MemoryModel::new(domain.problem, domain.element, Machine { budget: -least[0], ..machine }, sizes, held);
        let mut plan = Self::new(case, domain.element, memory, domain.order.contrast);
        if case.solver.preconditioner.is_none() && defeats_sweeps(actor, domain)? {
            let factored = plan.complete(plan.incomplete());
            if plan.memory.fits(&factored) {
                plan.method = factored;
            }
        }
        plan.count_fill(actor, domain, plan.method)?;
        Ok(plan)
    }

    fn new(case: &Case, element: &MacroElement, memory: MemoryModel, contrast: f64) -> Self {
        let (settings, system) = (case.solver, memory.sizes.system);
        // Blocks that are in the cache gain nothing from single precision.
        let is_single = system.read > CACHED_ENTRIES * memory.machine.actors && contrast < MOST_SINGLE_CONTRAST;
        let is_large = system.read > STREAMED_ENTRIES * memory.machine.actors;
        // Errors that repeat all over the mesh would add up, and a single pin holds the level of u more weakly than
        // rounding would push it.
        let bears_half = system.is_unshared() && contrast < MOST_HALF_CONTRAST && !memory.is_pinned;
        let wanted = Method {
            preconditioner: settings.preconditioner.unwrap_or_else(|| sweeps_for(&system)),
            operator: OperatorForm::Factored,
            fused: true,
            precision: match (is_single, is_large && bears_half) {
                (true, true) => Precision::Half,
                (true, false) => Precision::Single,
                (false, _) => Precision::Double,
            },
            restart: settings.restart,
        };
        let plan = Self { lu: local_lu(case, element), method: wanted, memory, settings, contrast, has_warned: false };
        let wanted = if wanted.preconditioner == &ilu::KIND { plan.incomplete() } else { wanted };
        Self { method: plan.complete(wanted), ..plan }
    }

    /// The method of incomplete factors.
    fn incomplete(&self) -> Method {
        Method {
            preconditioner: &ilu::KIND,
            operator: OperatorForm::Factored,
            fused: true,
            precision: if self.contrast < MOST_SINGLE_FACTORS { Precision::Single } else { Precision::Double },
            restart: self.settings.restart,
        }
    }

    /// The bytes over the job that stay taken while later variables are solved.
    pub fn held(&self, case: &Case) -> f64 {
        self.memory.held(&self.method, case)
    }

    pub fn goal(&self, is_stage: bool) -> Goal {
        let SolverSettings { tolerance, max_iterations, .. } = self.settings;
        Goal { tolerance, max_iterations, contrast: self.contrast, reduction: is_stage.then_some(STAGE_REDUCTION) }
    }

    /// Whether a cycle of this length must end, so that the method can be judged.
    pub fn ends_trial(&self, length: usize) -> bool {
        SWEEP_TRIALS.iter().any(|&(kind, trial)| length >= trial && self.has_chosen(kind))
    }

    /// Collective. Changes the method if another promises more after `spent` iterations, and says whether it did.
    pub fn escalate(&mut self, actor: &mut Actor, domain: &Domain, trouble: Trouble, spent: usize) -> Result<bool> {
        let (now, mut candidates) = (self.method, Vec::new());
        let exact = Method { precision: Precision::Double, fused: false, ..now };
        let factored = Method { preconditioner: &direct::KIND, restart: self.settings.restart, ..exact };
        if self.has_chosen(&ilu::KIND) && self.contrast > MOST_ITERATED_CONTRAST {
            self.count_fill(actor, domain, factored)?;
            candidates.push(factored);
        }
        match trouble {
            Trouble::Rounding if now.precision == Precision::Half => {
                candidates.extend([Method { precision: Precision::Single, ..now }, Method { fused: false, ..now }]);
            }
            Trouble::Rounding if now.preconditioner.keeps_matrix => {
                candidates.extend([exact, Method { fused: false, ..now }]);
                if self.has_chosen(&ilu::KIND) && !now.fused && self.contrast > LEAST_SPOILING_CONTRAST {
                    self.count_fill(actor, domain, factored)?;
                    candidates.push(factored);
                }
            }
            Trouble::Slow { .. } if self.has_chosen(&sweep::KIND) || self.has_chosen(&symmetric::KIND) => {
                candidates.push(Method { preconditioner: &multilevel::KIND, ..now });
            }
            Trouble::Slow { iterations } if self.has_chosen(&multilevel::KIND) || self.has_chosen(&ilu::KIND) => {
                candidates.extend((now.preconditioner != &ilu::KIND).then(|| self.incomplete()));
                if self.direct_pays(actor, domain, &factored, iterations + spent as f64)? {
                    candidates.push(factored);
                }
                if now.restart < RESTART_GROWTH.pow(2) * self.settings.restart {
                    candidates.push(Method { restart: RESTART_GROWTH * now.restart, ..now });
                }
            }
            _ => {}
        }
        let candidates = candidates.into_iter().map(|wanted| self.complete(wanted)).filter(|next| *next != now);
        let (fitting, too_large): (Vec<_>, Vec<_>) =
            candidates.partition(|next| self.need(next) <= self.memory.machine.budget);
        if let Some(wanted) = too_large.first().filter(|wanted| wanted.preconditioner != now.preconditioner) {
            self.warn_of_memory(actor, wanted);
        }
        let Some(&next) = fitting.first() else { return Ok(false) };
        if actor.id() == 0 {
            tracing::info!(
                "{} after {spent} iterations; going on with preconditioner \"{}\" in {} precision, restart {}",
                if trouble == Trouble::Rounding { "rounding limits the residual" } else { "convergence is slow" },
                next.preconditioner.name,
                format!("{:?}", next.precision).to_lowercase(),
                next.restart
            );
        }
        self.method = next;
        Ok(true)
    }

    /// The bytes on a node after a change to this method. A solve that has been slow fills all its Krylov vectors.
    fn need(&self, next: &Method) -> f64 {
        let is_longer = next.restart > self.settings.restart;
        self.memory.bytes_per_node(next) + if is_longer { self.memory.spare_vectors_per_node(next) } else { 0.0 }
    }

    fn warn_of_memory(&mut self, actor: &Actor, wanted: &Method) {
        if !std::mem::replace(&mut self.has_warned, true) && actor.id() == 0 {
            tracing::warn!(
                "convergence is slow, but preconditioner \"{}\" needs about {} of memory on a node, and {} is free. \
                 Try more memory or nodes, fewer macro-elements, or a smaller discretization.m or .p",
                wanted.preconditioner.name,
                bytes(self.need(wanted) as u64),
                bytes(self.memory.machine.budget as u64)
            );
        }
    }

    /// Collective. Whether factoring, on one core, beats this many iterations on all, or they are more than allowed.
    fn direct_pays(&mut self, actor: &mut Actor, domain: &Domain, direct: &Method, iterations: f64) -> Result<bool> {
        self.count_fill(actor, domain, *direct)?;
        let (system, actors) = (self.memory.sizes.system, self.memory.machine.actors);
        Ok(system.fill.is_some_and(|fill| {
            let cost = DIRECT_COSTS.operations * fill.operations + DIRECT_COSTS.entries * fill.entries;
            iterations > (actors * cost / system.assembled).min(self.settings.max_iterations as f64)
        }))
    }

    /// Collective. Completes the sizes for a direct method. That takes time, so not if even the matrix will not fit.
    fn count_fill(&mut self, actor: &mut Actor, domain: &Domain, method: Method) -> Result<()> {
        if method.preconditioner.is_direct && self.memory.sizes.system.fill.is_none() && self.memory.fits(&method) {
            self.memory.sizes.system.fill = Some(direct::count_fill(actor, &domain.space)?);
        }
        Ok(())
    }

    fn has_chosen(&self, kind: &Kind) -> bool {
        self.settings.preconditioner.is_none() && self.method.preconditioner == kind
    }

    /// Chooses the operator's form, and cuts what is wanted to what is possible.
    fn complete(&self, wanted: Method) -> Method {
        let (Self { settings, memory, .. }, kind) = (self, wanted.preconditioner);
        let fused = wanted.fused && kind.keeps_matrix && settings.operator.is_none();
        let restart = wanted.restart.min(settings.max_iterations).min(memory.longest_restart()).max(1);
        let precision = if fused { wanted.precision } else { wanted.precision.at_least_single() };
        let condensed = Method { operator: OperatorForm::Condensed, fused, restart, precision, ..wanted };
        let has_many_products = !fused && !kind.is_direct;
        let is_faster = memory.sizes.system.condensed < DENSE_ADVANTAGE * memory.sizes.applied;
        let condenses = has_many_products && is_faster && memory.fits(&condensed);
        let operator = settings.operator.unwrap_or(if condenses { condensed.operator } else { OperatorForm::Factored });
        Method { operator, ..condensed }
    }
}

/// What "auto" starts with, unless the case [defeats sweeps](defeats_sweeps).
fn sweeps_for(system: &SystemSizes) -> &'static Kind {
    if system.is_triangular {
        &sweep::KIND
    } else if system.is_flushed && system.is_unshared() && system.assembled > STREAMED_ENTRIES {
        // Only on many blocks that differ does a coarse level cost enough to do without.
        &symmetric::KIND
    } else {
        &multilevel::KIND
    }
}

/// Collective. Whether thin cells, anisotropy, scattered conductors or closed streamlines call for incomplete factors.
fn defeats_sweeps(actor: &mut Actor, domain: &Domain) -> Result<bool> {
    let hardness @ Hardness { stretch, jumps, peclet } = Hardness::measure(actor, domain)?;
    if actor.id() == 0 {
        tracing::debug!("{hardness:.3?}");
    }
    // A time step damps what circles.
    let circles = domain.order.is_enclosed && domain.problem.case.time.is_none() && peclet > CIRCLING_PECLET;
    Ok(stretch > LEAST_STRETCH || jumps > LEAST_JUMPS || circles)
}

fn local_lu(case: &Case, element: &MacroElement) -> LocalLu {
    let is_dense_faster = case.discretization.flux == Flux::Continuous && element.cell.size() <= MOST_DENSE_UNKNOWNS;
    match case.solver.local {
        LocalSolver::Dense => LocalLu::Dense,
        LocalSolver::Auto if is_dense_faster => LocalLu::Dense,
        LocalSolver::Sparse | LocalSolver::Auto => LocalLu::Sparse,
    }
}
