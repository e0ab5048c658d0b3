//! Refuses a case that cannot fit in memory, and says what would.

use super::auto::Plan;
use super::memory::{Machine, SHORT_RESTART, WORD, process_budget};
use crate::algebra::Precision;
use crate::case::{Flux, LocalSolver, Problem};
use crate::element::node_count;
use crate::solver::preconditioner::{Kind, face, multilevel};
use crate::solver::{Method, OperatorForm};
use crate::{Error, Result};

/// A lower bound that needs no reference element, which can itself be too large to build.
pub fn check_at_once(problem: &Problem, ranks: usize, budget: f64) -> Result<()> {
    let (dimension, cells) = (problem.mesh.dimension(), problem.mesh.total_cells() as f64);
    let (m, p) = (problem.case.discretization.m, problem.case.discretization.p);
    let [cell, face, sub] =
        [(dimension, m * p), (dimension - 1, m * p), (dimension, p)].map(|(d, n)| node_count(d, n) as f64);
    let traces = (dimension + 1) as f64 * face;
    let reference = (m as f64).powi(dimension as i32) * sub * sub;
    let solver = problem.case.solver;
    let is_matrix_free = solver.preconditioner.is_some_and(|kind| kind.is_on_the_left)
        && solver.operator == Some(OperatorForm::Factored);
    let condensed = if is_matrix_free { traces * traces } else { 2.0 * traces * traces };
    // u and its load, four vectors of traces, the reference element and its pattern, and one condensed matrix.
    let least = WORD * (cells * (2.0 * cell + 4.0 * traces) / ranks as f64 + 2.0 * reference + condensed);
    let budget = budget.min(process_budget());
    if least <= budget {
        Ok(())
    } else {
        Err(refusal(format!("at least {}", bytes(least)), Some(least), budget, problem, Vec::new()))
    }
}

pub fn check(problem: &Problem, &Plan { method, ref memory, .. }: &Plan) -> Result<()> {
    if memory.fits(&method) {
        return Ok(());
    }
    let (case, need) = (&problem.case, memory.bytes_per_node(&method));
    let lean = Method { operator: OperatorForm::Factored, precision: Precision::Single, ..method };
    let short =
        |method: Method| (format!("solver.restart={SHORT_RESTART}"), Method { restart: SHORT_RESTART, ..method });
    let named =
        |kind: &'static Kind| (format!("solver.preconditioner={}", kind.name), Method { preconditioner: kind, ..lean });
    let (leanest, short_leanest) = (named(&face::KIND).0, short(named(&face::KIND).1));
    let alternatives = [
        ("solver.operator=factored".to_owned(), Method { operator: OperatorForm::Factored, ..method }),
        named(&multilevel::KIND),
        short(method),
        (format!("{leanest} --set {}", short_leanest.0), short_leanest.1),
    ];
    let fitting = alternatives.iter().filter(|(_, method)| memory.fits(method));
    let mut remedies: Vec<_> = fitting
        .map(|(set, method)| format!("--set {set}, which needs {}", bytes(memory.bytes_per_node(method))))
        .collect();
    let settings = [
        (!case.solver.share, "solver.share=true"),
        (case.solver.local == LocalSolver::Dense, "solver.local=sparse"),
        (case.discretization.flux == Flux::Continuous, "discretization.flux=broken"),
    ];
    remedies.extend(settings.iter().filter(|(applies, _)| *applies).map(|(_, set)| format!("--set {set}")));
    let (Machine { nodes, budget, .. }, is_direct) = (memory.machine, method.preconditioner.is_direct);
    let how = if is_direct && memory.sizes.system.fill.is_none() { "at least" } else { "about" };
    Err(refusal(format!("{how} {}", bytes(need)), (!is_direct).then_some(need * nodes), budget, problem, remedies))
}

/// `divisible` is the need of all nodes, if more of them would share it.
fn refusal(need: String, divisible: Option<f64>, budget: f64, problem: &Problem, mut remedies: Vec<String>) -> Error {
    let (m, p) = (problem.case.discretization.m, problem.case.discretization.p);
    remedies.push(format!(
        "fewer than {} macro-elements, or a smaller discretization.m ({m}) or .p ({p})",
        problem.mesh.total_cells()
    ));
    // A tenth to spare, for what each further node repeats.
    remedies.extend(divisible.map(|total| format!("{} or more nodes like this one", (1.1 * total / budget).ceil())));
    remedies.extend((process_budget() < f64::MAX).then(|| "a higher `ulimit -v` or `ulimit -d`".to_owned()));
    Error::input(format!(
        "the case needs {need} of memory on a node, and {} is free. What would make it fit:\n  {}",
        bytes(budget),
        remedies.join("\n  ")
    ))
}

fn bytes(count: f64) -> String {
    crate::format::bytes(count as u64)
}
