//! Advection-diffusion on triangles and tetrahedra by the matrix-free macro-element HDG method.

mod error;
mod expression;
mod text;

pub use error::{Error, ErrorKind, Result};
