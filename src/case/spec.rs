//! The mesh, the equation and its boundary conditions as a case states them, before they meet the mesh.

use std::fmt;
use std::path::PathBuf;

use super::{Coefficient, Origin};

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub source: MeshSource,
    pub scale: f64,
    /// Rounds of refinement, of the cells whose centroid passes `refine_where` or else of all.
    pub refine: usize,
    pub refine_where: Option<Coefficient>,
    pub periodic: Vec<[GroupName; 2]>,
}

impl From<MeshSource> for MeshSpec {
    fn from(source: MeshSource) -> Self {
        Self { source, scale: 1.0, refine: 0, refine_where: None, periodic: Vec::new() }
    }
}

#[derive(Clone, Debug)]
pub enum MeshSource {
    File(PathBuf),
    Box { cubes: Vec<usize>, lower: Vec<f64>, upper: Vec<f64> },
}

/// A physical group, by name or by number.
#[derive(Clone, Debug)]
pub struct GroupName {
    pub text: String,
    /// Whether `text` is a tag, even if some group has those digits as its name.
    pub is_number: bool,
    pub origin: Origin,
}

impl fmt::Display for GroupName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The cells or faces of an entry: those in any of the groups `on` that pass `condition`. Either may be absent.
#[derive(Clone, Debug)]
pub struct Selection {
    pub on: Vec<GroupName>,
    pub condition: Option<Coefficient>,
    /// Of the whole entry.
    pub origin: Origin,
}

/// The components of a vector, or of a tensor row by row.
#[derive(Clone, Debug)]
pub struct Components {
    pub values: Vec<Coefficient>,
    /// Data files hold three components in 2D too, so a 2D case ignores those along z.
    pub from_file: bool,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub enum SourceTerm {
    Given(Coefficient),
    /// Derived from the exact solution.
    Manufactured(Origin),
}

/// The terms that `[equation]` or a `[[region]]` sets.
#[derive(Clone, Debug, Default)]
pub struct Equation {
    /// 1, 4 or 9 components.
    pub diffusivity: Option<Components>,
    pub velocity: Option<Components>,
    pub reaction: Option<Coefficient>,
    pub capacity: Option<Coefficient>,
    pub source: Option<SourceTerm>,
    pub exact: Option<Coefficient>,
}

impl Equation {
    pub(super) fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        let source = if let Some(SourceTerm::Given(source)) = &self.source { Some(source) } else { None };
        let components = self.diffusivity.iter().chain(&self.velocity).flat_map(|components| &components.values);
        components.chain(&self.reaction).chain(&self.capacity).chain(source).chain(&self.exact)
    }
}

#[derive(Clone, Debug)]
pub struct Region {
    pub selection: Selection,
    /// What it leaves out comes from the case's equation.
    pub equation: Equation,
}

/// A `[[boundary]]` entry.
#[derive(Clone, Debug)]
pub struct Boundary {
    pub name: String,
    pub selection: Selection,
    pub condition: Condition,
    /// What the flow brings, wherever it enters under a diffusive flux or a transfer.
    pub inflow: Option<Coefficient>,
    /// Whether a projected velocity must not cross it.
    pub is_impermeable: bool,
}

impl Boundary {
    /// One that no case file states.
    pub fn unnamed(condition: Condition) -> Self {
        let selection = Selection { on: Vec::new(), condition: None, origin: Origin::named("boundary") };
        Self { name: String::new(), selection, condition, inflow: None, is_impermeable: false }
    }

    /// Its data, by the keys that a case file has for them. The first key names its condition.
    pub fn data(&self) -> Vec<(&'static str, &Coefficient)> {
        let mut data = match &self.condition {
            Condition::Value(value) => vec![("value", value)],
            Condition::TotalFlux(flux) => vec![("total_flux", flux)],
            Condition::DiffusiveFlux(flux) => vec![("diffusive_flux", flux)],
            Condition::Transfer { coefficient, ambient } => vec![("transfer", coefficient), ("ambient", ambient)],
        };
        data.extend(self.inflow.iter().map(|inflow| ("inflow", inflow)));
        data
    }
}

/// Fluxes are positive outwards.
#[derive(Clone, Debug)]
pub enum Condition {
    Value(Coefficient),
    TotalFlux(Coefficient),
    DiffusiveFlux(Coefficient),
    /// The diffusive flux is `coefficient` (u − `ambient`).
    Transfer {
        coefficient: Coefficient,
        ambient: Coefficient,
    },
}
