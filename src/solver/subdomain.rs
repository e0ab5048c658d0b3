//! Preconditioners that factor the assembled matrix on a set of faces.
//!
//! Restricted additive Schwarz gives each actor its own faces and those of one more layer of cells, with ILU(0).
//! The direct solver gives the first actor every face, with sparse LU.

use std::collections::BTreeMap;

use faer::{Mat, MatRef};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::assembled::Assembled;
use super::domain::Domain;
use crate::algebra::{BlockMatrix, Frontal, Ilu, PivotedLu, SolveScratch, Term};
use crate::mesh::{FaceId, Mesh, partition};
use crate::{Error, Result};

/// For each peer, the places of the faces that travel between it and this actor, which may be the peer itself.
type Routes = Vec<(usize, Vec<usize>)>;

enum Factors {
    Incomplete(Box<Ilu>),
    Dissected(Frontal),
    Pivoted(Box<PivotedLu>, SolveScratch),
}

pub struct Subdomain {
    /// `None` where the subdomain is empty.
    factors: Option<Factors>,
    /// From the domain's vectors to the subdomains, and back.
    residuals: [Routes; 2],
    solutions: [Routes; 2],
    values: Vec<f64>,
    buffer: Vec<f64>,
    size: usize,
}

impl Subdomain {
    /// Collective.
    pub fn new(actor: &mut Actor, domain: &Domain, assembled: &mut Assembled, direct: bool) -> Result<Self> {
        let (whole, size, me) = (&*domain.whole, domain.face_size(), actor.id());
        let faces = if direct { whole.mesh.faces().filter(|_| me == 0).collect() } else { with_overlap(domain) };
        let mut faces: Vec<_> = faces.into_iter().filter(|&face| whole.is_free(face)).collect();
        faces.sort_unstable_by_key(|face| (whole.order.levels[face.index()], *face));
        faces.dedup();

        let mut imports = BTreeMap::<_, Vec<_>>::new();
        for (place, &face) in faces.iter().enumerate() {
            let [inner, outer] = whole.holders(face);
            [inner]
                .into_iter()
                .chain((outer != inner).then_some(outer))
                .for_each(|k| imports.entry(k).or_default().push(place));
        }
        let imports: Routes = imports.into_iter().collect();
        let requests =
            imports.iter().map(|(peer, places)| (*peer, places.iter().map(|&k| faces[k].0.into()).collect()));
        let own = places(&domain.faces);
        let find = |ids: Vec<f64>| ids.into_iter().map(|id| own[&FaceId(id as u32)]).collect();
        let exports: Routes =
            actor.exchange(requests.collect())?.into_iter().map(|(peer, ids)| (peer, find(ids))).collect();

        let rows =
            actor.exchange(exports.iter().map(|(peer, rows)| (*peer, pack_rows(domain, assembled, rows))).collect())?;
        let matrix = unpack_rows(rows, &faces, size);
        let factors = (!faces.is_empty())
            .then(|| factor(matrix, size, direct.then(|| dissect(&whole.mesh, &faces))))
            .transpose()?;

        let solver_of = |face: FaceId| if direct { 0 } else { whole.holders(face)[0] };
        let only = |routes: &Routes, keep: &dyn Fn(usize, usize) -> bool| -> Routes {
            let kept = |(peer, places): &(usize, Vec<usize>)| {
                (*peer, places.iter().copied().filter(|&k| keep(*peer, k)).collect())
            };
            routes.iter().map(kept).collect()
        };
        let solutions = [
            only(&imports, &|_, k| solver_of(faces[k]) == me),
            only(&exports, &|peer, k| solver_of(domain.faces[k]) == peer),
        ];
        let values = vec![0.0; faces.len() * size];
        Ok(Self { factors, residuals: [exports, imports], solutions, values, buffer: Vec::new(), size })
    }

    /// Collective.
    pub fn apply(&mut self, actor: &mut Actor, r: &[f64], z: &mut [f64]) -> Result<()> {
        transfer(actor, &self.residuals, self.size, r, &mut self.values, &mut self.buffer)?;
        match &mut self.factors {
            Some(Factors::Incomplete(ilu)) => ilu.solve(&mut self.values),
            Some(Factors::Pivoted(lu, scratch)) => lu.solve_vector(&mut self.values, scratch),
            Some(Factors::Dissected(lu)) => lu.solve(&mut self.values),
            None => {}
        }
        transfer(actor, &self.solutions, self.size, &self.values, z, &mut self.buffer)
    }
}

/// The faces of all cells that touch a face of the domain.
fn with_overlap(domain: &Domain) -> Vec<FaceId> {
    let mesh = domain.mesh();
    let cells = domain.faces.iter().flat_map(|&face| [mesh.face(face).inner].into_iter().chain(mesh.face(face).outer));
    cells.flat_map(|cell| mesh.sides(cell)).map(|side| side.face).collect()
}

