//! The splitting S = L + Δ + U in the order of the faces.

use macrohdg_runtime::{Actor, Failure};
use rustc_hash::FxHashMap;

use super::coarse::CoarseSums;
use super::diagonal::{DiagonalSums, InverseDiagonal};
use super::interface::Setup;
use super::triangle::Triangle;
use crate::algebra::{BlockStore, LANES, Lists, Term};
use crate::solver::block::Block;
use crate::solver::fault::Result;
use crate::solver::sharing::Sharing;
use crate::solver::system::Incidence;

pub struct Splitting {
    pub lower: Triangle,
    pub diagonal: InverseDiagonal,
    pub upper: Triangle,
}

/// A triangle whose stores have only the blocks that this actor makes.
struct Draft {
    triangle: Triangle,
    /// For each group, those blocks of its matrix and their numbers in the stores.
    sources: Lists<(Block, u32)>,
    /// Of the blocks that the terms name, and their number.
    sharing: Sharing,
    count: usize,
    projects: bool,
}

impl Splitting {
    /// Collective. Adds each group to the coarse matrix on the way, if there is one.
    pub fn new(actor: &mut Actor, setup: &mut Setup, mut coarse: Option<&mut CoarseSums>) -> Result<Self> {
        let (system, reference) = (setup.system, &setup.system.space.reference);
        let incidences = system.incidences();
        let mut draft = |is_lower| Draft::new(actor, setup, &incidences, is_lower, coarse.is_some());
        let mut drafts = [draft(true)?, draft(false)?];
        let mut diagonal = DiagonalSums::new(actor, system, &incidences, setup.precision.at_least_single())?;
        drop(incidences);

        let (mut entries, constant) = (vec![0.0; reference.size().pow(2) + LANES], vec![1.0; reference.size()]);
        setup.condense(actor, |group, matrix| {
            for Draft { triangle, sources, projects, .. } in &drafts {
                for &(_, number) in sources.get(group) {
                    triangle.blocks.foresee(number);
                    if *projects {
                        triangle.projected.foresee(number);
                    }
                }
            }
            let projected = coarse.as_mut().map(|coarse| coarse.add(system, group, matrix));
            for (axis, Draft { triangle, sources, .. }) in drafts.iter_mut().enumerate() {
                for &(block, number) in sources.get(group) {
                    block.copy(reference, matrix, &mut entries);
                    triangle.blocks.set(number, &entries);
                    // Rounding errors that repeat all over the mesh do not average out. They would act like a reaction,
                    // and leave a smooth error that the residual hardly shows.
                    if system.repeats(group) {
                        triangle.blocks.keep_product(number, &entries, &constant);
                    }
                    if let Some(projected) = projected {
                        block.copy_projected(reference, axis, &projected[axis], &mut entries);
                        triangle.projected.set(number, &entries);
                    }
                }
            }
            diagonal.add(&system.space, group, matrix)
        })?;
        let (diagonal, [lower, upper]) = (diagonal.finish(actor, &system.space)?, drafts);
        Ok(Self { lower: lower.finish(actor)?, diagonal, upper: upper.finish(actor)? })
    }
}

impl Draft {
    /// Collective. With its blocks still zero.
    fn new(
        actor: &mut Actor,
        setup: &Setup,
        incidences: &Lists<Incidence>,
        is_lower: bool,
        projects: bool,
    ) -> Result<Self, Failure> {
        let (system, space) = (setup.system, &*setup.system.space);
        let (mut known, mut sources) = (FxHashMap::default(), Vec::new());
        let terms = space.halo.terms(|face, terms| {
            let belongs =
                |column: usize| column < space.free && column != face && space.is_lower(face, column) == is_lower;
            for &Incidence { group, element, side } in incidences.get(face) {
                let (sides, may_repeat) =
                    (system.sides(element as usize), system.groups[group as usize].elements.len() > 1);
                for (column, other) in sides.iter().zip(0..).filter(|(on, _)| belongs(on.face as usize)) {
                    let (source, next) = (Block::new(sides, [side, other]), sources.len() as u32);
                    let block = if may_repeat { *known.entry((group, source)).or_insert(next) } else { next };
                    if block == next {
                        sources.push((group, source));
                    }
                    terms.push(Term { row: face as u32, column: column.face, block });
                }
            }
        });
        let name = |&(group, block): &(u32, Block)| Some((system.sharing.number(group as usize)?, block));
        let sharing = system.sharing.derive(actor, sources.iter().map(name))?;
        let made = sharing.made(sources.len()).map(|block| sources[block]);
        let made: Vec<_> = made.zip(0..).map(|((group, block), number)| (group, (block, number))).collect();
        let (count, size, coarse_size) = (made.len(), space.face_size(), space.reference.coarse_size());
        let [rows, columns] = if is_lower { [coarse_size, size] } else { [size, coarse_size] };
        let blocks = BlockStore::new(size, size, count, setup.precision);
        let projected = BlockStore::new(rows, columns, if projects { count } else { 0 }, setup.precision);
        let triangle = Triangle { terms, blocks, projected };
        Ok(Self {
            triangle,
            count: sources.len(),
            sources: Lists::grouped(system.groups.len(), &made),
            sharing,
            projects,
        })
    }

    /// Collective. Borrows the blocks that others have made.
    fn finish(self, actor: &mut Actor) -> Result<Triangle, Failure> {
        let Self { mut triangle, sharing, count, projects, .. } = self;
        triangle.blocks = sharing.complete(actor, count, triangle.blocks)?;
        if projects {
            triangle.projected = sharing.complete(actor, count, triangle.projected)?;
        }
        Ok(triangle)
    }
}
