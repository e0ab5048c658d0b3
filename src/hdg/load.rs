//! Moments of the source against the SUPG test functions, and the projection of the initial state.

use super::cell::{Cell, State};
use super::coefficients::Coefficients;
use super::point::VolumePoint;
use super::projector::Projector;
use super::sampler::{Correction, Points, Sampler};
use super::stabilisation::tau_supg;
use super::terms;
use super::values::{add_tested, stacked};
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch};
use crate::case::{Coefficient, Problem};
use crate::element::MacroElement;

/// One actor's workspace.
pub struct Loads<'a> {
    coefficients: Coefficients<'a>,
    /// `None` where the source is zero.
    sources: Vec<Option<Sampler>>,
    /// φ and its first derivatives at the padded points, one below the other; and φ alone.
    stacked: [Table; 2],
    points: Points,
    samples: Table,
    weighted: Table,
    moments: Table,
}

impl<'a> Loads<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        let sampler =
            |source: &Coefficient| (!source.expr.is_zero()).then(|| Sampler::new(element.dimension(), &[source], &[]));
        let stacked = [1 + element.dimension(), 1].map(|parts| stacked(element, parts));
        let sources = problem.materials.iter().map(|material| sampler(&material.source)).collect();
        let (points, samples, weighted, moments) = Default::default();
        Self { coefficients: Coefficients::new(problem, element), sources, stacked, points, samples, weighted, moments }
    }

    /// Whether a cell's material has a source.
    pub fn has_source(&self, cell: Cell) -> bool {
        self.sources[cell.material()].is_some()
    }

    /// Adds (f, w + τₛ a·∇w) on a cell, with the test functions of one that is congruent to it.
    pub fn add_source(
        &mut self,
        cell: Cell,
        weights: &Table,
        (state, detail): (State, Correction),
        load: &mut [f64],
    ) -> Result<()> {
        let element = self.coefficients.element;
        if let Some(source) = &mut self.sources[cell.material()] {
            let points = self.points.place_inside(element, (cell, &cell.mapping(element)), state);
            source.sample(points, state.time, &mut self.samples)?;
            detail.apply_inside(element, &mut self.samples);
            self.add_moments(weights, load);
        }
        Ok(())
    }

    /// Adds the load of the source f = 1.
    pub fn add_unit_source(&mut self, cell: Cell, state: State, load: &mut [f64]) -> Result<()> {
        let mut weights = Table::default();
        self.test_functions(cell, state, &mut weights)?;
        self.samples = Table::from_fn(1, self.coefficients.element.volume.packs() * LANES, |_, _| 1.0);
        self.add_moments(&weights, load);
        Ok(())
    }

    /// Adds ∫ c φ for each node.
    pub fn add_capacity(&mut self, cell: Cell, state: State, sums: &mut [f64]) -> Result<()> {
        self.coefficients.evaluate(cell, state)?;
        let MacroElement { cell: space, volume, shape, .. } = self.coefficients.element;
        for (sub, k) in (0..space.subs.len()).flat_map(|sub| (0..volume.weights.len()).map(move |k| (sub, k))) {
            let at = VolumePoint::new(&self.coefficients, sub, k);
            super::integrator::add_moments(&shape.value, k, at.weight * at.capacity, space.sub_nodes(sub), sums);
        }
        Ok(())
    }

    /// The L2 projection of a function at time zero on each of these cells, in the reference measure.
    pub fn project<'c>(
        &mut self,
        function: &Coefficient,
        cells: impl Iterator<Item = (Cell<'c>, Correction<'c>)>,
    ) -> Result<Vec<f64>> {
        let (element, space) = (self.coefficients.element, &self.coefficients.element.cell);
        let weights = crate::algebra::flat(&element.volume.weights);
        let plain = Table::from_fn(space.subs.len(), weights.len(), |_, point| weights[point]);
        let mut projector = Projector::new(space, &element.shape.value, weights);
        let (mut sampler, mut projections) = (Sampler::new(element.dimension(), &[function], &[]), Vec::new());
        for (cell, detail) in cells {
            sampler.sample(self.points.place(&cell.mapping(element), &element.volume), 0.0, &mut self.samples)?;
            detail.apply_inside(element, &mut self.samples);
            let mut moments = vec![0.0; space.size()];
            self.add_moments(&plain, &mut moments);
            projector.solve(&mut moments);
            projections.extend(moments);
        }
        Ok(projections)
    }

    /// The test functions of a cell: a row for each sub-element, with weights for φ and its derivatives at each point.
    pub fn test_functions(&mut self, cell: Cell, state: State, weights: &mut Table) -> Result<()> {
        self.coefficients.evaluate(cell, state)?;
        tabulate_test_functions(&self.coefficients, &self.stacked, weights);
        Ok(())
    }

    /// The same for the cell that these coefficients have evaluated.
    pub fn test_functions_at(&self, coefficients: &Coefficients, weights: &mut Table) {
        tabulate_test_functions(coefficients, &self.stacked, weights);
    }

    fn add_moments(&mut self, weights: &Table, load: &mut [f64]) {
        let Self { samples, weighted, moments, stacked, coefficients, .. } = self;
        let (space, packs) = (&coefficients.element.cell, coefficients.element.volume.weights.len());
        weighted.reshape(weights.rows(), weights.columns());
        dispatch!(|_simd| for (sub, samples) in samples.packs().chunks_exact(packs).enumerate() {
            let parts = weighted.row_mut(sub).chunks_exact_mut(packs).zip(weights.row(sub).chunks_exact(packs));
            for (products, weights) in parts {
                for ((product, &weight), &sample) in products.iter_mut().zip(weights).zip(samples) {
                    *product = weight * sample;
                }
            }
        });
        add_tested(space, [weighted, &stacked[usize::from(weights.width() == packs)]], moments, load);
    }
}

fn tabulate_test_functions(coefficients: &Coefficients, stacked: &[Table; 2], weights: &mut Table) {
    let (element, discretization) = (coefficients.element, &coefficients.problem.case.discretization);
    let (stabilised, packs) = (coefficients.properties.advects && discretization.supg, element.volume.weights.len());
    weights.reshape(element.cell.subs.len(), stacked[usize::from(!stabilised)].rows());
    dispatch!(|_simd| for sub in 0..weights.rows() {
        for k in 0..packs {
            let at = VolumePoint::new(coefficients, sub, k);
            let tau_supg = if stabilised { tau_supg(&at, discretization) } else { Pack::ZERO };
            let terms::Operator { value, gradient: [d0, d1, d2], .. } = terms::source(&at, tau_supg);
            for (part, factor) in weights.row_mut(sub).chunks_exact_mut(packs).zip([value, d0, d1, d2]) {
                part[k] = factor;
            }
        }
    });
}
