//! How large a problem is, counted before anything large is allocated.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use crate::Result;
use crate::algebra::LANES;
use crate::case::Flux;
use crate::element::MacroElement;
use crate::hdg::{Assembler, LocalLu};
use crate::solver::SystemSizes;

/// Blocks that fit in an actor's second cache.
pub(super) const CACHED_ENTRIES: f64 = 1e5;

/// Whether a team that shares this many operators also shares their condensed matrices and blocks. A copy that fits in
/// the cache is built sooner than the team could meet a dozen times to divide the work.
pub fn shares_blocks(element: &MacroElement, operators: usize) -> bool {
    let traces = ((element.dimension() + 1) * element.face.size()) as f64;
    operators as f64 * traces * traces > CACHED_ENTRIES
}

/// Counts over one actor or over all. They are `f64`, so that no refused size overflows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    pub cells: f64,
    /// The operators that are kept: one that a team shares counts once.
    pub operators: f64,
    /// Entries in the factors of A and in B, C and D of those.
    pub applied: f64,
    /// The numbers that they keep, with their mass matrices: in bundles, and by themselves.
    pub bundled: f64,
    pub unbundled: f64,
    /// Numbers in the condensed matrices of a set-up: each actor's largest, and all that are shared.
    pub condensing: f64,
    pub system: SystemSizes,
}

impl Sizes {
    /// Collective. Those of the whole job.
    pub fn agree(actor: &mut Actor, domain: &Domain, lu: LocalLu) -> Result<Self> {
        let (case, element, classes) = (&domain.problem.case, domain.element, &domain.classes);
        let classes = classes.iter().enumerate().map(|(number, class)| (class, domain.sharing.holders(number) as f64));
        let shares_blocks = shares_blocks(element, domain.sharing.total());
        let groups =
            classes.clone().map(|(class, holders)| (class.cells.clone(), if shares_blocks { holders } else { 1.0 }));
        let mut sizes = Self {
            cells: domain.cells.len() as f64,
            system: SystemSizes::of(&domain.space, groups, [domain.order.is_triangular, domain.order.is_flushed]),
            ..Self::default()
        };
        let (size, fields) = (element.cell.size() as f64, (1 + element.dimension()) as f64);
        let (sparse, mut largest) = (element.elimination.entries() as f64, 0.0_f64);
        let mut bundled = vec![false; domain.classes.len()];
        for run in &domain.bundled {
            let parts = Assembler::parts(domain.problem, element, domain.first_cell(&domain.classes[run.start]));
            sizes.bundled += (run.len() * parts.length()) as f64;
            bundled[run.clone()].fill(true);
        }
        for ((class, holders), is_bundled) in classes.zip(bundled) {
            let [a, b, c, d] = class.layout.patterns.each_ref().map(|pattern| pattern.entries() as f64);
            let traces = class.layout.trace_size() as f64;
            // faer keeps a dense L and U as two whole matrices, and pivoting about doubles the fill of a sparse LU.
            let factored = match (case.discretization.flux, lu) {
                (Flux::Broken, LocalLu::Sparse) => sparse + b + c + d,
                (Flux::Broken, LocalLu::Dense) => 2.0 * size * size + b + c + d,
                (Flux::Continuous, LocalLu::Dense) => (size + traces).powi(2) + size * size,
                // With q among the unknowns, B and C have their own patterns, of half a word an entry.
                (Flux::Continuous, LocalLu::Sparse) => 2.0 * fields * fields * sparse + 1.5 * fields * (b + c) + d,
            };
            let factored = factored * (domain.space.reference.components as f64).powi(2);
            sizes.operators += 1.0 / holders;
            sizes.applied += factored / holders;
            if !is_bundled {
                sizes.unbundled += (factored + if case.time.is_some() { a } else { 0.0 }) / holders;
            }
            if shares_blocks && holders > 1.0 {
                // As panels, and joined.
                sizes.condensing += 2.0 * traces * traces / holders;
            } else {
                largest = largest.max(if is_bundled {
                    LANES as f64 * (traces * traces + b + c + d)
                } else {
                    traces * traces
                });
            }
        }
        sizes.condensing += largest;
        sizes.sum_over_actors(actor)
    }

    /// Collective.
    fn sum_over_actors(mut self, actor: &mut Actor) -> Result<Self> {
        let mut sums: Vec<_> = self.counts().map(|count| *count).collect();
        actor.sum(&mut sums)?;
        self.counts().zip(sums).for_each(|(count, sum)| *count = sum);
        Ok(self)
    }

    fn counts(&mut self) -> impl Iterator<Item = &mut f64> {
        let Self { cells, operators, applied, bundled, unbundled, condensing, system } = self;
        [cells, operators, applied, bundled, unbundled, condensing].into_iter().chain(system.counts())
    }
}
