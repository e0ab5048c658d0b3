//! A cell as the mesh stores it, and the numbers by which cells and faces go.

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
    /// The number of a cell, which is one macro-element.
    CellId
);
index_type!(
    /// The number of a face of the skeleton.
    FaceId
);

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    /// In subdivision order; the first d + 1 are used.
    pub vertices: [u32; 4],
    /// The cell of the unrefined mesh that this one lies in.
    pub root: u32,
    /// Index into `Mesh::curves`, or `NONE` for a straight cell.
    pub curve: u32,
    pub label: u32,
    pub level: u8,
}
