//! The mesh, the equation and its boundary conditions as a case states them, before they meet the mesh.

use std::fmt;
use std::path::PathBuf;

use super::{Coefficient, Form, Origin};
use crate::expression::{Interval, Variable};

/// Names that mean something else for each variable and material: its own value, and its velocity. Until then they
/// stand as rows of the state that nothing else has.
pub(super) const STAND_INS: [(&str, Variable); 4] = [
    ("u", Variable::State(u16::MAX)),
    ("ax", Variable::State(u16::MAX - 4)),
    ("ay", Variable::State(u16::MAX - 8)),
    ("az", Variable::State(u16::MAX - 12)),
];

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub source: MeshSource,
    pub scale: f64,
    /// Rounds of refinement, of the cells whose centroid passes `refine_where` or else of all.
    pub refine: usize,
    pub refine_where: Option<Coefficient>,
    pub periodic: Vec<[GroupName; 2]>,
    pub is_axisymmetric: bool,
}

impl From<MeshSource> for MeshSpec {
    fn from(source: MeshSource) -> Self {
        Self { source, scale: 1.0, refine: 0, refine_where: None, periodic: Vec::new(), is_axisymmetric: false }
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

#[derive(Clone, Debug)]
pub enum Velocity {
    Given(Components),
    /// The diffusive flux of the variable with this name, times a factor.
    Flux {
        of: String,
        origin: Origin,
        times: Coefficient,
    },
}

impl Velocity {
    pub(super) fn coefficients(&self) -> &[Coefficient] {
        match self {
            Self::Given(components) => &components.values,
            Self::Flux { times, .. } => std::slice::from_ref(times),
        }
    }
}

/// The terms that `[equation]` or a `[[region]]` sets.
#[derive(Clone, Debug, Default)]
pub struct Equation {
    /// 1, 4 or 9 components.
    pub diffusivity: Option<Components>,
    pub velocity: Option<Velocity>,
    pub reaction: Option<Coefficient>,
    pub capacity: Option<Coefficient>,
    pub storage: Option<Coefficient>,
    pub source: Option<SourceTerm>,
    pub exact: Option<Coefficient>,
}

impl Equation {
    pub(super) fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        let source = if let Some(SourceTerm::Given(source)) = &self.source { Some(source) } else { None };
        let diffusivity = self.diffusivity.iter().flat_map(|components| &components.values);
        let components = diffusivity.chain(self.velocity.iter().flat_map(Velocity::coefficients));
        components.chain(&self.reaction).chain(&self.capacity).chain(&self.storage).chain(source).chain(&self.exact)
    }
}

#[derive(Clone, Debug)]
pub struct Region {
    pub name: String,
    pub selection: Selection,
    /// What it leaves out comes from the case's equation.
    pub equation: Equation,
}

/// A `[[boundary]]` entry, or the faces and the condition of an interface.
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
    /// One that no case file states, and no report lists.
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
            Condition::Supply(total) => vec![("supply", total)],
            Condition::Contact(conductance) => vec![("conductance", conductance)],
            Condition::Transfer { coefficient, ambient } => vec![("transfer", coefficient), ("ambient", ambient)],
        };
        data.extend(self.inflow.iter().map(|inflow| ("inflow", inflow)));
        data
    }

    pub(super) fn data_mut(&mut self) -> impl Iterator<Item = &mut Coefficient> {
        use Condition::{Contact, DiffusiveFlux, Supply, TotalFlux, Transfer, Value};
        let (first, second) = match &mut self.condition {
            Value(only) | TotalFlux(only) | DiffusiveFlux(only) | Supply(only) | Contact(only) => (only, None),
            Transfer { coefficient, ambient } => (coefficient, Some(ambient)),
        };
        [first].into_iter().chain(second).chain(&mut self.inflow)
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
    /// The total that enters. Once the faces are known, it becomes a diffusive flux.
    Supply(Coefficient),
    /// On an interface: the diffusive flux is this conductance times the jump of u.
    Contact(Coefficient),
}

/// A point or a vector as the case gives it, before the dimension is known.
pub type Coordinates = (Vec<f64>, Origin);

#[derive(Clone, Debug)]
pub struct Interface {
    /// One that only measures has a diffusive flux of zero.
    pub entry: Boundary,
    pub direction: Option<Components>,
}

#[derive(Clone, Debug)]
pub struct Supply {
    pub name: String,
    pub place: Place,
    /// In all.
    pub rate: Coefficient,
}

#[derive(Clone, Debug)]
pub enum Place {
    /// One point, or the ends of a segment.
    Points(Vec<Coordinates>),
    Cells(Selection),
}

/// All that a case says of one variable.
#[derive(Clone, Debug)]
pub struct Physics {
    /// `None` for that of `[equation]`.
    pub name: Option<String>,
    pub form: Form,
    pub bounds: Option<Interval>,
    pub equation: Equation,
    pub regions: Vec<Region>,
    pub boundaries: Vec<Boundary>,
    pub interfaces: Vec<Interface>,
    pub supplies: Vec<Supply>,
    pub initial: Coefficient,
    pub guess: Option<Coefficient>,
}

impl Physics {
    /// What formulas and results call it.
    pub fn symbol(&self) -> &str {
        self.name.as_deref().unwrap_or("u")
    }

    /// The dotted key of its table.
    pub fn table(&self) -> String {
        self.name.as_ref().map_or("equation".to_owned(), |name| format!("variable.{name}"))
    }

    /// That of one of its lists of entries.
    pub fn list(&self, list: &str) -> String {
        self.name.as_ref().map_or(list.to_owned(), |name| format!("variable.{name}.{list}"))
    }

    /// The boundaries and then the interfaces, which is how entries are numbered.
    pub fn entries(&self) -> impl Iterator<Item = &Boundary> + Clone {
        self.boundaries.iter().chain(self.interfaces.iter().map(|interface| &interface.entry))
    }

    pub fn entry(&self, number: usize) -> &Boundary {
        self.boundaries.get(number).unwrap_or_else(|| &self.interfaces[number - self.boundaries.len()].entry)
    }

    /// Its own equation, then those of its regions.
    pub(super) fn equations(&self) -> impl Iterator<Item = &Equation> + Clone {
        [&self.equation].into_iter().chain(self.regions.iter().map(|region| &region.equation))
    }

    /// The data of its entries and its supplies.
    pub(super) fn data(&self) -> impl Iterator<Item = &Coefficient> {
        let on_faces = self.entries().flat_map(Boundary::data).map(|(_, datum)| datum);
        on_faces.chain(self.supplies.iter().map(|supply| &supply.rate))
    }

    pub(super) fn data_mut(&mut self) -> impl Iterator<Item = &mut Coefficient> {
        let entries =
            self.boundaries.iter_mut().chain(self.interfaces.iter_mut().map(|interface| &mut interface.entry));
        entries.flat_map(Boundary::data_mut).chain(self.supplies.iter_mut().map(|supply| &mut supply.rate))
    }

    /// Whether a source is derived from the exact solution.
    pub fn is_manufactured(&self) -> bool {
        self.equations().any(|equation| matches!(equation.source, Some(SourceTerm::Manufactured(_))))
    }

    pub fn has_one_diffusivity(&self) -> bool {
        let mut given = self.equations().flat_map(|equation| &equation.diffusivity);
        given.next().is_some_and(|first| first.values.iter().all(|entry| !entry.expr.varies_in_space()))
            && given.next().is_none()
    }
}
