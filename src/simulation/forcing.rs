//! The sources and the boundary data on one actor's cells, evaluated again only if they depend on time.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::case::Coefficient;
use crate::expression::Variable;
use crate::hdg::{BoundaryData, Congruence, Loads, Walls};
use crate::solver::Domain;

pub struct Forcing {
    /// The load of each cell; empty if no cell has a source.
    pub sources: Vec<f64>,
    /// For each of the domain's walls.
    pub boundary: Vec<BoundaryData>,
    pub operator_changes: bool,
    sources_change: bool,
    boundary_changes: bool,
    time: Option<f64>,
}

impl Forcing {
    pub fn new(domain: &Domain) -> Self {
        let (problem, changes) = (domain.problem, |coefficient: &Coefficient| coefficient.expr.uses(Variable::T));
        let operator_changes = Congruence::new(problem).depends_on_time;
        let mut data = problem.boundaries.iter().flat_map(|boundary| boundary.condition.data());
        Self {
            sources_change: operator_changes || problem.materials.iter().any(|material| changes(&material.source)),
            boundary_changes: operator_changes || data.any(|(_, datum)| changes(datum)),
            operator_changes,
            sources: Vec::new(),
            boundary: Vec::new(),
            time: None,
        }
    }

    pub fn advance(&mut self, actor: &mut Actor, domain: &Domain, time: f64) -> Result<()> {
        let is_first = self.time.replace(time).is_none();
        if is_first || self.boundary_changes {
            let mut walls = Walls::new(domain.problem, domain.element);
            self.boundary.clear();
            for wall in &domain.walls {
                self.boundary.push(walls.evaluate(
                    domain.cell(&domain.classes[wall.class], wall.cell),
                    wall.side,
                    wall.entry,
                    time,
                )?);
            }
        }
        if is_first || self.sources_change {
            let (mut loads, size) = (Loads::new(domain.problem, domain.element), domain.element.cell.size());
            self.sources.fill(0.0);
            for class in &domain.classes {
                if loads.prepare(domain.cell(class, class.cells.start), time)? {
                    self.sources.resize(domain.cells.len() * size, 0.0);
                    for cell in class.cells.clone() {
                        actor.progress()?;
                        loads.add_source(domain.cell(class, cell), time, &mut self.sources[cell * size..][..size])?;
                    }
                }
            }
        }
        Ok(())
    }

    /// A vector on all faces: the right-hand side of the boundary's equations on the free ones, and the value on the others.
    pub fn on_faces(&self, domain: &Domain) -> Vec<f64> {
        let mut values = vec![0.0; domain.faces.len() * domain.face_size()];
        for (wall, data) in domain.walls.iter().zip(&self.boundary) {
            domain.scatter(&domain.ports.get(wall.cell)[wall.side..=wall.side], &data.values, 1, &mut values);
        }
        values
    }

    /// What the source puts into a cell.
    pub fn source_of(&self, size: usize, cell: usize) -> f64 {
        self.sources.get(cell * size..(cell + 1) * size).map_or(0.0, |load| load.iter().sum())
    }
}
