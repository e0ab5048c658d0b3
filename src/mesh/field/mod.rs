//! Fields that another program computed on its own mesh.

mod cell;
mod grid;
mod msh;
mod name;
mod search;
mod vtu;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::{Mesh, Point, input, vector};
use crate::expression::{External, Points, Variable};
use crate::{Error, Result};
use grid::{Grid, Layout};
use search::Search;

/// Point or cell data from a VTU, PVTU or Gmsh file, as a function of position.
#[derive(Clone)]
pub struct DataField {
    data: Arc<Data>,
    /// Set if this is the data's derivative along an axis.
    along: Option<usize>,
}

struct Data {
    path: PathBuf,
    name: String,
    checksum: u32,
    search: Search,
    /// The z at which the data are sampled, if not at that of each point.
    plane: OnceLock<f64>,
}

impl DataField {
    /// Reads the field with this name. Point data are preferred to cell data of the same name.
    pub fn read(path: &Path, name: &str) -> Result<DataField> {
        Self::parse(path, &input::read(path, "data file")?, name)
    }

    pub(super) fn parse(path: &Path, bytes: &[u8], name: &str) -> Result<DataField> {
        let bytes = input::recoded(bytes);
        let in_file = |message: String| Error::input(format!("{}: {message}", path.display()));
        let grid = match bytes.trim_ascii_start().first() {
            Some(b'<') => vtu::read(path, &bytes, name).map_err(in_file)?,
            Some(b'$') => msh::read(path, &bytes, name)?,
            _ => return Err(in_file(format!("this is neither a VTU file nor a Gmsh file. {}", vtu::HOW_TO_CONVERT))),
        };
        if grid.has_higher_order {
            tracing::warn!("{}: \"{name}\" is interpolated from the corners of the higher-order cells", path.display());
        }
        let (checksum, search) = (grid.checksum(), Search::new(grid).map_err(in_file)?);
        let plane = if search.dimension() == 2 { search.bounds().lower[2].into() } else { OnceLock::new() };
        let data = Data { path: path.to_owned(), name: name.to_owned(), checksum, search, plane };
        Ok(Self { data: Arc::new(data), along: None })
    }

    /// Fits the field, with its coordinates multiplied by `scale`, to the problem's mesh. A case reads its formulas
    /// before its mesh, so this also changes the copies that they already hold.
    ///
    /// A 2D problem takes the slice at its own z, or, if that misses data that are one cell thick, their middle plane.
    pub fn fit_to(&self, mesh: &Mesh, scale: f64) -> Result<()> {
        let search = &self.data.search;
        if mesh.dimension() > search.dimension() {
            let path = self.data.path.display();
            return Err(Error::input(format!("{path} has no volume cells, so it cannot give data to a 3D problem")));
        }
        let (z, bounds) = (mesh.vertex(0)[2] / scale, search.bounds());
        if mesh.dimension() < search.dimension() {
            let misses = !(bounds.lower[2]..=bounds.upper[2]).contains(&z);
            self.data.plane.get_or_init(|| if misses && search.is_one_cell_thick() { bounds.centre()[2] } else { z });
        }
        Ok(())
    }

    pub fn components(&self) -> usize {
        self.grid().components
    }

    /// A checksum of the cells and the values, whichever way the file encodes them.
    pub fn checksum(&self) -> u32 {
        self.data.checksum
    }

    fn grid(&self) -> &Grid {
        self.data.search.grid()
    }

    #[cold]
    fn far_outside(&self, point: Point) -> Error {
        let (bounds, dimension) = (self.data.search.bounds(), self.data.search.dimension());
        let [point, lower, upper] =
            [point, bounds.lower, bounds.upper].map(|point| vector::describe(&point[..dimension], bounds.diagonal()));
        Error::input(format!(
            "\"{}\" is needed at {point}, which is far outside the mesh of {}. That lies between {lower} and {upper}. \
             Both are in the file's units, which are taken for those of the mesh file. If they differ, give the field \
             its own factor, as in {{ file = ..., field = ..., scale = 1 }}",
            self.data.name,
            self.data.path.display()
        ))
    }
}

impl External for DataField {
    fn components(&self) -> usize {
        self.grid().components
    }

    fn uses(&self, variable: Variable) -> bool {
        matches!(variable, Variable::X | Variable::Y) || (variable == Variable::Z && self.data.plane.get().is_none())
    }

    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()> {
        let ([x, y, z], grid, plane) = (points.x, self.grid(), self.data.plane.get().copied());
        let smooth = grid.layout == Layout::Points && self.along.is_none();
        let mut walker = self.data.search.walker(smooth, plane.is_some());
        for i in 0..x.len() {
            let point = [x[i], y[i], plane.unwrap_or(z[i])];
            let (index, cell, local) = walker.locate(point).ok_or_else(|| self.far_outside(point))?;
            let weights = match self.along {
                None => cell.weights(local),
                Some(axis) => cell.weight_slopes(local, axis),
            };
            for component in 0..grid.components {
                out[component * x.len() + i] = grid.combine(index, &weights, component);
            }
        }
        Ok(())
    }

    /// Derivatives are taken within each cell. Those of cell data, and second ones, count as zero.
    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>> {
        let axis = (0..3).find(|&axis| Variable::axis(axis) == variable)?;
        let varies = self.uses(variable) && self.along.is_none() && self.grid().layout != Layout::Cells;
        varies.then(|| Arc::new(Self { along: Some(axis), ..Self::clone(&self) }) as _)
    }
}

impl fmt::Debug for DataField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} of {}", self.data.name, self.data.path.display())?;
        self.along.map_or(Ok(()), |axis| write!(f, ", derived along axis {axis}"))
    }
}
