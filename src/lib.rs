//! Advection-diffusion on triangles and tetrahedra by the matrix-free macro-element HDG method.

mod algebra;
mod case;
mod cli;
mod element;
mod error;
mod expression;
mod files;
mod hdg;
mod mesh;
mod output;
mod simulation;
mod solver;
mod text;

#[doc(hidden)]
pub use cli::command_line;
pub use error::{Error, ErrorKind, Result};
