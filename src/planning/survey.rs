//! What a problem would need on a given layout, found without solving it.

use std::sync::Arc;

use macrohdg_runtime::{Job, Options};

use super::auto::{Plan, local_lu};
use super::distribution::Distribution;
use super::domain::Domain;
use super::memory::{Machine, MemoryModel, memory_budget};
use super::refusal;
use super::sizes::Sizes;
use crate::Result;
use crate::algebra::Lists;
use crate::case::Problem;
use crate::element::MacroElement;
use crate::solver::Halo;
use crate::solver::preconditioner::direct;

/// One actor's part of the mesh.
pub struct Share {
    pub node: usize,
    pub rank: usize,
    pub cells: usize,
    /// Those that touch another actor.
    pub border_cells: usize,
    pub free_faces: usize,
    /// Each neighbour, with the number of faces between the two.
    pub neighbours: Vec<(usize, usize)>,
    pub(super) halo: Halo,
}

/// A problem, divided among the actors of a layout that need not exist.
pub struct Survey {
    pub element: MacroElement,
    pub whole: Arc<Distribution>,
    pub shares: Vec<Share>,
    pub plan: Plan,
}

impl Survey {
    /// For `shape[node][rank]` actors on nodes with `memory` bytes; without that, on nodes like this one.
    pub fn new(problem: &Problem, shape: &[Vec<usize>], memory: Option<f64>) -> Result<Self> {
        let (case, here) = (&problem.case, memory_budget());
        let ranks = shape.iter().enumerate().flat_map(|(node, ranks)| ranks.iter().map(move |&actors| (node, actors)));
        let seats = ranks.enumerate().flat_map(|(rank, (node, actors))| vec![(node, rank); actors]);
        refusal::check_at_once(problem, shape.iter().flatten().count(), here)?;
        let element = MacroElement::new(problem.mesh.dimension(), case.discretization.m, case.discretization.p);
        let whole = Distribution::new(problem, &element, Arc::clone(&problem.mesh), shape, case.first_time())?;
        let whole = Arc::new(whole);

        let mut found = Job::local().run(&Options::with_threads(1), |actor| {
            let (mut shares, mut sizes, mut cell_faces, mut contrast) =
                (Vec::new(), Vec::new(), Lists::default(), 0.0_f64);
            let mut team = Vec::new();
            for (share, (node, rank)) in seats.clone().enumerate() {
                let domain = Domain::new(actor, problem, &element, Arc::clone(&whole), share)?;
                contrast = contrast.max(domain.order.contrast);
                let (space, cells) = (&domain.space, 0..domain.cells.len());
                cells.clone().for_each(|cell| cell_faces.push(space.free_ids(cell)));
                shares.push(Share {
                    cells: cells.len(),
                    border_cells: cells.filter(|&cell| space.is_on_border(space.cells.get(cell))).count(),
                    free_faces: space.free,
                    neighbours: space.halo.neighbours.iter().map(|(peer, faces)| (*peer, faces.len())).collect(),
                    halo: space.halo.clone(),
                    node,
                    rank,
                });
                team.push(domain);
                if team.len() == shape.iter().flatten().nth(rank).copied().unwrap_or_default() {
                    sizes.extend(Sizes::of_team(&std::mem::take(&mut team), local_lu(case, &element)));
                }
            }
            Ok((shares, sizes, cell_faces, contrast))
        })?;
        let (shares, sizes, cell_faces, contrast) = found.swap_remove(0);
        let sizes = sizes.into_iter().reduce(Sizes::plus).unwrap_or_default();
        let model = MemoryModel::new(problem, &element, Machine::new(shape, memory.unwrap_or(here)), sizes);
        let mut plan = Plan::new(case, &element, model, contrast);
        plan.count_fill(plan.method, || Ok(direct::fill_of(&cell_faces, element.face.size())))?;
        Ok(Self { element, whole, shares, plan })
    }

    /// The actor that has the most to do in an iteration.
    pub fn busiest(&self) -> usize {
        (0..self.shares.len()).max_by_key(|&actor| self.shares[actor].free_faces).unwrap_or(0)
    }
}
