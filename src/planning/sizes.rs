//! How large a problem is, counted before anything large is allocated.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use crate::Result;
use crate::case::Flux;
use crate::hdg::LocalLu;
use crate::solver::SystemSizes;

/// Counts over one actor or over all. They are `f64`, so that no refused size overflows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    pub cells: f64,
    /// The operators that are kept; actors that have the same one count it each.
    pub operators: f64,
    /// Numbers in the factors of A and in B, C and D of those.
    pub factored: f64,
    /// Numbers in their mass matrices.
    pub masses: f64,
    /// Numbers in each actor's largest condensed matrix.
    pub largest_condensed: f64,
    pub system: SystemSizes,
}

impl Sizes {
    pub fn of(domain: &Domain, lu: LocalLu) -> Self {
        let (case, element, classes) = (&domain.problem.case, domain.element, &domain.classes);
        let groups = classes.iter().map(|class| class.cells.clone());
        let mut sizes = Self {
            cells: domain.cells.len() as f64,
            operators: classes.len() as f64,
            system: SystemSizes::of(&domain.space, groups, domain.order.is_triangular),
            ..Self::default()
        };
        let (size, fields) = (element.cell.size() as f64, (1 + element.dimension()) as f64);
        for class in classes {
            let [a, b, c, d] = class.layout.patterns.each_ref().map(|pattern| pattern.entries() as f64);
            let (traces, sparse) = (class.layout.trace_size() as f64, || element.elimination().entries() as f64);
            // faer keeps a dense L and U as two whole matrices, and pivoting about doubles the fill of a sparse LU.
            sizes.factored += match (case.discretization.flux, lu) {
                (Flux::Broken, LocalLu::Sparse) => sparse() + b + c + d,
                (Flux::Broken, LocalLu::Dense) => 2.0 * size * size + b + c + d,
                (Flux::Continuous, LocalLu::Dense) => (size + traces).powi(2) + size * size,
                // With q among the unknowns, B and C have their own patterns, of half a word an entry.
                (Flux::Continuous, LocalLu::Sparse) => 2.0 * fields * fields * sparse() + 1.5 * fields * (b + c) + d,
            };
            sizes.masses += if case.time.is_some() { a } else { 0.0 };
            sizes.largest_condensed = sizes.largest_condensed.max(traces * traces);
        }
        sizes
    }

    /// Collective.
    pub fn sum_over_actors(mut self, actor: &mut Actor) -> Result<Self> {
        let mut sums: Vec<_> = self.counts().map(|count| *count).collect();
        actor.sum(&mut sums)?;
        self.counts().zip(sums).for_each(|(count, sum)| *count = sum);
        Ok(self)
    }

    pub fn plus(mut self, mut other: Self) -> Self {
        self.counts().zip(other.counts()).for_each(|(sum, count)| *sum += *count);
        self
    }

    fn counts(&mut self) -> impl Iterator<Item = &mut f64> {
        let Self { cells, operators, factored, masses, largest_condensed, system } = self;
        [cells, operators, factored, masses, largest_condensed].into_iter().chain(system.counts())
    }
}
