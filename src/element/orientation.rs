//! How a face's own vertex order differs from the canonical one of a cell beside it.

use super::simplex::permutations;
use crate::mesh::Embedding;

/// A permutation of a face's vertices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Orientation(u8);

impl Orientation {
    /// Those of a face in a mesh of this dimension, in the order of [`Self::index`].
    pub fn all(dimension: usize) -> impl Iterator<Item = Self> {
        (0..permutations(dimension).len() as u8).map(Self)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }

    /// For each vertex of the face as the cell numbers it, its number on the face.
    pub fn vertices(self) -> [u32; 3] {
        permutations(3)[self.index()].map(|vertex| vertex as u32)
    }
}

/// The embedding with its corners in canonical order, and the orientation that leads back to the face's own.
pub fn canonical(embedding: Embedding, dimension: usize) -> (Embedding, Orientation) {
    let corners = |orientation: Orientation| orientation.vertices().map(|vertex| embedding.corners[vertex as usize]);
    let descends = |&orientation: &Orientation| corners(orientation)[..dimension].is_sorted_by(|a, b| a > b);
    let orientation = Orientation::all(dimension).find(descends).expect("a face's corners differ");
    (Embedding { corners: corners(orientation), ..embedding }, orientation)
}
