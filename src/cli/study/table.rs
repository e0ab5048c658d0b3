//! A study's findings as text: the main ones for a terminal, and all of them as CSV.

use std::io::{self, Write};

use serde_json::Value;

use super::findings::{Column, EFFICIENCY, Findings, SPEEDUP, order_of};
use super::rates::ACTORS;
use crate::cli::trial::VIRTUAL_SECONDS;
use crate::cli::trial::within_variable;
use crate::format::{aligned, bytes, count, duration, significant};
use crate::output::csv;

/// Runs that differ only in the main factor stand together.
pub fn for_terminal(findings: &Findings, asked: &[String]) -> String {
    let Findings { plan, records, rates, .. } = findings;
    let shown = shown_columns(findings, asked);
    let headings = ["run"].into_iter().chain(plan.keys()).chain(shown.iter().map(|&(heading, _)| heading));
    let mut rows = vec![headings.map(String::from).collect::<Vec<_>>()];
    for line in plan.lines(rates.main_factor()) {
        if line.len() > 1 && rows.len() > 1 {
            rows.push(Vec::new());
        }
        for run in line {
            let mut row = vec![(run + 1).to_string()];
            row.extend(plan.settings(run).map(|(_, value)| value.to_owned()));
            row.extend(shown.iter().map(|(_, column)| cell(&column.key, &column.values[run])));
            row.extend(records[run].failure.is_some().then(|| records[run].status().to_uppercase()));
            rows.push(row);
        }
    }
    aligned(&rows) + &notes(findings, &shown)
}

fn shown_columns<'a>(findings: &'a Findings, asked: &[String]) -> Vec<(&'a str, &'a Column)> {
    let named = |(heading, key): (&'a str, &str)| Some((heading, findings.column(key)?));
    let mut shown: Vec<_> =
        [("elements", "mesh.elements"), ("unknowns", "dofs.trace")].into_iter().filter_map(named).collect();
    for measure in findings.measures(asked) {
        shown.push((&measure.key, measure));
        shown.extend(named(("order", &order_of(&measure.key))));
    }
    shown.extend(
        [("iterations", "solver.total_iterations"), ("time", findings.rates.seconds())].into_iter().filter_map(named),
    );
    if findings.rates.scaling.is_some() {
        shown.extend(
            [("actors", ACTORS), ("speed-up", SPEEDUP), ("efficiency", EFFICIENCY)].into_iter().filter_map(named),
        );
    }
    shown.extend(named(("memory", "memory.peak_bytes")));
    shown
}

fn cell(key: &str, value: &Value) -> String {
    match (value, value.as_f64()) {
        (Value::Null, _) => "-".into(),
        (Value::String(text), _) => text.clone(),
        (_, None) => value.to_string(),
        (_, Some(number)) => match within_variable(key).split('.').next().unwrap_or(key) {
            "order" | SPEEDUP => format!("{number:.2}"),
            EFFICIENCY => format!("{:.0}%", 100.0 * number),
            "error" => format!("{number:.3e}"),
            "seconds" | "virtual" => duration(number),
            "memory" => bytes(number as u64),
            _ if value.is_u64() => count(number as usize),
            _ => significant(number, 8),
        },
    }
}

fn notes(Findings { plan, rates, .. }: &Findings, shown: &[(&str, &Column)]) -> String {
    let key = |factor: usize| &plan.factors[factor][0].key;
    let refining = rates.refining.filter(|_| shown.iter().any(|&(heading, _)| heading == "order"));
    let notes = [
        refining
            .map(|(factor, resolution)| format!("Orders are in the {}, along {}.\n", resolution.name(), key(factor))),
        rates
            .scaling
            .map(|factor| format!("Speed-ups compare elements a second with the first value of {}.\n", key(factor))),
        (rates.seconds() == VIRTUAL_SECONDS).then(|| {
            "Times and speed-ups are predictions of the virtual clock. Memory is that of a real process.\n".into()
        }),
    ];
    ["\n".into()].into_iter().chain(notes.into_iter().flatten()).collect()
}

/// One line for each run that has ended, with all digits.
pub fn write_csv(out: &mut dyn Write, Findings { plan, records, columns, .. }: &Findings) -> io::Result<()> {
    // A varied `auto` and what it came to have the same key.
    let heading = |column: &Column| match plan.keys().any(|key| key == column.key) {
        true => format!("report.{}", column.key),
        false => column.key.clone(),
    };
    let first = ["run"].into_iter().chain(plan.keys()).chain(["status"]).map(String::from);
    csv::write_row(out, first.chain(columns.iter().map(heading)).chain(["message".into()]))?;
    for (run, record) in records.iter().enumerate() {
        let mut row = vec![(run + 1).to_string()];
        row.extend(plan.settings(run).map(|(_, value)| value.to_owned()));
        row.push(record.status().into());
        row.extend(columns.iter().map(|column| match &column.values[run] {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            value => value.to_string(),
        }));
        let message = record.failure.as_ref().map_or(String::new(), ToString::to_string);
        row.push(message.lines().next().unwrap_or_default().into());
        csv::write_row(out, row)?;
    }
    Ok(())
}
