//! The cells of an unrefined mesh, before they are connected.

use bytemuck::{Pod, Zeroable};

use super::Point;
use super::groups::{GroupSet, Groups};

/// A cell with all that is needed to make it on any actor.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct RootCell {
    /// In subdivision order. In 2D the fourth repeats the corner that the file lists last.
    pub corners: [Point; 4],
    /// The tags of the corners' nodes.
    pub vertices: [u64; 4],
    /// The file's number of the element.
    pub tag: u64,
    /// Its place along Morton's curve, with ties in the order of the file. Stored checkpoints rely on it.
    pub number: u32,
    pub groups: GroupSet,
}

/// One actor's share of the cells.
#[derive(Clone, Debug)]
pub struct Roots {
    pub dimension: usize,
    /// A contiguous, ascending range of numbers, of about equal length on all actors.
    pub cells: Vec<RootCell>,
    /// For each cell. May be empty if none of this actor's is curved.
    pub bulges: Vec<Option<[Point; 6]>>,
    /// The facets that are in groups, each once in the job and on any actor. Their vertices ascend, and are padded with
    /// `u64::MAX` in 2D.
    pub facets: Vec<([u64; 3], GroupSet)>,
    /// The same on all actors, sets included.
    pub groups: Groups,
    pub conversion: Conversion,
}

/// How the cells of a file have become these.
#[derive(Clone, Debug, Default)]
pub struct Conversion {
    /// How many cells of each shape were split, by its plural.
    pub split: Vec<(String, usize)>,
    /// The highest of a cell in the file.
    pub order: usize,
}
