//! The few lines that a run prints when it ends.

use crate::case::Case;
use crate::format::{bytes, coordinates, count, counted, duration, significant};
use crate::simulation::Report;
use crate::simulation::report::{BoundaryFlux, Level, Variable};

/// Longer lists are left to `report.json`.
const MOST_LISTED: usize = 12;
const NOTABLE_SHARE: f64 = 0.03;

/// `results` says where the files are, if they were written.
pub fn summary(case: &Case, report: &Report, results: Option<String>) -> String {
    let Report { mesh, solver, seconds, runtime, .. } = report;
    let number = |value| significant(value, 6);
    let mut lines = Vec::new();
    let mut add = |label: &str, text: String| lines.push((label.to_owned(), text));

    let (cells, elements) = (counted(mesh.macro_elements, "macro-element"), counted(mesh.elements, "element"));
    let degrees = format!("m = {}, p = {}", case.discretization.m, case.discretization.p);
    add("mesh", format!("{}D, {cells}, {elements} ({degrees})", mesh.dimension));
    if !mesh.split.is_empty() {
        let shapes = Vec::from_iter(mesh.split.iter().map(|(shape, &cells)| format!("{} {shape}", count(cells))));
        add(
            "split",
            format!("{} into {}", shapes.join(", "), if mesh.dimension == 2 { "triangles" } else { "tetrahedra" }),
        );
    }
    if mesh.order > 2 {
        add("curved", format!("cells of order {} follow their walls as quadratic ones", mesh.order));
    }
    add("unknowns", format!("{} on the trace, {} interior", count(report.dofs.trace), count(report.dofs.interior)));
    if let Some(time) = &report.time {
        let again =
            if time.rejected > 0 { format!(" and {} taken again", count(time.rejected)) } else { String::new() };
        add(
            "steps",
            format!(
                "{} to t = {}{again}, {} in all",
                count(time.steps),
                number(time.end),
                counted(solver.total_iterations, "iteration")
            ),
        );
    }
    let verdict = match (solver.converged, solver.limited_by_round_off) {
        (false, _) => "NOT CONVERGED",
        (true, true) => "converged to round-off",
        (true, false) => "converged",
    };
    let (iterations, method) =
        (counted(solver.iterations, "iteration"), format!("{}, {}", solver.preconditioner, solver.operator));
    add("solver", format!("{verdict} in {iterations}, residual {:.1e} ({method})", solver.residual));
    if let Some(last) = solver.newton_history.last() {
        add("Newton", format!("{}, last step {last:.1e}", counted(solver.newton_iterations, "iteration")));
    }
    if let Some(level) = report.levels.last() {
        let caveat = if case.has_one_diffusivity() { String::new() } else { format!("; {}", Level::CAVEAT) };
        add(
            "estimate",
            format!("{:.2e} after {}{caveat}", level.estimate, counted(report.levels.len() - 1, "refinement")),
        );
    }
    for physics in &case.variables {
        describe(physics.symbol(), &report.variable(physics.name.as_ref()), &mut add);
    }
    let whole = report.r#virtual.as_ref().map_or(seconds.total, |predicted| predicted.seconds);
    let notable = seconds.phases().filter(|&(_, time)| time > NOTABLE_SHARE * whole);
    let phases = notable.map(|(name, time)| format!(", {name} {}", duration(time))).collect::<String>();
    let (actors, ranks) = (counted(runtime.actors.len(), "actor"), counted(runtime.ranks, "rank"));
    let (nodes, peak) = (counted(runtime.nodes, "node"), bytes(report.memory.peak_bytes));
    match &report.r#virtual {
        Some(predicted) => {
            let (work, busy) = (duration(predicted.useful_seconds), significant(predicted.useful_seconds / whole, 3));
            add("time", format!("{} here", duration(seconds.total)));
            add(
                "predicted",
                format!(
                    "{} with a core for each actor{phases}\n{work} of work, which keeps {busy} cores busy",
                    duration(whole)
                ),
            );
        }
        None => add("time", format!("{} in all{phases}", duration(whole))),
    }
    match case.runtime.posed_ranks() {
        Some(_) => add("posed as", format!("{actors} in {ranks} on {nodes}, peak memory {peak} for all")),
        None => add("ran on", format!("{actors} in {ranks}, peak memory {peak} a rank")),
    }
    report.warnings.iter().for_each(|text| add("warning", wrapped(text)));
    if let Some(results) = results {
        add("results", results);
    }

    let indent = format!("\n{:14}", "");
    let lines = lines.into_iter().map(|(label, text)| format!("  {label:<11} {}\n", text.replace('\n', &indent)));
    format!("{}\n{}", case.name, lines.collect::<String>())
}

