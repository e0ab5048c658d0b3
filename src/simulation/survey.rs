//! What a problem would need on a given layout, found without solving it.

use std::sync::Arc;

use macrohdg_runtime::{Job, Options};

use super::forcing::Forcing;
use super::size;
use crate::Result;
use crate::case::Problem;
use crate::element::MacroElement;
use crate::hdg::{Coefficients, Loads, LocalLu, State, check_exact};
use crate::solver::{Census, Distribution, Domain, Halo, Strategy};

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
    pub census: Census,
    pub strategy: Strategy,
    pub lu: LocalLu,
}

impl Survey {
    /// For `shape[node][rank]` actors on nodes with `memory` bytes; without that, on nodes like this one.
    pub fn new(problem: &Problem, shape: &[Vec<usize>], memory: Option<f64>) -> Result<Self> {
        let (case, here) = (&problem.case, size::budget());
        let ranks = shape.iter().enumerate().flat_map(|(node, ranks)| ranks.iter().map(move |&actors| (node, actors)));
        let seats: Vec<_> = ranks.enumerate().flat_map(|(rank, (node, actors))| vec![(node, rank); actors]).collect();
        size::check_at_once(problem, shape.iter().flatten().count(), here)?;
        let element = MacroElement::new(problem.mesh.dimension(), case.discretization.m, case.discretization.p);
        let whole = Arc::new(Distribution::new(
            problem,
            &element,
            Arc::clone(&problem.mesh),
            shape,
            Self::first_time(problem),
        )?);
        let lu = Strategy::local_lu(&case.solver, &case.discretization, element.cell.size());

        let (mut shares, mut counts) = (Vec::new(), Vec::new());
        for (actor, (node, rank)) in seats.into_iter().enumerate() {
            let domain = Domain::new(problem, &element, Arc::clone(&whole), actor);
            counts.push(Census::of(&domain, lu, memory.unwrap_or(here)));
            let is_border =
                |&cell: &usize| domain.ports.get(cell).iter().any(|port| domain.halo.is_shared(port.face as usize));
            shares.push(Share {
                cells: domain.cells.len(),
                border_cells: (0..domain.cells.len()).filter(is_border).count(),
                free_faces: domain.free,
                neighbours: domain.halo.neighbours.iter().map(|(peer, faces)| (*peer, faces.len())).collect(),
                halo: domain.halo,
                node,
                rank,
            });
        }
        let census = Census::sum(counts, shape);
        Ok(Self { strategy: Strategy::choose(&case.solver, &census), element, whole, shares, census, lu })
    }

    /// The refusal that a run would meet, if any.
    pub fn check_size(&self, problem: &Problem) -> Result<()> {
        size::check(problem, &self.census, &self.strategy)
    }

    /// Evaluates all coefficients and data wherever a run first would, for the mistakes that only values show.
    pub fn check_values(&self, problem: &Problem) -> Result<()> {
        let (time, shares, Self { element, whole, .. }) = (Self::first_time(problem), self.shares.len(), self);
        check_exact(problem)?;
        Job::local().run(&Options::default(), |actor| {
            for share in (actor.id()..shares).step_by(actor.count()) {
                let domain = Domain::new(problem, element, Arc::clone(whole), share);
                let mut medium = Coefficients::new(problem, element);
                domain
                    .classes
                    .iter()
                    .try_for_each(|class| medium.evaluate(domain.cell(class, class.cells.start), State::at(time)))?;
                Forcing::new(&domain).advance(actor, &domain, time)?;
                if let Some(time) = &problem.case.time {
                    Loads::new(problem, element).project(&time.initial, domain.each_cell())?;
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    pub(super) fn first_time(problem: &Problem) -> f64 {
        problem.case.time.as_ref().map_or(0.0, |time| time.step.min(time.end))
    }
}
