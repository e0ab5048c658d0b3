//! One grid in a VTK file: its counts, its arrays, and how these describe its cells.

use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::array::{Array, Storage};
use super::fault::Result;
use crate::mesh::Point;
use crate::mesh::name::{Support, choose_name};

#[derive(Default)]
pub struct Piece {
    pub point_count: usize,
    pub cell_count: usize,
    pub arrays: Vec<Array>,
    pub topology: Topology,
    /// In a file that lists others: the one that holds the piece, the name of its block, and its time.
    pub source: Option<String>,
    pub name: Option<String>,
    pub time: Option<f64>,
    /// Its place among those of its time, if the list gives one.
    pub part: Option<String>,
    /// What has been derived together with another array, and not yet taken.
    pub derived: Mutex<FxHashMap<String, Vec<f64>>>,
}

/// All but the first are brought into its form, by one actor.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Topology {
    /// Types, offsets and connectivity.
    #[default]
    Plain,
    /// With the faces of polyhedra in further arrays.
    Faces,
    /// A legacy file's, in which a polyhedron has its faces in place of its points.
    Streams,
    /// PolyData, with so many cells in each of [`Self::LISTS`].
    Surface([usize; 4]),
    Lattice(Lattice),
}

impl Topology {
    pub const LISTS: [&str; 4] = ["Verts", "Lines", "Polys", "Strips"];
}

/// A structured grid. Its points are evenly spaced, unless it has arrays for them.
#[derive(Clone, Copy, PartialEq)]
pub struct Lattice {
    /// In points.
    pub sizes: [usize; 3],
    pub origin: Point,
    pub steps: [Point; 3],
}

impl Default for Lattice {
    fn default() -> Self {
        Self { sizes: [0; 3], origin: [0.0; 3], steps: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]] }
    }
}

/// Stand for the arrays of a plain piece, where those have to be derived.
static DERIVED: LazyLock<[Array; 4]> = LazyLock::new(|| {
    ["types", "offsets", "connectivity", "Points"].map(|name| Array {
        parent: "Cells".into(),
        name: name.into(),
        number_type: String::new(),
        components: 1,
        storage: Storage::Derived,
        content: Vec::new(),
        length: None,
    })
});

impl Piece {
    pub fn set_lattice(&mut self, lattice: Lattice) {
        let cells = lattice.sizes.into_iter().filter(|&size| size != 1).map(|size| size.saturating_sub(1));
        self.point_count = lattice.sizes.into_iter().fold(1, usize::saturating_mul);
        self.cell_count = if cells.clone().count() < 2 { 0 } else { cells.fold(1, usize::saturating_mul) };
        self.topology = Topology::Lattice(lattice);
    }

    /// The field with this name. Unless its `support` is given, point data are preferred to cell data.
    pub fn field(&self, name: &str, support: Option<Support>) -> Result<&Array> {
        let fields = || self.arrays.iter().filter(|array| array.support().is_some());
        let name = choose_name(name, fields().map(|array| array.name.as_str()))?;
        let fits =
            |array: &&Array| array.name == name && support.is_none_or(|support| array.support() == Some(support));
        let field = fields().filter(fits).min_by_key(|array| array.support()).ok_or_else(|| Support::lacks(name))?;
        match field.components {
            1..=9 => Ok(field),
            other => Err(format!("\"{name}\" has {other} components, and a coefficient has from 1 to 9")),
        }
    }

    /// The first array in an element, with the name if one is given.
    pub fn array(&self, parent: &str, name: Option<&str>) -> Result<&Array> {
        let found =
            self.arrays.iter().find(|array| array.parent == parent && name.is_none_or(|name| array.name == name));
        found.ok_or_else(|| format!("<{parent}> lacks its array {}", name.unwrap_or("of coordinates")))
    }

    /// One of the three arrays that a plain piece has for its cells.
    pub fn cells(&self, name: &str) -> Result<&Array> {
        let derived = DERIVED.iter().find(|array| array.name == name && self.topology != Topology::Plain);
        derived.map_or_else(|| self.array("Cells", Some(name)), Ok)
    }

    pub fn points(&self) -> Result<&Array> {
        let is_lattice = matches!(self.topology, Topology::Lattice(_));
        self.array("Points", None).or_else(|lack| if is_lattice { Ok(&DERIVED[3]) } else { Err(lack) })
    }
}
