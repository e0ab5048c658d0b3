//! What a problem will need, counted before anything large is allocated.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use super::strategy::Strategy;
use crate::Result;
use crate::algebra::Precision;
use crate::case::{Flux, OperatorForm, Preconditioner};
use crate::hdg::{Congruence, LocalLu};
use crate::mesh::Mesh;

const WORD: f64 = 8.0;
/// The program and its libraries.
const PROCESS_BYTES: f64 = 14e6;

/// The sizes of a problem, summed over the actors. They are `f64`, so that no refused size overflows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Census {
    pub actors: f64,
    pub ranks: f64,
    pub nodes: f64,
    /// Bytes that the job may use on each node.
    pub budget: f64,
    pub dimension: usize,
    pub face_size: f64,
    pub cell_size: f64,
    /// Vectors on the cells that the driver keeps.
    pub cell_vectors: f64,
    /// Copies of the whole of u that one node makes for a checkpoint.
    pub gathered_vectors: f64,
    pub cells: f64,
    pub free_faces: f64,
    /// The operators that are kept; actors that have the same one count it each.
    pub operators: f64,
    /// Numbers in A's factors, B, C and D of those, and in their condensed matrices.
    pub factored_entries: f64,
    pub condensed_entries: f64,
    /// Numbers in L, D⁻¹ and U, and in the diagonal blocks alone.
    pub sweep_entries: f64,
    pub diagonal_entries: f64,
    /// Numbers in the assembled matrix.
    pub assembled_entries: f64,
    /// Numbers in each actor's largest condensed matrix, and in its tables at the quadrature points.
    pub workspace_entries: f64,
    /// Numbers in the reference tables, which each rank has.
    pub table_entries: f64,
    pub least_peclet: f64,
    pub contrast: f64,
}

/// Bytes over the whole job.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Footprint {
    /// The program and the mesh, on every rank.
    pub mesh: f64,
    /// A's factors, B, C and D.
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

impl Census {
    /// Of one actor's domain, as if it were the whole job.
    pub fn of(domain: &Domain, lu: LocalLu, budget: f64) -> Self {
        let (case, element, order) = (&domain.problem.case, domain.element, &domain.whole.order);
        let (face_size, cell_size, dimension) =
            (domain.face_size() as f64, element.cell.size() as f64, element.dimension());
        let fields = if case.output.fields { 2.0 * (1 + dimension) as f64 } else { 0.0 };
        let at_points = (element.orthonormal.rows() * element.orthonormal.columns()) as f64;
        let mut census = Self {
            actors: 1.0,
            ranks: 1.0,
            nodes: 1.0,
            cell_vectors: case.time.as_ref().map_or(2.0, |time| 5.0 + time.order as f64 + fields),
            gathered_vectors: if case.time.is_some() { 3.0 } else { 0.0 },
            cells: domain.cells.len() as f64,
            free_faces: domain.free as f64,
            operators: domain.classes.len() as f64,
            // The order follows the flow at the start, so it cannot be relied on if that changes.
            least_peclet: if Congruence::new(domain.problem).depends_on_time { 0.0 } else { order.least_peclet },
            contrast: order.contrast,
            table_entries: 16.0 * at_points,
            budget,
            dimension,
            face_size,
            cell_size,
            ..Self::default()
        };
        for class in &domain.classes {
            let [stencil, b, c, d] = class.layout.patterns.each_ref().map(|pattern| pattern.entries() as f64);
            let (traces, fields) = (class.layout.trace_size() as f64, (1 + dimension) as f64);
            let sparse = || element.elimination().entries() as f64;
            // faer keeps a dense L and U as two whole matrices.
            census.factored_entries += match (case.discretization.flux, lu) {
                (Flux::Broken, LocalLu::Sparse) => sparse() + b + c + d,
                (Flux::Broken, LocalLu::Dense) => 2.0 * cell_size * cell_size + b + c + d,
                (Flux::Continuous, LocalLu::Dense) => (cell_size + traces).powi(2) + cell_size * cell_size,
                (Flux::Continuous, LocalLu::Sparse) => 2.0 * fields * fields * sparse() + 1.5 * fields * (b + c) + d,
            } + if case.time.is_some() { stencil } else { 0.0 };
            census.condensed_entries += traces * traces;
            census.workspace_entries = census.workspace_entries.max(traces * traces);

            let free_sides =
                |cell| domain.ports.get(cell).iter().filter(|port| (port.face as usize) < domain.free).count() as f64;
            let blocks: f64 = class.cells.clone().map(free_sides).map(|sides| sides * (sides - 0.5)).sum();
            let (sides, block) = (class.layout.sides.len() as f64, face_size * face_size);
            census.assembled_entries += blocks * block;
            // A shared block turns up in both triangles, and a shared side beside a few kinds of neighbour.
            census.sweep_entries += blocks.min(2.0 * sides * sides) * block;
            census.diagonal_entries += (0.5 * class.cells.len() as f64).min(2.0) * sides * block;
        }
        census.workspace_entries += 19.0 * at_points;
        census
    }

