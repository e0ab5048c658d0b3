//! Classical algebraic multigrid over the actors, upwinded on every level so that it smooths at any Péclet number.
//!
//! Each level is given as a sum of the actors' parts, and so are its right-hand sides. Adding those up at the owners is
//! also what moves a level onto fewer actors. The last is factored on one; a small matrix has no other level.

mod coarsening;
mod interpolation;
mod last;
mod patches;
mod route;
mod rows;
#[cfg(test)]
mod tests;

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use self::coarsening::{select, strong_couplings, thin};
use self::interpolation::{from_parents, interpolation};
use self::last::Last;
use self::patches::Patches;
use self::rows::{Assembly, Id, Part, Rows, Teams, author, id, numbered};
use super::csr::Csr;
use super::factors::Singular;
use crate::rendezvous::{ask, home};

/// Up to this many entries, sparse LU costs less than the iterations that it saves.
const DIRECT_ENTRIES: usize = 12_000;
/// More actors than this make those iterations cheaper, but not the LU.
const DIRECT_ACTORS: usize = 8;
/// The most rows of the last of several levels.
const LAST_ROWS: usize = 150;
/// An owner with fewer rows than this spends more on messages than it saves in arithmetic.
const OWNER_ROWS: usize = 64;
/// With fewer rows than this for each actor, a level costs more in waiting than it saves in iterations.
const AGGRESSIVE_ROWS: usize = 200;

/// A fixed linear approximation to the inverse of a matrix.
pub struct Multigrid {
    levels: Vec<Level>,
    to_last: Assembly,
    /// `None` on all actors but one. A singular last level has none at all, and corrects nothing.
    last: Option<Last>,
    on_last: Vec<f64>,
    waited: f64,
}

enum Smoother {
    /// With the inverse of each diagonal entry.
    Points(Vec<f64>),
    Patches(Patches),
}

/// How a multigrid is made stronger, for a caller whose own iterations are dear.
pub struct Reinforcement<'a> {
    /// For each unknown of the part, the two that it lies midway between; itself twice if it stays on the next level.
    /// `None` on all actors if the first level is to be coarsened like the others.
    pub parents: Option<&'a [[u32; 2]]>,
    /// Up to this many entries, a level is factored.
    pub direct_entries: usize,
}

struct Level {
    assembly: Assembly,
    rows: Rows,
    smoother: Smoother,
    /// From the unknowns of this actor's part of the next level.
    interpolation: Csr,
    rhs: Vec<f64>,
    x: Vec<f64>,
    coarse: Vec<f64>,
}

impl Multigrid {
    /// Collective. The matrix is the sum of the actors' parts, and has a symmetric pattern that includes the diagonal.
    ///
    /// `shared` has those unknowns of this part that others may have too, each with a name that all of them give it.
    pub fn new(actor: &mut Actor, matrix: Csr, shared: &[(u32, u64)]) -> Result<Self, Failure> {
        Self::reinforced(actor, matrix, shared, None)
    }

