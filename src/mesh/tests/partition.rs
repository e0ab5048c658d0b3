//! Balance and cut of the partition.

use super::*;
use crate::mesh::partition;

fn cut(mesh: &Mesh, part: impl Fn(CellId) -> u32) -> usize {
    mesh.faces()
        .map(|face| mesh.face(face))
        .filter(|f| f.outer.is_some_and(|outer| part(outer) != part(f.inner)))
        .count()
}

fn unweighted(mesh: &Mesh, shape: &[Vec<usize>]) -> Vec<u32> {
    partition(mesh, shape, &vec![1; mesh.cell_count()], &vec![1; mesh.face_count()])
}

#[test]
fn uneven_costs_are_balanced_on_uneven_machines() {
    let mut random = Random(3);
    let mesh = unit_box(&[9, 9, 9]).join_periodic(&[0], &[1]).unwrap();
    let mesh = mesh.refine(&mesh.cells().map(|_| random.below(8) == 0).collect::<Vec<_>>()).mesh;
    for unit in [1, u32::MAX / 8] {
        let cost: Vec<_> = mesh.cells().map(|cell| unit * (1 + 4 * u32::from(mesh.level(cell)))).collect();
        let prices: Vec<_> = mesh.faces().map(|_| 1 + random.below(20) as u32).collect();
        for shape in [vec![vec![2]], vec![vec![3], vec![1, 5]], vec![vec![4, 4]; 3]] {
            let owners = partition(&mesh, &shape, &cost, &prices);
            assert_eq!(owners, partition(&mesh, &shape, &cost, &prices));
            let mut loads = vec![0.0; shape.iter().flatten().sum()];
            owners.iter().zip(&cost).for_each(|(&owner, &cost)| loads[owner as usize] += f64::from(cost));
            let mean = loads.iter().sum::<f64>() / loads.len() as f64;
            assert!(loads.iter().all(|load| (load / mean - 1.0).abs() < 0.02), "{loads:?}");
        }
    }
}

#[test]
fn the_link_between_nodes_cuts_about_one_cross_section() {
    let mesh = Mesh::unit_box(&[32, 8, 8], &[0.0; 3], &[4.0, 1.0, 1.0]).unwrap();
    let owners = unweighted(&mesh, &[vec![2, 1], vec![3]]);
    assert!(cut(&mesh, |cell| owners[cell.index()] / 3) <= 128 * 5 / 4);
}

#[test]
fn dear_faces_are_spared() {
    let mesh = unit_box(&[64, 64]);
    for axis in 0..2 {
        let prices: Vec<_> =
            mesh.faces().map(|face| if mesh.face_normal(face)[axis] == 0.0 { 1 } else { 20 }).collect();
        let owners = partition(&mesh, &[vec![2]], &vec![1; mesh.cell_count()], &prices);
        let is_cut =
            |face| mesh.face(face).outer.is_some_and(|c| owners[c.index()] != owners[mesh.face(face).inner.index()]);
        let price: u32 = mesh.faces().filter(|&face| is_cut(face)).map(|face| prices[face.index()]).sum();
        assert!(price <= 2 * 64, "{price}");
    }
}

#[test]
fn actors_may_outnumber_cells() {
    for mesh in [unit_box(&[1, 1]), unit_box(&[1, 1, 1]), unit_box(&[1, 1]).join_periodic(&[0], &[1]).unwrap()] {
        let mut owners = unweighted(&mesh, &[vec![2, 2], vec![3]]);
        owners.sort_unstable();
        assert!(owners.windows(2).all(|pair| pair[0] < pair[1] && pair[1] < 7), "{owners:?}");
    }
}
