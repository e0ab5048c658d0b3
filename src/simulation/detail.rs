//! Finds what the usual quadrature would miss of a formula, on all actors together.
//!
//! How finely a piece is split depends on its share of the whole. So a large heater costs next to nothing, and a small
//! one gets its total to a few parts in a thousand.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::case::{Coefficient, Origin};
use crate::element::Space;
use crate::expression::{Bound, Enclosure, Expr, Interval, Patch, Timeline};
use crate::hdg::{Correction, Projections, SCATTERED_POINTS, Subdivision, Support};
use crate::planning::Domain;

/// A piece is split if the formula's bound leaves this share of the total in doubt.
const DOUBT: f64 = 1e-4;
/// While the total is not known, a round splits only pieces with this share of the largest doubt.
const WORST: f64 = 1e-3;
/// If all pieces together leave more in doubt, the errors of a fixed rule could add up to half a percent.
const MOST_FOR_A_RULE: f64 = 0.03;
/// More are not split. That is enough for a sheet across a cube that is 10,000 times as wide.
const MOST_PIECES: f64 = 5e5;
/// The likely error of the total, above which the user hears of it.
const LARGEST_ERROR: f64 = 0.01;

/// One formula on some cells or boundary faces.
pub struct Detail {
    /// The first formula, apart from its factor in time, and any that are integrated with it.
    shapes: Vec<Expr>,
    factor: Expr,
    timeline: Timeline,
    enclosure: Enclosure,
    origin: Origin,
    /// The time for which the shapes were last projected.
    projected: Option<f64>,
    projections: Projections,
    scale: f64,
    has_warned: bool,
    /// Multiplies the doubt that may be left, and divides the pieces.
    coarseness: f64,
}

impl Detail {
    /// Of the terms that use no variable. With a `companion`, both become means, of which the first keeps its sign.
    pub fn new(coefficient: &Coefficient, companion: Option<Expr>) -> Self {
        let formula =
            if coefficient.is_manufactured() { Expr::constant(0.0) } else { coefficient.expr.without_state() };
        let [factor, shape] = if companion.is_some() { [1.0.into(), formula] } else { formula.separate_time() };
        let shapes = Vec::from_iter([shape].into_iter().chain(companion));
        Self {
            timeline: Timeline::new(&shapes),
            enclosure: Enclosure::compile(&shapes[..1]),
            origin: coefficient.origin.clone(),
            projected: None,
            projections: Projections::default(),
            scale: 1.0,
            has_warned: false,
            coarseness: 1.0,
            shapes,
            factor,
        }
    }

    /// For a formula that is only looked at.
    pub fn silent(self) -> Self {
        Self { has_warned: true, ..self }
    }

    /// For a total that need only have its first digit.
    pub fn coarse(self) -> Self {
        Self { coarseness: 10.0, ..self }
    }

    /// Of the first formula on the whole mesh, apart from its factor in time.
    pub fn bound(&mut self, domain: &Domain, time: f64) -> Result<Bound> {
        self.enclosure.bound(&Patch::of_box(domain.mesh.bounds(), Interval::point(time), domain.elements_across))
    }

    /// Collective. On the cells of one material, or on all, by their places.
    pub fn update_cells(&mut self, actor: &mut Actor, domain: &Domain, label: Option<usize>, time: f64) -> Result<()> {
        let cells = domain.each_cell().enumerate();
        let cells = cells.filter(|(_, cell)| label.is_none_or(|label| domain.mesh.cell_label(cell.id) == label));
        self.update(actor, (domain, &domain.element.cell), cells.map(|(key, cell)| (key, cell.support())), time)
    }

    /// Collective. `supports` are this actor's, each with its key, and `space` is theirs.
    pub fn update(
        &mut self,
        actor: &mut Actor,
        (domain, space): (&Domain, &Space),
        supports: impl Iterator<Item = (usize, Support)>,
        time: f64,
    ) -> Result<()> {
        self.scale = self.factor.at_time(time);
        if self.projected.replace(time).is_some_and(|then| !self.timeline.differs([then, time])) {
            return Ok(());
        }
        self.projections.clear();
        if self.bound(domain, time)?.is_smooth() {
            return Ok(());
        }
        let (allowed, most_pieces) = (DOUBT * self.coarseness, MOST_PIECES / self.coarseness);
        let mut subdivision = Subdivision::new(space, &self.shapes, time);
        for (key, support) in supports {
            actor.progress()?;
            subdivision.add(key, support)?;
        }
        let (size, doubt, largest) = loop {
            let own = subdivision.totals();
            let (mut sums, mut most) = ([own.size, own.doubt, own.pieces], [own.open_doubt, own.largest_doubt]);
            actor.sum(&mut sums)?;
            actor.max(&mut most)?;
            let ([size, doubt, pieces], [open, largest]) = (sums, most);
            if open <= allowed * size || pieces > most_pieces {
                break (size, doubt, largest);
            }
            subdivision.split((allowed * size).max(WORST * open))?;
        };
        let scattered_above = if doubt > MOST_FOR_A_RULE * size { allowed * size } else { f64::INFINITY };
        self.projections = subdivision.finish(scattered_above, self.shapes.len() > 1)?;

        // The variance of the scattered points is at most the largest doubt times the size, over their number.
        let is_unresolved = largest > LARGEST_ERROR.powi(2) * SCATTERED_POINTS as f64 * size;
        if is_unresolved && !std::mem::replace(&mut self.has_warned, true) && actor.id() == 0 {
            self.origin.warn(
                "it is too narrow or too singular to integrate, so its total may be wrong by more than 1%. Make it wider, \
                 or refine the mesh there",
            );
        }
        Ok(())
    }

    /// For the support with this key.
    pub fn on(&self, key: usize) -> Correction<'_> {
        Correction { scale: self.scale, subs: self.projections.get(&key).map_or(&[], Vec::as_slice) }
    }
}
