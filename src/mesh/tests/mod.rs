//! Tests of the mesh as its users see it, and the checks that they share.

mod damage;
mod fields;
mod foreign;
mod gmsh;
mod partition;
mod refinement;
mod slices;

use std::path::{Path, PathBuf};

use macrohdg_runtime::{Actor, Job, Options};

use super::vector::{self, distance};
use super::{CellId, Embedding, Mesh, Point, Refined};
use crate::Result;
use crate::rendezvous::mix;

/// A file that `tests/data/mesh/generate.py` wrote.
fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/mesh").join(name)
}

/// The results of each of some actors.
pub fn on_actors<T: Send>(actors: usize, body: impl Fn(&mut Actor) -> Result<T> + Sync) -> Result<Vec<T>> {
    Ok(Job::local().run(&Options::with_threads(actors), |actor| Ok(body(actor)?))?)
}

/// The result of one actor, which has any mesh whole.
pub fn alone<T: Send>(body: impl Fn(&mut Actor) -> Result<T> + Sync) -> Result<T> {
    Ok(on_actors(1, body)?.remove(0))
}

/// Runs a test on one actor and on several.
fn on_layouts(test: impl Fn(&mut Actor) -> Result<()> + Sync) {
    for actors in [1, 2, 5] {
        on_actors(actors, &test).unwrap();
    }
}

fn parse_mesh(path: &Path, bytes: &[u8]) -> Result<Mesh> {
    let input = std::sync::Arc::new(super::input::Input::of_bytes(path, bytes));
    alone(|actor| super::read::roots(actor, &input).and_then(|roots| Mesh::of_roots(actor, path, roots)))
}

/// A curved rod of radius 1 from z = 0 to 2.
fn rod(actor: &mut Actor) -> Result<Mesh> {
    Mesh::read(actor, &sample("rod_v41_binary.msh"))
}

fn unit_box(actor: &mut Actor, cubes: &[usize]) -> Result<Mesh> {
    Mesh::unit_box(actor, cubes, &[0.0; 3][..cubes.len()], &[1.0; 3][..cubes.len()])
}

fn refine(actor: &mut Actor, mesh: &Mesh, is_marked: impl Fn(CellId) -> bool) -> Result<Refined> {
    let splits = mesh.splits(actor, &mesh.cells().map(is_marked).collect::<Vec<_>>())?;
    let refined = mesh.refine(actor, &splits)?;
    assert_eq!(refined.mesh.total_cells(), splits.total_cells);
    Ok(refined)
}

fn sum(actor: &mut Actor, value: f64) -> Result<f64> {
    let mut sum = [value];
    actor.sum(&mut sum)?;
    Ok(sum[0])
}

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, end: usize) -> usize {
        (self.unit() * end as f64) as usize
    }

    fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        (mix(self.0) >> 11) as f64 / (1u64 << 53) as f64
    }
}

/// The measure of a cell, curved or not, by a rule that is exact for cubics.
fn cell_measure(mesh: &Mesh, cell: CellId) -> f64 {
    let (map, d) = (mesh.map(cell), mesh.dimension() as f64);
    let jacobian = |weight: &dyn Fn(usize) -> f64| {
        vector::determinant(map.tangents(std::array::from_fn(|i| if i <= map.dimension { weight(i) } else { 0.0 })))
            .abs()
    };
    let outer: f64 = (0..=map.dimension).map(|k| jacobian(&|i| if i == k { 3.0 } else { 1.0 } / (d + 3.0))).sum();
    let mean = (d + 3.0).powi(2) / (d + 1.0) * outer - (d + 1.0).powi(2) * jacobian(&|_| 1.0 / (d + 1.0));
    mean / (4.0 * (d + 2.0)) / (d * (d - 1.0))
}

fn measure(mesh: &Mesh) -> f64 {
    mesh.cells().map(|cell| cell_measure(mesh, cell)).sum()
}

/// The point with the given weights of a face's vertices, as a cell sees it.
fn on_face(mesh: &Mesh, cell: CellId, embedding: Embedding, weights: [f64; 3]) -> Point {
    let weight = |i: usize| (0..3).map(|k| 0.5 * weights[k] * f64::from(embedding.corners[k][i])).sum();
    mesh.map(cell).point(std::array::from_fn(weight))
}

/// Collective. Checks all that a mesh promises. The two sides of a face may differ by whole multiples of `period` along
/// an axis.
fn check(actor: &mut Actor, mesh: &Mesh, period: Option<f64>) -> Result<()> {
    let d = mesh.dimension();
    let inside = if d == 2 { [0.3, 0.7, 0.0] } else { [0.2, 0.3, 0.5] };
    // For each face, as each of its cells here sees it: that point, and the cell's level and number.
    let mut views = vec![Vec::new(); mesh.face_count()];
    for cell in mesh.cells() {
        let facets: Vec<_> = mesh.sides(cell).chunk_by(|a, b| a.embedding.facet == b.embedding.facet).collect();
        assert!(facets.iter().map(|sides| sides[0].embedding.facet).eq(0..=d as u8));
        for (side, count) in facets.iter().flat_map(|sides| sides.iter().map(|side| (side, sides.len()))) {
            assert!(side.embedding.corners.iter().all(|corner| corner[usize::from(side.embedding.facet)] == 0));
            assert!([1, 1 << (d - 1)].contains(&count) && mesh.cells_of(side.face).contains(&Some(cell)));
            let level = f64::from(mesh.level(cell) + u8::from(count > 1));
            views[side.face.index()]
                .push([on_face(mesh, cell, side.embedding, inside), [level, mesh.number(cell).into(), 0.0]]);
        }
    }
    for (face, view) in mesh.swap(actor, |face| views[face.index()][0])? {
        views[face.index()].push(view);
    }
    for (face, views) in mesh.faces().zip(views) {
        let map = mesh.map(mesh.own_cell(face));
        assert_eq!(views.len(), 2 - usize::from(mesh.is_boundary(face)));
        for &[point, [level, number, _]] in &views {
            let gap = vector::sub(point, views[0][0]);
            let gap = period.map_or(gap, |period| gap.map(|x| x - period * (x / period).round()));
            assert!(
                vector::norm(gap) <= 1e-9 * map.size() + 4.0 * vector::rounding(&point),
                "a face is missed by {gap:?}"
            );
            assert!(level == views[0][1][0] && mesh.face(face).ends.iter().any(|end| f64::from(end.number) == number));
        }
        let (normal, outward) = (mesh.face_normal(face), vector::sub(mesh.face_centroid(face), map.centroid()));
        assert!(vector::dot(normal, outward) > 0.0 && (distance(normal, [0.0; 3]) - 1.0).abs() < 1e-14);
    }
    let (numbers, total) = (mesh.cells().map(|cell| f64::from(mesh.number(cell))), mesh.total_cells() as f64);
    assert!(numbers.clone().is_sorted() && sum(actor, numbers.sum())? == total * (total - 1.0) / 2.0);
    Ok(())
}
