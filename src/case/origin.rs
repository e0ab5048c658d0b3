//! Where a value came from, so that an error can point at it.

use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::Arc;

use crate::Error;

/// Text that the user wrote: a case file, or one `--set` argument.
pub struct Source {
    /// `None` for an argument.
    pub file: Option<String>,
    pub text: String,
}

/// A dotted key and, unless the value is a default, the text that gave it.
#[derive(Clone)]
pub struct Origin {
    pub key: String,
    place: Option<(Arc<Source>, Range<usize>)>,
}

impl Origin {
    /// Of a value that stands in no text.
    pub fn named(key: impl Into<String>) -> Self {
        Self { key: key.into(), place: None }
    }

    pub(super) fn new(source: &Arc<Source>, span: Range<usize>) -> Self {
        Self { key: String::new(), place: Some((source.clone(), span)) }
    }

    /// Other bytes of the same source.
    pub(super) fn at(&self, span: Range<usize>) -> Self {
        Self { key: self.key.clone(), place: self.place.as_ref().map(|(source, _)| (source.clone(), span)) }
    }

    /// The bytes `part` of the string `content`, which this is the origin of. Escapes make it all of the string.
    pub(super) fn within(&self, content: &str, part: Range<usize>) -> Self {
        match (&self.place, self.written().find(content)) {
            (Some((_, span)), Some(skip)) => self.at(span.start + skip + part.start..span.start + skip + part.end),
            _ => self.clone(),
        }
    }

    /// The value as it was typed.
    pub(super) fn written(&self) -> &str {
        self.place.as_ref().and_then(|(source, span)| source.text.get(span.clone())).unwrap_or("")
    }

    /// Bad input: the key, the message, and the line with the value underlined.
    pub fn error(&self, message: impl Display) -> Error {
        Error::input(self.heading(message) + &self.quotation())
    }

    /// The error for a list that should have one of its `entries` for each axis.
    pub(super) fn wrong_length(&self, found: usize, dimension: usize, entries: &str) -> Error {
        let cause =
            if self.has_decimal_comma() { "; a decimal comma splits a number in two, so write 0.5" } else { "" };
        self.error(format_args!("the mesh is {dimension}D, so this needs {dimension} {entries}, not {found}{cause}"))
    }

    /// Whether a list looks like `[0,5, 1]`: a comma between digits, where others have a space after them.
    pub(super) fn has_decimal_comma(&self) -> bool {
        let between_digits = |three: &[u8]| three[0].is_ascii_digit() && three[1] == b',' && three[2].is_ascii_digit();
        self.written().contains(", ") && self.written().as_bytes().windows(3).any(between_digits)
    }

    pub fn warn(&self, message: impl Display) {
        crate::warnings::say_at(self.heading(message), &self.quotation());
    }

    fn heading(&self, message: impl Display) -> String {
        if self.key.is_empty() { message.to_string() } else { format!("{}: {message}", self.key) }
    }

    fn quotation(&self) -> String {
        self.place.as_ref().map_or(String::new(), |(source, span)| format!("\n{}", source.quote(span)))
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.key)
    }
}

impl Source {
    fn quote(&self, span: &Range<usize>) -> String {
        /// Characters shown before the span, and from its start on.
        const CONTEXT: usize = 70;
        let boundary =
            |at: usize| (0..=at.min(self.text.len())).rfind(|&at| self.text.is_char_boundary(at)).unwrap_or(0);
        let (before, rest) = self.text.split_at(boundary(span.start));
        if let (Some(file), true) = (&self.file, *span == (0..0)) {
            return format!("  --> {file}");
        }
        let visible =
            |text: &str| -> Vec<char> { text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect() };
        let mut left = visible(before.rsplit('\n').next().unwrap_or(""));
        let mut right = visible(rest.split('\n').next().unwrap_or(""));
        let column = left.len() + 1;
        let marked = rest[..boundary(span.end).saturating_sub(before.len())].chars().count();
        let carets = "^".repeat(marked.min(right.len()).clamp(1, CONTEXT));
        if left.len() > CONTEXT {
            left.splice(..left.len() - CONTEXT, "...".chars());
        }
        if right.len() > CONTEXT {
            right.splice(CONTEXT.., "...".chars());
        }
        let indent = " ".repeat(left.len());
        let line: String = left.into_iter().chain(right).collect();
        match &self.file {
            Some(file) => {
                let number = (before.matches('\n').count() + 1).to_string();
                let gutter = " ".repeat(number.len());
                format!("  --> {file}:{number}:{column}\n  {number} | {line}\n  {gutter} | {indent}{carets}")
            }
            None => format!("  --set {line}\n        {indent}{carets}"),
        }
    }
}
