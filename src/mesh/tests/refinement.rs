//! Boxes, periodic pairs, refinement and point location.

use std::collections::{BTreeSet, HashSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::mesh::subdivision::best_order;
use crate::mesh::{Locator, child_corners};

fn periodic_box(cubes: &[usize]) -> Mesh {
    (0..cubes.len() as u32).fold(unit_box(cubes), |mesh, k| mesh.join_periodic(&[2 * k], &[2 * k + 1]).unwrap())
}

fn ordered_corners(mesh: &Mesh, cell: CellId) -> Vec<[u64; 3]> {
    mesh.cell_vertices(cell).iter().map(|&vertex| mesh.vertex(vertex).map(f64::to_bits)).collect()
}

#[test]
fn a_box_has_the_known_counts_and_sides() {
    let mesh = Mesh::unit_box(&[2, 3, 4], &[-1.0, 0.0, 0.1], &[1.0, 0.3, 0.7]).unwrap();
    check(&mesh, None);
    assert_eq!((mesh.cell_count(), mesh.vertex_count(), mesh.face_count()), (144, 60, 12 * 24 + 2 * 26));
    assert_eq!(mesh.bounds(), [[-1.0, 0.0, 0.1], [1.0, 0.3, 0.7]]);
    assert!((mesh.length_scale() - 6.0 * 0.36 / 3.96).abs() < 1e-14);
    assert_eq!(mesh.groups()[3].name.as_deref(), Some("ymax"));
    for face in mesh.boundary_faces() {
        let &[group] = mesh.face_groups(face) else { panic!("a face is on one side") };
        let (axis, end) = (group as usize / 2, group as usize % 2);
        assert_eq!(mesh.face_centroid(face)[axis], mesh.bounds()[end][axis]);
        assert_eq!(mesh.face_normal(face)[axis], [-1.0, 1.0][end]);
    }
    assert!((unit_box(&[3, 2]).scaled(1e-9).length_scale() - 1e-9).abs() < 1e-23);
}

#[test]
fn a_box_beyond_double_precision_is_refused() {
    assert!(Mesh::unit_box(&[9, 9], &[1e15; 2], &[1e15 + 1.0; 2]).unwrap_err().to_string().contains("precision"));
}

#[test]
fn a_refined_box_is_the_finer_box_with_few_kinds_of_cell() {
    for (d, kinds) in [(2, 2), (3, 6)] {
        let (refined, fine) = (refine_all(&refine_all(&unit_box(&vec![2; d]))), unit_box(&vec![8; d]));
        let cells = |mesh: &Mesh| mesh.cells().map(|cell| ordered_corners(mesh, cell)).collect::<BTreeSet<_>>();
        assert_eq!(cells(&refined), cells(&fine));
        assert_eq!((refined.vertex_count(), refined.face_count()), (fine.vertex_count(), fine.face_count()));
        for mesh in [refined, fine, refine_all(&periodic_box(&vec![1; d]))] {
            let kind = |cell| {
                let embeddings: Vec<_> = mesh.sides(cell).iter().map(|side| side.embedding).collect();
                (mesh.map(cell).chords().map(|chord| chord.map(f64::to_bits)), embeddings)
            };
            assert_eq!(mesh.cells().map(kind).collect::<HashSet<_>>().len(), kinds);
        }
    }
}

#[test]
fn the_best_order_finds_the_path_of_a_cube_and_the_shortest_diagonal() {
    let corners = [[1.0, 1.0, 0.0], [0.0, 0.0, 0.0], [1.0, 1.0, 1.0], [0.0, 1.0, 0.0]];
    assert_eq!(best_order(&corners), [1, 3, 0, 2]);
    let corners = [[0.0, 0.0, 0.0], [1.0, 0.9, 0.1], [1.0, 0.0, 0.0], [0.0, 0.9, 0.0]];
    let position = |corner| best_order(&corners).iter().position(|&i| i == corner).unwrap();
    assert_eq!(position(0).abs_diff(position(1)), 2);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn random_marks_keep_every_promise(start in 0..7usize, seed: u64) {
        let (mut mesh, period) = match start {
            0 => (unit_box(&[2, 3]), None),
            1 => (unit_box(&[1, 2, 1]).scaled(1e-9), None),
            2 => (periodic_box(&[1, 1]), Some(1.0)),
            3 => (periodic_box(&[1, 1, 2]), Some(1.0)),
            4 => (Mesh::unit_box(&[1, 1, 1], &[1e6; 3], &[1e6 + 0.5; 3]).unwrap(), None),
            5 => (rod().scaled(1e6), None),
            _ => (rod().join_periodic(&[0], &[1]).unwrap(), Some(2.0)),
        };
        let (mut random, total) = (Random(seed), measure(&mesh));
        for _ in 0..4 {
            mesh.set_labels(mesh.cells().map(|cell| cell.0).collect(), mesh.faces().map(|face| face.0).collect());
            let marked: Vec<_> = mesh.cells().map(|_| random.below(mesh.cell_count()) < 4).collect();
            let refined = mesh.refine(&marked);
            let fine = refined.mesh;
            check(&fine, period);
            assert_eq!(fine.cell_count(), mesh.refined_cell_count(&marked));
            assert!((measure(&fine) / total - 1.0).abs() < 1e-12);
            let places: HashSet<_> = fine.vertices.iter().map(|vertex| vertex.map(f64::to_bits)).collect();
            assert_eq!(places.len(), fine.vertex_count());
            for (cell, origin) in fine.cells().zip(refined.origins) {
                assert!(origin.child.is_some() || !marked[origin.parent.index()]);
                assert_eq!((fine.cell_label(cell), fine.cell_groups(cell)), (origin.parent.index(), mesh.cell_groups(origin.parent)));
                let Some(child) = origin.child else { continue };
                let weights = [0.125, 0.25, 0.625, 0.0];
                let corners = child_corners(mesh.dimension(), child);
                let in_parent = std::array::from_fn(|i| (0..4).map(|k| 0.5 * weights[k] * f64::from(corners[k][i])).sum());
                let gap = distance(fine.map(cell).point(weights), mesh.map(origin.parent).point(in_parent));
                assert!(gap < 1e-12 * mesh.length_scale());
            }
            for face in fine.boundary_faces() {
                let parent = crate::mesh::FaceId(fine.face_label(face) as u32);
                assert_eq!(mesh.face(parent).inner.index(), fine.cell_label(fine.face(face).inner));
                assert_eq!(fine.face_groups(face), mesh.face_groups(parent));
            }
            mesh = fine;
        }
    }
}

#[test]
fn refining_towards_a_point_keeps_the_shapes_and_ends_at_rounding() {
    let target = [0.3141, 0.5926, 0.5358];
    let mut mesh = unit_box(&[1, 1, 1]);
    for _ in 0..50 {
        let (cell, _) = Locator::new(&mesh).locate(&mesh, target).unwrap();
        mesh = mesh.refine(&mesh.cells().map(|other| other == cell).collect::<Vec<_>>()).mesh;
    }
    check(&mesh, None);
    assert!((40..50).contains(&mesh.cells().map(|cell| mesh.level(cell)).max().unwrap()));
    for cell in mesh.cells() {
        let step = 0.5f64.powi(mesh.level(cell).into());
        assert!(mesh.map(cell).corners.windows(2).all(|pair| distance(pair[0], pair[1]) == step));
    }
}

#[test]
fn sides_that_do_not_match_are_not_periodic() {
    let fault = |mesh: &Mesh, a, b| mesh.join_periodic(&[a], &[b]).unwrap_err().to_string();
    assert!(fault(&unit_box(&[2, 3]), 0, 2).contains("\"xmin\" and \"ymin\" cannot be periodic: they have 3 and 2"));
    assert!(fault(&unit_box(&[2, 2]), 0, 2).contains("translation"));
    assert!(fault(&unit_box(&[2, 2]), 0, 0).contains("in common"));
    assert!(fault(&periodic_box(&[2, 2]), 0, 1).contains("another pair"));
    assert_eq!(periodic_box(&[2, 1, 3]).boundary_faces().count(), 0);
}

#[test]
fn points_are_found_in_curved_cells_at_any_scale() {
    let mut random = Random(2);
    for mesh in [rod().scaled(1e-9), refine_all(&rod()).scaled(1e6), unit_box(&[5, 3])] {
        let locator = Locator::new(&mesh);
        for cell in mesh.cells() {
            let weights: [f64; 4] =
                std::array::from_fn(|i| if i <= mesh.dimension() { 1e-3 + random.unit().powi(3) } else { 0.0 });
            let weights = weights.map(|weight| weight / weights.iter().sum::<f64>());
            let (found, barycentric) = locator.locate(&mesh, mesh.map(cell).point(weights)).unwrap();
            assert_eq!(found, cell);
            assert!(barycentric.iter().zip(weights).all(|(a, b)| (a - b).abs() < 1e-11));
        }
    }
}

#[test]
fn points_on_the_true_boundary_are_found_and_points_beyond_are_not() {
    for mesh in [rod(), refine_all(&refine_all(&rod()))] {
        let locator = Locator::new(&mesh);
        for step in 0..50 {
            let (sin, cos) = f64::from(step).sin_cos();
            let point = [cos, sin, 0.04 * f64::from(step)];
            let (cell, barycentric) = locator.locate(&mesh, point).unwrap();
            assert!(distance(mesh.map(cell).point(barycentric), point) < 0.02);
            assert_eq!(locator.locate(&mesh, [1.1 * cos, 1.1 * sin, 1.0]), None);
        }
    }
    let square = unit_box(&[1, 1]);
    let locate = |x| Locator::new(&square).locate(&square, [x, 1.0, 7.0]);
    assert!(locate(1.0).is_some() && locate(1.001).is_none() && locate(f64::NAN).is_none() && locate(1e300).is_none());
}

#[test]
fn the_fingerprint_never_changes_and_sees_geometry_and_connectivity() {
    assert_eq!([refine_all(&unit_box(&[2, 1, 1])).fingerprint(), rod().fingerprint()], [3_370_660_951, 2_047_213_149]);
    let meshes = [unit_box(&[2, 2]), periodic_box(&[2, 2]), unit_box(&[2, 2]).scaled(2.0)];
    assert_eq!(meshes.iter().map(Mesh::fingerprint).collect::<HashSet<_>>().len(), 3);
}
