//! Splits a formula into tokens, accepting the typographic signs that come with text pasted from a document.

use std::fmt;
use std::ops::Range;

/// What is wrong with a formula, and the bytes of its text that show it.
#[derive(Clone, Debug, PartialEq)]
pub struct SyntaxError {
    pub message: String,
    pub span: Range<usize>,
}

impl SyntaxError {
    pub(super) fn new(message: impl Into<String>, span: Range<usize>) -> Self {
        Self { message: message.into(), span }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Number(f64),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

impl fmt::Display for Token<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(value) => write!(f, "{value:?}"),
            Self::Name(text) | Self::Symbol(text) => f.write_str(text),
            Self::End => Ok(()),
        }
    }
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 17] = ["<=", ">=", "==", "!=", "&&", "||", "+", "-", "*", "/", "^", "<", ">", "!", "(", ")", ","];
const MINUS_SIGNS: [char; 5] = ['-', '−', '–', '‐', '‑'];
const OTHER_SPELLINGS: [(&str, &str); 8] =
    [("**", "^"), ("×", "*"), ("·", "*"), ("⋅", "*"), ("÷", "/"), ("≤", "<="), ("≥", ">="), ("≠", "!=")];

/// The tokens of `text` with their places, ending with [`Token::End`].
pub fn tokenize(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, SyntaxError> {
    let mut tokens = Vec::new();
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'));
        let start = text.len() - rest.len();
        let Some(first) = rest.chars().next() else {
            tokens.push((Token::End, start..start));
            return Ok(tokens);
        };
        let (token, length) =
            leading_token(rest, first).map_err(|message| SyntaxError::new(message, start..start + first.len_utf8()))?;
        tokens.push((token, start..start + length));
        rest = &rest[length..];
    }
}

fn leading_token(text: &str, first: char) -> Result<(Token<'_>, usize), String> {
    if text.strip_prefix('.').unwrap_or(text).starts_with(|c: char| c.is_ascii_digit()) {
        return leading_number(text);
    }
    if first.is_alphabetic() || first == '_' {
        let length = text.find(|c: char| !(c.is_alphabetic() || c.is_ascii_digit() || c == '_')).unwrap_or(text.len());
        return Ok((Token::Name(&text[..length]), length));
    }
    if MINUS_SIGNS.contains(&first) {
        return Ok((Token::Symbol("-"), first.len_utf8()));
    }
    let mut spellings = OTHER_SPELLINGS.into_iter().chain(SYMBOLS.map(|symbol| (symbol, symbol)));
    if let Some((spelling, symbol)) = spellings.find(|(spelling, _)| text.starts_with(spelling)) {
        return Ok((Token::Symbol(symbol), spelling.len()));
    }
    let advice = match first {
        '=' => "; a comparison is written `==`",
        '&' => "; `and` is written `&&`",
        '|' => "; `or` is written `||`, and a magnitude `abs(a)`",
        '?' | ':' => "; a choice is written `if(condition, a, b)`",
        '%' => "; a remainder is written `a - b*floor(a/b)`",
        '²' | '³' | '⁻' => "; a power is written `x^2`",
        '[' | ']' | '{' | '}' => "; formulas use round brackets only",
        ';' => "; arguments are separated by commas",
        '“' | '”' | '„' | '‘' | '’' => "; remove the curly quotes",
        '"' | '\'' => "; remove the quotes",
        _ => "",
    };
    Err(format!("`{}` has no meaning in a formula{advice}", first.escape_debug()))
}

fn leading_number(text: &str) -> Result<(Token<'_>, usize), String> {
    fn after_digits(text: &str) -> &str {
        text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '_')
    }
    let mut rest = after_digits(text);
    rest = rest.strip_prefix('.').map_or(rest, after_digits);
    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(|c| c == '+' || MINUS_SIGNS.contains(&c)).unwrap_or(exponent);
        if digits.starts_with(|c: char| c.is_ascii_digit()) {
            rest = after_digits(digits);
        }
    }
    let written = &text[..text.len() - rest.len()];
    match written.replace(MINUS_SIGNS, "-").replace('_', "").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Token::Number(value), written.len())),
        _ => Err(format!("this number is too large; the largest is {:.1e}", f64::MAX)),
    }
}

/// The names that `text` mentions, functions included; none if it is not made of tokens.
pub fn names(text: &str) -> impl Iterator<Item = &str> {
    let tokens = tokenize(text).unwrap_or_default().into_iter();
    tokens.filter_map(|(token, _)| if let Token::Name(name) = token { Some(name) } else { None })
}

/// `text` with one spelling for each number and sign, and no spaces.
pub fn canonical(text: &str) -> String {
    tokenize(text)
        .map_or_else(|_| text.to_owned(), |tokens| tokens.iter().map(|(token, _)| token.to_string()).collect())
}
