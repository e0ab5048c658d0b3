//! The findings of `check` for a terminal.

use super::estimates::Estimates;
use super::findings::{Findings, Layout, Prediction};
use crate::case::Case;
use crate::format::{aligned, bytes, count, counted, duration, significant};

pub fn describe(case: &Case, findings: &Findings) -> String {
    let (m, p, Findings { dimension, solver, .. }) = (case.discretization.m, case.discretization.p, findings);
    let (cells, elements) = (counted(findings.macro_elements, "macro-element"), counted(findings.elements, "element"));
    let first = if case.adapt.is_some() { ", before adaptive refinement" } else { "" };
    let groups = findings.groups.iter().map(|group| {
        let members = match dimension - group.dimension.min(*dimension) {
            0 => counted(group.members, "macro-element"),
            1 => counted(group.members, "face"),
            _ => "not usable".to_owned(),
        };
        vec![group.number.to_string(), group.name.clone().unwrap_or_default(), members]
    });
    let boundaries = findings.boundaries.iter().map(|entry| {
        let name = entry.variable.as_ref().map_or(entry.name.clone(), |variable| format!("{variable}: {}", entry.name));
        vec![
            name,
            entry.condition.into(),
            counted(entry.faces, if entry.is_interface { "interior face" } else { "face" }),
        ]
    });
    let is_plain = matches!(&findings.blocks[..], [only] if !only.is_nonlinear);
    let blocks = findings.blocks.iter().filter(|_| !is_plain);
    let blocks = blocks.map(|block| {
        vec![block.variables.join(", "), if block.is_nonlinear { "Newton's method" } else { "linear" }.into()]
    });
    let operators = counted(solver.kept_operators, "local operator");
    let sections = [
        (format!("{}: {dimension}D, {cells}, {elements} (m = {m}, p = {p}){first}", case.name), Vec::new()),
        ("Groups".into(), groups.collect()),
        ("Boundary entries".into(), boundaries.collect()),
        ("Solved in this order".into(), blocks.collect()),
        (
            "The paper's estimates, with no operator shared".into(),
            estimates([&findings.macro_element_hdg, &findings.standard_hdg]),
        ),
        (format!("Estimated memory ({}, {}, {operators})", solver.preconditioner, solver.operator), memory(findings)),
        layout(&findings.layout),
    ];
    let sections = sections
        .into_iter()
        .chain(findings.prediction.as_ref().map(|made| prediction(made, &findings.layout)))
        .enumerate();
    let indented = |rows: &[Vec<String>]| aligned(rows).lines().map(|line| format!("  {line}\n")).collect::<String>();
    let shown = sections.filter(|(number, (_, rows))| *number == 0 || !rows.is_empty());
    shown.map(|(_, (title, rows))| format!("{title}\n{}", indented(&rows))).collect::<Vec<_>>().join("\n")
}

fn estimates(both: [&Estimates; 2]) -> Vec<Vec<String>> {
    let row = |name: &str, value: &dyn Fn(&Estimates) -> String| vec![name.to_owned(), value(both[0]), value(both[1])];
    let mut rows = vec![
        ["", "macro-element HDG", "standard HDG"].map(String::from).into(),
        row("interior unknowns", &|of| count(of.interior_unknowns)),
        row("trace unknowns", &|of| count(of.trace_unknowns)),
    ];
    for (k, name) in ["set-up", "step 1", "step 2", "step 3", "step 4"].into_iter().enumerate() {
        rows.push(row(&format!("operations, {name}"), &|of| format!("{:.2e}", of.operations[k])));
    }
    for (k, name) in ["A", "B", "C", "D"].into_iter().enumerate() {
        rows.push(row(&format!("memory, {name}"), &|of| bytes(of.bytes[k])));
    }
    rows
}

fn memory(Findings { memory, bytes_per_node, bytes_per_rank, layout, .. }: &Findings) -> Vec<Vec<String>> {
    let rows = [
        ("program and mesh", memory.mesh),
        ("A, B, C and D", memory.operators),
        ("condensed or assembled matrix", memory.product),
        ("preconditioner", memory.preconditioner),
        ("vectors", memory.vectors),
        ("total", memory.total()),
        ("on the fullest node", if layout.nodes > 1 { *bytes_per_node } else { 0.0 }),
        ("on the fullest rank", if layout.ranks > layout.nodes { *bytes_per_rank } else { 0.0 }),
    ];
    rows.into_iter().filter(|&(_, size)| size > 0.0).map(|(name, size)| vec![name.into(), bytes(size as u64)]).collect()
}

fn layout(layout: &Layout) -> (String, Vec<Vec<String>>) {
    let rows = [
        ("imbalance, most over mean", format!("{:.3}", layout.imbalance)),
        ("neighbours of an actor", format!("{:.1}, at most {}", layout.mean_neighbours, layout.most_neighbours)),
        ("a product sends by queue", bytes(layout.bytes.queue as u64)),
        ("by shared memory", bytes(layout.bytes.shared_memory as u64)),
        ("by MPI", bytes(layout.bytes.mpi as u64)),
    ];
    let sizes = [counted(layout.nodes, "node"), counted(layout.ranks, "rank"), counted(layout.actors, "actor")];
    (format!("Partition for {}", sizes.join(", ")), rows.map(|(name, value)| vec![name.into(), value]).into())
}

fn prediction(
    Prediction { network, seconds, iterations, rehearsed_actors }: &Prediction,
    layout: &Layout,
) -> (String, Vec<Vec<String>>) {
    let rows = [
        ("mesh", seconds.mesh),
        ("set-up", seconds.setup),
        (&*counted(*iterations, "iteration"), seconds.solve),
        ("results", seconds.results),
        ("total", seconds.total),
        ("one iteration", seconds.iteration),
        ("of which work", seconds.work),
        ("halo that is not hidden", seconds.halo),
        ("waiting for the wavefront", seconds.wavefront),
        ("for the coarse level", seconds.coarse),
        ("for reductions", seconds.reductions),
    ]
    .map(|(name, seconds)| vec![name.into(), duration(seconds)]);
    let (latency, bandwidth) = (significant(network.latency * 1e6, 3), significant(network.bandwidth / 1e9, 3));
    let part = if *rehearsed_actors < layout.actors {
        format!(", from {} of the actors", count(*rehearsed_actors))
    } else {
        String::new()
    };
    (format!("Prediction for cores like these and a network of {latency} µs and {bandwidth} GB/s{part}"), rows.into())
}