    /// Collective. Sums the actors' counts, and takes the least of their budgets.
    pub fn combine(mut self, actor: &mut Actor) -> Result<Self> {
        let (mut sums, mut budget) = (self.counts().map(|count| *count), [-self.budget]);
        actor.sum(&mut sums)?;
        actor.max(&mut budget)?;
        self.counts().into_iter().zip(sums).for_each(|(count, sum)| *count = sum);
        Ok(Self { budget: -budget[0], ..Self::sum(vec![self], actor.shape()) })
    }

    /// Sums the counts of all actors of a layout.
    pub fn sum(parts: Vec<Self>, shape: &[Vec<usize>]) -> Self {
        let add = |mut sum: Self, mut part: Self| {
            sum.counts().into_iter().zip(part.counts()).for_each(|(sum, count)| *sum += *count);
            sum
        };
        let sum = parts.into_iter().reduce(add).unwrap_or_default();
        Self { nodes: shape.len() as f64, ranks: shape.iter().flatten().count() as f64, ..sum }
    }

    fn counts(&mut self) -> [&mut f64; 10] {
        [
            &mut self.actors,
            &mut self.cells,
            &mut self.free_faces,
            &mut self.operators,
            &mut self.factored_entries,
            &mut self.condensed_entries,
            &mut self.sweep_entries,
            &mut self.diagonal_entries,
            &mut self.assembled_entries,
            &mut self.workspace_entries,
        ]
    }

    pub fn footprint(&self, strategy: &Strategy) -> Footprint {
        let entry = if strategy.precision == Precision::Single { WORD / 2.0 } else { WORD };
        let sweeps = entry * self.sweep_entries;
        let thin = self.dimension as f64 / self.face_size;
        let (preconditioner, iterations) = match strategy.preconditioner {
            Preconditioner::Face => (WORD * self.diagonal_entries, usize::MAX),
            Preconditioner::Sweep if self.least_peclet > 1e3 => (sweeps, 2),
            Preconditioner::Sweep => (sweeps, usize::MAX),
            Preconditioner::Schwarz => (3.5 * WORD * self.assembled_entries, usize::MAX),
            Preconditioner::Direct => (WORD * (4.0 * self.assembled_entries + self.direct_entries()), 2),
            Preconditioner::Multilevel | Preconditioner::Auto => (sweeps + entry * thin * self.sweep_entries, 20),
        };
        let product = match strategy.operator {
            OperatorForm::Condensed => self.condensed_entries,
            OperatorForm::Assembled => self.assembled_entries,
            OperatorForm::Factored | OperatorForm::Auto => 0.0,
        };
        let trace_vectors = 7.0 + iterations.min(strategy.restart) as f64;
        Footprint {
            mesh: self.ranks * (PROCESS_BYTES + WORD * self.table_entries + self.cells * Mesh::BYTES_PER_CELL as f64)
                + 300.0 * self.cells,
            operators: WORD * (self.factored_entries + self.workspace_entries) + 1000.0 * self.operators,
            product: WORD * product,
            preconditioner,
            vectors: WORD * (trace_vectors * self.unknowns() + self.cell_vectors * self.cells * self.cell_size),
        }
    }

    /// The bytes that the fullest node needs. The direct solver's factors all lie on one.
    pub fn bytes_per_node(&self, strategy: &Strategy) -> f64 {
        let footprint = self.footprint(strategy);
        let gathered = if strategy.preconditioner == Preconditioner::Direct { footprint.preconditioner } else { 0.0 };
        (footprint.total() - gathered) / self.nodes
            + gathered
            + WORD * self.gathered_vectors * self.cells * self.cell_size
    }

    pub fn fits(&self, strategy: &Strategy) -> bool {
        self.bytes_per_node(strategy) <= self.budget
    }

    /// More Krylov vectors than this would be of no use, or would take over half of the memory.
    pub(super) fn longest_restart(&self) -> usize {
        let affordable = 0.5 * self.budget * self.nodes / (WORD * self.unknowns());
        self.unknowns().min(affordable.max(10.0)).min((self.budget / self.actors).sqrt() / 8.0) as usize
    }

    /// How many multilevel iterations take as long as the direct solver's factorisation, which has one core.
    pub(super) fn direct_cost_in_iterations(&self) -> f64 {
        let operations = [25.0, 6.0][self.dimension - 2] * self.separator().powi(3);
        self.actors * (0.05 * operations + 4.0 * self.direct_entries()) / self.assembled_entries
    }

    /// Numbers in the direct solver's factors and its largest fronts, by a fit to box meshes.
    fn direct_entries(&self) -> f64 {
        let separators = if self.dimension == 2 { 5.0 * self.free_faces.max(2.0).log2() } else { 27.0 };
        (separators * self.separator().powi(2)).min(2.0 * self.unknowns().powi(2))
    }

    /// The unknowns on a cut through the middle of a cube.
    fn separator(&self) -> f64 {
        self.face_size
            * if self.dimension == 2 {
                (self.free_faces / 3.0).sqrt()
            } else {
                2.0 * (self.free_faces / 12.0).powf(2.0 / 3.0)
            }
    }

    fn unknowns(&self) -> f64 {
        self.free_faces * self.face_size
    }
}
