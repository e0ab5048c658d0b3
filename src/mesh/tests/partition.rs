//! Balance and cut of the partition.

use super::*;
use crate::mesh::{Work, partition};

fn divided(actor: &mut Actor, mesh: Mesh, flow: Point) -> Result<Mesh> {
    let owners = partition(actor, &mesh, |_| Work { flow, ..Work::plain(1.0) })?;
    mesh.migrated(actor, &owners)
}

/// The normals of the faces between two actors.
fn cut(mesh: &Mesh) -> Vec<Point> {
    mesh.faces().filter(|&face| mesh.owner_across(face).is_some()).map(|face| mesh.face_normal(face)).collect()
}

#[test]
fn uneven_costs_are_balanced_on_a_graded_mesh() {
    for actors in [2, 7, 24] {
        let loads = on_actors(actors, |actor| {
            let mut mesh = unit_box(actor, &[9, 9, 9])?.join_periodic(actor, &[0], &[1])?;
            for round in 0..12 {
                let is_near = |cell| vector::norm(mesh.map(cell).centroid()) < 0.4 * 0.5_f64.powi(round);
                mesh = refine(actor, &mesh, is_near)?.mesh;
            }
            let cost = |mesh: &Mesh, cell| f64::from(1 + mesh.level(cell) % 3);
            let owners = partition(actor, &mesh, |cell| Work::plain(cost(&mesh, cell)))?;
            let mesh = mesh.migrated(actor, &owners)?;
            Ok(mesh.cells().map(|cell| cost(&mesh, cell)).sum::<f64>())
        });
        let loads = loads.unwrap();
        let mean = loads.iter().sum::<f64>() / actors as f64;
        assert!(loads.iter().all(|load| (load / mean - 1.0).abs() < 0.02), "{loads:?}");
    }
}

#[test]
fn the_cut_is_the_smallest_cross_section_however_the_cells_are_stretched() {
    for length in [4.0, 0.01] {
        let mesh = |actor: &mut Actor| Mesh::unit_box(actor, &[32, 8, 8], &[0.0; 3], &[length, 1.0, 1.0]);
        let halves = on_actors(2, |actor| mesh(actor).and_then(|mesh| divided(actor, mesh, [0.0; 3]))).unwrap();
        assert_eq!(cut(&halves[0]).len(), 128);
    }
}

#[test]
fn cuts_run_along_the_flow() {
    for axis in 0..2 {
        let flow = std::array::from_fn(|k| f64::from(k == axis));
        let halves =
            on_actors(2, |actor| unit_box(actor, &[64, 48]).and_then(|mesh| divided(actor, mesh, flow))).unwrap();
        assert!(cut(&halves[0]).iter().all(|normal| normal[axis] == 0.0));
    }
}

#[test]
fn actors_may_outnumber_cells() {
    for cubes in [&[1, 1][..], &[1, 1, 1]] {
        let parts =
            on_actors(7, |actor| unit_box(actor, cubes).and_then(|mesh| divided(actor, mesh, [0.0; 3]))).unwrap();
        assert!(parts.iter().all(|part| part.cell_count() <= 1));
    }
}
