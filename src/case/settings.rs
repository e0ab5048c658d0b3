//! How a case is discretised, solved, run and written: plain data with its defaults.

use macrohdg_runtime::Model;
use macrohdg_topology::Placement;

use crate::solver::OperatorForm;
use crate::solver::preconditioner::{self, Kind};

/// A setting that is one of a few words.
pub trait Choice: Copy + PartialEq + 'static {
    fn all() -> impl Iterator<Item = (&'static str, Self)>;

    /// The word for it in a case file and in the report.
    fn name(self) -> &'static str {
        Self::all().find(|(_, value)| *value == self).map_or("", |(word, _)| word)
    }
}

/// Declares such a setting. The first word is the default.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)*
        }

        impl Default for $name {
            fn default() -> Self {
                [$(Self::$variant),*][0]
            }
        }

        impl Choice for $name {
            fn all() -> impl Iterator<Item = (&'static str, Self)> {
                [$(($word, Self::$variant),)*].into_iter()
            }
        }
    };
}

choice! {
    /// The space of the diffusive flux within a macro-element.
    Flux {
        /// Discontinuous between sub-elements.
        Broken = "broken",
        /// Continuous, as in the paper.
        Continuous = "continuous",
    }
}

choice! {
    /// The form of the advection term. They differ where the velocity has a divergence.
    Form {
        /// ∇·(a u).
        Conservative = "conservative",
        /// a·∇u.
        Advective = "advective",
        /// Both, with the velocity made free of divergence.
        Projected = "projected",
    }
}

/// `None` is chosen from the problem, and changed if it stagnates.
impl Choice for Option<&'static Kind> {
    fn all() -> impl Iterator<Item = (&'static str, Self)> {
        let kinds = preconditioner::ALL.iter().map(|&kind| (kind.name, Some(kind)));
        // Case files that ask for Schwarz's method with ILU keep working.
        [("auto", None)].into_iter().chain(kinds).chain([("schwarz", Some(&preconditioner::ilu::KIND))])
    }
}

/// `None` is chosen from the sizes and the free memory.
impl Choice for Option<OperatorForm> {
    fn all() -> impl Iterator<Item = (&'static str, Self)> {
        use OperatorForm::{Assembled, Condensed, Factored};
        [("auto", None), ("factored", Some(Factored)), ("condensed", Some(Condensed)), ("assembled", Some(Assembled))]
            .into_iter()
    }
}

choice! {
    /// The factorisation of a macro-element's matrix A.
    LocalSolver {
        /// Chosen from its size.
        Auto = "auto",
        /// Dense LU.
        Dense = "dense",
        /// Sparse LU.
        Sparse = "sparse",
    }
}

choice! {
    /// What decides which macro-elements are refined.
    Indicator {
        /// The residual of the equation.
        Residual = "residual",
        /// The gradient of the solution, as in the paper.
        Gradient = "gradient",
    }
}

choice! {
    /// What times a run.
    ClockKind {
        /// The wall clock.
        Real = "real",
        /// One that also predicts the time with a core for each actor.
        Virtual = "virtual",
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Discretization {
    /// Sub-elements along a macro-element's edge.
    pub m: usize,
    /// The polynomial degree.
    pub p: usize,
    pub flux: Flux,
    pub supg: bool,
}

impl Default for Discretization {
    fn default() -> Self {
        Self { m: 4, p: 2, flux: Flux::default(), supg: true }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SolverSettings {
    pub tolerance: f64,
    pub max_iterations: usize,
    pub restart: usize,
    pub preconditioner: Option<&'static Kind>,
    pub operator: Option<OperatorForm>,
    pub local: LocalSolver,
    /// Whether congruent macro-elements with equal coefficients have one operator.
    pub share: bool,
}

impl Default for SolverSettings {
    fn default() -> Self {
        Self {
            tolerance: 1e-8,
            max_iterations: 2000,
            restart: 50,
            preconditioner: None,
            operator: None,
            local: LocalSolver::default(),
            share: true,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RuntimeSettings {
    /// Actors per rank; `None` is one for each core that the rank may use.
    pub threads: Option<usize>,
    pub placement: Placement,
    pub overlap: bool,
    pub ranks_per_node: Option<usize>,
    /// Seconds.
    pub link_delay: f64,
    pub clock: ClockKind,
    /// Of the virtual clock's network, in seconds and bytes a second.
    pub latency: f64,
    pub bandwidth: f64,
    /// The nodes, and the ranks in all, that one process poses as.
    pub nodes: Option<usize>,
    pub ranks: Option<usize>,
}

impl Default for RuntimeSettings {
    fn default() -> Self {
        let Model { latency, bandwidth, .. } = Model::default();
        Self {
            threads: None,
            placement: Placement::default(),
            overlap: true,
            ranks_per_node: None,
            link_delay: 0.0,
            clock: ClockKind::default(),
            latency,
            bandwidth,
            nodes: None,
            ranks: None,
        }
    }
}

impl RuntimeSettings {
    /// The ranks that the process poses as, if it does.
    pub fn posed_ranks(&self) -> Option<usize> {
        self.ranks.or(self.nodes.map(|nodes| nodes.saturating_mul(self.ranks_per_node.unwrap_or(1))))
    }

    /// The machine of the virtual clock, if that is to run.
    pub fn model(&self) -> Option<Model> {
        let mut model = Model::default();
        (model.latency, model.bandwidth) = (self.latency, self.bandwidth);
        model.pose = self.posed_ranks().map(|ranks| {
            let per_node = self.ranks_per_node.unwrap_or(ranks / self.nodes.unwrap_or(1));
            vec![self.threads.unwrap_or(1); ranks].chunks(per_node).map(Vec::from).collect()
        });
        (self.clock == ClockKind::Virtual).then_some(model)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adapt {
    /// Rounds of solve, mark and refine, which a last solve follows.
    pub levels: usize,
    pub indicator: Indicator,
    /// The share of the squared indicator that the marked macro-elements hold.
    pub fraction: f64,
    /// Counts sub-elements.
    pub max_elements: Option<usize>,
}

impl Default for Adapt {
    fn default() -> Self {
        Self { levels: 5, indicator: Indicator::default(), fraction: 0.5, max_elements: None }
    }
}

#[derive(Clone, Debug)]
pub struct Time {
    pub end: f64,
    /// With a tolerance, the first one.
    pub step: f64,
    pub tolerance: Option<f64>,
    pub order: usize,
}

impl Time {
    /// With the default order.
    pub fn new(end: f64, step: f64) -> Self {
        Self { end, step, tolerance: None, order: 2 }
    }

    pub fn fixed_step(&self) -> Option<f64> {
        self.tolerance.is_none().then_some(self.step)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct OutputSettings {
    pub fields: bool,
    pub probes: Vec<Vec<f64>>,
    /// Steps between field files and checkpoints.
    pub every: Option<usize>,
    /// Times for the same, ascending.
    pub times: Vec<f64>,
    pub postprocess: bool,
}

impl Default for OutputSettings {
    fn default() -> Self {
        Self { fields: true, probes: Vec::new(), every: None, times: Vec::new(), postprocess: false }
    }
}
