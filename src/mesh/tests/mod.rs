//! Tests of the mesh as its users see it, and the checks that they share.

mod damage;
mod fields;
mod gmsh;
mod partition;
mod refinement;
mod slices;

use std::path::{Path, PathBuf};

use super::vector::{self, distance};
use super::{CellId, Embedding, Mesh, Point};

/// A file that `tests/data/mesh/generate.py` wrote.
fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/mesh").join(name)
}

/// A curved rod of radius 1 from z = 0 to 2.
fn rod() -> Mesh {
    Mesh::read_gmsh(&sample("rod_v41_binary.msh")).unwrap()
}

fn unit_box(cubes: &[usize]) -> Mesh {
    Mesh::unit_box(cubes, &[0.0; 3][..cubes.len()], &[1.0; 3][..cubes.len()]).unwrap()
}

fn refine_all(mesh: &Mesh) -> Mesh {
    mesh.refine(&vec![true; mesh.cell_count()]).mesh
}

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, end: usize) -> usize {
        (self.unit() * end as f64) as usize
    }

    fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ z >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((z ^ z >> 31) >> 11) as f64 / (1u64 << 53) as f64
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

/// Checks all that a mesh promises. The two sides of a face may differ by whole multiples of `period` along an axis.
fn check(mesh: &Mesh, period: Option<f64>) {
    let d = mesh.dimension();
    let inside = if d == 2 { [0.3, 0.7, 0.0] } else { [0.2, 0.3, 0.5] };
    let mut contacts = vec![0; mesh.face_count()];
    for cell in mesh.cells() {
        let tolerance = 1e-9 * mesh.map(cell).size() + 4.0 * vector::rounding(&mesh.map(cell).centroid());
        let facets: Vec<_> = mesh.sides(cell).chunk_by(|a, b| a.embedding.facet == b.embedding.facet).collect();
        assert!(facets.iter().map(|sides| sides[0].embedding.facet).eq(0..=d as u8));
        for (side, count) in facets.iter().flat_map(|sides| sides.iter().map(|side| (side, sides.len()))) {
            let face = mesh.face(side.face);
            contacts[side.face.index()] += 1;
            let finer_by = mesh.level(face.inner) - mesh.level(cell);
            assert!(finer_by <= 1 && count == 1 << (usize::from(finer_by) * (d - 1)));
            assert!(side.embedding.corners.iter().all(|corner| corner[usize::from(side.embedding.facet)] == 0));
            let inner = mesh.sides(face.inner).iter().find(|other| other.face == side.face).unwrap().embedding;
            let corner = |k: usize| (std::array::from_fn(|i| f64::from(i == k)), mesh.vertex(face.vertices[k]));
            for (weights, expected) in (0..d).map(corner).chain([(inside, on_face(mesh, face.inner, inner, inside))]) {
                let gap = vector::sub(on_face(mesh, cell, side.embedding, weights), expected);
                let gap = period.map_or(gap, |period| gap.map(|x| x - period * (x / period).round()));
                assert!(vector::norm(gap) <= tolerance, "{} misses a face by {gap:?}", mesh.describe_cell(cell));
            }
        }
    }
    assert!(mesh.faces().all(|face| contacts[face.index()] == 1 + usize::from(mesh.face(face).outer.is_some())));
    for face in mesh.faces() {
        let normal = mesh.face_normal(face);
        let outward = vector::sub(mesh.face_centroid(face), mesh.map(mesh.face(face).inner).centroid());
        assert!(vector::dot(normal, outward) > 0.0 && (distance(normal, [0.0; 3]) - 1.0).abs() < 1e-14);
    }
}
