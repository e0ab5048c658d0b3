//! Boxes, periodic pairs, refinement, migration and point location.

use std::collections::{BTreeSet, HashSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::mesh::subdivision::best_order;
use crate::mesh::{Located, Locator, child_corners};

fn periodic_box(actor: &mut Actor, cubes: &[usize]) -> Result<Mesh> {
    (0..cubes.len() as u32)
        .try_fold(unit_box(actor, cubes)?, |mesh, k| mesh.join_periodic(actor, &[2 * k], &[2 * k + 1]))
}

fn refine_all(actor: &mut Actor, rounds: usize, mesh: Mesh) -> Result<Mesh> {
    (0..rounds).try_fold(mesh, |mesh, _| Ok(refine(actor, &mesh, |_| true)?.mesh))
}

fn vertex_count(mesh: &Mesh) -> usize {
    mesh.cells.iter().flat_map(|cell| cell.vertices).collect::<HashSet<_>>().len()
}

#[test]
fn a_box_has_the_known_counts_and_sides() {
    on_layouts(|actor| {
        let mesh = Mesh::unit_box(actor, &[2, 3, 4], &[-1.0, 0.0, 0.1], &[1.0, 0.3, 0.7])?;
        check(actor, &mesh, None)?;
        assert_eq!((mesh.total_cells(), mesh.total_faces()), (144, 12 * 24 + 2 * 26));
        assert_eq!(mesh.bounds(), [[-1.0, 0.0, 0.1], [1.0, 0.3, 0.7]]);
        assert!((mesh.length_scale() - 6.0 * 0.36 / 3.96).abs() < 1e-14);
        assert_eq!(mesh.groups()[3].name.as_deref(), Some("ymax"));
        for face in mesh.boundary_faces() {
            let &[group] = mesh.face_groups(face) else { panic!("a face is on one side") };
            let (axis, end) = (group as usize / 2, group as usize % 2);
            assert_eq!(mesh.face_centroid(face)[axis], mesh.bounds()[end][axis]);
            assert_eq!(mesh.face_normal(face)[axis], [-1.0, 1.0][end]);
        }
        assert!((unit_box(actor, &[3, 2])?.scaled(1e-9).length_scale() - 1e-9).abs() < 1e-23);
        Ok(())
    });
}

#[test]
fn a_box_beyond_double_precision_is_refused() {
    let refusal = alone(|actor| Mesh::unit_box(actor, &[9, 9], &[1e15; 2], &[1e15 + 1.0; 2])).unwrap_err();
    assert!(refusal.to_string().contains("precision"));
}

#[test]
fn a_refined_box_is_the_finer_box_with_few_kinds_of_cell() {
    for (d, kinds) in [(2, 2), (3, 6)] {
        let refined = alone(|actor| unit_box(actor, &vec![2; d]).and_then(|mesh| refine_all(actor, 2, mesh))).unwrap();
        let periodic =
            alone(|actor| periodic_box(actor, &vec![1; d]).and_then(|mesh| refine_all(actor, 2, mesh))).unwrap();
        let fine = alone(|actor| unit_box(actor, &vec![8; d])).unwrap();
        let corners = |mesh: &Mesh| {
            BTreeSet::from_iter(mesh.cells.iter().map(|cell| cell.corners.map(|x| x.map(f64::to_bits))[..=d].to_vec()))
        };
        assert_eq!(corners(&refined), corners(&fine));
        assert_eq!((vertex_count(&refined), refined.face_count()), (vertex_count(&fine), fine.face_count()));
        assert_eq!(vertex_count(&periodic), 4_usize.pow(d as u32));
        for mesh in [refined, fine] {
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

/// Refines at random and scatters the cells at random, four times. Gives the fingerprint, and the sum of all names.
fn refine_at_random(actor: &mut Actor, start: usize, seed: u64) -> Result<(u32, f64)> {
    let (mut mesh, period) = match start {
        0 => (unit_box(actor, &[2, 3])?, None),
        1 => (unit_box(actor, &[1, 2, 1])?.scaled(1e-9), None),
        2 => (periodic_box(actor, &[1, 1])?, Some(1.0)),
        3 => (periodic_box(actor, &[1, 1, 2])?, Some(1.0)),
        4 => (Mesh::unit_box(actor, &[1, 1, 1], &[1e6; 3], &[1e6 + 0.5; 3])?, None),
        5 => (rod(actor)?.scaled(1e6), None),
        _ => (rod(actor)?.join_periodic(actor, &[0], &[1])?, Some(2.0)),
    };
    let total = sum(actor, measure(&mesh))?;
    for round in 0..4 {
        let random = |number: u32| Random(mix(seed ^ round).wrapping_add(number.into()));
        let is_marked = |cell| random(mesh.number(cell)).below(mesh.total_cells()) < 4;
        let Refined { mesh: mut fine, origins } = refine(actor, &mesh, is_marked)?;
        for (cell, origin) in fine.cells().zip(origins) {
            assert!(origin.child.is_some() || !is_marked(origin.parent));
            assert_eq!(
                (fine.cell_label(cell), fine.cell_groups(cell)),
                (mesh.cell_label(origin.parent), mesh.cell_groups(origin.parent))
            );
            let Some(child) = origin.child else { continue };
            let (weights, corners) = ([0.125, 0.25, 0.625, 0.0], child_corners(mesh.dimension(), child));
            let in_parent = std::array::from_fn(|i| (0..4).map(|k| 0.5 * weights[k] * f64::from(corners[k][i])).sum());
            let gap = distance(fine.map(cell).point(weights), mesh.map(origin.parent).point(in_parent));
            assert!(gap < 1e-12 * mesh.length_scale());
        }
        check(actor, &fine, period)?;
        let label = |mesh: &Mesh, face| mesh.face_groups(face).iter().sum::<u32>();
        assert!(round == 0 || fine.boundary_faces().all(|face| fine.face_label(face) == label(&fine, face) as usize));
        fine.set_labels(
            fine.cells().map(|cell| fine.number(cell)).collect(),
            fine.faces().map(|face| label(&fine, face)).collect(),
        );
        let owners: Vec<_> = fine.cells().map(|cell| random(!fine.number(cell)).below(actor.count()) as u32).collect();
        mesh = fine.migrated(actor, &owners)?;
        check(actor, &mesh, period)?;
        assert!(mesh.cells().all(|cell| mesh.cell_label(cell) == mesh.number(cell) as usize));
        assert!((sum(actor, measure(&mesh))? / total - 1.0).abs() < 1e-12);
    }
    let names = mesh.cells.iter().flat_map(|cell| cell.vertices).map(|name| f64::from(name as u16));
    Ok((mesh.fingerprint(actor)?, sum(actor, names.sum())?))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn random_marks_keep_every_promise_and_give_one_mesh_on_any_layout(start in 0..7usize, actors in 2..8usize, seed: u64) {
        let [one, many] = [1, actors].map(|actors| on_actors(actors, |actor| refine_at_random(actor, start, seed)).unwrap());
        prop_assert_eq!(one[0], many[0]);
    }
}

#[test]
fn refining_towards_a_point_keeps_the_shapes_and_ends_at_rounding() {
    let refined = alone(|actor| {
        let mut mesh = unit_box(actor, &[1, 1, 1])?;
        for _ in 0..50 {
            let (cell, ..) = Locator::new(&mesh).locate(&mesh, [0.3141, 0.5926, 0.5358]).unwrap();
            mesh = refine(actor, &mesh, |other| other == cell)?.mesh;
        }
        check(actor, &mesh, None).map(|()| mesh)
    });
    let mesh = refined.unwrap();
    assert!((40..50).contains(&mesh.cells().map(|cell| mesh.level(cell)).max().unwrap()));
    for cell in mesh.cells() {
        let step = 0.5f64.powi(mesh.level(cell).into());
        assert!(mesh.map(cell).corners.windows(2).all(|pair| distance(pair[0], pair[1]) == step));
    }
}

#[test]
fn sides_that_do_not_match_are_not_periodic() {
    for actors in [1, 3] {
        let fault = |make: fn(&mut Actor, &[usize]) -> Result<Mesh>, cubes: [usize; 2], a, b| {
            on_actors(actors, |actor| make(actor, &cubes)?.join_periodic(actor, &[a], &[b])).unwrap_err().to_string()
        };
        assert!(fault(unit_box, [2, 3], 0, 2).contains("\"xmin\" and \"ymin\" cannot be periodic: they have 3 and 2"));
        assert!(fault(unit_box, [2, 2], 0, 2).contains("translation"));
        assert!(fault(unit_box, [2, 2], 0, 0).contains("in common"));
        assert!(fault(periodic_box, [2, 2], 0, 1).contains("another pair"));
        let joined = on_actors(actors, |actor| periodic_box(actor, &[2, 1, 3])).unwrap();
        assert!(joined.iter().all(|mesh| mesh.boundary_faces().count() == 0));
    }
}

#[test]
fn points_are_found_in_curved_cells_at_any_scale() {
    let mut random = Random(2);
    let meshes = alone(|actor| {
        let rod = rod(actor)?;
        Ok([rod.clone().scaled(1e-9), refine_all(actor, 1, rod)?.scaled(1e6), unit_box(actor, &[5, 3])?])
    });
    for mesh in meshes.unwrap() {
        let locator = Locator::new(&mesh);
        for cell in mesh.cells() {
            let weights: [f64; 4] =
                std::array::from_fn(|i| if i <= mesh.dimension() { 1e-3 + random.unit().powi(3) } else { 0.0 });
            let weights = weights.map(|weight| weight / weights.iter().sum::<f64>());
            let (found, barycentric, _) = locator.locate(&mesh, mesh.map(cell).point(weights)).unwrap();
            assert_eq!(found, cell);
            assert!(barycentric.iter().zip(weights).all(|(a, b)| (a - b).abs() < 1e-11));
        }
    }
}

#[test]
fn points_on_the_true_boundary_are_found_and_points_beyond_are_not() {
    for mesh in [0, 2].map(|rounds| alone(|actor| rod(actor).and_then(|rod| refine_all(actor, rounds, rod))).unwrap()) {
        let locator = Locator::new(&mesh);
        for step in 0..50 {
            let (sin, cos) = f64::from(step).sin_cos();
            let point = [cos, sin, 0.04 * f64::from(step)];
            let (cell, barycentric, _) = locator.locate(&mesh, point).unwrap();
            assert!(distance(mesh.map(cell).point(barycentric), point) < 0.02);
            assert_eq!(locator.locate(&mesh, [1.1 * cos, 1.1 * sin, 1.0]), None);
        }
    }
    let square = alone(|actor| unit_box(actor, &[1, 1])).unwrap();
    let locate = |x| Locator::new(&square).locate(&square, [x, 1.0, 7.0]);
    assert!(locate(1.0).is_some() && locate(1.001).is_none() && locate(f64::NAN).is_none() && locate(1e300).is_none());
}

#[test]
fn a_point_between_cells_is_in_the_same_one_on_any_layout() {
    let points = [[0.5; 3], [0.25, 0.5, 0.6], [0.1, 0.1, 0.7], [1.000_001, 0.5, 0.5], [2.0; 3]];
    let holders = |actors| {
        let found = on_actors(actors, |actor| {
            let mesh = unit_box(actor, &[4, 4, 4])?;
            let places = Locator::new(&mesh).locate_among_actors(actor, &mesh, &points)?;
            assert!(places[4] == Located::Outside && !places[..4].contains(&Located::Outside));
            let here =
                |(k, place)| if let Located::Here(cell, _) = place { Some((k, mesh.number(cell))) } else { None };
            Ok(Vec::from_iter(places.into_iter().enumerate().filter_map(here)))
        });
        BTreeSet::from_iter(found.unwrap().concat())
    };
    assert!(holders(1).len() == 4 && holders(1) == holders(8) && holders(1) == holders(3));
}

#[test]
fn the_fingerprint_never_changes_and_sees_geometry_and_connectivity() {
    on_layouts(|actor| {
        let (cubes, square) = (unit_box(actor, &[2, 1, 1])?, unit_box(actor, &[2, 2])?);
        let meshes = [
            refine_all(actor, 1, cubes)?,
            rod(actor)?,
            periodic_box(actor, &[2, 2])?,
            square.clone().scaled(2.0),
            square,
        ];
        let prints = meshes.iter().map(|mesh| mesh.fingerprint(actor)).collect::<Result<Vec<_>>>()?;
        assert_eq!((&prints[..2], HashSet::<&u32>::from_iter(&prints).len()), (&[3_370_660_951, 2_047_213_149][..], 5));
        Ok(())
    });
}
