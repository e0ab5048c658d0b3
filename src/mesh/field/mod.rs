//! Fields that another program computed on its own mesh.

mod cell;
mod grid;
mod holding;
mod listing;
mod msh;
mod name;
mod search;
mod spread;
mod vtu;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use macrohdg_runtime::Actor;
use parking_lot::RwLock;

use super::input::Input;
use super::tree::Bounds;
use super::{Mesh, Point, vector};
use crate::expression::{External, Points, Variable};
use crate::{Error, Result};
use grid::Layout;
use holding::{Holding, Summary};
use vtu::Document;

/// An actor's cells may lie in several places, so it asks for data in so many boxes.
const BOXES: usize = 4;

/// Point or cell data from a VTU, PVTU or Gmsh file, as a function of position.
///
/// A case reads its formulas before its mesh. So all copies of a field, on all actors of a rank, share what is learnt
/// later.
#[derive(Clone)]
pub struct DataField {
    data: Arc<Data>,
    /// Set if this is the data's derivative along an axis.
    along: Option<usize>,
}

struct Data {
    input: Arc<Input>,
    /// `None` for a Gmsh file.
    document: Option<Arc<Document>>,
    name: String,
    components: usize,
    /// By rank. There are several if this process poses as a cluster.
    holdings: RwLock<BTreeMap<usize, Arc<Holding>>>,
    /// The z at which the data are sampled, if not at that of each point.
    plane: OnceLock<f64>,
}

impl DataField {
    /// Finds the field with this name and its components, and reads no data. Point data are preferred to cell data.
    pub fn open(path: &Path, name: &str) -> Result<DataField> {
        Self::of_input(Input::open(path, "data file")?, name)
    }

    pub(super) fn of_input(input: Input, name: &str) -> Result<DataField> {
        let (input, name) = (Arc::new(input), name.to_owned());
        let first = input.window().position(0, |byte| !byte.is_ascii_whitespace());
        let (document, components) = match input.bytes(first..first + 1)[..] {
            [b'<'] => {
                let document = Arc::new(Document::parse(input.clone()).map_err(|message| input.error(message))?);
                (Some(document.clone()), vtu::components(&document, &name).map_err(|message| input.error(message))?)
            }
            [b'$'] => (None, msh::components(&input, &name)?),
            _ => {
                return Err(input.error(format!("this is neither a VTU file nor a Gmsh file. {}", vtu::HOW_TO_CONVERT)));
            }
        };
        let data = Data { input, document, name, components, holdings: RwLock::default(), plane: OnceLock::new() };
        Ok(Self { data: Arc::new(data), along: None })
    }

    /// Collective. Reads the data, of which each rank keeps a share. With several ranks, there are values only after
    /// [`localise`](Self::localise).
    pub fn load(&self, actor: &mut Actor) -> Result<()> {
        let Data { input, document, name, components, plane, .. } = &*self.data;
        let listing = match document {
            Some(document) => vtu::read(actor, document, name)?,
            None => msh::read(actor, input, name)?,
        };
        if listing.components != *components {
            return Err(input.error(format_args!("\"{name}\" is not the same kind of array in all pieces")));
        }
        let mut has_higher_order = [f64::from(listing.has_higher_order)];
        actor.max(&mut has_higher_order)?;
        if actor.id() == 0 && has_higher_order == [1.0] {
            let path = input.path().display();
            crate::warnings::say(format_args!(
                "{path}: \"{name}\" is interpolated from the corners of the higher-order cells"
            ));
        }
        let holding = Holding::new(actor, input, listing)?;
        if holding.summary.dimension == 2 {
            plane.get_or_init(|| holding.summary.bounds.lower[2]);
        }
        self.keep(actor, holding)
    }

    /// Fits the loaded field, with its coordinates multiplied by `scale`, to the problem's mesh.
    ///
    /// A 2D problem takes the slice at its own z, or, if that misses data that are one cell thick, their middle plane.
    pub fn fit_to(&self, mesh: &Mesh, scale: f64) -> Result<()> {
        let summary = self.summary().ok_or_else(|| self.not_loaded())?;
        if mesh.dimension() > summary.dimension {
            let path = self.path().display();
            return Err(Error::input(format!("{path} has no volume cells, so it cannot give data to a 3D problem")));
        }
        if mesh.dimension() < summary.dimension {
            let (z, bounds) = (mesh.bounds()[0][2] / scale, summary.bounds);
            let misses = !(bounds.lower[2]..=bounds.upper[2]).contains(&z);
            self.data.plane.get_or_init(|| if misses && summary.is_one_cell_thick() { bounds.centre()[2] } else { z });
        }
        Ok(())
    }

    /// Collective. Brings each rank the data near its actors' cells, in place of those it had. The field must be
    /// fitted.
    pub fn localise(&self, actor: &mut Actor, mesh: &Mesh, scale: f64) -> Result<()> {
        let seen = |point: Point| self.sampled_at(point.map(|x| x / scale));
        let boxes = || {
            let cells = Vec::from_iter(mesh.cells());
            let around = |cells: &[_]| {
                let bounds = cells.iter().map(|&cell| mesh.map(cell).bounds()).fold(Bounds::EMPTY, Bounds::union);
                let bounds = Bounds::around([bounds.lower, bounds.upper].map(seen));
                bounds.widened(1e-3 * bounds.diagonal())
            };
            cells.chunks(cells.len().div_ceil(BOXES).max(1)).map(around).collect()
        };
        self.bring_near(actor, boxes)
    }

