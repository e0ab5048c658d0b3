//! What `check` found, as the plain data that `--json` prints.

use serde::Serialize;

use super::estimates::Estimates;
use crate::case::{Choice, Problem};
use crate::planning::{Footprint, Forecast, Link, Plan, Share, Survey};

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
    pub macro_element_hdg: Estimates,
    pub standard_hdg: Estimates,
    pub solver: Solver,
    /// Bytes over all nodes.
    pub memory: Footprint,
    pub bytes_per_node: f64,
    pub layout: Layout,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prediction: Option<Prediction>,
}

#[derive(Serialize)]
pub struct Group {
    pub dimension: usize,
    pub number: i64,
    pub name: Option<String>,
    /// Macro-elements, or faces on the boundary.
    pub members: usize,
}

#[derive(Serialize)]
pub struct Entry {
    pub name: String,
    pub condition: &'static str,
    pub faces: usize,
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

#[derive(Default, Serialize)]
pub struct Bytes {
    pub queue: usize,
    pub shared_memory: usize,
    pub mpi: usize,
}

#[derive(Serialize)]
pub struct Prediction {
    pub network: Link,
    pub seconds: Forecast,
}

impl Findings {
    pub fn new(problem: &Problem, survey: &Survey, prediction: Option<Prediction>) -> Self {
        let (mesh, discretization, Plan { method, memory, .. }) =
            (&*problem.mesh, &problem.case.discretization, &survey.plan);
        let (mut members, mut faces) = (vec![0; mesh.groups().len()], vec![0; problem.case.boundaries.len()]);
        let memberships = mesh
            .cells()
            .map(|cell| mesh.cell_groups(cell))
            .chain(mesh.boundary_faces().map(|face| mesh.face_groups(face)));
        memberships.flatten().for_each(|&group| members[group as usize] += 1);
        mesh.boundary_faces().for_each(|face| faces[mesh.face_label(face)] += 1);
        let groups = mesh.groups().iter().zip(members);
        let boundaries = problem.case.boundaries.iter().zip(faces);
        let [macro_element_hdg, standard_hdg] = Estimates::of(mesh, discretization.m, discretization.p);
        Self {
            format: FORMAT,
            dimension: mesh.dimension(),
            macro_elements: mesh.cell_count(),
            elements: mesh.cell_count() * survey.element.cell.subs.len(),
            groups: groups
                .map(|(group, members)| Group {
                    dimension: group.dimension,
                    number: group.tag,
                    name: group.name.clone(),
                    members,
                })
                .collect(),
            boundaries: boundaries
                .map(|(entry, faces)| Entry { name: entry.name.clone(), condition: entry.condition.data()[0].0, faces })
                .collect(),
            solver: Solver {
                preconditioner: method.preconditioner.name,
                operator: Some(method.operator).name(),
                kept_operators: memory.sizes.operators.round() as usize,
            },
            memory: memory.footprint(method),
            bytes_per_node: memory.bytes_per_node(method),
            layout: Layout::new(survey),
            macro_element_hdg,
            standard_hdg,
            prediction,
        }
    }
}

impl Layout {
    fn new(Survey { shares, plan, element, .. }: &Survey) -> Self {
        let mut bytes = Bytes::default();
        for share in shares {
            for &(peer, faces) in &share.neighbours {
                *match (shares[peer].rank == share.rank, shares[peer].node == share.node) {
                    (true, _) => &mut bytes.queue,
                    (false, true) => &mut bytes.shared_memory,
                    (false, false) => &mut bytes.mpi,
                } += 8 * faces * element.face.size();
            }
        }
        let most = |of: fn(&Share) -> usize| shares.iter().map(of).fold(0, usize::max);
        Self {
            nodes: plan.memory.machine.nodes as usize,
            ranks: plan.memory.machine.ranks as usize,
            actors: shares.len(),
            imbalance: most(|share| share.cells) as f64 * plan.memory.machine.actors / plan.memory.sizes.cells,
            most_neighbours: most(|share| share.neighbours.len()),
            mean_neighbours: shares.iter().map(|share| share.neighbours.len() as f64).sum::<f64>()
                / plan.memory.machine.actors,
            bytes,
        }
    }
}
