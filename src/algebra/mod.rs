//! Vector kernels and matrix formats, for the shapes that are too small or too sparse for faer to run at speed.
//!
//! Nothing here knows a mesh or an equation.

mod blocks;
mod csr;
mod discarded_fill;
mod dissection;
mod factors;
mod frontal;
mod halves;
mod lanes;
mod lists;
mod matrix;
mod multigrid;
mod narrow;
mod pages;
mod partition;
mod schur;
mod simd;
mod sparse;
mod static_lu;
mod table;
mod tiles;

pub use blocks::{BlockStore, Precision};
pub use csr::Csr;
pub use discarded_fill::{Coupling, Couplings, Neighbours, Outline, STAYS};
pub use dissection::{Dissection, Fill};
pub use factors::{Factors, PivotedLu, Singular, SolveScratch, invert, invert_in_place};
pub use frontal::{BlockMatrix, Frontal};
pub use lanes::{lane, set_lane};
pub use lists::Lists;
pub use matrix::Matrix;
pub use multigrid::{Multigrid, Reinforcement};
pub use narrow::Narrow;
pub use pages::Pages;
pub use schur::Schur;
pub(crate) use simd::dispatch;
pub use simd::{LANES, Pack, ROUNDER, dot, flat, flat_mut, once, transpose};
pub use sparse::{PANEL_COLUMNS, Pattern, Sparse, Term};
pub use static_lu::Elimination;
pub use table::Table;
