//! The sources and the boundary data on one actor's cells, evaluated again only if they depend on time.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::algebra::Table;
use crate::case::Coefficient;
use crate::expression::Variable;
use crate::hdg::{BoundaryData, BoundaryTerms, Coefficients, Congruence, Loads, State};
use crate::planning::Domain;

pub struct Forcing<'a> {
    /// The load of each cell; empty if no cell has a source.
    pub sources: Vec<f64>,
    /// For each of the domain's boundary faces.
    pub boundary: Vec<BoundaryData>,
    pub operator_changes: bool,
    sources_change: bool,
    boundary_changes: bool,
    /// Whether nothing has been evaluated yet.
    is_fresh: bool,
    /// For each class, whether its sources are yet to be evaluated at this time.
    pending: Vec<bool>,
    time: f64,
    /// The workspace, while the sources may change.
    loads: Option<Loads<'a>>,
    conditions: BoundaryTerms<'a>,
    /// The test functions of each class, if they will be needed again; otherwise room for one.
    weights: Vec<Table>,
}

impl<'a> Forcing<'a> {
    pub fn new(domain: &Domain<'a>) -> Self {
        let (problem, changes) = (domain.problem, |coefficient: &Coefficient| coefficient.expr.uses(Variable::T));
        let operator_changes = Congruence::new(problem).depends_on_time;
        let mut data = problem.case.boundaries.iter().flat_map(|boundary| boundary.condition.data());
        Self {
            sources_change: operator_changes || problem.materials.iter().any(|material| changes(&material.source)),
            boundary_changes: operator_changes || data.any(|(_, datum)| changes(datum)),
            operator_changes,
            sources: Vec::new(),
            boundary: Vec::new(),
            is_fresh: true,
            pending: Vec::new(),
            time: 0.0,
            loads: None,
            conditions: BoundaryTerms::new(problem, domain.element),
            weights: Vec::new(),
        }
    }

    /// Evaluates the boundary data, and leaves the sources pending.
    pub fn begin(&mut self, domain: &Domain<'a>, time: f64) -> Result<()> {
        let is_first = std::mem::take(&mut self.is_fresh);
        if is_first || self.boundary_changes {
            self.boundary.clear();
            for face in &domain.boundary {
                let cell = domain.cell(&domain.classes[face.class], face.cell);
                self.boundary.push(self.conditions.evaluate(cell, face.side, face.entry, State::at(time))?);
            }
        }
        if is_first || self.sources_change {
            self.sources.fill(0.0);
            (self.time, self.pending) = (time, vec![true; domain.classes.len()]);
        }
        Ok(())
    }

    /// Evaluates the sources of a class, if they are pending. Its coefficients may be at hand, `at` its first cell.
    pub fn load_class(
        &mut self,
        actor: &mut Actor,
        domain: &Domain<'a>,
        number: usize,
        at: Option<&Coefficients>,
    ) -> Result<()> {
        if !self.pending.get_mut(number).is_some_and(std::mem::take) {
            return Ok(());
        }
        let (class, size, state) = (&domain.classes[number], domain.element.cell.size(), State::at(self.time));
        let (first, keeps) = (domain.first_cell(class), self.sources_change && !self.operator_changes);
        let loads = self.loads.get_or_insert_with(|| Loads::new(domain.problem, domain.element));
        if !loads.has_source(first) {
            return Ok(());
        }
        self.weights.resize_with(if keeps { domain.classes.len() } else { 1 }, Table::default);
        let weights = &mut self.weights[if keeps { number } else { 0 }];
        match at {
            _ if keeps && weights.rows() > 0 => {}
            Some(at) => loads.test_functions_at(at, weights),
            None => loads.test_functions(first, state, weights)?,
        }
        self.sources.resize(domain.cells.len() * size, 0.0);
        let cells = class.cells.clone().zip(self.sources[class.cells.start * size..].chunks_exact_mut(size));
        for (cell, load) in cells {
            actor.progress()?;
            loads.add_source(domain.cell(class, cell), weights, state, load)?;
        }
        Ok(())
    }

    /// Evaluates all that is pending.
    pub fn finish(&mut self, actor: &mut Actor, domain: &Domain<'a>) -> Result<()> {
        for number in 0..self.pending.len() {
            self.load_class(actor, domain, number, None)?;
        }
        self.pending.clear();
        if !self.sources_change {
            (self.loads, self.weights) = Default::default();
        }
        Ok(())
    }

    /// A vector on all faces: the right-hand side of the boundary's equations on the free ones, and the value on the others.
    pub fn on_faces(&self, domain: &Domain) -> Vec<f64> {
        let mut values = domain.space.zeros();
        for (face, data) in domain.boundary.iter().zip(&self.boundary) {
            domain.space.scatter(&[domain.side(face)], &data.values, 1, &mut values);
        }
        values
    }

    /// Empty if there is no source.
    pub fn load(&self, size: usize, cell: usize) -> &[f64] {
        self.sources.get(cell * size..(cell + 1) * size).unwrap_or_default()
    }

    /// Takes loads away from those of the sources.
    pub fn subtract(&mut self, loads: &[f64]) {
        self.sources.resize(loads.len(), 0.0);
        self.sources.iter_mut().zip(loads).for_each(|(source, load)| *source -= load);
    }
}
