//! Advection-diffusion on triangles and tetrahedra by the matrix-free macro-element HDG method.
//!
//! It solves c ∂u/∂t + ∇·(a u) − ∇·(κ ∇u) + r u = f. A [`Case`] takes the keys of a case file, with closures wherever
//! a formula may stand; its [`Solution`] can be sampled, and has the [`Report`](report::Report) of the run.
//!
//! ```
#![doc = include_str!("../examples/pipe.rs")]
//! ```
//!
//! The default features are `mpi` and `hwloc`. Without them the crate needs no system library, and runs on threads.

mod algebra;
mod case;
mod cli;
mod element;
mod error;
mod expression;
mod files;
mod format;
mod hdg;
mod library;
mod mesh;
mod output;
mod planning;
mod rendezvous;
mod simulation;
mod solver;
mod text;
mod warnings;

#[doc(hidden)]
pub use cli::{command_line, command_line_of, host};
pub use error::{Error, ErrorKind, Result};
pub use library::{Case, Solution, Value, Variable};
/// The version of the MPI bindings that [`Case::solve_on`] takes.
#[cfg(feature = "mpi")]
pub use macrohdg_runtime::mpi;
pub use simulation::report;