    /// Collective. The boxes are in the file's coordinates.
    pub(super) fn bring_near(&self, actor: &mut Actor, boxes: impl FnOnce() -> Vec<Bounds>) -> Result<()> {
        let holding = self.data.holdings.read().get(&actor.rank()).cloned().ok_or_else(|| self.not_loaded())?;
        let holding = holding.around(actor, boxes, self.axes())?;
        self.keep(actor, holding)
    }

    pub fn components(&self) -> usize {
        self.data.components
    }

    /// A checksum of the cells and the values, whichever way the file encodes them. `None` until they are loaded.
    pub fn checksum(&self) -> Option<u32> {
        self.summary().map(|summary| summary.checksum)
    }

    fn path(&self) -> &Path {
        self.data.input.path()
    }

    /// Collective within the rank.
    fn keep(&self, actor: &mut Actor, holding: Arc<Holding>) -> Result<()> {
        let rank = actor.rank();
        actor.share(|| Ok(self.data.holdings.write().insert(rank, holding)))?;
        Ok(())
    }

    fn summary(&self) -> Option<Summary> {
        self.data.holdings.read().values().next().map(|holding| holding.summary)
    }

    fn not_loaded(&self) -> Error {
        Error::other(format!("{self:?} is used before it is loaded"))
    }

    /// The data that serve a point, and a box in which they do.
    fn holding_at(&self, point: Point) -> Result<(Arc<Holding>, Bounds)> {
        let found =
            self.data.holdings.read().values().find_map(|held| held.cover(point).map(|cover| (held.clone(), cover)));
        found.ok_or_else(|| match self.summary() {
            Some(_) if point.iter().all(|x| x.is_finite()) => {
                Error::other(format!("{self:?} is needed at {point:?}, away from the cells of this rank"))
            }
            Some(summary) => self.far_outside(point, &summary),
            None => self.not_loaded(),
        })
    }

    fn axes(&self) -> usize {
        if self.data.plane.get().is_some() { 2 } else { 3 }
    }

    fn sampled_at(&self, [x, y, z]: Point) -> Point {
        [x, y, self.data.plane.get().copied().unwrap_or(z)]
    }

    #[cold]
    fn far_outside(&self, point: Point, &Summary { bounds, dimension, .. }: &Summary) -> Error {
        let [point, lower, upper] =
            [point, bounds.lower, bounds.upper].map(|point| vector::describe(&point[..dimension], bounds.diagonal()));
        Error::input(format!(
            "\"{}\" is needed at {point}, which is far outside the mesh of {}. That lies between {lower} and {upper}. \
             Both are in the file's units, which are taken for those of the mesh file. If they differ, give the field \
             its own factor, as in {{ file = ..., field = ..., scale = 1 }}",
            self.data.name,
            self.path().display()
        ))
    }
}

impl External for DataField {
    fn components(&self) -> usize {
        self.data.components
    }

    fn uses(&self, variable: Variable) -> bool {
        matches!(variable, Variable::X | Variable::Y) || (variable == Variable::Z && self.data.plane.get().is_none())
    }

    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()> {
        let ([x, y, z], count) = (points.x, points.count());
        let mut points = (0..count).map(|i| (i, self.sampled_at([x[i], y[i], z[i]]))).peekable();
        while let Some(&(_, first)) = points.peek() {
            let (holding, cover) = self.holding_at(first)?;
            let smooth = holding.summary.layout == Layout::Points && self.along.is_none();
            let mut walker = holding.search.walker(smooth, self.axes());
            while let Some((i, point)) = points.next_if(|&(_, point)| cover.contains(point)) {
                let (found, local) = walker.locate(point).ok_or_else(|| self.far_outside(point, &holding.summary))?;
                let weights = match self.along {
                    None => found.cell.weights(local),
                    Some(axis) => found.cell.weight_slopes(local, axis),
                };
                for component in 0..self.data.components {
                    out[component * count + i] = found.grid.combine(found.index, &weights, component);
                }
            }
        }
        Ok(())
    }

    /// Derivatives are taken within each cell. Those of cell data, and second ones, count as zero.
    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>> {
        let axis = (0..3).find(|&axis| Variable::axis(axis) == variable)?;
        let is_constant_in_cells = self.summary().is_some_and(|summary| summary.layout == Layout::Cells);
        let varies = self.uses(variable) && self.along.is_none() && !is_constant_in_cells;
        varies.then(|| Arc::new(Self { along: Some(axis), ..Self::clone(&self) }) as _)
    }
}

impl fmt::Debug for DataField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} of {}", self.data.name, self.path().display())?;
        self.along.map_or(Ok(()), |axis| write!(f, ", derived along axis {axis}"))
    }
}