    /// Collective. With a reinforcement, the levels are also smoothed by patches.
    pub fn reinforced(
        actor: &mut Actor,
        matrix: Csr,
        shared: &[(u32, u64)],
        reinforcement: Option<Reinforcement>,
    ) -> Result<Self, Failure> {
        let _span = trace_span!("multigrid").entered();
        let mut part = Part { ids: identify(actor, matrix.rows(), shared)?, matrix };
        let (mut levels, mut teams, mut above) = (Vec::new(), actor.count(), usize::MAX);
        let allowed = reinforcement.as_ref().map_or(0, |wanted| wanted.direct_entries);
        let direct_entries = allowed.max(DIRECT_ENTRIES / actor.count().div_ceil(DIRECT_ACTORS));
        let mut families = reinforcement.as_ref().and_then(|wanted| wanted.parents).map(|parents| {
            let family = |(&own, pair): (&Id, &[u32; 2])| [own, part.ids[pair[0] as usize], part.ids[pair[1] as usize]];
            Vec::from_iter(part.ids.iter().zip(parents).map(family))
        });
        // The first level whose coarsening follows from its matrix.
        let first_algebraic = usize::from(families.is_some());
        loop {
            let [size, entries] = measure(actor, &part)?;
            let is_direct = levels.len() <= first_algebraic && entries <= direct_entries;
            // Borders can stop the coarsening, but not on one actor.
            let most = if size > above / 4 * 3 { teams / 2 } else { teams };
            let is_last = size <= LAST_ROWS;
            let wanted = if is_direct || is_last { 1 } else { most.min(size / OWNER_ROWS).max(1) };
            // Halving again and again follows the partition, and keeps teams compact.
            if wanted < teams {
                teams = 1 << wanted.ilog2();
            }
            if actor.id() == 0 {
                tracing::debug!(
                    "level {} has {size} rows and {entries} entries or more, on {teams} actors",
                    levels.len()
                );
            }
            let (mut rows, mut assembly) = Rows::assemble(actor, part, Teams::new(actor, teams))?;
            if is_direct {
                let last = Last::new(&rows.matrix);
                let mut is_singular = [f64::from(last.is_err())];
                actor.max(&mut is_singular)?;
                if is_singular == [0.0] {
                    return Ok(Self::ending(levels, assembly, &rows, last));
                }
            }
            // The caller's own next level keeps Galerkin's matrix, which is far better if it can be factored.
            if is_last || families.is_none() {
                upwind(actor, &mut rows)?;
            }
            if is_last {
                return Ok(Self::ending(levels, assembly, &rows, Last::new(&rows.matrix)));
            }
            let smoother = match (&reinforcement, &families) {
                (None, _) => Smoother::Points(inverse_diagonal(&rows)),
                (_, None) => Smoother::Patches(Patches::new(&rows)),
                _ => Smoother::Patches(Patches::new(&rows).where_stable(&rows, &rows.mirrored(actor)?)),
            };
            let (ids, interpolation) = if let Some(families) = families.take() {
                let mut owned = vec![[0; 3]; rows.size()];
                assembly.tell(actor, &families, &mut owned)?;
                from_parents(actor, &mut rows, &owned)?
            } else {
                // Never on the first level, where it would tie separate conductors together.
                let is_aggressive = levels.len() > first_algebraic && size < AGGRESSIVE_ROWS * actor.count();
                coarsen(actor, &mut rows, is_aggressive)?
            };
            let matrix = interpolation.transposed().times(&rows.matrix.times(&interpolation));
            (part, above) = (Part { ids, matrix }, size);
            levels.push(Level::new(assembly, rows, smoother, interpolation));
        }
    }

    fn ending(levels: Vec<Level>, to_last: Assembly, rows: &Rows, last: Result<Option<Last>, Singular>) -> Self {
        Self { levels, to_last, last: last.ok().flatten(), on_last: vec![0.0; rows.size()], waited: 0.0 }
    }

    /// Collective. Takes this actor's term of the right-hand side, and overwrites it with the approximate solution.
    pub fn solve(&mut self, actor: &mut Actor, vector: &mut [f64]) -> Result<(), Failure> {
        let (Self { levels, to_last, last, on_last, waited }, before) = (self, actor.wait_seconds());
        cycle(actor, levels, vector, |actor, vector| {
            on_last.fill(0.0);
            to_last.add(actor, vector, on_last)?;
            match last {
                Some(last) => last.solve(on_last),
                None => on_last.fill(0.0),
            }
            to_last.spread(actor, on_last, vector)
        })?;
        *waited += actor.wait_seconds() - before;
        Ok(())
    }

    /// The seconds that solves have waited for other actors since the last call.
    pub fn take_wait(&mut self) -> f64 {
        std::mem::take(&mut self.waited)
    }
}

fn cycle(
    actor: &mut Actor,
    levels: &mut [Level],
    vector: &mut [f64],
    solve_last: impl FnOnce(&mut Actor, &mut [f64]) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let [level, below @ ..] = levels else { return solve_last(actor, vector) };
    [&mut level.rhs, &mut level.x, &mut level.coarse].into_iter().for_each(|vector| vector.fill(0.0));
    level.assembly.add(actor, vector, &mut level.rhs)?;
    level.smooth();
    level.rows.refresh(actor, &mut level.x)?;
    for i in level.rows.own.clone() {
        let residual = level.rhs[i] - level.rows.matrix.dot(i, &level.x);
        level.interpolation.view().row(i).for_each(|(j, weight)| level.coarse[j] += weight * residual);
    }
    cycle(actor, below, &mut level.coarse, solve_last)?;
    // The ghosts are corrected too, which saves an exchange.
    level.x.iter_mut().enumerate().for_each(|(i, x)| *x += level.interpolation.dot(i, &level.coarse));
    level.smooth();
    level.assembly.spread(actor, &level.x, vector)
}

