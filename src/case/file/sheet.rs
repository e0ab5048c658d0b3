//! Reads two columns of a CSV file, as loggers and spreadsheets save them.

use crate::text;

/// In the order in which they are tried. A comma may also be a decimal one, and a space part of a name.
const SEPARATORS: [u8; 5] = *b"\t;,| ";
/// The header is looked for this far down.
const MOST_TITLE_ROWS: usize = 1000;

/// What is wrong, and on which line if on any.
pub type Fault = (Option<u64>, String);

/// A line's number and its cells, without empty ones at its end.
type Row = (u64, Vec<String>);

/// The columns that a case asks for.
pub struct Columns<'a> {
    /// `None` is the first.
    pub by: Option<&'a str>,
    pub column: &'a str,
    /// The decimal mark, if the case says it.
    pub decimal: Option<char>,
}

/// The rows that have a value, each with its line.
pub fn read(bytes: &[u8], wanted: &Columns) -> Result<Vec<(u64, [f64; 2])>, Fault> {
    let text = text::decode(bytes);
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") || bytes.starts_with(b"\x1f\x8b") {
        return Err((None, "it is a workbook or an archive; save the sheet as CSV".into()));
    }
    let find = |separator| Some((separator, header(&text, separator, wanted.column)?));
    let (separator, (line, names)) =
        SEPARATORS.into_iter().find_map(find).ok_or_else(|| no_column(&text, wanted.column))?;
    let only = |name: &str| match matches(&names, name)[..] {
        [index] => Ok(index),
        [] => Err(no_column(&text, name)),
        _ => Err((Some(line), format!("several columns are called `{name}`; rename one"))),
    };
    let first = names.iter().position(|name| !name.is_empty()).unwrap_or_default();
    let columns = [wanted.by.map_or(Ok(first), only)?, only(wanted.column)?];
    if columns[0] == columns[1] && wanted.by.is_none() {
        return Err((Some(line), format!("`{}` is the first column, so name the argument's with `by`", wanted.column)));
    }
    let is_remark = |cells: &[String]| cells.first().is_none_or(|cell| cell.starts_with('#')) || cells == names;
    let swallows_rows =
        |cell: &String| cell.lines().skip(1).any(|rest| is_numeric(rest) && rest.contains(char::from(separator)));
    if let Some((line, _)) = rows(&text, separator).find(|row| row.1.iter().any(swallows_rows)) {
        return Err((
            Some(line),
            "a quotation mark opens a cell that runs on over the next rows; close it or remove it".into(),
        ));
    }
    let body = Vec::from_iter(rows(&text, separator).filter(|row| row.0 > line && !is_remark(&row.1)));
    if columns[0] > 0
        && wanted.by.is_none()
        && body.iter().any(|row| row.1[..first].iter().any(|cell| !cell.is_empty()))
    {
        return Err((Some(line), "the first column has no name, so name the argument's with `by`".into()));
    }
    let (decimal, mut table) = (wanted.decimal.or_else(|| decimal_mark(&body, columns, separator)), Vec::new());
    for (line, cells) in &body {
        let pair = columns.map(|column| cells.get(column).map_or("", String::as_str));
        let is_units =
            table.is_empty() && pair.iter().all(|cell| number(cell, Some('.')).or(number(cell, Some(','))).is_err());
        // Between spaces, a cell that is missing moves all after it.
        if (cells.len() > names.len() || (separator == b' ' && cells.len() < names.len())) && !is_units {
            let why = match separator {
                b',' => "; with decimal commas, separate the cells by `;`",
                b' ' => "; with empty cells or spaces in names, separate the cells by commas",
                _ => "",
            };
            return Err((
                Some(*line),
                format!("this row has {} cells, and the header {}{why}", cells.len(), names.len()),
            ));
        }
        if !pair[1].is_empty() && (!is_units || is_numeric(pair[0])) {
            let [x, y] = [0, 1].map(|k| {
                let blame = |why| (Some(*line), format!("`{}` in the column `{}` {why}", pair[k], names[columns[k]]));
                number(pair[k], decimal).map_err(blame)
            });
            table.push((*line, [x?, y?]));
        }
    }
    if table.is_empty() {
        Err((Some(line), format!("there is no number below `{}`", wanted.column)))
    } else {
        Ok(table)
    }
}

