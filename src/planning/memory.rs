//! The memory that a run will take. A test compares it with the peak of real runs.

use super::sizes::Sizes;
use crate::algebra::{LANES, Precision};
use crate::case::{Case, Condition, Form, Problem};
use crate::element::MacroElement;
use crate::mesh::Mesh;
use crate::solver::{Method, OperatorForm, PREDICTOR_VECTORS};

pub(super) const WORD: f64 = 8.0;
/// The program and its libraries, as an idle run measures them.
const PROCESS_BYTES: f64 = 14e6;
/// What MPI adds to that.
const MPI_BYTES: f64 = 11e6;
/// The index lists of the domain, the system and the sweeps.
const INDEX_BYTES_PER_CELL: f64 = 300.0;
/// The allocations of one operator, and its sums over the cell.
const OVERHEAD_BYTES_PER_OPERATOR: f64 = 1000.0;
/// Tables of the basis at the quadrature points: in the reference element, and in an actor's workspace.
const TABLES_PER_RANK: f64 = 16.0;
const TABLES_PER_ACTOR: f64 = 15.0;
/// The numbers that an actor's workspace has for each quadrature point of a cell: coefficients, fluxes and errors.
const WORKSPACE_PER_POINT: f64 = 40.0;
/// Trace vectors beside the Krylov basis: the solution, the right-hand side, and four in the preconditioned operator.
const TRACE_VECTORS: f64 = 6.0;
const NEWTON_VECTORS: f64 = 6.0;
/// Where nothing fixes the level of u, one unknown is pinned. That doubles the iterations, and two further solves have
/// these trace vectors.
const PINNED_VECTORS: usize = 4;

/// With fewer Krylov vectors than this, GMRES stalls.
pub(super) const SHORT_RESTART: usize = 10;

/// The bytes that a run may take on this node.
pub fn memory_budget() -> f64 {
    // The mesh is already in memory, and the estimates count it.
    macrohdg_topology::available_memory().map_or(f64::MAX, |free| (free + macrohdg_topology::peak_memory()) as f64)
}

/// The bytes that `ulimit` leaves to this process, and so to each rank.
pub fn process_budget() -> f64 {
    macrohdg_topology::process_limit().map_or(f64::MAX, |bytes| bytes as f64)
}

/// What a job runs on.
#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub nodes: f64,
    pub ranks: f64,
    pub actors: f64,
    /// Bytes that the job may use on each node.
    pub budget: f64,
}

impl Machine {
    /// With `shape[node][rank]` actors.
    pub fn new(shape: &[Vec<usize>], budget: f64) -> Self {
        let ranks = shape.iter().flatten();
        Self {
            nodes: shape.len() as f64,
            ranks: ranks.clone().count() as f64,
            actors: ranks.sum::<usize>() as f64,
            budget,
        }
    }
}

/// Bytes over the whole job.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Footprint {
    /// The program, on every rank, and the mesh.
    pub mesh: f64,
    /// The factors of A, and B, C and D.
    pub operators: f64,
    /// The condensed or assembled form.
    pub product: f64,
    pub preconditioner: f64,
    /// The Krylov vectors that a usual solve touches, and the others.
    pub vectors: f64,
}

impl Footprint {
    pub fn total(&self) -> f64 {
        self.mesh + self.operators + self.product + self.preconditioner + self.vectors
    }
}

/// The memory of one problem on one machine, for any method.
#[derive(Clone, Copy, Debug)]
pub struct MemoryModel {
    pub machine: Machine,
    pub sizes: Sizes,
    /// What no method changes.
    fixed: Footprint,
    pub(super) is_pinned: bool,
}