impl Level {
    fn new(assembly: Assembly, rows: Rows, smoother: Smoother, interpolation: Csr) -> Self {
        let [rhs, x, coarse] = [rows.size(), rows.size(), interpolation.columns()].map(|size| vec![0.0; size]);
        Self { assembly, rows, smoother, interpolation, rhs, x, coarse }
    }

    /// Gauss-Seidel in both directions, with the ghosts held fixed.
    fn smooth(&mut self) {
        let Self { rows, smoother, rhs, x, .. } = self;
        let both_ways = rows.own.clone().chain(rows.own.clone().rev());
        match smoother {
            Smoother::Points(inverse) => both_ways.for_each(|i| x[i] += inverse[i] * (rhs[i] - rows.matrix.dot(i, x))),
            Smoother::Patches(patches) => patches.smooth(rows, rhs, x),
        }
    }
}

/// A diagonal that outweighs the ghosts keeps the smoother convergent although they lag.
fn inverse_diagonal(rows: &Rows) -> Vec<f64> {
    let inverse = |i: usize| {
        let entries = || rows.matrix.view().row(i);
        let diagonal = entries().find(|&(j, _)| j == i).map_or(0.0, |(_, value)| value);
        let lagged: f64 = entries().filter(|(j, _)| !rows.own.contains(j)).map(|(_, value)| value.abs()).sum();
        if diagonal > 0.0 { diagonal.max(lagged).recip() } else { 0.0 }
    };
    (0..rows.size()).map(inverse).collect()
}

/// Collective among neighbours. The coarse unknowns that this actor needs, and the interpolation from them.
fn coarsen(actor: &mut Actor, rows: &mut Rows, is_aggressive: bool) -> Result<(Vec<Id>, Csr), Failure> {
    let strong = strong_couplings(&rows.matrix);
    let mut coarse = select(actor, rows, &strong)?;
    if is_aggressive {
        thin(actor, rows, &strong, &mut coarse)?;
    }
    interpolation(actor, rows, &strong, &coarse, 2 + usize::from(is_aggressive))
}

/// Collective. Each unknown takes its id from the lowest actor that has it.
fn identify(actor: &mut Actor, size: usize, shared: &[(u32, u64)]) -> Result<Vec<Id>, Failure> {
    let (mut ids, actors) = (Vec::from_iter((0..size).map(|i| id(actor.id(), i))), actor.count());
    let claims = shared.iter().map(|&(i, name)| (home(name, actors), [name, ids[i as usize]]));
    let granted = ask(actor, claims, |claims| {
        let (names, numbers) = numbered(claims.iter().map(|&[name, _]| name));
        let mut first = vec![0; names.len()];
        claims.iter().zip(&numbers).rev().for_each(|(&[_, id], &name)| first[name as usize] = id);
        Ok(numbers.iter().map(|&name| first[name as usize]).collect())
    })?;
    shared.iter().zip(granted).for_each(|(&(i, _), id)| ids[i as usize] = id);
    Ok(ids)
}

/// Collective. The rows of the whole matrix, and a lower bound on its entries.
fn measure(actor: &mut Actor, part: &Part) -> Result<[usize; 2], Failure> {
    let rows = (0..part.ids.len()).filter(|&i| author(part.ids[i]) == actor.id());
    let entries: usize = rows.clone().map(|i| part.matrix.view().pattern.span(i).len()).sum();
    let mut counts = [rows.count() as f64, entries as f64];
    actor.sum(&mut counts)?;
    Ok(counts.map(|count| count as usize))
}

/// Collective among neighbours. Adds the least diffusion that keeps the skew part from making a coupling positive.
/// Row and column sums stay.
fn upwind(actor: &mut Actor, rows: &mut Rows) -> Result<(), Failure> {
    let mirrored = rows.mirrored(actor)?;
    for i in rows.own.clone() {
        let pattern = rows.matrix.view().pattern;
        let (span, diagonal, mut added) = (pattern.span(i), pattern.position(i, i as u32), 0.0);
        for (a, &b) in rows.matrix.values[span.clone()].iter_mut().zip(&mirrored[span]) {
            let diffusion = a.max(b).max(0.0).min((*a - b).abs() / 2.0);
            *a -= diffusion;
            added += diffusion;
        }
        rows.matrix.values[diagonal] += added;
    }
    Ok(())
}
