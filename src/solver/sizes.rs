//! How large the forms of a trace matrix would be, counted before any is built.

use std::ops::Range;

use super::space::TraceSpace;
use crate::algebra::{Fill, Precision};

/// Counts over one actor or over all. They are `f64`, so that no refused size overflows. What a team keeps once is
/// divided among its holders.
#[derive(Clone, Copy, Debug, Default)]
pub struct SystemSizes {
    /// On the free faces.
    pub unknowns: f64,
    /// Numbers in the groups' condensed matrices.
    pub condensed: f64,
    /// Numbers in the assembled matrix.
    pub assembled: f64,
    /// Numbers in those of its blocks that differ, and in the diagonal ones among them.
    pub distinct: f64,
    pub diagonal: f64,
    /// Numbers in the distinct blocks that each actor reads, whoever keeps them.
    pub read: f64,
    /// Coarse unknowns of a face over all its unknowns.
    pub coarse_share: f64,
    /// Whether the matrix is all but block triangular in the order of the faces.
    pub is_triangular: bool,
    /// Whether it is near enough to that for sweeps to converge at a rate that the mesh does not change.
    pub is_flushed: bool,
    /// Of a complete factorisation. It takes time to count, so it is `None` until one is considered.
    pub fill: Option<Fill>,
}

impl SystemSizes {
    /// `groups` are the cells that share an operator, each with the number of actors in the team that have it.
    pub fn of(
        space: &TraceSpace,
        groups: impl Iterator<Item = (Range<usize>, f64)>,
        [is_triangular, is_flushed]: [bool; 2],
    ) -> Self {
        let (size, coarse_size) = (space.face_size() as f64, space.reference.coarse_size() as f64);
        let mut sizes = Self {
            unknowns: space.unknowns() as f64,
            coarse_share: coarse_size / size,
            is_triangular,
            is_flushed,
            ..Self::default()
        };
        for (cells, holders) in groups {
            let (sides, block) = (space.cells.get(cells.start).len() as f64, size * size);
            // Two cells share each diagonal block.
            let free_sides = cells.clone().map(|cell| space.free_sides(space.cells.get(cell)).count() as f64);
            let blocks: f64 = free_sides.map(|sides| sides * (sides - 0.5)).sum();
            sizes.condensed += sides * sides * block / holders;
            sizes.assembled += blocks * block;
            // A shared block turns up in both triangles, and a shared side beside a few kinds of neighbour.
            sizes.distinct += blocks.min(2.0 * sides * sides / holders) * block;
            sizes.read += blocks.min(2.0 * sides * sides) * block;
            sizes.diagonal += (0.5 * cells.len() as f64).min(2.0 / holders) * sides * block;
        }
        sizes
    }

    /// Whether most blocks differ from all others.
    pub fn is_unshared(&self) -> bool {
        2.0 * self.distinct > self.assembled
    }

    /// The bytes of the distinct blocks, if this share more is kept of those off the diagonal.
    pub fn blocks(&self, precision: Precision, more: f64) -> f64 {
        let off_diagonal = (self.distinct - self.diagonal).max(0.0) * (1.0 + more);
        precision.bytes() * off_diagonal + precision.at_least_single().bytes() * self.diagonal
    }

    /// Those that add up over the actors.
    pub fn counts(&mut self) -> [&mut f64; 6] {
        let Self { unknowns, condensed, assembled, distinct, diagonal, read, .. } = self;
        [unknowns, condensed, assembled, distinct, diagonal, read]
    }
}
