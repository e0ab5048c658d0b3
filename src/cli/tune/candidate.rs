//! The layouts that `tune` tries, one kind of setting at a time.

use std::collections::BTreeSet;

use super::super::machine::Node;
use crate::case::{Case, Choice, MeshSource};

/// Beyond this m, macro-elements are too costly to try blindly.
const LARGEST_M: usize = 8;

/// One way to run a case on this node.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    /// The nodes that one process poses as, on the virtual clock.
    pub posed_nodes: Option<usize>,
    /// Those of one node.
    pub ranks: usize,
    pub threads: usize,
    pub placement: String,
    pub operator: &'static str,
    pub m: usize,
    /// The cubes of a box that keep the number of elements at that m. Empty for a mesh file, and if a `where` picks
    /// whole macro-elements or faces, since it would pick other places on another box.
    cubes: Vec<usize>,
}

/// Gives the candidates that differ from the best so far in one kind of setting.
pub type Round = fn(&Candidate, &Node) -> Vec<Candidate>;

/// What changes the time most comes first.
pub const ROUNDS: [Round; 4] = [sizes, operators, layouts, placements];

impl Candidate {
    /// The case as it stands.
    pub fn first(case: &Case, node: &Node) -> Self {
        let mut selections = case.variables.iter().flat_map(|physics| {
            let regions = physics.regions.iter().map(|region| &region.selection);
            regions.chain(physics.entries().map(|entry| &entry.selection))
        });
        let shape =
            case.runtime.model().map(|model| model.pose.unwrap_or_else(|| vec![vec![node.plan.ranks[0].len()]]));
        Self {
            posed_nodes: shape.as_ref().map(Vec::len),
            ranks: shape.as_ref().map_or(1, |shape| shape[0].len()),
            threads: shape.as_ref().map_or(node.plan.ranks[0].len(), |shape| shape[0][0]),
            placement: case.runtime.placement.to_string(),
            operator: case.solver.operator.name(),
            m: case.discretization.m,
            cubes: match &case.mesh.source {
                MeshSource::Box { cubes, .. } if selections.all(|selection| selection.condition.is_none()) => {
                    cubes.clone()
                }
                _ => Vec::new(),
            },
        }
    }

    /// As `KEY=VALUE`.
    pub fn settings(&self) -> Vec<String> {
        let Self { posed_nodes, ranks, threads, placement, operator, m, cubes, .. } = self;
        let mut settings = vec![
            format!("runtime.threads={threads}"),
            format!("runtime.placement={placement}"),
            format!("solver.operator={operator}"),
        ];
        if let Some(nodes) = posed_nodes {
            let layout = [("nodes", *nodes), ("ranks", nodes * ranks), ("ranks_per_node", *ranks)];
            settings.extend(layout.map(|(key, count)| format!("runtime.{key}={count}")));
        }
        if !cubes.is_empty() {
            settings.extend([format!("discretization.m={m}"), format!("mesh.box={cubes:?}").replace(' ', "")]);
        }
        settings
    }
}

fn sizes(best: &Candidate, _: &Node) -> Vec<Candidate> {
    let divides =
        |m: &usize| !best.cubes.is_empty() && best.cubes.iter().all(|cubes| (cubes * best.m).is_multiple_of(*m));
    let resized =
        |m| Candidate { m, cubes: best.cubes.iter().map(|cubes| cubes * best.m / m).collect(), ..best.clone() };
    (1..=LARGEST_M).filter(divides).map(resized).collect()
}

fn operators(best: &Candidate, _: &Node) -> Vec<Candidate> {
    ["auto", "factored", "condensed", "assembled"].map(|operator| Candidate { operator, ..best.clone() }).into()
}

/// A rank for each socket, NUMA node, cache or core; and one rank on half the cores, or on every hardware thread.
fn layouts(best: &Candidate, Node { machine, mask, plan, .. }: &Node) -> Vec<Candidate> {
    if best.posed_nodes.is_some() {
        return posed_layouts(best);
    }
    let usable: Vec<_> = machine.cpus().iter().filter(|cpu| mask.contains(&cpu.index)).collect();
    let parts: [BTreeSet<_>; 4] =
        std::array::from_fn(|k| usable.iter().map(|cpu| [cpu.package, cpu.numa, cpu.cache, cpu.core][k]).collect());
    let actors = plan.ranks[0].len();
    let with_ranks = parts
        .iter()
        .map(|parts| parts.len().clamp(1, actors))
        .filter(|_| cfg!(feature = "mpi"))
        .map(|ranks| (ranks, actors / ranks));
    let all_threads = (actors == parts[3].len()).then_some((1, usable.len()));
    let layouts = with_ranks.chain([(1, actors.div_ceil(2))]).chain(all_threads);
    layouts.map(|(ranks, threads)| Candidate { ranks, threads, ..best.clone() }).collect()
}

/// A posed node has as many cores as it has actors at first: a few ways to divide them, and half of them.
fn posed_layouts(best: &Candidate) -> Vec<Candidate> {
    let cores = best.ranks * best.threads;
    let divisions =
        [1, 2, 4, 8].into_iter().filter(|&ranks| cores.is_multiple_of(ranks)).map(|ranks| (ranks, cores / ranks));
    let layouts = divisions.chain([(1, cores.div_ceil(2))]);
    layouts.map(|(ranks, threads)| Candidate { ranks, threads, ..best.clone() }).collect()
}

/// Posed actors have no place.
fn placements(best: &Candidate, _: &Node) -> Vec<Candidate> {
    let placements = ["compact", "scatter", "none"].into_iter().filter(|_| best.posed_nodes.is_none());
    placements.map(|placement| Candidate { placement: placement.into(), ..best.clone() }).collect()
}
