//! What "auto" stands for, and what it turns to when convergence stalls.

use std::fmt;

use super::footprint::Census;
use crate::algebra::Precision;
use crate::case::{Choice, Discretization, Flux, LocalSolver, OperatorForm, Preconditioner, SolverSettings};
use crate::hdg::LocalLu;

/// Above this Péclet number on every macro-element, one sweep is nearly a direct solve.
const SWEEP_PECLET: f64 = 1e4;
/// Blocks that fit in the second cache gain nothing from single precision.
const CACHED_ENTRIES: f64 = 1e5;
/// Beyond this contrast, rounding the firm ties would drown the weak ones.
const SINGLE_CONTRAST: f64 = 1e3;
/// With the continuous flux, dense LU beats sparse LU of the uneliminated system at 1,000 unknowns, by a falling margin.
const DENSE_UNKNOWNS: usize = 2000;
/// Iterations after which a sweep that "auto" chose has to show its worth.
const SWEEP_TRIAL: usize = 8;

/// How the trace system is solved, with nothing left at "auto".
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Strategy {
    pub preconditioner: Preconditioner,
    pub operator: OperatorForm,
    /// Whether iterations take their products from the sweeps' blocks.
    pub fused: bool,
    /// Of the sweeps' blocks.
    pub precision: Precision,
    pub restart: usize,
}

/// Why a cycle fell short.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    /// The true residual did not follow GMRES's estimate.
    Rounding,
    /// At its rate, this many more iterations are needed.
    Slow { iterations: f64 },
}

impl Strategy {
    /// The LU of A, for macro-elements with this many unknowns.
    pub fn local_lu(settings: &SolverSettings, discretization: &Discretization, unknowns: usize) -> LocalLu {
        match settings.local {
            LocalSolver::Dense => LocalLu::Dense,
            LocalSolver::Auto if discretization.flux == Flux::Continuous && unknowns <= DENSE_UNKNOWNS => {
                LocalLu::Dense
            }
            LocalSolver::Sparse | LocalSolver::Auto => LocalLu::Sparse,
        }
    }

    pub fn choose(settings: &SolverSettings, census: &Census) -> Self {
        let preconditioner = match settings.preconditioner {
            Preconditioner::Auto if census.least_peclet > SWEEP_PECLET => Preconditioner::Sweep,
            Preconditioner::Auto => Preconditioner::Multilevel,
            chosen => chosen,
        };
        let is_single = census.sweep_entries > CACHED_ENTRIES * census.actors && census.contrast < SINGLE_CONTRAST;
        let precision = if is_single { Precision::Single } else { Precision::Double };
        Self::with(preconditioner, precision, true, settings.restart, settings, census)
    }

    fn with(
        preconditioner: Preconditioner,
        precision: Precision,
        may_fuse: bool,
        restart: usize,
        settings: &SolverSettings,
        census: &Census,
    ) -> Self {
        let sweeps = matches!(preconditioner, Preconditioner::Sweep | Preconditioner::Multilevel);
        let fused = may_fuse && sweeps && settings.operator == OperatorForm::Auto;
        let restart = restart.min(settings.max_iterations).min(census.longest_restart()).max(1);
        let mut strategy = Self { preconditioner, operator: settings.operator, fused, precision, restart };
        if settings.operator == OperatorForm::Auto {
            // A dense product runs about twice as fast, entry for entry, as the sparse steps.
            strategy.operator = OperatorForm::Condensed;
            let has_many_products = !fused && preconditioner != Preconditioner::Direct;
            if !(has_many_products
                && census.condensed_entries < 2.0 * census.factored_entries
                && census.fits(&strategy))
            {
                strategy.operator = OperatorForm::Factored;
            }
        }
        strategy
    }

    /// The most iterations in one cycle.
    pub(super) fn patience(&self, settings: &SolverSettings) -> usize {
        let on_trial = (settings.preconditioner, self.preconditioner) == (Preconditioner::Auto, Preconditioner::Sweep);
        if on_trial { self.restart.min(SWEEP_TRIAL) } else { self.restart }
    }

    /// The next thing to try after `spent` iterations, and the reason.
    pub(super) fn escalate(
        &self,
        trouble: Trouble,
        spent: usize,
        settings: &SolverSettings,
        census: &Census,
    ) -> Option<(Self, &'static str)> {
        use Preconditioner::{Auto, Direct, Multilevel, Sweep};
        let with = |preconditioner, precision, may_fuse, restart| {
            Some(Self::with(preconditioner, precision, may_fuse, restart, settings, census))
                .filter(|next| next != self && census.fits(next))
        };
        let Trouble::Slow { iterations } = trouble else {
            let rounds = self.precision == Precision::Single && matches!(self.preconditioner, Sweep | Multilevel);
            let exact = |precision| with(self.preconditioner, precision, false, self.restart);
            let next = (rounds || self.fused).then(|| exact(Precision::Double).or(exact(self.precision))).flatten();
            return next.map(|next| (next, "rounding limits the residual"));
        };
        let next = match (settings.preconditioner, self.preconditioner) {
            (Auto, Sweep) => with(Multilevel, self.precision, self.fused, self.restart),
            (Auto, Multilevel) => {
                let direct_pays =
                    iterations + spent as f64 > census.direct_cost_in_iterations().min(settings.max_iterations as f64);
                let direct = direct_pays.then(|| with(Direct, Precision::Double, false, settings.restart)).flatten();
                let grows = self.restart < 16 * settings.restart;
                direct.or(grows.then(|| with(Multilevel, self.precision, self.fused, 4 * self.restart)).flatten())
            }
            _ => None,
        };
        next.map(|next| (next, "convergence is slow"))
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let precision = if self.precision == Precision::Single { "single" } else { "double" };
        write!(
            f,
            "preconditioner \"{}\" in {precision} precision, restart {}",
            self.preconditioner.name(),
            self.restart
        )
    }
}
