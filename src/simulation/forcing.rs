//! The sources and the boundary data on one actor's cells, evaluated again only when they have changed.

use macrohdg_runtime::Actor;

use super::detail::Detail;
use crate::Result;
use crate::algebra::Table;
use crate::case::{Boundary, Condition};
use crate::expression::Timeline;
use crate::hdg::{
    BoundaryData, BoundaryTerms, Coefficients, Congruence, Correction, Loads, PointSupplies, boundary_formulas,
};
use crate::planning::{BoundaryFace, Domain};

pub struct Forcing<'a> {
    /// The load of each cell; empty if no cell has a source.
    pub sources: Vec<f64>,
    /// For each of the domain's boundary faces.
    pub boundary: Vec<BoundaryData>,
    pub interfaces: Vec<BoundaryData>,
    /// How the operator, the sources and the boundary data depend on time.
    pub operator_timeline: Timeline,
    source_timeline: Timeline,
    boundary_timeline: Timeline,
    /// For each material's source, and for each formula of each boundary entry.
    source_details: Vec<Detail>,
    boundary_details: Vec<Vec<Detail>>,
    /// For each class, whether its sources are yet to be evaluated at this time.
    pending: Vec<bool>,
    /// `None` until something has been evaluated.
    time: Option<f64>,
    /// Whether a variable that the formulas use has changed since.
    pub has_expired: bool,
    /// Whether the sources will change, and their test functions will not.
    keeps_tests: bool,
    /// The workspace, while the sources may change.
    loads: Option<Loads<'a>>,
    pub conditions: BoundaryTerms<'a>,
    /// The test functions of each class, if they will be needed again; otherwise room for one.
    weights: Vec<Table>,
    imposed: Option<Imposed>,
}

/// What comes with loads that are no formula.
struct Imposed {
    /// This actor's part of the fluxes on all faces.
    on_faces: Vec<f64>,
    /// For each cell, the flow that they are an imbalance of.
    flows: Vec<f64>,
}

fn details_of(boundary: &Boundary) -> Vec<Detail> {
    let (formulas, is_transfer) =
        (boundary_formulas(boundary), matches!(boundary.condition, Condition::Transfer { .. }));
    if is_transfer && formulas[1].expr.uses_state() {
        return Vec::new();
    }
    // Where h is rough, it and h u∞ must be averaged alike.
    let companion = |row: usize| (is_transfer && row == 0).then(|| formulas[1].expr.clone());
    formulas.iter().enumerate().map(|(row, formula)| Detail::new(formula, companion(row))).collect()
}

impl<'a> Forcing<'a> {
    pub fn new(domain: &Domain<'a>) -> Self {
        let (problem, boundaries) = (domain.problem, &domain.problem.physics.boundaries);
        let (sources, boundary, pending, time, loads, weights, imposed) = Default::default();
        let data = problem.physics.entries().flat_map(Boundary::data).map(|(_, datum)| &datum.expr);
        let rates = problem.physics.supplies.iter().map(|supply| &supply.rate.expr);
        let (operator_timeline, source_timeline) = (
            Congruence::timeline(problem),
            Timeline::new(problem.materials.iter().map(|material| &material.source.expr).chain(rates)),
        );
        let operator_follows =
            problem.carrier.is_some() || problem.operator_coefficients().any(|one| one.expr.uses_unknowns());
        let sources_change = source_timeline.varies() || (problem.case.time.is_some() && !problem.needs.is_empty());
        Self {
            keeps_tests: sources_change && !operator_timeline.varies() && !operator_follows,
            has_expired: false,
            interfaces: Vec::new(),
            operator_timeline,
            source_timeline,
            boundary_timeline: Timeline::new(data),
            source_details: problem.materials.iter().map(|material| Detail::new(&material.source, None)).collect(),
            boundary_details: boundaries.iter().map(details_of).collect(),
            conditions: BoundaryTerms::new(problem, domain.element),
            sources,
            boundary,
            pending,
            time,
            loads,
            weights,
            imposed,
        }
    }

    /// Gives a steady problem without sources these loads, and these fluxes on all faces.
    pub fn impose(&mut self, loads: Vec<f64>, on_faces: Vec<f64>, flows: Vec<f64>) {
        (self.sources, self.imposed) = (loads, Some(Imposed { on_faces, flows }));
    }

    pub fn is_imposed(&self) -> bool {
        self.imposed.is_some()
    }

    pub fn flow_in(&self, cell: usize) -> Option<f64> {
        self.imposed.as_ref().map(|imposed| imposed.flows[cell])
    }

    pub fn expire(&mut self) {
        self.has_expired = true;
    }

