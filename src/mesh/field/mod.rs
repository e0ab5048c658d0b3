//! Fields that another program computed on its own mesh.

mod cell;
mod faceted;
mod grid;
mod holding;
mod listing;
mod mapped;
mod msh;
mod search;
mod series;
mod vtk;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use macrohdg_runtime::Actor;
use parking_lot::RwLock;

use super::input::Input;
use super::tree::Bounds;
use super::{Mesh, Point, vector};
use crate::expression::{External, Lookup, Points, Variable};
use crate::rendezvous::barrier;
use crate::{Error, Result};
use grid::Layout;
use holding::{Holding, Summary};
use series::Series;
pub use series::Wanted;

/// An actor's cells may lie in several places, so it asks for data in so many boxes.
const BOXES: usize = 4;

/// Point or cell data from a VTK or Gmsh file, as a function of position, and of time if that is a series.
///
/// A case reads its formulas before its mesh. So all copies of a field, on all actors of a rank, share what is learnt
/// later.
#[derive(Clone)]
pub struct DataField {
    data: Arc<Data>,
    /// Set if this is the data's derivative along an axis, or in time.
    along: Option<usize>,
    is_rate: bool,
}

struct Data {
    series: Series,
    /// By snapshot and rank. There are several ranks if this process poses as a cluster.
    holdings: RwLock<BTreeMap<(usize, usize), Arc<Holding>>>,
    /// The z at which the data are sampled, if not at that of each point.
    plane: OnceLock<f64>,
}

impl DataField {
    /// Finds the field and its components, and reads no data.
    pub fn open(path: &Path, wanted: Wanted) -> Result<DataField> {
        Self::of_input(Input::open(path, "data file")?, wanted)
    }

    pub(super) fn of_input(input: Input, wanted: Wanted) -> Result<DataField> {
        let data =
            Data { series: Series::open(input.into(), wanted)?, holdings: RwLock::default(), plane: OnceLock::new() };
        Ok(Self { data: Arc::new(data), along: None, is_rate: false })
    }

    /// Collective. Reads the snapshots that these spans of time need, and drops all others. Each rank keeps a share of the
    /// data. Says whether any are new: with several ranks, those have values only after [`localise`](Self::localise).
    pub fn hold(&self, actor: &mut Actor, spans: &[[f64; 2]]) -> Result<bool> {
        let (Data { series, holdings, plane }, rank) = (&*self.data, actor.rank());
        let (held, needed) = (self.held(rank), BTreeSet::from_iter(spans.iter().flat_map(|&span| series.needed(span))));
        let new = Vec::from_iter(needed.iter().copied().filter(|snapshot| held.iter().all(|held| held.0 != *snapshot)));
        if new.is_empty() {
            return Ok(false);
        }
        // Others may still be using what is to go.
        barrier(actor)?;
        actor.share(|| {
            holdings.write().retain(|&(snapshot, own), _| own != rank || needed.contains(&snapshot));
            Ok(())
        })?;
        for snapshot in new {
            let listing = series.read(actor, snapshot)?;
            let holding = Holding::new(actor, &series.input, listing)?;
            if holding.summary.dimension == 2 {
                plane.get_or_init(|| holding.summary.bounds.lower[2]);
            }
            self.keep(actor, snapshot, holding)?;
        }
        Ok(true)
    }

    fn held(&self, rank: usize) -> Vec<(usize, Arc<Holding>)> {
        let holdings = self.data.holdings.read();
        holdings.iter().filter(|(key, _)| key.1 == rank).map(|(key, holding)| (key.0, holding.clone())).collect()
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
    pub(super) fn bring_near(&self, actor: &mut Actor, boxes: impl Fn() -> Vec<Bounds>) -> Result<()> {
        for (snapshot, holding) in self.held(actor.rank()) {
            let holding = holding.around(actor, &boxes, self.axes())?;
            self.keep(actor, snapshot, holding)?;
        }
        Ok(())
    }

    pub fn components(&self) -> usize {
        self.data.series.components
    }

    /// A checksum of the first cells and values, whichever way the file encodes them. `None` until they are loaded.
    pub fn checksum(&self) -> Option<u32> {
        self.summary().map(|summary| summary.checksum)
    }

    fn path(&self) -> &Path {
        self.data.series.input.path()
    }

    /// Collective within the rank.
    fn keep(&self, actor: &mut Actor, snapshot: usize, holding: Arc<Holding>) -> Result<()> {
        let rank = actor.rank();
        actor.share(|| Ok(self.data.holdings.write().insert((snapshot, rank), holding)))?;
        Ok(())
    }

    fn summary(&self) -> Option<Summary> {
        self.data.holdings.read().values().next().map(|holding| holding.summary)
    }

    fn not_loaded(&self) -> Error {
        Error::other(format!("{self:?} is used before it is loaded"))
    }

    /// The data that serve a point, and a box in which they do.
    fn holding_at(&self, snapshot: usize, point: Point) -> Result<(Arc<Holding>, Bounds)> {
        let holdings = self.data.holdings.read();
        let mut all = holdings.range((snapshot, 0)..(snapshot + 1, 0)).map(|(_, held)| held);
        let summary = all.clone().next().map(|held| held.summary);
        all.find_map(|held| held.cover(point).map(|cover| (held.clone(), cover))).ok_or_else(|| match summary {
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
            self.data.series.wanted.name,
            self.path().display()
        ))
    }
}

impl External for DataField {
    fn components(&self) -> usize {
        self.data.series.components
    }

    fn uses(&self, variable: Variable) -> bool {
        match variable {
            Variable::Z => self.data.plane.get().is_none(),
            Variable::T => self.data.series.varies(),
            _ => matches!(variable, Variable::X | Variable::Y),
        }
    }

    fn clock(&self) -> Option<Lookup> {
        Some(self.data.series.position())
    }

    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()> {
        let ([x, y, z], count, mut weights) = (points.x, points.count(), Vec::new());
        out.fill(0.0);
        for (snapshot, share) in self.data.series.weights(points.time, self.is_rate) {
            let mut points = (0..count).map(|i| (i, self.sampled_at([x[i], y[i], z[i]]))).peekable();
            while let Some(&(_, first)) = points.peek() {
                let (holding, cover) = self.holding_at(snapshot, first)?;
                let mut walker = holding.search.walker(self.axes());
                while let Some((i, point)) = points.next_if(|&(_, point)| cover.contains(point)) {
                    let (found, local) =
                        walker.locate(point).ok_or_else(|| self.far_outside(point, &holding.summary))?;
                    found.cell.weights(local, self.along, &mut weights);
                    for component in 0..self.components() {
                        out[component * count + i] += share * found.grid.combine(found.index, &weights, component);
                    }
                }
            }
        }
        Ok(())
    }

    /// Derivatives are taken within each cell. Those of cell data, and second ones, count as zero.
    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>> {
        let along = (0..3).find(|&axis| Variable::axis(axis) == variable);
        let is_constant_in_cells = self.summary().is_some_and(|summary| summary.layout == Layout::Cells);
        let varies = if along.is_some() { self.along.is_none() && !is_constant_in_cells } else { !self.is_rate };
        let derived =
            Self { data: self.data.clone(), along: along.or(self.along), is_rate: self.is_rate || along.is_none() };
        (varies && self.uses(variable)).then(|| Arc::new(derived) as _)
    }
}

impl fmt::Debug for DataField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} of {}", self.data.series.wanted.name, self.path().display())?;
        self.along.map_or(Ok(()), |axis| write!(f, ", derived along axis {axis}"))
    }
}
