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
use super::halo::runs;
use super::system::{Contact, System};
use crate::Result;
use crate::algebra::{BlockRows, BlockStore, Lists, Precision, Table};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

/// L or U.
struct Triangle {
    direction: Direction,
    rows: BlockRows,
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
    precision: Precision,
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
        let (mut rows, mut row) = (BlockRows::default(), Vec::new());
        let (mut known, mut cuts) = (FxHashMap::default(), Vec::new());
        for face in 0..domain.free {
            let columns = if direction == Direction::Forward { 0..face } else { face + 1..domain.free };
            for &Contact { group, member, side } in contacts.get(face) {
                let ports = system.ports(member as usize);
                for (port, other) in ports.iter().zip(0..).filter(|(port, _)| columns.contains(&(port.face as usize))) {
                    let (cut, next) = (Cut::new(ports, [side, other]), cuts.len() as u32);
                    let may_repeat = system.groups[group as usize].members.len() > 1;
                    let block = if may_repeat { *known.entry((group, cut)).or_insert(next) } else { next };
                    if block == next {
                        cuts.push((group, (cut, block)));
                    }
                    row.push([port.face, block]);
                }
            }
            if direction == Direction::Backward {
                row.reverse();
            }
            rows.push(row.drain(..));
        }
        let (count, size, vertices) = (cuts.len(), domain.face_size(), domain.element.dimension());
        let mut thin = [vertices, size];
        if direction == Direction::Backward {
            // Blocks lie in the order of their use, so that memory streams.
            let blocks = rows.items_mut().iter_mut().map(|[_, block]| block);
            blocks
                .chain(cuts.iter_mut().map(|(_, (_, block))| block))
                .for_each(|block| *block = count as u32 - 1 - *block);
            thin.reverse();
        }
        Self {
            direction,
            rows,
            blocks: BlockStore::new(size, size, count, precision),
            thin: BlockStore::new(thin[0], thin[1], if multilevel { count } else { 0 }, precision),
            cuts: Lists::grouped(system.groups.len(), &cuts),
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
        let (size, waves) = (domain.face_size(), &domain.halo.waves);
        let span = |faces: &std::ops::Range<usize>| faces.start * size..faces.end * size;
        if partial.is_empty() {
            rest.fill(0.0)
        } else {
            rest.copy_from_slice(partial)
        }
        for wave in self.in_order(0..waves.len()).map(|wave| &waves[wave]) {
            if !wave.links.is_empty() {
                self.add_product(-1.0, wave.border.clone(), size, x, rest);
                wave.links.iter().for_each(|(peer, faces)| actor.send(*peer, &rest[span(faces)]));
                actor.flush();
            }
            let mut runs = runs(&wave.interior);
            while let Some(faces) = if self.direction == Direction::Forward { runs.next() } else { runs.next_back() } {
                actor.progress()?;
                for face in self.in_order(faces) {
                    let rest = &mut rest[face * size..][..size];
                    add(&rhs[face * size..], rest);
                    self.blocks.add_products(-1.0, self.rows.get(face), x, rest);
                    diagonal.solve(face, rest, &mut x[face * size..][..size]);
                }
            }
            for (peer, faces) in &wave.links {
                actor.receive(*peer, |theirs| add(theirs, &mut rest[span(faces)]))?;
                add(&rhs[span(faces)], &mut rest[span(faces)]);
                for face in faces.clone() {
                    diagonal.solve(face, &rest[face * size..], &mut x[face * size..][..size]);
                }
            }
        }
        Ok(())
    }

    fn add_product(&self, factor: f64, faces: std::ops::Range<usize>, size: usize, x: &[f64], w: &mut [f64]) {
        for face in self.in_order(faces) {
            self.blocks.add_products(factor, self.rows.get(face), x, &mut w[face * size..]);
        }
    }

    /// `w −= thin * x`, where `w` has `size` numbers for each face.
    fn subtract_thin(&self, size: usize, x: &[f64], w: &mut [f64]) {
        for face in self.in_order(0..self.rows.count()) {
            self.thin.add_products(-1.0, self.rows.get(face), x, &mut w[face * size..]);
        }
    }

    #[inline(always)]
    fn in_order(&self, range: std::ops::Range<usize>) -> impl Iterator<Item = usize> + use<> {
        let (forward, mirror) = (self.direction == Direction::Forward, range.start + range.end);
        range.map(move |k| if forward { k } else { mirror - 1 - k })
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
            diagonal: DiagonalSums::new(domain, system, &contacts),
            precision,
            block: vec![0.0; domain.face_size().pow(2)],
        })
    }

    pub fn add(&mut self, domain: &Domain, system: &System, group: usize, matrix: &Table) {
        self.diagonal.add(domain, group, matrix);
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
    }

    /// Collective.
    pub fn finish(mut self, actor: &mut Actor, domain: &Domain) -> Result<Sweeps> {
        self.triangles.iter_mut().for_each(|triangle| triangle.cuts = Lists::default());
        let diagonal = self.diagonal.invert(actor, domain, self.precision)?;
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
                coarse.correct(actor, |moments| lower.subtract_thin(domain.element.dimension(), z, moments))?;
            lifted.fill(0.0);
            upper.subtract_thin(domain.face_size(), correction, lifted);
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
            for faces in domain.halo.runs(part).rev() {
                actor.progress()?;
                upper.add_product(1.0, faces, size, z, w);
            }
            Ok(())
        })?;
        add(if self.coarse.is_some() { &self.smoothed } else { r }, w);
        Ok(())
    }
}

#[inline(always)]
fn add(terms: &[f64], sums: &mut [f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}
