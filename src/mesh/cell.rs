//! A cell as the mesh stores it, and the numbers by which cells and faces go.

use bytemuck::{Pod, Zeroable};

use super::groups::GroupSet;
use super::vector::Point;

/// Stands for a missing index in packed tables.
pub const NONE: u32 = u32::MAX;

macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index_type!(
    /// One of an actor's cells, each of which is a macro-element.
    CellId
);
index_type!(
    /// One of the faces of an actor's cells.
    FaceId
);

/// It holds all its geometry, so that it can move to another actor by itself.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Cell {
    /// In subdivision order; the first d + 1 are used.
    pub corners: [Point; 4],
    /// The names of the corners, which are the same in all cells that meet there.
    pub vertices: [u64; 4],
    /// The file's number for the unrefined cell that this one lies in.
    pub tag: u64,
    /// Its place among the cells of all actors.
    pub number: u32,
    pub groups: GroupSet,
    /// Index into `Mesh::curves`, or `NONE` for a straight cell.
    pub curve: u32,
    pub label: u32,
    pub level: u64,
}
