//! The paper's estimates of work and memory, for macro-elements and for standard HDG on the same elements.

use serde::{Serialize, Serializer};

use crate::element::node_count;

/// The leading terms, each with the constant 1. They count Q unknowns in a macro-element, as its analysis does.
#[derive(Serialize)]
pub struct Estimates {
    pub interior_unknowns: usize,
    pub trace_unknowns: usize,
    #[serde(serialize_with = "by_step")]
    pub operations: [f64; 5],
    #[serde(serialize_with = "by_block")]
    pub bytes: [u64; 4],
}

fn by_step<S: Serializer>(operations: &[f64; 5], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(["setup", "step_1", "step_2", "step_3", "step_4"].iter().zip(operations))
}

fn by_block<S: Serializer>(bytes: &[u64; 4], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(["a", "b", "c", "d"].iter().zip(bytes))
}

impl Estimates {
    /// For macro-elements, then for standard HDG.
    pub fn of(dimension: usize, cells: usize, faces: usize, m: usize, p: usize) -> [Self; 2] {
        let (cells, faces) = (cells as f64, faces as f64);
        let [subs, sub_faces] = [dimension, dimension - 1].map(|power| (m as f64).powi(power as i32));
        let faces_within = (dimension + 1) as f64 * (subs - sub_faces) / 2.0;
        [
            Self::new(dimension, m, p, cells, faces),
            Self::new(dimension, 1, p, cells * subs, faces * sub_faces + cells * faces_within),
        ]
    }

    fn new(dimension: usize, m: usize, p: usize, cells: f64, faces: f64) -> Self {
        let [cell, face] = [dimension, dimension - 1].map(|d| node_count(d, m * p) as f64);
        // The paper turns to sparse matrices beyond m = 2, with at most (2p + 1)^d entries in a row.
        let filled =
            |d: usize, size: f64| if m > 2 { (((2 * p + 1) as f64).powi(d as i32) / size).min(1.0) } else { 1.0 };
        let (a, coupling, d) = (cells * cell * cell, cells * (dimension + 1) as f64 * face * cell, faces * face * face);
        let (in_cell, on_face) = (8.0 * filled(dimension, cell), 8.0 * filled(dimension - 1, face));
        Self {
            interior_unknowns: (cells * cell) as usize,
            trace_unknowns: (faces * face) as usize,
            operations: [a * cell, coupling, a, coupling, d],
            bytes: [in_cell * a, in_cell * coupling, in_cell * coupling, on_face * d].map(|bytes| bytes as u64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn standard_hdg_has_the_faces_of_the_finer_box() {
        // The cells and faces of boxes with 2 and 6 cubes to a side.
        for (dimension, coarse, fine) in [(2, (8, 16), (72, 120)), (3, (48, 120), (1296, 2808))] {
            let [_, standard] = Estimates::of(dimension, coarse.0, coarse.1, 3, 2);
            let [fine, _] = Estimates::of(dimension, fine.0, fine.1, 1, 2);
            assert_eq!((standard.trace_unknowns, standard.operations), (fine.trace_unknowns, fine.operations));
        }
    }
}
