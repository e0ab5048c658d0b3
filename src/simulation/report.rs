//! What a run found and what it cost. `report.json` is this structure.

use macrohdg_runtime::clock::{self, Prediction};
use serde::{Deserialize, Serialize};

/// Declares parts of the report: plain data that later versions may add to.
macro_rules! parts {
    ($($(#[$doc:meta])* pub struct $name:ident { $($(#[$meta:meta])* pub $field:ident: $type:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name { $($(#[$meta])* pub $field: $type,)* }
    )*};
}

/// The number of the report's format.
pub(crate) const FORMAT: u32 = 1;

parts! {
    /// The results of a run. Values are those of the last level or step.
    pub struct Report {
        /// The number of this format, from 1.
        pub format: u32,
        /// The version of macrohdg.
        pub version: String,
        /// The mesh that was solved on.
        pub mesh: MeshSize,
        /// Counts of unknowns.
        pub dofs: Unknowns,
        /// How the trace system was solved.
        pub solver: SolverRun,
        /// Distances from the exact solution, if the case gives one.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub error: Option<Errors>,
        /// The range and integral of u.
        pub solution: SolutionRange,
        /// u at the case's probes, in order.
        pub probes: Vec<Probe>,
        /// One for each boundary entry, in order.
        pub boundaries: Vec<BoundaryFlux>,
        /// What sources, outflow, reaction and storage fail to cancel, over the sum of their sizes.
        pub balance: f64,
        /// The terms of that balance.
        pub budget: Budget,
        /// The text of each warning about the case or its answer.
        pub warnings: Vec<String>,
        /// Wall time.
        pub seconds: Seconds,
        /// What the virtual clock predicts, if it ran.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub r#virtual: Option<Predicted>,
        /// Memory.
        pub memory: Memory,
        /// How the work was spread.
        pub runtime: RuntimeRun,
        /// One for each solve of an adaptive run.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub levels: Vec<Level>,
        /// How far a transient run went.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub time: Option<TimeSpan>,
    }

    /// The size of a mesh.
    pub struct MeshSize {
        /// 2 or 3.
        pub dimension: usize,
        /// Cells of the mesh.
        pub macro_elements: usize,
        /// Sub-elements.
        pub elements: usize,
        /// Area or volume.
        pub measure: f64,
    }

    /// Counts of unknowns.
    pub struct Unknowns {
        /// Of the trace, on all faces: those with a given value too.
        pub trace: usize,
        /// Of u.
        pub interior: usize,
    }

    /// The last solve of the trace system, with every "auto" resolved.
    pub struct SolverRun {
        /// Whether it reached the tolerance, or the limit that round-off sets.
        pub converged: bool,
        /// Whether round-off stopped it short of the tolerance.
        pub limited_by_round_off: bool,
        /// GMRES iterations.
        pub iterations: usize,
        /// Iterations of all levels or stages.
        pub total_iterations: usize,
        /// Products with the trace matrix, over all levels or stages.
        pub products: usize,
        /// The relative residual, recomputed from the answer.
        pub residual: f64,
        /// GMRES's relative residual at the start and after each iteration.
        pub history: Vec<f64>,
        /// The preconditioner.
        pub preconditioner: String,
        /// The form of the operator that gave the residuals.
        pub operator: String,
        /// Whether the iterations took their products from the sweeps' own blocks.
        pub fused_product: bool,
        /// The kind of LU on the macro-elements.
        pub local: String,
        /// Macro-element operators that differ.
        pub distinct_operators: usize,
        /// How often operators and a preconditioner were built.
        pub setups: usize,
    }

    /// Absolute errors in the L2 norm.
    pub struct Errors {
        /// Of u.
        pub l2: f64,
        /// Of the diffusive flux.
        pub flux_l2: f64,
        /// Of the post-processed solution.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub postprocessed_l2: Option<f64>,
    }

    /// The range and integral of u.
    pub struct SolutionRange {
        /// The least value at a node.
        pub min: f64,
        /// The greatest value at a node.
        pub max: f64,
        /// The integral over the domain.
        pub integral: f64,
    }

    /// Rates in the last solve: `source` + `divergence` = `outflow` + `reaction` + `storage`.
    pub struct Budget {
        /// What the sources give.
        pub source: f64,
        /// What crosses the boundary; outward is positive.
        pub outflow: f64,
        /// The part of that on the faces by which u enters, counted inward.
        pub entering: f64,
        /// The part on the faces by which it leaves.
        pub leaving: f64,
        /// What the reaction takes.
        pub reaction: f64,
        /// What is being stored.
        pub storage: f64,
        /// What the advective form makes where the velocity has a divergence.
        pub divergence: f64,
    }

    /// u at one point.
    pub struct Probe {
        /// The point, as the case gives it.
        pub at: Vec<f64>,
        /// The value there.
        pub value: f64,
    }

    /// What crosses the faces of one boundary entry.
    pub struct BoundaryFlux {
        /// The entry's name.
        pub name: String,
        /// Length or area.
        pub measure: f64,
        /// The integral of the total flux; outward is positive.
        pub flux: f64,
        /// The mean of the trace.
        pub mean: f64,
    }

    /// Wall time in seconds, over all levels or steps. With the virtual clock, all but `total` are in its time.
    pub struct Seconds {
        /// The whole run.
        pub total: f64,
        /// Reading the input, and partitioning the first mesh.
        pub mesh: f64,
        /// Operators, preconditioner and loads.
        pub setup: f64,
        /// The part of `setup` that condenses, assembles and builds the preconditioner.
        pub preconditioner: f64,
        /// The part of `setup` for the loads: sources, boundary data and right-hand sides.
        pub load: f64,
        /// The trace system.
        pub solve: f64,
        /// The part of `solve` that went into products with the trace matrix.
        pub products: f64,
        /// u from the trace.
        pub recover: f64,
        /// Error norms, probes and fluxes.
        pub measure: f64,
        /// Error indicators.
        pub estimate: f64,
        /// Marking, refining and repartitioning.
        pub adapt: f64,
        /// Fields, checkpoints and files.
        pub output: f64,
        /// The paper's local operations: set-up, step 2 and recovery.
        pub local: f64,
        /// The paper's global operations: the rest of the solve.
        pub global: f64,
        /// The part of `solve` in which an actor waited for others.
        pub waits: Waits,
    }

    /// Seconds of waiting during the solves, as means over the actors.
    pub struct Waits {
        /// In products, for what the interior work did not hide.
        pub halo: f64,
        /// In the preconditioner, outside its coarse level.
        pub wavefront: f64,
        /// On the coarse level.
        pub coarse: f64,
        /// In all else, which is mostly GMRES's sums.
        pub reductions: f64,
    }

    /// The run's time on a machine with a core for each actor: a prediction.
    pub struct Predicted {
        /// The critical path, from reading the case to the last result.
        pub seconds: f64,
        /// The work of all threads.
        pub useful_seconds: f64,
    }

    /// Memory in bytes.
    pub struct Memory {
        /// The largest peak resident size of any rank.
        pub peak_bytes: u64,
    }

    /// How the work was spread.
    pub struct RuntimeRun {
        /// Nodes.
        pub nodes: usize,
        /// MPI ranks.
        pub ranks: usize,
        /// All actors of the job.
        pub actors: Vec<ActorRun>,
        /// Payload sent during the solves, over all ranks.
        pub bytes: Bytes,
        /// Mean over maximum of the actors' busy time, on the last mesh.
        pub load_balance: LoadBalance,
    }

    /// One actor.
    pub struct ActorRun {
        /// Its rank.
        pub rank: usize,
        /// The CPUs it may run on, read back from the system.
        pub cpus: Vec<usize>,
        /// The macro-elements it owns.
        pub macro_elements: usize,
        /// Time at work.
        pub busy_seconds: f64,
        /// Time waiting for other actors.
        pub wait_seconds: f64,
    }

    /// Bytes by transport.
    pub struct Bytes {
        /// Within a rank.
        pub queue: u64,
        /// Between ranks of a node.
        pub shared_memory: u64,
        /// Between nodes.
        pub mpi: u64,
    }

    /// The paper's load-balance factors; 1 is perfect.
    pub struct LoadBalance {
        /// Of the local operations.
        pub local: f64,
        /// Of the global operations.
        pub global: f64,
    }

    /// One solve of an adaptive run.
    pub struct Level {
        /// Cells of its mesh.
        pub macro_elements: usize,
        /// Unknowns of the trace.
        pub trace_dofs: usize,
        /// GMRES iterations.
        pub iterations: usize,
        /// The error of u, if the case gives the exact solution.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub l2_error: Option<f64>,
        /// The root of the sum of the squared indicators.
        pub estimate: f64,
        /// The most times that any cell was refined.
        pub depth: usize,
    }

    /// How far a transient run went.
    pub struct TimeSpan {
        /// Steps since time zero.
        pub steps: usize,
        /// The time reached.
        pub end: f64,
        /// The least u at a node, in any step.
        pub min: f64,
        /// The greatest.
        pub max: f64,
        /// Steps that were taken again.
        pub rejected: usize,
    }
}

impl From<Prediction> for Predicted {
    fn from(Prediction { seconds, useful_seconds, .. }: Prediction) -> Self {
        Self { seconds, useful_seconds }
    }
}

impl Predicted {
    /// As this thread knows it. For the whole job, ask `Actor::prediction`.
    pub(crate) fn so_far() -> Option<Self> {
        clock::prediction().map(Self::from)
    }
}

impl Budget {
    /// The terms by their names for people, without those that are zero.
    pub(crate) fn terms(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let terms = [
            ("source", self.source),
            ("in", self.entering),
            ("out", self.leaving),
            ("reacted", self.reaction),
            ("stored", self.storage),
            ("made by divergence", self.divergence),
        ];
        terms.into_iter().filter(|&(_, rate)| rate != 0.0)
    }
}

impl Level {
    /// To be said with an estimate, unless the diffusivity is the same everywhere.
    pub(crate) const CAVEAT: &str = "it can be far too low where materials meet at a corner";
}

impl Seconds {
    /// The name and the wall time of each phase that a run went through.
    pub(crate) fn phases(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let phases = [
            ("mesh", self.mesh),
            ("set-up", self.setup),
            ("solve", self.solve),
            ("recover", self.recover),
            ("measure", self.measure),
            ("estimate", self.estimate),
            ("adapt", self.adapt),
            ("output", self.output),
        ];
        phases.into_iter().filter(|&(_, time)| time > 0.0)
    }
}
