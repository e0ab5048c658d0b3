//! What "auto" stands for, and what it turns to when convergence stalls.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use super::memory::{Machine, MemoryModel, process_budget};
use super::sizes::{CACHED_ENTRIES, Sizes};
use crate::Result;
use crate::algebra::{Fill, Precision};
use crate::case::{Case, Flux, LocalSolver, SolverSettings};
use crate::element::MacroElement;
use crate::hdg::LocalLu;
use crate::solver::preconditioner::{Kind, direct, multilevel, sweep};
use crate::solver::{Goal, Method, OperatorForm, Trouble};

/// With the continuous flux, dense LU beats sparse LU of the uneliminated system at 1,000 unknowns, by a falling margin.
const MOST_DENSE_UNKNOWNS: usize = 2000;
/// Beyond this contrast, rounding the strong couplings to single precision would drown the weak ones.
const MOST_SINGLE_CONTRAST: f64 = 1e3;
/// The same for half precision, which has two digits and a half less.
const MOST_HALF_CONTRAST: f64 = 30.0;
/// So many come from memory in each sweep, and half their bytes are worth an earlier restart.
const STREAMED_ENTRIES: f64 = 3e6;
/// A dense product runs about this much faster, entry for entry, than the sparse steps.
const DENSE_ADVANTAGE: f64 = 2.0;
/// A sweep that suits the problem has converged by this many iterations.
const SWEEP_TRIAL: usize = 8;
/// A restart grows by this factor, at most twice: beyond that, orthogonalising costs more than the iterations saved.
const RESTART_GROWTH: usize = 4;
/// The time of an operation and of a stored number in the direct solver, over that of an entry of S in an iteration.
/// Fronts run at the speed of matrix products, and an iteration at that of memory.
const DIRECT_COSTS: Fill = Fill { operations: 0.05, entries: 4.0 };
/// A time step may change u by less than the tolerance, and many such steps add up. So a stage also cuts the residual of
/// its prediction by this factor.
const STAGE_REDUCTION: f64 = 1e-3;

/// How a problem is solved, with nothing left at "auto".
pub struct Plan {
    pub lu: LocalLu,
    pub method: Method,
    pub memory: MemoryModel,
    settings: SolverSettings,
    contrast: f64,
}

impl Plan {
    /// Collective. Each node may have another budget.
    pub fn agree(actor: &mut Actor, domain: &Domain, machine: Machine) -> Result<Self> {
        let case = &domain.problem.case;
        let sizes = Sizes::agree(actor, domain, local_lu(case, domain.element))?;
        // Only now are the actors' stacks and heaps mapped, which count against `ulimit -v`.
        let budget = machine.budget;
        let ranks_on_node = actor.shape().iter().map(Vec::len).max().unwrap_or(1) as f64;
        let mut least = [-if actor.leads_rank() { budget.min(ranks_on_node * process_budget()) } else { budget }];
        actor.max(&mut least)?;
        let memory = MemoryModel::new(domain.problem, domain.element, Machine { budget: -least[0], ..machine }, sizes);
        let mut plan = Self::new(case, domain.element, memory, domain.order.contrast);
        plan.count_fill(actor, domain, plan.method)?;
        Ok(plan)
    }

    fn new(case: &Case, element: &MacroElement, memory: MemoryModel, contrast: f64) -> Self {
        let (settings, system) = (case.solver, memory.sizes.system);
        // Blocks that are in the cache gain nothing from single precision.
        let is_single = system.read > CACHED_ENTRIES * memory.machine.actors && contrast < MOST_SINGLE_CONTRAST;
        let is_large = system.read > STREAMED_ENTRIES * memory.machine.actors;
        // Errors that repeat all over the mesh would add up.
        let is_unshared = 2.0 * system.distinct > system.assembled;
        let wanted = Method {
            preconditioner: settings.preconditioner.unwrap_or(if system.is_triangular {
                &sweep::KIND
            } else {
                &multilevel::KIND
            }),
            operator: OperatorForm::Factored,
            fused: true,
            precision: match (is_single, is_large && is_unshared && contrast < MOST_HALF_CONTRAST) {
                (true, true) => Precision::Half,
                (true, false) => Precision::Single,
                (false, _) => Precision::Double,
            },
            restart: settings.restart,
        };
        let plan = Self { lu: local_lu(case, element), method: wanted, memory, settings, contrast };
        Self { method: plan.complete(wanted), ..plan }
    }

    pub fn goal(&self, is_stage: bool) -> Goal {
        let SolverSettings { tolerance, max_iterations, .. } = self.settings;
        Goal { tolerance, max_iterations, contrast: self.contrast, reduction: is_stage.then_some(STAGE_REDUCTION) }
    }

    /// Whether a cycle of this length must end, so that the method can be judged.
    pub fn ends_trial(&self, length: usize) -> bool {
        length >= SWEEP_TRIAL && self.has_chosen(&sweep::KIND)
    }

    /// Collective. Changes the method if another promises more after `spent` iterations, and says whether it did.
    pub fn escalate(&mut self, actor: &mut Actor, domain: &Domain, trouble: Trouble, spent: usize) -> Result<bool> {
        let (now, mut candidates) = (self.method, Vec::new());
        let exact = Method { precision: Precision::Double, fused: false, ..now };
        match trouble {
            Trouble::Rounding if now.precision == Precision::Half => {
                candidates.extend([Method { precision: Precision::Single, ..now }, Method { fused: false, ..now }]);
            }
            Trouble::Rounding if now.preconditioner.keeps_matrix => {
                candidates.extend([exact, Method { fused: false, ..now }]);
            }
            Trouble::Slow { .. } if self.has_chosen(&sweep::KIND) => {
                candidates.push(Method { preconditioner: &multilevel::KIND, ..now });
            }
            Trouble::Slow { iterations } if self.has_chosen(&multilevel::KIND) => {
                let factored = Method { preconditioner: &direct::KIND, restart: self.settings.restart, ..exact };
                if self.direct_pays(actor, domain, &factored, iterations + spent as f64)? {
                    candidates.push(factored);
                }
                if now.restart < RESTART_GROWTH.pow(2) * self.settings.restart {
                    candidates.push(Method { restart: RESTART_GROWTH * now.restart, ..now });
                }
            }
            _ => {}
        }
        let mut candidates = candidates.into_iter().map(|wanted| self.complete(wanted));
        let Some(next) = candidates.find(|next| *next != now && self.memory.fits(next)) else { return Ok(false) };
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

fn local_lu(case: &Case, element: &MacroElement) -> LocalLu {
    let is_dense_faster = case.discretization.flux == Flux::Continuous && element.cell.size() <= MOST_DENSE_UNKNOWNS;
    match case.solver.local {
        LocalSolver::Dense => LocalLu::Dense,
        LocalSolver::Auto if is_dense_faster => LocalLu::Dense,
        LocalSolver::Sparse | LocalSolver::Auto => LocalLu::Sparse,
    }
}