fn places(faces: &[FaceId]) -> FxHashMap<FaceId, usize> {
    faces.iter().copied().zip(0..).collect()
}

/// Each block as the faces of its row and its column, then its entries.
fn pack_rows(domain: &Domain, assembled: &mut Assembled, rows: &[usize]) -> Vec<f64> {
    let mut packed = Vec::new();
    for &row in rows {
        for &Term { column, block, .. } in assembled.rows.get(row) {
            packed.extend([row, column as usize].map(|face| f64::from(domain.faces[face].0)));
            packed.extend_from_slice(assembled.blocks.block_mut(block));
        }
    }
    packed
}

fn unpack_rows(messages: Vec<(usize, Vec<f64>)>, faces: &[FaceId], size: usize) -> BlockMatrix {
    let (places, mut matrix) = (places(faces), vec![BTreeMap::new(); faces.len()]);
    for (_, message) in messages {
        for block in message.chunks_exact(2 + size * size) {
            if let [Some(&row), Some(&column)] = [0, 1].map(|k| places.get(&FaceId(block[k] as u32))) {
                let sum = matrix[row].entry(column as u32).or_insert_with(|| Mat::<f64>::zeros(size, size));
                *sum += MatRef::from_column_major_slice(&block[2..], size, size);
            }
        }
    }
    matrix
}

/// The place of each face in the tree of a recursive bisection of the cells: where its two cells part.
fn dissect(mesh: &Mesh, faces: &[FaceId]) -> Vec<u32> {
    const LEAF_CELLS: usize = 8;
    let leaves = (mesh.cell_count() / LEAF_CELLS).next_power_of_two();
    let parts = partition(mesh, &[vec![leaves]], &vec![1; mesh.cell_count()], &vec![1; mesh.face_count()]);
    let node = |&face: &FaceId| {
        let face = mesh.face(face);
        let [a, b] = [face.inner, face.outer.unwrap_or(face.inner)].map(|cell| leaves as u32 + parts[cell.index()]);
        a >> (u32::BITS - (a ^ b).leading_zeros())
    };
    faces.iter().map(node).collect()
}

/// Completely if there is a dissection. faer's sparse LU takes the small matrices, and those that need free pivoting.
fn factor(matrix: BlockMatrix, size: usize, dissection: Option<Vec<u32>>) -> Result<Factors> {
    const SMALL: usize = 1000;
    let Some(nodes) = dissection else {
        let broken =
            |_| Error::input("solver.preconditioner: ILU(0) met a singular pivot on this problem. Use \"auto\"");
        return Ok(Factors::Incomplete(Box::new(Ilu::new(matrix, size).map_err(broken)?)));
    };
    let unknowns = matrix.len() * size;
    if unknowns > SMALL
        && let Ok(lu) = Frontal::new(&matrix, size, &nodes)
    {
        return Ok(Factors::Dissected(lu));
    }
    let blocks = matrix
        .into_iter()
        .enumerate()
        .flat_map(|(i, row)| row.into_iter().map(move |(j, block)| (i, j as usize, block)));
    let entries = blocks.flat_map(|(i, j, block)| {
        (0..size * size).map(move |k| (i * size + k % size, j * size + k / size, block[(k % size, k / size)]))
    });
    let lu = PivotedLu::new(unknowns, entries).map_err(|_| {
        Error::input("the trace system is singular, so the case has no single solution. Give every inflow a value or a total_flux")
    })?;
    Ok(Factors::Pivoted(Box::new(lu), SolveScratch::default()))
}

fn transfer(
    actor: &mut Actor,
    [outgoing, incoming]: &[Routes; 2],
    size: usize,
    from: &[f64],
    to: &mut [f64],
    buffer: &mut Vec<f64>,
) -> Result<()> {
    let mut unpack = |places: &[usize], values: &[f64]| {
        places.iter().zip(values.chunks(size)).for_each(|(k, values)| to[k * size..][..size].copy_from_slice(values));
    };
    let me = actor.id();
    for (peer, places) in outgoing {
        buffer.clear();
        places.iter().for_each(|k| buffer.extend_from_slice(&from[k * size..][..size]));
        match incoming.iter().find(|(source, _)| *peer == me && *source == me) {
            Some((_, places)) => unpack(places, buffer),
            None => actor.send(*peer, buffer),
        }
    }
    actor.flush();
    for (peer, places) in incoming.iter().filter(|(peer, _)| *peer != me) {
        actor.receive(*peer, |values| unpack(places, values))?;
    }
    Ok(())
}
