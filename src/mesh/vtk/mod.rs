//! Reads VTK's files with all actors together: XML and legacy grids, and the files that list several.

mod array;
pub mod cells;
mod document;
mod fault;
mod legacy;
mod markup;
mod mesh;
mod part;
mod piece;
mod pieces;
mod topology;
mod xml;

pub use document::Document;
pub use mesh::read as read_mesh;
pub use pieces::{Head, Pieces};
