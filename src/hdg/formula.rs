//! Samples any formula of the state: inside cells, or where supplies enter.

use super::cell::{Cell, State};
use super::sampler::{Correction, Points, Sampler};
use crate::Result;
use crate::algebra::{Pack, Table};
use crate::case::{Coefficient, Material, Problem, Spot};
use crate::element::MacroElement;

/// A formula for each material that has one.
pub struct CellFormula<'a> {
    element: &'a MacroElement,
    samplers: Vec<Option<Sampler>>,
    points: Points,
    samples: Table,
}

impl<'a> CellFormula<'a> {
    pub fn new(
        problem: &Problem,
        element: &'a MacroElement,
        formula: impl Fn(&Material) -> Option<Coefficient>,
    ) -> Self {
        let sampler = |material| Some(Sampler::new(element.dimension(), &[&formula(material)?], &[]));
        Self {
            element,
            samplers: problem.materials.iter().map(sampler).collect(),
            points: Points::default(),
            samples: Table::default(),
        }
    }

    /// At a cell's quadrature points; empty if its material has none.
    pub fn sample(&mut self, cell: Cell, state: State) -> Result<&[Pack]> {
        let Some(sampler) = &mut self.samplers[cell.material()] else { return Ok(&[]) };
        let points = self.points.place_inside(self.element, (cell, &cell.mapping(self.element)), state);
        sampler.sample(points, state.time, &mut self.samples)?;
        Ok(self.samples.row(0))
    }

    pub fn integrate(&mut self, cell: Cell, state: State) -> Result<f64> {
        self.integrate_corrected(cell, state, Correction::default())
    }

    /// With what the usual rule misses.
    pub fn integrate_corrected(&mut self, cell: Cell, state: State, detail: Correction) -> Result<f64> {
        if self.sample(cell, state)?.is_empty() {
            return Ok(0.0);
        }
        detail.apply_inside(self.element, &mut self.samples);
        Ok(self
            .samples
            .row(0)
            .iter()
            .zip(cell.weights(self.element))
            .map(|(&value, weight)| (value * weight).sum())
            .sum())
    }
}

/// The rates of the supplies at points and along segments. They are tested with the plain w, so that a constant survives a well.
pub struct PointSupplies<'a> {
    element: &'a MacroElement,
    rates: Vec<Sampler>,
    points: Points,
    samples: Table,
}

impl<'a> PointSupplies<'a> {
    /// With a variable, it has the rates' derivatives with respect to that instead.
    pub fn new(problem: &Problem, element: &'a MacroElement, variable: Option<usize>) -> Self {
        let rates = problem.physics.supplies.iter().map(|supply| match variable {
            Some(variable) => Sampler::derivatives([&supply.rate.expr].into_iter(), variable),
            None => Sampler::new(element.dimension(), &[&supply.rate], &[]),
        });
        Self { element, rates: rates.collect(), points: Points::default(), samples: Table::default() }
    }

    /// Gives `take` each spot in a cell with its share of the rate, its sub-element, and the shape functions there.
    pub fn each(&mut self, cell: Cell, state: State, mut take: impl FnMut(&Spot, f64, usize, &[f64])) -> Result<()> {
        let space = &self.element.cell;
        for spot in state.spots_in(cell) {
            let sub = space.locate(spot.place);
            let shape = space.basis.tabulate(&[space.within(sub, spot.place)], &[]);
            self.points.clear();
            self.points
                .x
                .iter_mut()
                .zip(cell.mesh.map(cell.id).point(spot.place))
                .for_each(|(packs, x)| packs.push(Pack::splat(x)));
            self.points.add_state(self.element, (cell, state), sub, &shape.along_lanes());
            self.rates[spot.supply].sample(&self.points, state.time, &mut self.samples)?;
            take(spot, spot.share * self.samples[(0, 0)], sub, shape.values(0));
        }
        Ok(())
    }

    /// Adds `factor` times their load on a cell, and gives their total.
    pub fn add_load(&mut self, cell: Cell, state: State, factor: f64, load: &mut [f64]) -> Result<f64> {
        let (space, mut total) = (&self.element.cell, 0.0);
        self.each(cell, state, |_, rate, sub, shape| {
            space
                .sub_nodes(sub)
                .iter()
                .zip(shape)
                .for_each(|(&node, value)| load[node as usize] += factor * rate * value);
            total += rate;
        })?;
        Ok(total)
    }
}