/// Whether it begins as a number does.
fn is_numeric(text: &str) -> bool {
    text.trim_start_matches(['-', '−', '+', '.', '"']).starts_with(|c: char| c.is_ascii_digit())
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(separator);
    reader.from_reader(text.as_bytes()).into_records().flatten().map(move |record| {
        let trimmed = record
            .iter()
            .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || "\"\u{feff}\u{200b}\u{1a}\0".contains(c)));
        let mut cells = Vec::from_iter(trimmed.filter(|cell| separator != b' ' || !cell.is_empty()).map(String::from));
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        // A record's position is that of the empty lines before it.
        let (line, byte) = record.position().map_or((0, 0), |at| (at.line(), at.byte() as usize));
        (line + text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count() as u64, cells)
    })
}

/// The last row that names the column before any row of numbers. A title may mention it too.
fn header(text: &str, separator: u8, column: &str) -> Option<Row> {
    let mut found = None;
    for (line, mut cells) in rows(text, separator).take(MOST_TITLE_ROWS) {
        if found.is_some() && cells.len() > 1 && is_numeric(&cells[0]) {
            break;
        }
        if let Some(name) = cells.first().and_then(|first| first.strip_prefix('#')).map(|name| name.trim().to_owned()) {
            cells.splice(..1, (!name.is_empty() || separator != b' ').then_some(name));
        }
        cells.retain(|cell| separator != b' ' || !cell.starts_with(['[', '(']));
        if cells.len() > 1 && !matches(&cells, column).is_empty() {
            found = Some((line, cells));
        }
    }
    found
}

/// The columns with this very name; or else in another letter case; or else followed by a unit in brackets.
fn matches(names: &[String], wanted: &str) -> Vec<usize> {
    let plain = |name: &str| text::fold(&name.replace('_', " "));
    let tests: [&dyn Fn(&str) -> bool; 3] = [&|name| name == wanted, &|name| plain(name) == plain(wanted), &|name| {
        name.ends_with([')', ']']) && name.rfind(['(', '[']).is_some_and(|unit| plain(&name[..unit]) == plain(wanted))
    }];
    let passing = |test: &dyn Fn(&str) -> bool| Vec::from_iter((0..names.len()).filter(|&k| test(&names[k])));
    tests.into_iter().map(passing).find(|found| !found.is_empty()).unwrap_or_default()
}

fn no_column(text: &str, wanted: &str) -> Fault {
    let is_named = |(_, cells): &Row| cells.len() > 1 && !cells.iter().any(|cell| number(cell, Some('.')).is_ok());
    let likely =
        SEPARATORS.into_iter().find_map(|separator| rows(text, separator).take(MOST_TITLE_ROWS).find(is_named));
    match likely {
        Some((line, mut names)) => {
            let advice = text::suggestion(wanted, names.iter().map(String::as_str));
            names.truncate(20);
            (Some(line), format!("there is no column `{wanted}` among {}{advice}", names.join(", ")))
        }
        None => (None, format!("it has no row that names its columns, such as `time,{wanted}`")),
    }
}

/// What the numbers in two columns show the decimal mark to be. `1,500` and `1.500` alone do not. Other columns may confirm
/// that a mark is a decimal one, but never make it a thousands separator: they may hold notes or version numbers.
fn decimal_mark(rows: &[Row], columns: [usize; 2], separator: u8) -> Option<char> {
    let all = Vec::from_iter(rows.iter().flat_map(|row| &row.1));
    let own = Vec::from_iter(rows.iter().flat_map(|row| columns.map(|column| row.1.get(column))).flatten());
    let proofs = |cells: &[&String]| {
        [['.', ','], [',', '.']].map(|[mark, other]| {
            cells.iter().any(|cell| number(cell, Some(mark)).is_ok() && number(cell, Some(other)).is_err())
        })
    };
    let has = |mark: char| own.iter().any(|cell| cell.contains(mark) && number(cell, Some(mark)).is_ok());
    match (proofs(&own), [has('.'), has(',')]) {
        ([true, false], _) => Some('.'),
        ([false, true], _) => Some(','),
        ([false, false], [true, false]) if separator != b';' && proofs(&all) != [false, true] => Some('.'),
        ([false, false], [false, true]) if separator == b';' && proofs(&all) != [true, false] => Some(','),
        ([false, false], marks) if marks == proofs(&all) && marks[0] != marks[1] => {
            Some(if marks[0] { '.' } else { ',' })
        }
        _ => None,
    }
}

