//! The integrands of the measures of cells and faces, curved or revolved.

use std::array::from_fn;
use std::f64::consts::TAU;

use super::{CellId, FaceId, Mesh, vector};

impl Mesh {
    /// The measure that a cell would have if it were everywhere as at this point.
    pub fn cell_density(&self, cell: CellId, point: [f64; 4]) -> f64 {
        let (map, factorial) = (self.map(cell), if self.dimension() == 2 { 2.0 } else { 6.0 });
        let circumference = if self.revolves() { TAU * map.point(point)[0].abs() } else { 1.0 };
        circumference * vector::determinant(map.tangents(point)).abs() / factorial
    }

    /// The same for a face, in whose own barycentric coordinates the point is.
    pub fn face_density(&self, face: FaceId, point: [f64; 4]) -> f64 {
        let (cell, embedding, dimension) = (self.own_cell(face), self.own_embedding(face), self.dimension());
        let place = from_fn(|i| (0..dimension).map(|k| point[k] * f64::from(embedding.corners[k][i]) / 2.0).sum());
        let share =
            if embedding.corners.as_flattened().contains(&1) { 0.5_f64.powi(dimension as i32 - 1) } else { 1.0 };
        let inverse_height = vector::norm(self.map(cell).outward(embedding.facet.into(), place));
        share * dimension as f64 * inverse_height * self.cell_density(cell, place)
    }
}
