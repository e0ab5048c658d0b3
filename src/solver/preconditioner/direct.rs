//! Sparse LU of the whole matrix, on the first actor.

use macrohdg_runtime::{Actor, Failure, Packet};
use rustc_hash::FxHashMap;

use super::interface::{Kind, Preconditioner, Setup};
use super::subdomain::Subdomain;
use crate::algebra::{BlockMatrix, Dissection, Fill, Frontal, Lists, PivotedLu, Precision, SolveScratch};
use crate::solver::fault::{Fault, Result};
use crate::solver::sizes::SystemSizes;
use crate::solver::space::{Face, TraceSpace};

/// Set-up has the matrix assembled, in messages as sent and as received, and in blocks, before it has the factors.
const COPIES: f64 = 4.0;
/// Up to this many unknowns, pivoting freely costs next to nothing.
const SMALL: usize = 1000;

pub static KIND: Kind = Kind { iterations: |_| Some(2), is_direct: true, ..Kind::new("direct", build, bytes) };

fn bytes(sizes: &SystemSizes, _: Precision) -> f64 {
    Precision::Double.bytes() * (COPIES * sizes.assembled + sizes.fill.map_or(0.0, |fill| fill.entries))
}

struct Direct {
    subdomain: Subdomain,
    factors: Factors,
}

enum Factors {
    /// On the other actors.
    None,
    Dissected(Frontal),
    Pivoted(Box<PivotedLu>, SolveScratch),
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let space = &*setup.system.space;
    let (faces, cells) = (gather_faces(actor, space)?, gather_cells(actor, space)?);
    let (subdomain, matrix) = Subdomain::gather(actor, setup, faces)?;
    let factors = factor(matrix, space.face_size(), &subdomain.faces, &cells)?;
    Ok(Box::new(Direct { subdomain, factors }))
}

impl Preconditioner for Direct {
    fn apply(&mut self, actor: &mut Actor, _: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        self.subdomain.solve(actor, r, z, |values| match &mut self.factors {
            Factors::None => {}
            Factors::Dissected(lu) => lu.solve(values),
            Factors::Pivoted(lu, scratch) => lu.solve_vector(values, scratch),
        })
    }
}

/// Collective. What the factorisation would take.
pub fn count_fill(actor: &mut Actor, space: &TraceSpace) -> Result<Fill, Failure> {
    let mut numbers = FxHashMap::default();
    let cells = gather_cells(actor, space)?.map(|id| {
        let next = numbers.len() as u32;
        *numbers.entry(id).or_insert(next)
    });
    let Fill { entries, operations } = Dissection::new(&cells, numbers.len()).fill(space.face_size());
    let mut counts = [entries, operations];
    actor.max(&mut counts)?;
    Ok(Fill { entries: counts[0], operations: counts[1] })
}

/// Collective. On the first actor, all free faces.
fn gather_faces(actor: &mut Actor, space: &TraceSpace) -> Result<Vec<Face>, Failure> {
    let parts = actor.deliver([(0, Packet::of(&space.faces[..space.free]))])?;
    Ok(parts.iter().flat_map(|(_, part)| part.read().take::<Face>()).copied().collect())
}

/// Collective. On the first actor, the ids of every cell's free faces. The cells are sorted, so that the layout does
/// not change their dissection.
fn gather_cells(actor: &mut Actor, space: &TraceSpace) -> Result<Lists<u64>, Failure> {
    let mut packet = Packet::default();
    for sides in
        (0..space.cells.count()).map(|cell| space.cells.get(cell)).chain(space.links.iter().map(|link| &link[..]))
    {
        packet.put(&space.free_ids(sides).collect::<Vec<_>>());
    }
    let (parts, mut sorted, mut cells) = (actor.deliver([(0, packet)])?, Vec::new(), Lists::default());
    for mut part in parts.iter().map(|(_, part)| part.read()) {
        sorted.extend(std::iter::from_fn(|| (!part.is_empty()).then(|| part.take::<u64>())));
    }
    sorted.sort_unstable();
    sorted.into_iter().for_each(|ids| cells.push(ids.iter().copied()));
    Ok(cells)
}

/// faer's sparse LU takes the small matrices, and those that need free pivoting.
fn factor(matrix: BlockMatrix, size: usize, faces: &[Face], cells: &Lists<u64>) -> Result<Factors> {
    let unknowns = matrix.len() * size;
    if unknowns == 0 {
        return Ok(Factors::None);
    }
    if unknowns > SMALL {
        let rows = FxHashMap::from_iter(faces.iter().map(|face| face.id).zip(0..));
        let cells = cells.map(|id| rows[&id]);
        if let Ok(lu) = Frontal::new(&matrix, size, &Dissection::new(&cells, faces.len())) {
            return Ok(Factors::Dissected(lu));
        }
    }
    let blocks = matrix
        .into_iter()
        .enumerate()
        .flat_map(|(i, row)| row.into_iter().map(move |(j, block)| (i, j as usize, block)));
    let entries = blocks.flat_map(|(i, j, block)| {
        (0..size * size).map(move |k| (i * size + k % size, j * size + k / size, block[(k % size, k / size)]))
    });
    let lu = PivotedLu::new(unknowns, entries).map_err(|_| Fault::Singular)?;
    Ok(Factors::Pivoted(Box::new(lu), SolveScratch::default()))
}