/// With no `decimal` mark, a number that reads in two ways is refused.
fn number(cell: &str, decimal: Option<char>) -> Result<f64, &'static str> {
    const NO_NUMBER: &str = "is not a number; give plain numbers, with times as seconds and no units";
    let Some(mark) = decimal else {
        return match ['.', ','].map(|mark| number(cell, Some(mark))) {
            [Ok(a), Ok(b)] if a != b => {
                Err("may have a decimal mark or a thousands separator; add decimal = \".\" or decimal = \",\"")
            }
            [a, b] => a.or(b),
        };
    };
    let cell = cell.trim_start_matches('\'').replace(['−', '–'], "-");
    let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
    let groups = Vec::from_iter(whole.split(['.', ',', '\'', '’', ' ', '\u{a0}', '\u{202f}']));
    let lead = groups[0].trim_start_matches(['-', '+']);
    let is_grouped = (1..=3).contains(&lead.len())
        && !lead.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
    let plain = if fraction.is_empty() { groups.concat() } else { format!("{}.{fraction}", groups.concat()) };
    plain.parse().ok().filter(|value: &f64| value.is_finite() && (groups.len() == 1 || is_grouped)).ok_or(NO_NUMBER)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const AIR: Columns = Columns { by: None, column: "T air", decimal: None };

    #[test]
    fn every_way_to_save_a_log_gives_the_same_rows() {
        let clean = "seconds,fan,T air\n0,1,20.5\n1200,0,-3\n";
        let wide =
            Vec::from_iter(format!("\u{feff}{}", clean.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes));
        let texts = [
            clean,
            "\u{feff}seconds;fan;T air\r\n0;1;20,5\r\n1.200;0;-3\r\n",
            "sep=;\nLogger 7: T air\n\nSECONDS;FAN;t AIR;\ns;;°C;\n0;1;20,5;\n;;;\n\n1 200;0;−3;\n",
            "\"seconds\", \"fan\", \"T air (°C)\"\n\"0\",\"1\",\"20,5\"\n600,1,\n\"1200\",\"0\",\"-3,0\"",
            "# seconds fan T_air\n0    1   2.05e1\n# a pause\n1200  0  -3\n",
            "seconds [s] fan T_air (C) rh [%]\n0 1 20.5 50\n1200 0 -3 50\n",
            ",seconds,fan,T air\n,0,1,20.5\n,\"1,200\",0,-3\n",
        ];
        for bytes in texts.map(str::as_bytes).into_iter().chain([&wide[..]]) {
            let rows = read(bytes, &AIR).map(|rows| Vec::from_iter(rows.into_iter().map(|row| row.1)));
            assert_eq!(rows, Ok(vec![[0.0, 20.5], [1200.0, -3.0]]), "{}", String::from_utf8_lossy(bytes));
        }
    }

    #[test]
    fn a_fault_names_its_line_and_its_cause() {
        for (text, line, cause) in [
            ("t,T air\n0,1\n\n\n1,2,5\n", 5, "decimal commas"),
            ("t\tT air\n0\t1\n1,500\t2\n", 3, "thousands separator"),
            ("t;T air;note\n0;1.125;a, b\n1;2.250;ok\n", 2, "thousands separator"),
            ("t\tT air\tversion\n0\t1,125\t1.0\n", 2, "thousands separator"),
            ("t,T air\n0,1\n1,n/a\n", 3, "`n/a` in the column `T air` is not a number"),
            ("t,T air\n12:00,1\n", 2, "times as seconds"),
            ("title\nt,T aire\n0,1\n", 2, "did you mean `T aire`"),
            ("t,T air,note\n0,1,\"6 inch\n1,2,x\n", 2, "quotation mark"),
            ("t fan T_air rh\n0 1 2 50\n1   2 50\n", 3, "has 3 cells"),
            ("t,T air\n-10s,1C\n0,1\n", 2, "no units"),
            ("t,T air,T air\n0,1,2\n", 1, "several columns"),
        ] {
            let (at, message) = read(text.as_bytes(), &AIR).unwrap_err();
            assert!(at == Some(line) && message.contains(cause), "{text}: {at:?} {message}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(16), ..ProptestConfig::default() })]

        #[test]
        fn any_text_gives_finite_rows_or_a_fault(body in "[-0-9,;.\t\"e#é \n]{0,40}", separator in "[,;\t]") {
            if let Ok(rows) = read(format!("t{separator}T air\n{body}").as_bytes(), &AIR) {
                prop_assert!(!rows.is_empty() && rows.iter().flat_map(|row| row.1).all(f64::is_finite));
            }
        }
    }
}
