//! Numbers as people like to read them.

/// `value` to so many significant digits, without trailing zeros, and with an exponent only if it is far from 1.
pub fn significant(value: f64, digits: usize) -> String {
    let scientific = format!("{:.*e}", digits.max(1) - 1, value + 0.0);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    match (exponent.parse(), scientific.parse::<f64>()) {
        (Ok(-3..=5), Ok(rounded)) => rounded.to_string(),
        _ if mantissa.contains('.') => format!("{}e{exponent}", mantissa.trim_end_matches('0').trim_end_matches('.')),
        _ => scientific,
    }
}

/// (0.5, 2).
pub fn coordinates(point: &[f64]) -> String {
    format!("({})", point.iter().map(|&coordinate| significant(coordinate, 9)).collect::<Vec<_>>().join(", "))
}

/// 1,572,864.
pub fn count(value: usize) -> String {
    let digits = value.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// "1 rank", "1,024 ranks".
pub fn counted(value: usize, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

/// A duration in the unit that suits it.
pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match seconds {
        ..1e-3 => format!("{:.0} µs", seconds * 1e6),
        ..1.0 => format!("{} ms", significant(seconds * 1e3, 3)),
        ..120.0 => format!("{} s", significant(seconds, 3)),
        ..3600.0 => format!("{} min {} s", whole / 60, whole % 60),
        _ => format!("{} h {} min", whole / 3600, whole / 60 % 60),
    }
}

/// A size in the binary unit that suits it.
pub fn bytes(value: u64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = value.max(1).ilog(1024);
    format!("{} {}", significant(value as f64 / 1024f64.powi(power as i32), 3), UNITS[power as usize])
}

/// Lines of columns that are set to the right.
pub fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|text| text.chars().count()).max();
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        row.iter().zip(&widths).map(|(text, width)| format!("{text:>width$}")).collect::<Vec<_>>().join("  ") + "\n"
    };
    rows.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_digits_and_lose_their_noise() {
        let cases = [(0.1 + 0.2, "0.3"), (-0.0, "0"), (18.2538, "18.25"), (123456.0, "123500"), (9.9999e-5, "1e-4")];
        for (value, text) in cases.into_iter().chain([(-1.5e20, "-1.5e20"), (f64::NAN, "NaN")]) {
            assert_eq!(significant(value, 4), text);
        }
        assert_eq!(significant(1e10, 1), "1e10");
    }

    #[test]
    fn quantities_get_fitting_units() {
        assert_eq!([count(999), counted(1_572_864, "cell"), counted(1, "rank")], ["999", "1,572,864 cells", "1 rank"]);
        assert_eq!([0.01234, 2.5, 179.9, 7500.0].map(duration), ["12.3 ms", "2.5 s", "3 min 0 s", "2 h 5 min"]);
        assert_eq!([0, 1536, 3 << 30].map(bytes), ["0 B", "1.5 KiB", "3 GiB"]);
    }
}
