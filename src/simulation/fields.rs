//! The solution as plain data, for pictures, files and sampling.

use std::sync::Arc;

use crate::element::Space;
use crate::mesh::{CellId, Mesh};

/// One actor's share of the solution. Arrays go cell by cell, in the order of `cells`.
pub struct Fields {
    pub mesh: Arc<Mesh>,
    pub space: Arc<Space>,
    /// The actor.
    pub owner: usize,
    pub cells: Vec<CellId>,
    /// u at the nodes of `space`.
    pub u: Vec<f64>,
    /// The diffusive flux at the same nodes, one component after another within a cell. Where sub-elements disagree
    /// it is their mean.
    pub flux: Vec<f64>,
    /// One value a cell in an adaptive run; otherwise empty.
    pub indicator: Vec<f64>,
    /// The space of degree p + 1 and the post-processed solution at its nodes.
    pub postprocessed: Option<(Arc<Space>, Vec<f64>)>,
}

impl Fields {
    /// u on `cells[k]`.
    pub fn u_on(&self, k: usize) -> &[f64] {
        &self.u[k * self.space.size()..][..self.space.size()]
    }

    /// One component of the flux on `cells[k]`.
    pub fn flux_on(&self, k: usize, component: usize) -> &[f64] {
        &self.flux[(k * self.space.dimension() + component) * self.space.size()..][..self.space.size()]
    }
}
