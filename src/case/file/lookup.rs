//! Reads a table of values, from the case or from a CSV file.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use super::item::Item;
use super::schema::Table;
use super::sheet::{self, Columns};
use crate::expression::Lookup;
use crate::{Error, Result, text};

/// About a million rows, which every rank reads.
const MAX_BYTES: u64 = 32 << 20;

/// A table's function, and one spelling for all the ways to give it.
#[derive(Clone)]
pub struct Tabulated(pub Arc<Lookup>, pub String);

/// Whether an item is a table of values, and not a field.
pub fn is_lookup(item: &Item) -> bool {
    ["table", "column", "of"].iter().any(|key| item.get(key).is_some())
}

/// `numbers` and `path` give items their meaning.
pub fn read(
    table: &Table,
    numbers: impl Fn(&Item) -> Result<Vec<f64>>,
    path: impl Fn(&Item) -> Result<std::path::PathBuf>,
) -> Result<Tabulated> {
    let has_steps =
        match table.get("between").map(|item| item.text().map(|word| (item, text::fold(&word)))).transpose()? {
            Some((item, word)) if word != "linear" && word != "steps" => {
                return Err(item.origin.error(format_args!("`{word}` is not one of linear, steps")));
            }
            between => between.is_some_and(|(_, word)| word == "steps"),
        };
    let rows = match (table.get("table"), table.get("file")) {
        (Some(rows), None) => match ["column", "by", "decimal"].into_iter().find_map(|key| table.get(key)) {
            Some(item) => return Err(item.origin.error("goes with `file`, and this table has its rows in the case")),
            None => of_case(rows, numbers)?,
        },
        (None, Some(file)) => of_file(table, file, &path(file)?)?,
        _ => return Err(table.item.origin.error("needs either table = [[0, 1], [10, 2]], or `file` and `column`")),
    };
    let bytes = Vec::from_iter(rows.as_flattened().iter().flat_map(|value| value.to_le_bytes()));
    let description = format!("table #{:08x}{}", crc32fast::hash(&bytes), if has_steps { " #steps" } else { "" });
    Ok(Tabulated(Arc::new(Lookup::new(&rows, has_steps)), description))
}

fn of_case(item: &Item, numbers: impl Fn(&Item) -> Result<Vec<f64>>) -> Result<Vec<[f64; 2]>> {
    let pair = |row| match <[f64; 2]>::try_from(numbers(row)?) {
        Ok(pair) => Ok((row, pair)),
        Err(_) => Err(row.origin.error("a row has two numbers: the argument, and the value there")),
    };
    match item.list("[[0, 1], [10, 2]]")?.iter().map(pair).collect::<Result<Vec<_>>>()? {
        rows if rows.is_empty() => Err(item.origin.error("needs a row, as in [[0, 1], [10, 2]]")),
        rows => in_order(rows, |row, message| row.origin.error(message)),
    }
}

fn of_file(table: &Table, file: &Item, path: &std::path::Path) -> Result<Vec<[f64; 2]>> {
    let fault = |line: Option<u64>, message: String| {
        file.origin.error(format_args!(
            "{}{}: {message}",
            path.display(),
            line.map_or(String::new(), |line| format!(", line {line}"))
        ))
    };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| fault(None, cause.to_string()))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(fault(
            None,
            format!("a table's file may have {} MiB at most; keep fewer rows or columns", MAX_BYTES >> 20),
        ));
    }
    let (column, by) = (table.required("column", "\"T air\"")?.text()?, table.read("by", Item::text)?);
    let decimal = table.read("decimal", |item| match item.text()?.trim() {
        "." => Ok('.'),
        "," => Ok(','),
        _ => Err(item.origin.error("is \".\" or \",\"")),
    })?;
    let rows = sheet::read(&bytes, &Columns { by: by.as_deref(), column: &column, decimal });
    in_order(rows.map_err(|(line, message)| fault(line, message))?, |line, message| fault(Some(line), message))
}

/// Each row comes with its place. One that merely repeats the last is dropped.
fn in_order<P: Copy>(mut rows: Vec<(P, [f64; 2])>, blame: impl Fn(P, String) -> Error) -> Result<Vec<[f64; 2]>> {
    rows.dedup_by_key(|row| row.1);
    match rows.windows(2).map(|pair| (pair[1].0, pair[0].1[0], pair[1].1[0])).find(|(_, last, next)| next <= last) {
        Some((place, last, next)) if next == last => Err(blame(
            place,
            format!(
                "the argument {next} has two values. Keep one; for a jump, set between = \"steps\" or move one row a little"
            ),
        )),
        Some((place, last, next)) => {
            Err(blame(place, format!("the rows are out of order: {next} follows {last}. Sort them, ascending")))
        }
        None => Ok(rows.into_iter().map(|row| row.1).collect()),
    }
}
