//! Lists of CPUs as Linux writes them: `0-3,8,10-11`.

/// Far more CPUs than any machine has. It keeps a mistyped range from deciding an allocation.
pub(crate) const MAX_CPUS: usize = 1 << 16;

/// The CPUs of a list that is not empty, in its order.
pub(crate) fn parse(text: &str) -> Option<Vec<usize>> {
    let mut cpus = Vec::new();
    for range in text.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last): (usize, usize) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
        if first > last || last >= MAX_CPUS || cpus.len() >= MAX_CPUS {
            return None;
        }
        cpus.extend(first..=last);
    }
    Some(cpus)
}

/// Writes CPUs as `taskset -c` reads them, with runs as ranges: `0-3,8`.
pub fn format_cpus(cpus: &[usize]) -> String {
    let ranges = cpus.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    ranges.collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_survive_a_round_trip() {
        assert_eq!(parse("0-3, 8,5-6\n"), Some(vec![0, 1, 2, 3, 8, 5, 6]));
        assert_eq!(format_cpus(&[0, 1, 2, 3, 8, 5, 6]), "0-3,8,5-6");
    }
}
