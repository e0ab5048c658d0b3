//! The curved edges of second-order elements.

use rustc_hash::FxHashMap;

use super::{Element, MshFile};
use crate::mesh::cell_map::edges;
use crate::mesh::{Point, vector};

/// The corners between which Gmsh's nodes after the corners lie. A triangle has the first three.
const GMSH_EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]];

/// An edge whose middle node is off its chord's middle by less than this share of its length is straight.
const STRAIGHT: f64 = 1e-7;
/// Beyond this many lengths of the chord, a middle node is a fault. That of a half circle is at 0.5.
const FARTHEST: f64 = 10.0;

/// The bulge of each curved edge, by its nodes. Deciding per edge makes all cells around it agree.
pub struct Curves(FxHashMap<[u32; 2], Point>);

fn key(a: u32, b: u32) -> [u32; 2] {
    [a.min(b), a.max(b)]
}

impl Curves {
    pub fn new<'a>(file: &MshFile, cells: impl Iterator<Item = &'a Element>) -> Result<Self, String> {
        let mut bulges = FxHashMap::default();
        for element in cells {
            let (corners, middles) = file.nodes(element).split_at(element.shape.corners());
            for (&middle, [i, j]) in middles.iter().zip(GMSH_EDGES) {
                let [a, b, middle] = [corners[i], corners[j], middle].map(|node| file.points[node as usize]);
                let bulge = vector::sub(middle, vector::middle(a, b));
                if bulge.iter().any(|offset| offset.abs() > FARTHEST * vector::distance(a, b)) {
                    return Err(format!(
                        "element {} has a middle node far from its edge. Mesh that place again",
                        element.tag
                    ));
                }
                let noise = STRAIGHT * vector::distance(a, b) + vector::rounding(&middle);
                if vector::norm(bulge) > noise
                    && vector::distance(bulge, *bulges.entry(key(corners[i], corners[j])).or_insert(bulge)) > noise
                {
                    return Err(format!(
                        "element {} and a neighbour bend their common edge differently. Use smaller elements there",
                        element.tag
                    ));
                }
            }
        }
        Ok(Self(bulges))
    }

    /// The bulges of the cell with these ordered corners, or `None` if it is straight.
    pub fn bulges(&self, corners: &[u32]) -> Option<[Point; 6]> {
        let mut bulges = None;
        for (edge, &[i, j]) in edges(corners.len() - 1).iter().enumerate() {
            if let Some(&bulge) = self.0.get(&key(corners[i], corners[j])) {
                bulges.get_or_insert([[0.0; 3]; 6])[edge] = bulge;
            }
        }
        bulges
    }
}
