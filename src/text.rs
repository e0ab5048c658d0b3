//! Text as people write it: any common encoding, and names that are nearly right.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes a text file, with `\n` for every kind of line end.
///
/// A byte-order mark decides the encoding, and UTF-16 is also recognised without one. Bytes that are not UTF-8 are
/// read as Windows-1252, which maps every byte, so a comment in any legacy code page does no harm.
pub fn decode(bytes: &[u8]) -> String {
    let (encoding, mark) = Encoding::for_bom(bytes).map_or((unmarked_utf16(bytes), 0), |(found, n)| (Some(found), n));
    let bytes = &bytes[mark..];
    let text: String = match encoding {
        Some(wide) if !wide.is_ascii_compatible() => wide.decode_without_bom_handling(bytes).0.into_owned(),
        _ => bytes
            .utf8_chunks()
            .flat_map(|chunk| [chunk.valid().into(), WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0])
            .collect(),
    };
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(512)];
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > head.len() / 4 && even <= odd / 8 => Some(UTF_16LE),
        (even, odd) if even > head.len() / 4 && odd <= even / 8 => Some(UTF_16BE),
        _ => None,
    }
}

/// A name without what people do not see as a difference: letter case, Latin accents, full-width forms and spacing.
pub fn fold(name: &str) -> String {
    const ACCENTED: [(&str, char); 15] = [
        ("àáâãäåāăą", 'a'),
        ("çćč", 'c'),
        ("ďđ", 'd'),
        ("èéêëēėęě", 'e'),
        ("ğ", 'g'),
        ("ìíîïīı", 'i'),
        ("ł", 'l'),
        ("ñńň", 'n'),
        ("òóôõöøőō", 'o'),
        ("ř", 'r'),
        ("śşšș", 's'),
        ("ťţț", 't'),
        ("ùúûüūůű", 'u'),
        ("ýÿ", 'y'),
        ("źżž", 'z'),
    ];
    let combining = '\u{300}'..='\u{36f}';
    let plain = |letter| ACCENTED.iter().find(|(set, _)| set.contains(letter)).map_or(letter, |&(_, base)| base);
    let narrow = |letter| {
        if ('！'..='～').contains(&letter) { char::from((u32::from(letter) - 0xFEE0) as u8) } else { letter }
    };
    let words = name.split_whitespace().collect::<Vec<_>>().join(" ");
    words.to_lowercase().chars().filter(|letter| !combining.contains(letter)).map(narrow).map(plain).collect()
}

/// The candidate that `word` most likely stands for, if any is close.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST: usize = 200;
    let word = fold(word);
    let length = word.chars().count();
    if length > LONGEST {
        return None;
    }
    let allowed = (length / 3).max(usize::from(length > 1));
    let distance = |candidate: &str| {
        let candidate = fold(candidate);
        let edits = strsim::osa_distance(&word, &candidate);
        let (short, long) = if word.len() < candidate.len() { (&word, &candidate) } else { (&candidate, &word) };
        (edits <= allowed || (short.len() >= 3 && long.contains(short.as_str()))).then_some(edits)
    };
    let close = candidates.into_iter().filter_map(|candidate| Some((distance(candidate)?, candidate)));
    close.min_by_key(|&(edits, _)| edits).map(|(_, candidate)| candidate)
}

/// `"; did you mean `name`?"` to end a message with, or nothing if no candidate is close.
pub fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, candidates).map_or_else(String::new, |name| format!("; did you mean `{name}`?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let clean = "# entrée\nm = 2\n";
        let windows = clean.replace('\n', "\r\n");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        let marked = format!("\u{feff}{windows}");
        for bytes in [
            clean.as_bytes().to_vec(),
            clean.replace('\n', "\r").into_bytes(),
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&windows, u16::to_le_bytes),
            utf16(&windows, u16::to_be_bytes),
            b"# entr\xe9e\r\nm = 2\r\n".to_vec(),
        ] {
            assert_eq!(decode(&bytes), clean, "{bytes:?}");
        }
    }

    #[test]
    fn a_legacy_byte_leaves_the_rest_alone() {
        assert_eq!(decode(b"on = \"entr\xc3\xa9e\" # \xb0C"), "on = \"entrée\" # °C");
        assert_eq!(decode(b"# 20 \xb0C\non = \"entr\xc3\xa9e\""), "# 20 °C\non = \"entrée\"");
    }

    #[test]
    fn folding_ignores_case_accents_and_spacing() {
        assert_eq!(fold(" Entrée  d'Air"), "entree d'air");
        assert_eq!(fold("entre\u{301}e"), fold("ENTRÉE"));
        assert_eq!(fold("Ｉｎｌｅｔ　２"), "inlet 2");
    }

    #[test]
    fn suggests_only_what_is_close() {
        let keys = ["diffusivity", "velocity", "inlet", "outlet", "tolerance", "m", "p"];
        assert_eq!(nearest("difusivity", keys), Some("diffusivity"));
        assert_eq!(nearest("inlte", keys), Some("inlet"));
        assert_eq!(nearest("tol", keys), Some("tolerance"));
        assert_eq!(nearest("M", keys), Some("m"));
        assert_eq!(nearest("q", keys), None);
        assert_eq!(nearest("banana", keys), None);
    }
}