    /// Collective. Evaluates the boundary data, and leaves the sources pending.
    pub fn begin(&mut self, actor: &mut Actor, domain: &Domain<'a>, time: f64) -> Result<()> {
        let last = self.time.replace(time).filter(|_| !self.has_expired);
        let has_changed = |timeline: &mut Timeline| last.is_none_or(|last| timeline.differs([last, time]));
        let operator_has_changed = has_changed(&mut self.operator_timeline);
        self.find_details(actor, domain, time)?;
        if operator_has_changed || has_changed(&mut self.boundary_timeline) {
            self.evaluate_faces(domain, time)?;
        }
        if (operator_has_changed || has_changed(&mut self.source_timeline)) && !self.is_imposed() {
            self.sources.fill(0.0);
            self.pending = vec![true; domain.classes.len()];
        }
        Ok(())
    }

    /// Collective. Finds what quadrature would miss of the data.
    pub fn find_details(&mut self, actor: &mut Actor, domain: &Domain<'a>, time: f64) -> Result<()> {
        self.has_expired = false;
        for (entry, details) in self.boundary_details.iter_mut().enumerate() {
            for detail in details {
                let faces = domain.boundary.iter().enumerate().filter(|(_, face)| face.entry == entry);
                detail.update(
                    actor,
                    (domain, &domain.element.face),
                    faces.map(|(key, face)| (key, domain.support_of(face))),
                    time,
                )?;
            }
        }
        for (label, detail) in self.source_details.iter_mut().enumerate() {
            detail.update_cells(actor, domain, Some(label), time)?;
        }
        Ok(())
    }

    /// Evaluates the conditions on the boundary and on interfaces.
    pub fn evaluate_faces(&mut self, domain: &Domain<'a>, time: f64) -> Result<()> {
        for (faces, data) in [(&domain.boundary, &mut self.boundary), (&domain.interfaces, &mut self.interfaces)] {
            data.clear();
            for (key, face) in faces.iter().enumerate() {
                let details = Vec::from_iter(
                    self.boundary_details.get(face.entry).into_iter().flatten().map(|detail| detail.on(key)),
                );
                data.push(self.conditions.evaluate(
                    domain.cell_at(face),
                    face.side,
                    face.entry,
                    (domain.state(time), &details),
                )?);
            }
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
        let (class, size, state) =
            (&domain.classes[number], domain.element.cell.size(), domain.state(self.time.unwrap_or_default()));
        let (first, keeps) = (domain.first_cell(class), self.keeps_tests);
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
            let detail = self.source_details[domain.mesh.cell_label(first.id)].on(cell);
            loads.add_source(domain.cell(class, cell), weights, (state, detail), load)?;
        }
        Ok(())
    }

    /// Evaluates all that is pending.
    pub fn finish(&mut self, actor: &mut Actor, domain: &Domain<'a>) -> Result<()> {
        for number in 0..self.pending.len() {
            self.load_class(actor, domain, number, None)?;
        }
        if !std::mem::take(&mut self.pending).is_empty() && !domain.spots.is_empty() {
            let (mut supplies, size) =
                (PointSupplies::new(domain.problem, domain.element, None), domain.element.cell.size());
            self.sources.resize(domain.cells.len() * size, 0.0);
            for cell in domain.spots.chunk_by(|a, b| a.cell == b.cell).map(|spots| spots[0].cell) {
                let load = &mut self.sources[domain.places[cell.index()] as usize * size..];
                supplies.add_load(domain.cell_of(cell), domain.state(self.time.unwrap_or_default()), 1.0, load)?;
            }
        }
        if !self.keeps_tests && !self.operator_timeline.varies() {
            (self.loads, self.weights) = Default::default();
        }
        Ok(())
    }

    /// A vector on all faces: the right-hand side of the boundary's equations on the free ones, and the value on the others.
    pub fn on_faces(&self, domain: &Domain) -> Vec<f64> {
        let mut values = self.imposed.as_ref().map_or_else(|| domain.space.zeros(), |imposed| imposed.on_faces.clone());
        for (face, data) in domain.boundary.iter().zip(&self.boundary) {
            domain.space.scatter(&[domain.side(face)], &data.values, 1, &mut values);
        }
        for (face, data) in domain.interfaces.iter().zip(&self.interfaces).filter(|(_, data)| data.fixes_constant) {
            domain.space.set(domain.side(face), &data.values, &mut values);
        }
        values
    }

    /// The sides on the boundary and on interfaces, with their data.
    pub fn each_face<'f>(&'f self, domain: &'f Domain) -> impl Iterator<Item = (&'f BoundaryFace, &'f BoundaryData)> {
        domain.boundary.iter().zip(&self.boundary).chain(domain.interfaces.iter().zip(&self.interfaces))
    }

    /// What quadrature misses of the source on a cell.
    pub fn correction(&self, domain: &Domain, cell: usize) -> Correction<'_> {
        self.source_details[domain.mesh.cell_label(domain.cells[cell])].on(cell)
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