impl MemoryModel {
    pub fn new(problem: &Problem, element: &MacroElement, machine: Machine, sizes: Sizes, held: f64) -> Self {
        let (case, table) = (&problem.case, WORD * (element.orthonormal.rows() * element.orthonormal.columns()) as f64);
        let points = (element.volume.packs() * LANES) as f64;
        let on_cells = WORD * sizes.cells * element.cell.size() as f64;
        // u and the loads; in time also the step's start and base, its slopes, the fields and their grid, and u
        // three times on its way to a checkpoint.
        let fields = if case.output.fields { 2 * (1 + element.dimension()) } else { 0 };
        let cell_vectors = case.time.as_ref().map_or(2, |time| 8 + time.order + fields);
        let has_flow = problem.physics.form == Form::Projected || problem.carrier.is_some();
        let flow = usize::from(has_flow)
            * (element.dimension() * element.cell.subs.len() * element.cell.basis.size() + 4 * element.face.size());
        // Newton's method has an iterate, a copy for the formulas, a defect and two steps; in time, what its stages store.
        let stored = case.time.as_ref().map_or(0.0, |time| (1 + time.order) as f64 * points);
        let newton = problem.block.len() as f64
            * sizes.cells
            * (NEWTON_VECTORS * (element.cell.size() + 2 * element.face.size()) as f64 + stored);
        let is_pinned = floats(problem);
        let further = if case.time.is_some() { PREDICTOR_VECTORS } else { PINNED_VECTORS * usize::from(is_pinned) };
        let per_rank = PROCESS_BYTES + if machine.ranks > 1.0 { MPI_BYTES } else { 0.0 } + TABLES_PER_RANK * table;
        let fixed = Footprint {
            mesh: machine.ranks * per_rank + (Mesh::BYTES_PER_CELL as f64 + INDEX_BYTES_PER_CELL) * sizes.cells,
            operators: WORD * (sizes.bundled + sizes.unbundled + sizes.condensing)
                + OVERHEAD_BYTES_PER_OPERATOR * sizes.operators
                + machine.actors * (TABLES_PER_ACTOR * table + WORKSPACE_PER_POINT * WORD * points),
            vectors: (cell_vectors * problem.block.len().max(1)) as f64 * on_cells
                + held
                + WORD * newton
                + WORD * (further as f64 * sizes.system.unknowns + flow as f64 * sizes.cells),
            ..Footprint::default()
        };
        Self { machine, sizes, fixed, is_pinned }
    }

    pub fn footprint(&self, method: &Method) -> Footprint {
        let (system, kind) = (&self.sizes.system, method.preconditioner);
        let product = match method.operator {
            OperatorForm::Factored => 0.0,
            OperatorForm::Condensed => system.condensed,
            OperatorForm::Assembled => system.assembled,
        };
        Footprint {
            product: WORD * product,
            preconditioner: (kind.bytes)(system, method.precision),
            vectors: self.fixed.vectors + WORD * (TRACE_VECTORS + self.usual_basis(method) as f64) * system.unknowns,
            ..self.fixed
        }
    }

    /// A steady solve frees its preconditioner, and its operators too unless another level may use them.
    pub(super) fn held(&self, method: &Method, case: &Case) -> f64 {
        let own = (Mesh::BYTES_PER_CELL as f64 + INDEX_BYTES_PER_CELL) * self.sizes.cells;
        own + match (&case.time, &case.adapt) {
            (Some(_), _) => self.footprint(method).total() - self.fixed.mesh,
            (None, Some(_)) => self.fixed.vectors + self.fixed.operators,
            (None, None) => self.fixed.vectors,
        }
    }

    fn usual_basis(&self, method: &Method) -> usize {
        let usual = (method.preconditioner.iterations)(&self.sizes.system)
            .map_or(method.restart, |usual| method.restart.min(if self.is_pinned { 2 * usual } else { usual }));
        // A cycle in half precision takes about half of those.
        if method.precision == Precision::Half { usual.div_ceil(2) } else { usual }
    }

    /// The bytes of the Krylov vectors that only a slow solve touches.
    pub fn spare_vectors_per_node(&self, method: &Method) -> f64 {
        WORD * (method.restart - self.usual_basis(method)) as f64 * self.sizes.system.unknowns / self.machine.nodes
    }

    /// The bytes that the fullest node needs.
    pub fn bytes_per_node(&self, method: &Method) -> f64 {
        self.fullest_of(self.machine.nodes, method)
    }

    pub fn bytes_per_rank(&self, method: &Method) -> f64 {
        self.fullest_of(self.machine.ranks, method)
    }

    fn fullest_of(&self, parts: f64, method: &Method) -> f64 {
        let footprint = self.footprint(method);
        let on_one = if method.preconditioner.is_direct { footprint.preconditioner } else { 0.0 };
        (footprint.total() - on_one) / parts + on_one
    }

    pub fn fits(&self, method: &Method) -> bool {
        self.bytes_per_node(method) <= self.machine.budget
    }

    /// More Krylov vectors would be of no use, or take over half of the memory, or their Hessenberg matrices a sixteenth.
    pub fn longest_restart(&self) -> usize {
        let (Machine { nodes, actors, budget, .. }, unknowns) = (self.machine, self.sizes.system.unknowns);
        let affordable = 0.5 * budget * nodes / (WORD * unknowns);
        unknowns.min(affordable.max(SHORT_RESTART as f64)).min((budget / actors).sqrt() / WORD) as usize
    }
}

/// Whether the case itself shows that u is known only up to a constant.
fn floats(problem: &Problem) -> bool {
    problem.case.time.is_none()
        && problem.materials.iter().all(|material| !material.advects() && material.reaction.expr.is_zero())
        && !problem
            .physics
            .entries()
            .any(|entry| matches!(entry.condition, Condition::Value(_) | Condition::Transfer { .. }))
}
