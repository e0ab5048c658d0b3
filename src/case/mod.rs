//! From a case file to a problem that is ready to solve, with errors that point at the line.
//!
//! A [`Case`] is plain data, which `file` reads from TOML or a program fills in. `check` holds the rules that need no
//! mesh, whoever made the case. [`Problem::new`] then builds the mesh and gives each cell and face its entry.

mod check;
mod coefficient;
mod file;
mod geometry;
mod groups;
mod identity;
mod material;
mod origin;
mod problem;
mod selection;
mod settings;
mod spec;
mod template;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use coefficient::Coefficient;
pub use material::{Diffusivity, Material};
pub use origin::Origin;
pub use problem::Problem;
pub use settings::{
    Adapt, Choice, Discretization, Flux, Form, Indicator, LocalSolver, OperatorForm, OutputSettings, Preconditioner,
    RuntimeSettings, SolverSettings, Time,
};
pub use spec::{
    Boundary, Components, Condition, Equation, GroupName, MeshSource, MeshSpec, Region, Selection, SourceTerm,
};
pub use template::{template_for_box, template_for_mesh};

/// All that describes a run, without the mesh itself.
#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub mesh: MeshSpec,
    pub discretization: Discretization,
    pub form: Form,
    pub equation: Equation,
    pub regions: Vec<Region>,
    pub boundaries: Vec<Boundary>,
    pub solver: SolverSettings,
    pub runtime: RuntimeSettings,
    pub adapt: Option<Adapt>,
    pub time: Option<Time>,
    pub output: OutputSettings,
    /// The file that it was read from, if any.
    document: Option<Arc<file::Document>>,
}

impl Case {
    /// A steady case with the default settings, and as yet no coefficients or boundary conditions.
    pub fn new(name: &str, mesh: MeshSpec) -> Self {
        Self {
            name: name.to_owned(),
            mesh,
            discretization: Discretization::default(),
            form: Form::default(),
            equation: Equation::default(),
            regions: Vec::new(),
            boundaries: Vec::new(),
            solver: SolverSettings::default(),
            runtime: RuntimeSettings::default(),
            adapt: None,
            time: None,
            output: OutputSettings::default(),
            document: None,
        }
    }

    /// The case file with its overrides applied; empty for a case that a program made.
    pub fn as_toml(&self) -> String {
        self.document.as_ref().map_or_else(String::new, |document| document.root.to_toml())
    }

    /// Where the dotted `key` was set, for an error or a warning about it.
    pub fn origin(&self, key: &str) -> Origin {
        let item = self.document.as_ref().and_then(|document| document.root.find(key));
        item.map_or_else(|| Origin::named(key), |item| item.origin.clone())
    }

    /// The equation of the case, then those of its regions.
    fn equations(&self) -> impl Iterator<Item = &Equation> {
        [&self.equation].into_iter().chain(self.regions.iter().map(|region| &region.equation))
    }
}
