//! What `check` found, as the plain data that `--json` prints.

use serde::Serialize;

use super::estimates::Estimates;
use crate::case::{Case, Choice, Model};
use crate::planning::{Footprint, Forecast, Link, Plan, Survey};

/// The version of the JSON.
const FORMAT: u32 = 1;

#[derive(Serialize)]
pub struct Findings {
    format: u32,
    pub dimension: usize,
    pub macro_elements: usize,
    pub elements: usize,
    pub groups: Vec<Group>,
    pub boundaries: Vec<Entry>,
    /// The variables, in the order in which they are solved.
    pub blocks: Vec<Block>,
    pub macro_element_hdg: Estimates,
    pub standard_hdg: Estimates,
    pub solver: Solver,
    /// Bytes over all nodes.
    pub memory: Footprint,
    pub bytes_per_node: f64,
    pub bytes_per_rank: f64,
    pub layout: Layout,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prediction: Option<Prediction>,
}

#[derive(Serialize)]
pub struct Group {
    pub dimension: usize,
    pub number: i64,
    pub name: Option<String>,
    /// Macro-elements, or faces.
    pub members: usize,
}

#[derive(Serialize)]
pub struct Entry {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variable: Option<String>,
    pub is_interface: bool,
    pub condition: &'static str,
    pub faces: usize,
}

/// Variables that are solved together.
#[derive(Serialize)]
pub struct Block {
    pub variables: Vec<String>,
    pub is_nonlinear: bool,
}

impl Block {
    pub fn all(model: &Model) -> Vec<Self> {
        let block = |members: &Vec<usize>| Self {
            variables: members.iter().map(|&member| model.case.variables[member].symbol().to_owned()).collect(),
            is_nonlinear: model.problems[members[0]].is_nonlinear(),
        };
        model.blocks.iter().map(block).collect()
    }
}

#[derive(Serialize)]
pub struct Solver {
    pub preconditioner: &'static str,
    pub operator: &'static str,
    /// Actors that have the same one count it each.
    pub kept_operators: usize,
}

#[derive(Serialize)]
pub struct Layout {
    pub nodes: usize,
    pub ranks: usize,
    pub actors: usize,
    /// The most macro-elements of an actor, over the mean.
    pub imbalance: f64,
    pub most_neighbours: usize,
    pub mean_neighbours: f64,
    /// In one product.
    pub bytes: Bytes,
}

#[derive(Serialize)]
pub struct Bytes {
    pub queue: usize,
    pub shared_memory: usize,
    pub mpi: usize,
}

#[derive(Serialize)]
pub struct Prediction {
    pub network: Link,
    pub seconds: Forecast,
    /// Of all solves.
    pub iterations: usize,
    pub rehearsed_actors: usize,
}

impl Findings {
    pub fn new(case: &Case, survey: &Survey, blocks: Vec<Block>, prediction: Option<Prediction>) -> Self {
        let (&Survey { dimension, cells, faces, .. }, Plan { method, memory, .. }) = (survey, &survey.plan);
        let entries = case
            .variables
            .iter()
            .flat_map(|physics| physics.entries().enumerate().map(move |(number, entry)| (physics, number, entry)));
        let (groups, boundaries) = (survey.groups.iter().cloned(), entries.zip(survey.entries.iter().copied()));
        let (m, p) = (case.discretization.m, case.discretization.p);
        let [macro_element_hdg, standard_hdg] = Estimates::of(dimension, cells, faces, m, p);
        Self {
            format: FORMAT,
            dimension,
            macro_elements: cells,
            elements: cells * m.pow(dimension as u32),
            groups: groups
                .map(|(group, members)| Group {
                    dimension: group.dimension,
                    number: group.tag,
                    name: group.name,
                    members,
                })
                .collect(),
            boundaries: boundaries
                .map(|((physics, number, entry), faces)| {
                    let (is_interface, key) = (number >= physics.boundaries.len(), entry.data()[0].0);
                    let condition = if is_interface && key == "diffusive_flux" { "none" } else { key };
                    Entry { name: entry.name.clone(), variable: physics.name.clone(), is_interface, condition, faces }
                })
                .collect(),
            solver: Solver {
                preconditioner: method.preconditioner.name,
                operator: Some(method.operator).name(),
                kept_operators: memory.sizes.operators.round() as usize,
            },
            memory: memory.footprint(method),
            bytes_per_node: memory.bytes_per_node(method),
            bytes_per_rank: memory.bytes_per_rank(method),
            layout: Layout::new(survey),
            blocks,
            macro_element_hdg,
            standard_hdg,
            prediction,
        }
    }
}

impl Layout {
    fn new(survey: &Survey) -> Self {
        let (machine, [queue, shared_memory, mpi]) = (survey.plan.memory.machine, survey.bytes);
        Self {
            nodes: machine.nodes as usize,
            ranks: machine.ranks as usize,
            actors: machine.actors as usize,
            imbalance: survey.most_cells as f64 * machine.actors / survey.cells as f64,
            most_neighbours: survey.most_neighbours,
            mean_neighbours: survey.neighbours as f64 / machine.actors,
            bytes: Bytes { queue, shared_memory, mpi },
        }
    }
}
