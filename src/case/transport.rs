//! The velocity and the diffusivity at the centroid of each cell.

use std::array::from_fn;

use super::selection::Centroids;
use super::{Coefficient, Material};
use crate::Result;
use crate::mesh::{CellId, Mesh, Point};

#[derive(Clone, Copy)]
pub struct Transport {
    pub velocity: Point,
    /// By rows.
    pub diffusivity: [Point; 3],
}

impl Transport {
    /// Gives `take` each of this actor's cells, with its values at `time`.
    pub fn sample(mesh: &Mesh, materials: &[Material], time: f64, mut take: impl FnMut(CellId, Self)) -> Result<()> {
        for (label, material) in materials.iter().enumerate() {
            let cells = mesh.cells().filter(|&cell| mesh.cell_label(cell) == label);
            let centroids = Centroids::cells(mesh, cells.clone()).at(time);
            let sample =
                |all: &[Coefficient]| all.iter().map(|one| centroids.sample(&one.expr)).collect::<Result<Vec<_>>>();
            let (velocity, diffusivity) = (sample(&material.velocity)?, sample(material.diffusivity.entries())?);
            for (k, cell) in cells.enumerate() {
                let entry = |i: usize, j: usize| match &diffusivity[..] {
                    [scalar] => {
                        if i == j {
                            scalar[k]
                        } else {
                            0.0
                        }
                    }
                    tensor => tensor[3 * i + j][k],
                };
                take(
                    cell,
                    Self { velocity: from_fn(|i| velocity[i][k]), diffusivity: from_fn(|i| from_fn(|j| entry(i, j))) },
                );
            }
        }
        Ok(())
    }
}
