//! `report.html`: one page with no script and no link, so that it works offline and can be mailed.

mod html;
mod sections;

use super::markup::Escaped;
use super::picture::Pictures;
use crate::case::Case;
use crate::format::{bytes, count, counted, duration, significant};
use crate::simulation::{Report, Step};

pub fn render(case: &Case, report: &Report, history: &[Step], pictures: &[Pictures]) -> String {
    let variables =
        Vec::from_iter(case.variables.iter().map(|physics| (physics, report.variable(physics.name.as_ref()))));
    let histories = variables
        .iter()
        .enumerate()
        .map(|(number, (physics, found))| sections::history((physics, found), number, history));
    let sections = [
        sections::warnings(report),
        sections::pictures(pictures),
        histories.collect(),
        sections::levels(case, report),
        variables.iter().map(|(physics, found)| sections::measurements(case, (physics, found), &report.mesh)).collect(),
        sections::solver(report, case.solver.tolerance),
        sections::runtime(report),
        html::section("The case as it ran", &html::listing(&case.as_toml())),
    ];
    let status = if report.solver.converged { r#""status">Converged"# } else { r#""status failed">Not converged"# };
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name} · macrohdg</title>
<style>
{style}</style>
</head>
<body>
<main>
<header><h1>{name}</h1><span class={status}</span><p>{subtitle}</p></header>
{tiles}{sections}<footer>macrohdg {version}. The same figures, with all their digits, are in report.json.</footer>
</main>
</body>
</html>
"#,
        name = Escaped(&case.name),
        style = include_str!("style.css"),
        subtitle = subtitle(case, report),
        tiles = tiles(report, case.variables[0].symbol()),
        sections = sections.concat(),
        version = Escaped(&report.version),
    )
}

fn subtitle(case: &Case, report: &Report) -> String {
    let kind = match (&report.time, report.levels.len()) {
        (Some(time), _) => format!("{} to t = {}", counted(time.steps, "step"), significant(time.end, 6)),
        (None, 0) => "steady".into(),
        (None, levels) => format!("steady, {}", counted(levels, "adaptive solve")),
    };
    format!(
        "{}D, {kind} · {} with m = {}, p = {} · {} on {}",
        report.mesh.dimension,
        counted(report.mesh.macro_elements, "macro-element"),
        case.discretization.m,
        case.discretization.p,
        counted(report.runtime.actors.len(), "actor"),
        counted(report.runtime.ranks, "rank"),
    )
}

fn tiles(report: &Report, symbol: &str) -> String {
    let accuracy = match &report.error {
        Some(error) => ("L2 error", format!("{:.2e}", error.l2)),
        None => ("Balance", format!("{:.1e}", report.balance)),
    };
    let time = match &report.r#virtual {
        Some(predicted) => ("Predicted time", duration(predicted.seconds)),
        None => ("Wall time", duration(report.seconds.total)),
    };
    html::tiles([
        (&*format!("Least {symbol}"), significant(report.solution.min, 5)),
        (&*format!("Greatest {symbol}"), significant(report.solution.max, 5)),
        accuracy,
        ("Elements", count(report.mesh.elements)),
        ("Trace unknowns", count(report.dofs.trace)),
        time,
        ("Peak memory", bytes(report.memory.peak_bytes)),
    ])
}
