//! The splitting S = L + Δ + U in the order of the faces.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::coarse::CoarseSums;
use super::diagonal::{DiagonalSums, InverseDiagonal};
use super::interface::Setup;
use super::triangle::Triangle;
use crate::algebra::{BlockStore, Lists, Term};
use crate::solver::block::Block;
use crate::solver::fault::Result;
use crate::solver::system::Incidence;

pub struct Splitting {
    pub lower: Triangle,
    pub diagonal: InverseDiagonal,
    pub upper: Triangle,
}

impl Splitting {
    /// Collective. Adds each group to the coarse matrix on the way, if there is one.
    pub fn new(actor: &mut Actor, setup: &mut Setup, mut coarse: Option<&mut CoarseSums>) -> Result<Self> {
        let (system, reference) = (setup.system, &setup.system.space.reference);
        let incidences = system.incidences();
        let mut triangles = [true, false].map(|is_lower| Triangle::new(setup, &incidences, is_lower, coarse.is_some()));
        let mut diagonal = DiagonalSums::new(system, &incidences, setup.precision);
        drop(incidences);

        let (mut entries, constant) = (vec![0.0; reference.size().pow(2)], vec![1.0; reference.size()]);
        setup.condense(actor, |group, matrix| {
            let projected = coarse.as_mut().map(|coarse| coarse.add(system, group, matrix));
            for (axis, (triangle, sources)) in triangles.iter_mut().enumerate() {
                for &(block, number) in sources.get(group) {
                    block.copy(reference, matrix, &mut entries);
                    triangle.blocks.set(number, &entries);
                    // Rounding errors that repeat all over the mesh do not average out. They would act like a reaction,
                    // and leave a smooth error that the residual hardly shows.
                    if system.groups[group].elements.len() > 1 {
                        triangle.blocks.keep_product(number, &entries, &constant);
                    }
                    if let Some(projected) = projected {
                        block.copy_projected(reference, axis, &projected[axis], &mut entries);
                        triangle.projected.set(number, &entries[..reference.size() * reference.coarse_size()]);
                    }
                }
            }
            diagonal.add(&system.space, group, matrix)
        })?;
        let [lower, upper] = triangles.map(|(triangle, _)| triangle);
        Ok(Self { lower, diagonal: diagonal.finish(actor, &system.space)?, upper })
    }
}

impl Triangle {
    /// With its blocks still zero. Also gives, for each group, the blocks of its matrix and their numbers here.
    fn new(
        setup: &Setup,
        incidences: &Lists<Incidence>,
        is_lower: bool,
        projects: bool,
    ) -> (Self, Lists<(Block, u32)>) {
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
                        sources.push((group, (source, block)));
                    }
                    terms.push(Term { row: face as u32, column: column.face, block });
                }
            }
        });
        let (count, size, coarse_size) = (sources.len(), space.face_size(), space.reference.coarse_size());
        let [rows, columns] = if is_lower { [coarse_size, size] } else { [size, coarse_size] };
        let blocks = BlockStore::new(size, size, count, setup.precision);
        let projected = BlockStore::new(rows, columns, if projects { count } else { 0 }, setup.precision);
        (Self { terms, blocks, projected }, Lists::grouped(system.groups.len(), &sources))
    }
}
