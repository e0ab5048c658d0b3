//! What a run found and what it cost. `report.json` is this structure.

use std::collections::BTreeMap;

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
    /// The results of a run. Values are those of the last level or step, and of the first variable.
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
        /// One for each interface, in order.
        pub interfaces: Vec<InterfaceFlux>,
        /// One for each region, in order.
        pub regions: Vec<RegionRange>,
        /// One for each supply, in order.
        pub supplies: Vec<SupplyRate>,
        /// Each `[variable.NAME]` by its name; empty for a case with `[equation]`.
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        pub variables: BTreeMap<String, Variable>,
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

    /// What a run found of one variable. The fields are as in [`Report`].
    pub struct Variable {
        /// How it was solved.
        pub solver: SolverRun,
        /// Distances from its exact solution, if the case gives one.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub error: Option<Errors>,
        /// Its range and integral.
        pub solution: SolutionRange,
        /// Its values at the case's probes.
        pub probes: Vec<Probe>,
        /// One for each of its boundary entries.
        pub boundaries: Vec<BoundaryFlux>,
        /// One for each of its interfaces.
        pub interfaces: Vec<InterfaceFlux>,
        /// One for each of its regions.
        pub regions: Vec<RegionRange>,
        /// One for each of its supplies.
        pub supplies: Vec<SupplyRate>,
        /// What its budget fails to cancel.
        pub balance: f64,
        /// The terms of that balance.
        pub budget: Budget,
        /// With its own extremes.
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
        /// How many of the file's cells were split into simplices, by their shape, as in `prisms`.
        pub split: BTreeMap<String, usize>,
        /// The highest order of the file's cells. Any beyond the second is taken as the second.
        pub order: usize,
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
        /// Newton's iterations; zero for a linear problem. With them, `iterations` and `history` are of all their linear
        /// solves in a row, and `residual` is the last of `newton_history`.
        pub newton_iterations: usize,
        /// The size of Newton's step from each iterate, relative to the solution.
        pub newton_history: Vec<f64>,
        /// Why Newton's method gave up, if it did.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub newton_failure: Option<String>,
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
        /// Its least value at a node.
        pub min: f64,
        /// Its greatest.
        pub max: f64,
        /// Its mean weighted by the flow, if there is a net flow.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub bulk: Option<f64>,
    }

    /// What crosses an interface. Its figures are means of both sides.
    pub struct InterfaceFlux {
        /// The figures of a boundary; `flux` counts along the interface's direction.
        #[serde(flatten)]
        pub surface: BoundaryFlux,
        /// The mean drop in that direction.
        pub jump: f64,
        /// What a `value` injects.
        pub supply: f64,
    }

    /// The solution on one region.
    pub struct RegionRange {
        /// The region's name.
        pub name: String,
        /// Area or volume.
        pub measure: f64,
        /// The least value at a node.
        pub min: f64,
        /// The greatest.
        pub max: f64,
        /// The mean.
        pub mean: f64,
    }

    /// What a supply delivers.
    pub struct SupplyRate {
        /// Its name.
        pub name: String,
        /// In all; positive adds.
        pub rate: f64,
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

impl Report {
    /// Each variable with its name, in the case's order. The first one's figures stand at the top too.
    pub(crate) fn of(variables: Vec<(Option<String>, Variable)>) -> Self {
        let Variable {
            solver,
            error,
            solution,
            probes,
            boundaries,
            interfaces,
            regions,
            supplies,
            balance,
            budget,
            time,
        } = variables[0].1.clone();
        let variables = variables.into_iter().filter_map(|(name, variable)| Some((name?, variable))).collect();
        Self {
            solver,
            error,
            solution,
            probes,
            boundaries,
            interfaces,
            regions,
            supplies,
            balance,
            budget,
            time,
            variables,
            ..Self::default()
        }
    }

    /// The variable with this name, or that of `[equation]`.
    pub(crate) fn variable(&self, name: Option<&String>) -> Variable {
        name.and_then(|name| self.variables.get(name).cloned()).unwrap_or_else(|| {
            let Self {
                solver,
                error,
                solution,
                probes,
                boundaries,
                interfaces,
                regions,
                supplies,
                balance,
                budget,
                time,
                ..
            } = self.clone();
            Variable {
                solver,
                error,
                solution,
                probes,
                boundaries,
                interfaces,
                regions,
                supplies,
                balance,
                budget,
                time,
            }
        })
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
