//! Comma-separated values after RFC 4180, in which text stays text.

use std::io::{self, Write};

/// Writes one line.
pub fn write_row(out: &mut dyn Write, fields: impl IntoIterator<Item = String>) -> io::Result<()> {
    writeln!(out, "{}", fields.into_iter().map(escaped).collect::<Vec<_>>().join(","))
}

/// A spreadsheet would compute `-x` or `=a`, quoted or not, unless an apostrophe comes first.
fn escaped(field: String) -> String {
    let is_formula = field.trim_start().starts_with(['=', '+', '-', '@']) && field.parse::<f64>().is_err();
    let field = if is_formula { format!("'{field}") } else { field };
    if field.contains([',', ';', '"', '\t', '\n', '\r']) {
        format!("\"{}\"", field.replace('"', "\"\""))
    } else {
        field
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_neither_split_nor_computed() {
        let mut line = Vec::new();
        write_row(&mut line, ["-1e-3", "-x", "=max(1, 2)", "a \"b\"", "", "é"].map(String::from)).unwrap();
        assert_eq!(String::from_utf8(line).unwrap(), "-1e-3,'-x,\"'=max(1, 2)\",\"a \"\"b\"\"\",,é\n");
    }
}
