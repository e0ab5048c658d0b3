//! What a preconditioner does, what it says of itself, and what it is built from.

use macrohdg_runtime::{Actor, Failure};

use crate::algebra::{Precision, Table};
use crate::solver::fault::Result;
use crate::solver::local::{Condenser, Local, Panels};
use crate::solver::sizes::SystemSizes;
use crate::solver::space::TraceSpace;
use crate::solver::system::System;

pub trait Preconditioner {
    /// Collective. z = M⁻¹ r.
    fn apply(&mut self, actor: &mut Actor, space: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure>;

    /// Collective. w = S z, for the r and z of the last [`Self::apply`]. Only for a kind that [`Kind::keeps_matrix`].
    fn product(&self, _: &mut Actor, _: &TraceSpace, _r: &[f64], _z: &[f64], _w: &mut [f64]) -> Result<(), Failure> {
        unreachable!("only a preconditioner that keeps the matrix is asked for products")
    }

    /// The seconds spent waiting on a coarse level since the last call.
    fn take_coarse_wait(&mut self) -> f64 {
        0.0
    }
}

/// A preconditioner that is yet to be built.
#[derive(Debug)]
pub struct Kind {
    /// In a case file and in the report.
    pub name: &'static str,
    /// Collective.
    pub build: fn(&mut Actor, &mut Setup) -> Result<Box<dyn Preconditioner>>,
    /// Its memory, over all actors.
    pub bytes: fn(&SystemSizes, Precision) -> f64,
    /// The iterations of a usual solve; `None` if they grow with the mesh.
    pub iterations: fn(&SystemSizes) -> Option<usize>,
    pub has_coarse_level: bool,
    /// Whether it keeps a copy of S, in the precision asked for, that gives products more cheaply than the operator.
    pub keeps_matrix: bool,
    /// Whether it is S⁻¹ itself, all on the first actor. Its size is then [`SystemSizes::fill`].
    pub is_direct: bool,
    /// Whether GMRES minimises M⁻¹ r. That takes the place of scaling the rows, so no matrix need be condensed for it.
    pub is_on_the_left: bool,
}

impl Kind {
    /// With what most preconditioners say of themselves.
    pub(super) const fn new(
        name: &'static str,
        build: fn(&mut Actor, &mut Setup) -> Result<Box<dyn Preconditioner>>,
        bytes: fn(&SystemSizes, Precision) -> f64,
    ) -> Self {
        let (has_coarse_level, keeps_matrix, is_direct, is_on_the_left) = (false, false, false, false);
        Self { name, build, bytes, iterations: |_| None, has_coarse_level, keeps_matrix, is_direct, is_on_the_left }
    }
}

impl PartialEq for Kind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// Gives, for a group, the part of its D that the discretisation has on each face by itself: the paper's face matrix.
pub type FaceMatrices<'a> = &'a mut dyn FnMut(usize, &mut Table) -> Result<()>;

/// Takes a group's number and its condensed matrix.
type Keep<'a> = &'a mut dyn FnMut(usize, &Table);

/// What a preconditioner is built from.
pub struct Setup<'a, 'f> {
    pub system: &'a System,
    pub precision: Precision,
    pub face_matrices: FaceMatrices<'f>,
    /// Whether five digits of the condensed matrices are enough.
    pub is_rough: bool,
    /// The caller's use for each condensed matrix, until it has had them.
    keep: Option<Keep<'a>>,
}

impl<'a, 'f> Setup<'a, 'f> {
    pub fn new(system: &'a System, precision: Precision, face_matrices: FaceMatrices<'f>, keep: Keep<'a>) -> Self {
        Self { system, precision, face_matrices, is_rough: false, keep: Some(keep) }
    }

    /// Collective. Lends `take` each group's number and its D − C A⁻¹ B. Those are dear, and too many to keep. The
    /// holders of a shared one divide its panels.
    pub fn condense(&mut self, actor: &mut Actor, mut take: impl FnMut(usize, &Table) -> Result<()>) -> Result<()> {
        let (mut keep, mut panels, mut condenser) = (self.keep.take(), Panels::default(), Condenser::default());
        condenser.is_rough = self.is_rough;
        let operator = |group: usize| match &self.system.groups[group].operator {
            Local::Own(operator) => operator,
            Local::Lane(..) => unreachable!("the cells of a bundle share with no other"),
        };
        let mut shared = self.system.sharing.divide(
            actor,
            |group| operator(group).panel_count(),
            |group, panel| operator(group).condense_panel(panel, &mut panels).clone(),
            |group, panels| operator(group).join_panels(panels),
        )?;
        for group in 0..self.system.groups.len() {
            actor.progress()?;
            let shared = shared.remove(&group);
            let matrix = shared.as_deref().unwrap_or_else(|| condenser.condense(&self.system.groups[group].operator));
            keep.iter_mut().for_each(|keep| keep(group, matrix));
            take(group, matrix)?;
        }
        Ok(())
    }

    pub fn has_condensed(&self) -> bool {
        self.keep.is_none()
    }
}
