//! Refuses a case that cannot fit in memory, and says what would.

use crate::algebra::Precision;
use crate::case::{Flux, LocalSolver, OperatorForm, Preconditioner, Problem};
use crate::element::node_count;
use crate::solver::{Census, Strategy};
use crate::{Error, Result};

/// The bytes that a run may take on this node.
pub fn budget() -> f64 {
    // The mesh is already in memory, and the estimates count it.
    macrohdg_topology::available_memory().map_or(f64::MAX, |free| (free + macrohdg_topology::peak_memory()) as f64)
}

/// A lower bound that needs no reference element, which can itself be too large to build.
pub fn check_at_once(problem: &Problem, ranks: usize, budget: f64) -> Result<()> {
    let (dimension, cells) = (problem.mesh.dimension(), problem.mesh.cell_count() as f64);
    let (m, p) = (problem.case.discretization.m, problem.case.discretization.p);
    let [cell, face, sub] =
        [(dimension, m * p), (dimension - 1, m * p), (dimension, p)].map(|(d, n)| node_count(d, n) as f64);
    let traces = (dimension + 1) as f64 * face;
    let reference = (m as f64).powi(dimension as i32) * sub * sub;
    let is_matrix_free = (problem.case.solver.preconditioner, problem.case.solver.operator)
        == (Preconditioner::Face, OperatorForm::Factored);
    let condensed = if is_matrix_free { traces * traces } else { 2.0 * traces * traces };
    let least = 8.0 * (cells * (2.0 * cell + 4.0 * traces) / ranks as f64 + 2.0 * reference + condensed);
    if least <= budget {
        Ok(())
    } else {
        Err(refusal(format!("at least {}", bytes(least)), least, budget, problem, Vec::new()))
    }
}

pub fn check(problem: &Problem, census: &Census, strategy: &Strategy) -> Result<()> {
    if census.fits(strategy) {
        return Ok(());
    }
    let (case, need) = (&problem.case, census.bytes_per_node(strategy));
    let lean = Strategy { operator: OperatorForm::Factored, precision: Precision::Single, ..*strategy };
    let alternatives = [
        ("solver.operator=factored", Strategy { operator: OperatorForm::Factored, ..*strategy }),
        ("solver.preconditioner=multilevel", Strategy { preconditioner: Preconditioner::Multilevel, ..lean }),
        ("solver.restart=10", Strategy { restart: strategy.restart.min(10), ..*strategy }),
        (
            "solver.preconditioner=face --set solver.restart=20",
            Strategy { preconditioner: Preconditioner::Face, restart: 20, ..lean },
        ),
    ];
    let fitting = alternatives.iter().filter(|(_, strategy)| census.fits(strategy));
    let mut remedies: Vec<_> = fitting
        .map(|(set, strategy)| format!("--set {set}, which needs {}", bytes(census.bytes_per_node(strategy))))
        .collect();
    let settings = [
        (!case.solver.share, "solver.share=true"),
        (case.solver.local == LocalSolver::Dense, "solver.local=sparse"),
        (case.discretization.flux == Flux::Continuous, "discretization.flux=broken"),
    ];
    remedies.extend(settings.iter().filter(|(applies, _)| *applies).map(|(_, set)| format!("--set {set}")));
    Err(refusal(format!("about {}", bytes(need)), need * census.nodes, census.budget, problem, remedies))
}

fn refusal(need: String, total: f64, budget: f64, problem: &Problem, mut remedies: Vec<String>) -> Error {
    let (m, p) = (problem.case.discretization.m, problem.case.discretization.p);
    remedies.push(format!(
        "fewer than {} macro-elements, or a smaller discretization.m ({m}) or .p ({p})",
        problem.mesh.cell_count()
    ));
    remedies.push(format!("{} or more nodes like this one", (1.1 * total / budget).ceil()));
    Error::input(format!(
        "the case needs {need} of memory on a node, and {} is free. What would make it fit:\n  {}",
        bytes(budget),
        remedies.join("\n  ")
    ))
}

fn bytes(count: f64) -> String {
    crate::format::bytes(count as u64)
}
