//! Block Gauss-Seidel on the faces, as a wavefront across the actors, and the multilevel cycle built from it.
//!
//! The trace matrix is L + D + U in the order of the flow. The cycle on a residual r is
//!
//! ```text
//! (D + U) x = r,  t = D x            backward sweep; the residual left is −L x
//! e = coarse solution for −Pᵀ L x
//! (D + L) z = t − U P e              forward sweep from x + P e
//! ```
//!
//! The matrix times z is then t − U P e + U z, which costs half a product (Eisenstat's trick).

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;
use tracing::trace_span;

use super::coarse::{Coarse, CoarseSums};
use super::cut::Cut;
use super::diagonal::{DiagonalSums, InverseDiagonal};
use super::domain::Domain;
use super::system::{Contact, System};
use crate::Result;
use crate::algebra::{BlockStore, Lists, Precision, Table, Term, dispatch};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

/// L or U.
struct Triangle {
    direction: Direction,
    /// For each run of the halo.
    terms: Lists<Term>,
    blocks: BlockStore,
    /// Pᵀ L or U P, with the same numbers as `blocks`.
    thin: BlockStore,
    /// For each group, the blocks that come from its matrix.
    cuts: Lists<(Cut, u32)>,
}

/// The sweeps while the groups' matrices are added.
pub struct SweepSums {
    triangles: [Triangle; 2],
    diagonal: DiagonalSums,
    coarse: Option<CoarseSums>,
    block: Vec<f64>,
}

pub struct Sweeps {
    triangles: [Triangle; 2],
    diagonal: InverseDiagonal,
    coarse: Option<Coarse>,
    /// t of the last cycle, and this actor's part of −U P e. Both are empty without a coarse level.
    smoothed: Vec<f64>,
    lifted: Vec<f64>,
    rest: Vec<f64>,
}

impl Triangle {
    fn new(
        (domain, system): (&Domain, &System),
        contacts: &Lists<Contact>,
        direction: Direction,
        precision: Precision,
        multilevel: bool,
    ) -> Self {
        let (mut known, mut cuts) = (FxHashMap::default(), Vec::new());
        let terms = domain.halo.terms(|face, terms| {
            let columns = if direction == Direction::Forward { 0..face } else { face + 1..domain.free };
            for &Contact { group, member, side } in contacts.get(face) {
                let (ports, may_repeat) =
                    (system.ports(member as usize), system.groups[group as usize].members.len() > 1);
                for (port, other) in ports.iter().zip(0..).filter(|(port, _)| columns.contains(&(port.face as usize))) {
                    let (cut, next) = (Cut::new(ports, [side, other]), cuts.len() as u32);
                    let block = if may_repeat { *known.entry((group, cut)).or_insert(next) } else { next };
                    if block == next {
                        cuts.push((group, (cut, block)));
                    }
                    terms.push(Term { row: face as u32, column: port.face, block });
                }
            }
        });
        let (count, size, vertices) = (cuts.len(), domain.face_size(), domain.element.dimension());
        let [rows, columns] = if direction == Direction::Forward { [vertices, size] } else { [size, vertices] };
        Self {
            blocks: BlockStore::new(size, size, count, precision),
            thin: BlockStore::new(rows, columns, if multilevel { count } else { 0 }, precision),
            cuts: Lists::grouped(system.groups.len(), &cuts),
            direction,
            terms,
        }
    }

    /// Collective. Solves (D + this) x = rhs + the actors' sum of `partial`, which may be empty. Leaves D x in `rest`.
    fn sweep(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        diagonal: &InverseDiagonal,
        [rhs, partial]: [&[f64]; 2],
        [rest, x]: [&mut [f64]; 2],
    ) -> Result<()> {
        let _span = trace_span!("sweep").entered();
        let (waves, span) = (&domain.halo.waves, |run: usize| domain.span(&domain.halo.runs[run]));
        let begin = |run: usize, x: &[f64], rest: &mut [f64]| {
            match partial.get(span(run)) {
                Some(partial) => rest[span(run)].copy_from_slice(partial),
                None => rest[span(run)].fill(0.0),
            }
            self.blocks.add_products(-1.0, self.terms.get(run), x, rest);
        };
        let end = |run: usize, x: &mut [f64], rest: &mut [f64]| {
            add(&rhs[span(run)], &mut rest[span(run)]);
            diagonal.solve(domain, run, rest, x);
        };
        for step in 0..waves.len() {
            let wave = &waves[if self.direction == Direction::Forward { step } else { waves.len() - 1 - step }];
            for run in wave.border.clone() {
                begin(run, x, rest);
                wave.links.iter().for_each(|(peer, faces)| actor.send(*peer, &rest[domain.span(faces)]));
                actor.flush();
            }
            for run in wave.interior.clone() {
                actor.progress()?;
                begin(run, x, rest);
                end(run, x, rest);
            }
            for (peer, faces) in &wave.links {
                actor.receive(*peer, |theirs| add(theirs, &mut rest[domain.span(faces)]))?;
            }
            wave.border.clone().for_each(|run| end(run, x, rest));
        }
        Ok(())
    }
}

