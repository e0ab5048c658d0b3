//! A whole case, joined with its mesh.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::division::divide;
use super::selection::{extent, point};
use super::{Case, Flux, Problem, coupling, geometry};
use crate::Result;
use crate::mesh::{Located, Locator, Mesh, Point};

/// One actor's part of a case that is ready to solve.
#[derive(Clone)]
pub struct Model {
    pub case: Arc<Case>,
    /// One for each variable. They have the same cells and faces, in the same order.
    pub problems: Vec<Problem>,
    /// The variables, in the sets and the order in which they are solved.
    pub blocks: Vec<Vec<usize>>,
    /// All within the mesh.
    pub probes: Vec<Point>,
}

impl Model {
    /// Collective.
    pub fn new(actor: &mut Actor, case: Arc<Case>) -> Result<Self> {
        let meshes = std::iter::repeat_n(geometry::build(actor, &case)?, case.variables.len()).enumerate();
        let problems = meshes.map(|(number, mesh)| Problem::new(actor, &case, number, mesh)).collect::<Result<_>>()?;
        let mut model = Self { case, problems, blocks: Vec::new(), probes: Vec::new() };
        model.couple(actor)?;

        let meshes = Vec::from_iter(model.problems.iter().map(|problem| &*problem.mesh));
        let owners = model.divide(actor, &meshes)?;
        let migrate = |problem: Problem| {
            let mesh = Arc::unwrap_or_clone(problem.mesh).migrated(actor, &owners)?;
            Ok(Problem { mesh: Arc::new(mesh), ..problem })
        };
        model.problems = model.problems.into_iter().map(migrate).collect::<Result<_>>()?;
        model.case.localise_fields(actor, model.mesh())?;
        model.probes = probes(actor, &model.case, model.mesh())?;
        Ok(model)
    }

    /// That of the first variable.
    pub fn mesh(&self) -> &Arc<Mesh> {
        &self.problems[0].mesh
    }

    /// Collective. The actor for each cell, from each variable's mesh or a refinement of it. It suits the first that flows.
    pub fn divide(&self, actor: &mut Actor, meshes: &[&Mesh]) -> Result<Vec<u32>> {
        let flows = |problem: &Problem| problem.carrier.is_none() && problem.materials.iter().any(|one| one.advects());
        let lead = self.problems.iter().position(flows).unwrap_or_default();
        divide(actor, meshes[lead], &self.problems[lead].frozen().materials, self.case.first_time())
    }

    /// Collective. Tells each problem how it depends on the others.
    fn couple(&mut self, actor: &mut Actor) -> Result<()> {
        let needs = |problem: &Problem| Vec::from_iter(problem.needs.iter().copied().chain(problem.carrier));
        self.blocks = coupling::blocks(&Vec::from_iter(self.problems.iter().map(needs)));
        let carriers = Vec::from_iter(self.problems.iter().flat_map(|problem| problem.carrier));
        let mut nominal = Vec::new();
        for problem in
            self.problems.iter().filter(|_| self.problems.iter().any(|any| !any.needs.is_empty() || any.stores()))
        {
            nominal.push(problem.start(actor)?);
        }
        for block in &mut self.blocks {
            // A flux is found before what it carries.
            block.sort_by_key(|member| !carriers.contains(member));
            for &member in &*block {
                let problem = &mut self.problems[member];
                if block.len() > 1 || problem.needs.contains(&member) || problem.stores() {
                    problem.block.clone_from(block);
                }
                (problem.carries, problem.nominal) = (carriers.contains(&member), nominal.clone());
            }
        }
        if self.case.discretization.flux == Flux::Continuous && self.problems.iter().any(Problem::is_nonlinear) {
            let origin = self.case.origin("discretization.flux");
            return Err(origin.error("Newton's method needs flux = \"broken\", and this case is nonlinear or coupled"));
        }
        Ok(())
    }
}

fn probes(actor: &mut Actor, case: &Case, mesh: &Mesh) -> Result<Vec<Point>> {
    if case.output.probes.is_empty() {
        return Ok(Vec::new());
    }
    let (plane, origin) = (mesh.bounds()[0][2], |index: usize| case.origin(&format!("output.probes.{index}")));
    let points = case.output.probes.iter().enumerate().map(|(index, at)| point(mesh, at, &origin(index), plane));
    let points = points.collect::<Result<Vec<_>>>()?;
    let places = Locator::new(mesh).locate_among_actors(actor, mesh, &points)?;
    match places.iter().position(|&place| place == Located::Outside) {
        Some(index) => {
            let point = mesh.describe_point(points[index]);
            Err(origin(index).error(format_args!("the probe {point} is in no cell; {}", extent(mesh))))
        }
        None => Ok(points),
    }
}
