//! Parses TOML, and names the usual causes when that fails.

use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::item::Item;
use crate::Result;
use crate::case::origin::{Origin, Source};

pub fn parse(source: &Arc<Source>) -> Result<Item> {
    let whole = Origin::new(source, 0..0);
    match DeTable::parse(&source.text) {
        Ok(table) => Item::from_toml(&Spanned::new(0..0, DeValue::Table(table.into_inner())), &whole, 0),
        Err(error) => {
            let span = error.span().unwrap_or(0..0);
            let advice = advice(line_at(&source.text, span.start), error.message());
            let message = format!("not valid TOML: {}", advice.unwrap_or(error.message()));
            Err(whole.at(span.start..span.end.max(1)).error(message))
        }
    }
}

fn line_at(text: &str, position: usize) -> &str {
    let number = text.bytes().take(position).filter(|&byte| byte == b'\n').count();
    text.split('\n').nth(number).unwrap_or("")
}

/// `line` without its comment and the contents of its strings.
fn outside_strings(line: &str) -> String {
    let mut quote = None;
    let mut bare = String::new();
    for character in line.chars() {
        match (quote, character) {
            (None, '#') => break,
            (None, '"' | '\'') => quote = Some(character),
            (Some(opening), _) if character == opening => quote = None,
            (Some(_), _) => continue,
            (None, _) => {}
        }
        bare.push(character);
    }
    bare
}

/// The likely cause of the parser's `complaint` about `line`.
fn advice(line: &str, complaint: &str) -> Option<&'static str> {
    const CURLY_QUOTES: [char; 7] = ['“', '”', '„', '‘', '’', '«', '»'];
    let bare = outside_strings(line);
    let value = bare.split_once('=').map(|(_, value)| value.trim());
    let has = |pattern: fn(u8, u8, u8) -> bool| {
        value.is_some_and(|value| format!(" {value} ").as_bytes().windows(3).any(|w| pattern(w[0], w[1], w[2])))
    };
    let is_list = value.is_some_and(|value| value.starts_with(['[', '{']));
    let is_unclosed = bare.matches(['"', '\'']).count() % 2 == 1;
    let is_number = value.is_some_and(|value| value.bytes().all(|byte| b"0123456789+-.,eE[] ".contains(&byte)));
    Some(if bare.contains(CURLY_QUOTES) || (is_unclosed && line.contains(CURLY_QUOTES)) {
        "curly quotes, as a word processor writes them; use straight ones: \"...\""
    } else if bare.contains(['−', '–', '—', '‐', '‑']) {
        "a typographic (Unicode) minus sign or dash; type a plain `-`"
    } else if bare.contains(|c: char| !c.is_ascii() && (c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'))) {
        "a non-breaking or invisible space; replace it with a plain one"
    } else if line.starts_with("```") {
        "this line marks a block of code in Markdown; remove it"
    } else if complaint.contains("duplicate") {
        if bare.trim_start().starts_with('[') {
            "this table appears twice; entries that repeat are written [[boundary]] or [[region]]"
        } else {
            "this key is set twice in its table"
        }
    } else if line.contains('\\') && line.contains('"') {
        "a backslash within double quotes starts an escape; write a Windows path with `/`, or in single quotes"
    } else if !is_list && is_number && has(|a, b, c| a.is_ascii_digit() && b == b',' && c.is_ascii_digit()) {
        "a decimal comma; write numbers with a point and no separators, as in 0.5 or 10000"
    } else if is_number && has(|a, b, c| b == b'.' && !(a.is_ascii_digit() && c.is_ascii_digit())) {
        "a number needs a digit on each side of its point, as in 0.5 or 1.0"
    } else if value.is_some_and(|value| ["true", "false"].contains(&value.to_lowercase().as_str())) {
        "`true` and `false` are written in lower case"
    } else if bare.contains("//") || bare.trim_start().starts_with([';', '%']) {
        "a comment starts with `#`"
    } else if bare.contains(';') {
        "a line has no `;` in it; the items of a list are separated by commas"
    } else if !is_number && value.is_some_and(|value| !value.contains(['"', '\'', '{'])) {
        "a formula, a name or a path needs quotes, as in \"2*x\", and a number has no unit"
    } else {
        return None;
    })
}