fn describe(symbol: &str, variable: &Variable, add: &mut impl FnMut(&str, String)) {
    let (
        Variable { solution, time, error, probes, boundaries, interfaces, regions, supplies, budget, balance, .. },
        number,
    ) = (variable, |value| significant(value, 6));
    let ever = time
        .as_ref()
        .map_or(String::new(), |time| format!("; it stayed within {} and {}", number(time.min), number(time.max)));
    add(
        symbol,
        format!("{} to {}, integral {}{ever}", number(solution.min), number(solution.max), number(solution.integral)),
    );
    if let Some(error) = error {
        let postprocessed =
            error.postprocessed_l2.map_or(String::new(), |error| format!(", post-processed {error:.3e}"));
        add("L2 error", format!("{symbol} {:.3e}, flux {:.3e}{postprocessed}", error.l2, error.flux_l2));
    }
    let named = |word: &str, value| format!("{word} {}", number(value));
    let surface = |word, one: &BoundaryFlux| {
        vec![
            one.name.clone(),
            named(word, one.flux),
            named("mean", one.mean),
            one.bulk.map_or(String::new(), |bulk| named("bulk", bulk)),
        ]
    };
    let lists: [(_, Vec<_>); 5] = [
        ("probes", probes.iter().map(|probe| vec![coordinates(&probe.at), number(probe.value)]).collect()),
        ("boundaries", boundaries.iter().map(|one| surface("outflow", one)).collect()),
        (
            "interfaces",
            interfaces
                .iter()
                .map(|one| [surface("flux", &one.surface), vec![named("jump", one.jump)]].concat())
                .collect(),
        ),
        (
            "regions",
            regions
                .iter()
                .map(|one| {
                    vec![
                        one.name.clone(),
                        format!("{} to {}", number(one.min), number(one.max)),
                        named("mean", one.mean),
                    ]
                })
                .collect(),
        ),
        ("supplies", supplies.iter().map(|one| vec![one.name.clone(), named("rate", one.rate)]).collect()),
    ];
    lists.into_iter().filter(|(_, rows)| !rows.is_empty()).for_each(|(label, rows)| add(label, list(rows.into_iter())));
    let terms = Vec::from_iter(budget.terms().map(|(name, rate)| named(name, rate)));
    add("budget", if terms.is_empty() { "nothing moves".into() } else { terms.join(", ") });
    add("balance", format!("{balance:.1e}"));
}

fn wrapped(text: &str) -> String {
    const WIDTH: usize = 100;
    let mut lines = vec![String::new()];
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < WIDTH) {
            Some(line) => *line = format!("{line} {word}").trim_start().to_owned(),
            None => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
}

/// Rows in aligned columns.
fn list(rows: impl ExactSizeIterator<Item = Vec<String>>) -> String {
    let more = rows.len().saturating_sub(MOST_LISTED);
    let rows: Vec<_> = rows.take(MOST_LISTED).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 3;
    let lines = rows.iter().map(|row| {
        let padded: String = row.iter().enumerate().map(|(column, text)| format!("{text:0$}", width(column))).collect();
        padded.trim_end().to_owned()
    });
    lines.chain((more > 0).then(|| format!("and {more} more in report.json"))).collect::<Vec<_>>().join("\n")
}
