//! From a case file to a problem that is ready to solve, with errors that point at the line.
//!
//! `file` reads a [`Case`] from TOML and overrides, and `check` holds the rules that need no mesh. [`Model::new`] then
//! builds the mesh, and for each variable a [`Problem`] in which each cell and face has its entry.

mod check;
mod coefficient;
mod coupling;
mod division;
mod file;
mod geometry;
mod groups;
mod identity;
mod interfaces;
mod material;
mod model;
mod origin;
mod potential;
mod problem;
mod selection;
mod settings;
mod smoothness;
mod spec;
mod supplies;
mod template;
#[cfg(test)]
mod tests;
mod transport;

pub use coefficient::Coefficient;
pub use material::{Diffusivity, Material};
pub use model::Model;
pub use origin::Origin;
pub use potential::{POTENTIAL_CLOSED, POTENTIAL_OPEN, POTENTIAL_OUTLET};
pub use problem::Problem;
pub use settings::{
    Adapt, Choice, Discretization, Flux, Form, Indicator, LocalSolver, OutputSettings, RuntimeSettings, SolverSettings,
    Time,
};
pub use spec::{
    Boundary, Components, Condition, Equation, GroupName, Interface, MeshSource, MeshSpec, Physics, Place, Region,
    Selection, SourceTerm, Supply, Velocity,
};
pub use supplies::Spot;
pub use template::{template_for_box, template_for_mesh};
pub use transport::Transport;

/// All that describes a run, without the mesh itself.
#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub mesh: MeshSpec,
    pub discretization: Discretization,
    /// At least one.
    pub variables: Vec<Physics>,
    pub solver: SolverSettings,
    pub runtime: RuntimeSettings,
    pub adapt: Option<Adapt>,
    pub time: Option<Time>,
    pub output: OutputSettings,
    /// What reading it has warned of.
    pub warnings: Vec<String>,
    document: file::Document,
}

impl Case {
    /// The case file with its overrides applied.
    pub fn as_toml(&self) -> String {
        self.document.root.to_toml()
    }

    /// Where the dotted `key` was set, for an error or a warning about it.
    pub fn origin(&self, key: &str) -> Origin {
        self.document.root.find(key).map_or_else(|| Origin::named(key), |item| item.origin.clone())
    }

    /// When the coefficients are first needed.
    pub fn first_time(&self) -> f64 {
        self.time.as_ref().map_or(0.0, |time| time.step.min(time.end))
    }

    pub fn has_one_diffusivity(&self) -> bool {
        self.variables.iter().all(Physics::has_one_diffusivity)
    }

    /// Whether the case says anything at this dotted key.
    pub fn states(&self, key: &str) -> bool {
        self.document.root.find(key).is_some()
    }
}
