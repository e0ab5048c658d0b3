//! The page's building blocks. They take plain text, except where a parameter is called `markup`.

use crate::output::markup::{Escaped, put};

/// Longer tables are cut: the page stays small, and `report.json` has it all.
const MOST_ROWS: usize = 60;

pub fn section(title: &str, markup: &str) -> String {
    format!("<section>\n<h2>{}</h2>\n{markup}</section>\n", Escaped(title))
}

/// Panels side by side, two to a row where the window allows.
pub fn columns(markup: impl IntoIterator<Item = String>) -> String {
    let panels: String = markup.into_iter().map(|panel| format!("<div>\n{panel}</div>\n")).collect();
    format!("<div class=\"columns\">\n{panels}</div>\n")
}

pub fn figure(markup: &str, caption: &str) -> String {
    format!("<figure>\n{markup}<figcaption>{}</figcaption>\n</figure>\n", Escaped(caption))
}

pub fn note(text: &str) -> String {
    format!("<p class=\"note\">{}</p>\n", Escaped(text))
}

pub fn warning(text: &str) -> String {
    format!("<p class=\"warning\">{}</p>\n", Escaped(text))
}

pub fn table(title: &str, headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut html = format!("<h3>{}</h3>\n<table>\n", Escaped(title));
    if !headings.is_empty() {
        put!(
            html,
            "<tr>{}</tr>",
            headings.iter().map(|text| format!("<th>{}</th>", Escaped(text))).collect::<String>()
        );
    }
    let mut rows = rows.into_iter();
    for row in rows.by_ref().take(MOST_ROWS) {
        put!(html, "<tr>{}</tr>", row.iter().map(|text| format!("<td>{}</td>", Escaped(text))).collect::<String>());
    }
    put!(html, "</table>");
    match rows.count() {
        0 => html,
        more => html + &note(&format!("{more} more are in report.json.")),
    }
}

/// A table of names and values.
pub fn facts<'a>(title: &str, facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    table(title, &[], facts.into_iter().map(|(name, value)| vec![name.into(), value]))
}

/// The headline figures.
pub fn tiles<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let tile =
        |(name, value): (&str, String)| format!("<div><dt>{}</dt><dd>{}</dd></div>\n", Escaped(name), Escaped(&value));
    format!("<dl class=\"tiles\">\n{}</dl>\n", facts.into_iter().map(tile).collect::<String>())
}

/// TOML with its tables and comments set off. No table is split between columns.
pub fn listing(toml: &str) -> String {
    let line = |line: &str| match line.chars().next() {
        Some('[') => format!("<b>{}</b>\n", Escaped(line)),
        Some('#') => format!("<i>{}</i>\n", Escaped(line)),
        _ => format!("{}\n", Escaped(line)),
    };
    let block = |block: &str| format!("<span>{}</span>", block.lines().map(line).collect::<String>());
    format!("<pre>{}</pre>\n", toml.trim().split("\n\n").map(block).collect::<String>())
}
