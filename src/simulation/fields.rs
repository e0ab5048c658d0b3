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
    pub variables: Vec<Field>,
    /// One value a cell in an adaptive run; otherwise empty.
    pub indicator: Vec<f64>,
    /// The number of each cell's region, for the first variable.
    pub regions: Vec<u32>,
}

/// One variable.
pub struct Field {
    /// `None` for that of `[equation]`.
    pub name: Option<String>,
    /// At the nodes of the space.
    pub u: Vec<f64>,
    /// The diffusive flux at the same nodes, one component after another within a cell. Where sub-elements disagree
    /// it is their mean.
    pub flux: Vec<f64>,
    /// The space of degree p + 1 and the post-processed solution at its nodes.
    pub postprocessed: Option<(Arc<Space>, Vec<f64>)>,
}

impl Fields {
    /// A variable on `cells[k]`.
    pub fn u_on(&self, variable: usize, k: usize) -> &[f64] {
        &self.variables[variable].u[k * self.space.size()..][..self.space.size()]
    }

    /// One component of its flux there.
    pub fn flux_on(&self, variable: usize, k: usize, component: usize) -> &[f64] {
        &self.variables[variable].flux[(k * self.space.dimension() + component) * self.space.size()..]
            [..self.space.size()]
    }
}
