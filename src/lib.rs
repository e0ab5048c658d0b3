//! Advection-diffusion on triangles and tetrahedra by the matrix-free macro-element HDG method.

mod error;

pub use error::{Error, ErrorKind, Result};