impl SweepSums {
    /// Collective.
    pub fn new(
        actor: &mut Actor,
        domain: &Domain,
        system: &System,
        precision: Precision,
        multilevel: bool,
    ) -> Result<Self> {
        let contacts = system.contacts(domain);
        let triangle = |direction| Triangle::new((domain, system), &contacts, direction, precision, multilevel);
        Ok(Self {
            coarse: multilevel.then(|| CoarseSums::new(actor, domain)).transpose()?,
            triangles: [Direction::Forward, Direction::Backward].map(triangle),
            diagonal: DiagonalSums::new(domain, system, &contacts, precision),
            block: vec![0.0; domain.face_size().pow(2)],
        })
    }

    pub fn add(&mut self, domain: &Domain, system: &System, group: usize, matrix: &Table) -> Result<()> {
        let thin = self.coarse.as_mut().map(|coarse| coarse.add(domain, system, group, matrix));
        for (axis, triangle) in self.triangles.iter_mut().enumerate() {
            for &(cut, number) in triangle.cuts.get(group) {
                cut.copy(domain.element, matrix, &mut self.block);
                triangle.blocks.set(number, &self.block);
                if let Some(thin) = thin {
                    cut.copy_thin(domain.element, axis, &thin[axis], &mut self.block);
                    triangle.thin.set(number, &self.block[..domain.face_size() * domain.element.dimension()]);
                }
            }
        }
        self.diagonal.add(domain, group, matrix)
    }

    /// Collective.
    pub fn finish(mut self, actor: &mut Actor, domain: &Domain) -> Result<Sweeps> {
        self.triangles.iter_mut().for_each(|triangle| triangle.cuts = Lists::default());
        let diagonal = self.diagonal.finish(actor, domain)?;
        let coarse = self.coarse.map(|coarse| coarse.finish(actor, domain)).transpose()?;
        let [smoothed, lifted] = [(); 2].map(|()| vec![0.0; if coarse.is_some() { domain.unknowns() } else { 0 }]);
        Ok(Sweeps { triangles: self.triangles, diagonal, coarse, smoothed, lifted, rest: vec![0.0; domain.unknowns()] })
    }
}

impl Sweeps {
    /// Collective. z ≈ the inverse of the matrix times r.
    pub fn apply(&mut self, actor: &mut Actor, domain: &Domain, r: &[f64], z: &mut [f64]) -> Result<()> {
        let Self { triangles: [lower, upper], diagonal, coarse, smoothed, lifted, rest } = self;
        let Some(coarse) = coarse else { return lower.sweep(actor, domain, diagonal, [r, &[]], [rest, z]) };
        upper.sweep(actor, domain, diagonal, [r, &[]], [smoothed, z])?;
        {
            let _span = trace_span!("coarse").entered();
            let correction =
                coarse.correct(actor, |moments| lower.thin.add_products(-1.0, lower.terms.items(), z, moments))?;
            lifted.fill(0.0);
            upper.thin.add_products(-1.0, upper.terms.items(), correction, lifted);
        }
        lower.sweep(actor, domain, diagonal, [smoothed, lifted], [rest, z])
    }

    /// Collective. The matrix, as the sweeps have it, times the z that the last [`Self::apply`] made of r.
    pub fn product(&self, actor: &mut Actor, domain: &Domain, r: &[f64], z: &[f64], w: &mut [f64]) -> Result<()> {
        let ([_, upper], size) = (&self.triangles, domain.face_size());
        if self.coarse.is_some() {
            w.copy_from_slice(&self.lifted)
        } else {
            w.fill(0.0)
        }
        domain.halo.overlapped(actor, size, w, |actor, part, w| {
            for run in domain.halo.runs_of(part) {
                actor.progress()?;
                upper.blocks.add_products(1.0, upper.terms.get(run), z, w);
            }
            Ok(())
        })?;
        add(if self.coarse.is_some() { &self.smoothed } else { r }, w);
        Ok(())
    }
}

fn add(terms: &[f64], sums: &mut [f64]) {
    dispatch!(|_simd| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term));
}
