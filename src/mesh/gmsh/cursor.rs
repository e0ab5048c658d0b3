//! Reads the numbers of a Gmsh file, as text or as binary, and says where it went wrong.

use std::fmt::Display;
use std::path::Path;

use crate::{Error, Result, text};

/// How the numbers of a binary file are stored.
#[derive(Clone, Copy)]
pub struct Binary {
    pub swapped: bool,
    /// The bytes of a `size_t`.
    pub size_width: usize,
}

pub struct Cursor<'a> {
    path: &'a Path,
    bytes: &'a [u8],
    position: usize,
    /// Where the item that was read last begins.
    item: usize,
    /// The name of the section being read.
    pub section: String,
    pub binary: Option<Binary>,
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<'a> Cursor<'a> {
    pub fn new(path: &'a Path, bytes: &'a [u8]) -> Self {
        Self { path, bytes, position: 0, item: 0, section: String::new(), binary: None }
    }

    /// An error at the item that was read last.
    pub fn error(&self, message: impl Display) -> Error {
        let place = if self.binary.is_some() {
            format!("byte {}", self.item)
        } else {
            let count = |end: u8| self.bytes[..self.item].iter().filter(|&&byte| byte == end).count();
            format!("line {}", count(b'\n').max(count(b'\r')) + 1)
        };
        Error::input(format!("{}, {place}: {message}", self.path.display()))
    }

    fn cut_short(&self) -> Error {
        self.error(format!("the file ends inside ${}. It was cut short: save or copy it again", self.section))
    }

    #[cold]
    fn unexpected(&self, word: &[u8], expected: &str) -> Error {
        if self.position == self.bytes.len() && !word.starts_with(b"$") {
            return self.cut_short();
        }
        let found = text::decode(&word[..word.len().min(40)]);
        let hint = match word {
            [b'$', ..] => ". The section holds less than its counts say",
            _ if word.contains(&b',') => ". Numbers need a decimal point, and spaces between them",
            _ => "",
        };
        self.error(format!("expected {expected} in ${}, found {found:?}{hint}", self.section))
    }

    fn skip_while(&mut self, skip: impl Fn(u8) -> bool) {
        self.position += self.bytes[self.position..].iter().take_while(|&&byte| skip(byte)).count();
    }

    /// Skips white space, then takes bytes up to the first that `ends` it.
    fn take_until(&mut self, ends: impl Fn(u8) -> bool) -> &'a [u8] {
        self.skip_while(|byte| byte <= b' ');
        self.item = self.position;
        self.skip_while(|byte| !ends(byte));
        &self.bytes[self.item..self.position]
    }

    pub fn word(&mut self) -> &'a [u8] {
        self.take_until(|byte| byte <= b' ')
    }

    /// What is left of the line, without the quotes around it.
    pub fn name(&mut self) -> String {
        let line = text::decode(self.take_until(is_line_end));
        let line = line.trim();
        let quoted = line.strip_prefix(['"', '“']).and_then(|rest| rest.rsplit_once(['"', '”']));
        quoted.map_or(line, |(name, _)| name).to_owned()
    }

    /// Steps over the line end before binary data, whose first byte may look like white space.
    pub fn start_data(&mut self) {
        if self.binary.is_some() {
            self.skip_while(|byte| byte != b'\n');
            self.position = (self.position + 1).min(self.bytes.len());
        }
    }

    /// In text, refuses anything more on the line, so that a record of the wrong length cannot shift the rest.
    pub fn end_record(&mut self) -> Result<()> {
        if self.binary.is_none() {
            self.skip_while(|byte| byte == b' ' || byte == b'\t');
            if self.bytes.get(self.position).is_some_and(|&byte| !is_line_end(byte)) {
                return Err(
                    self.error(format!("this line of ${} or the one before has the wrong length", self.section))
                );
            }
        }
        Ok(())
    }

    /// Moves into the next section, if there is one.
    pub fn next_section(&mut self) -> bool {
        while self.position < self.bytes.len() {
            if let [b'$', name @ ..] = self.word() {
                self.section = text::decode(&name[..name.len().min(80)]);
                return true;
            }
        }
        false
    }

    pub fn end_section(&mut self) -> Result<()> {
        let (word, end) = (self.word(), format!("$End{}", self.section));
        if word == end.as_bytes() {
            Ok(())
        } else if self.position == self.bytes.len() {
            Err(self.cut_short())
        } else {
            Err(self.error(format!("expected {end}. The section holds more than its counts say, or is damaged")))
        }
    }

    pub fn skip_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        let found = self.bytes[self.position..].windows(end.len()).position(|w| w[0] == b'$' && w == end.as_bytes());
        self.position += found.ok_or_else(|| self.cut_short())? + end.len();
        Ok(())
    }

    /// An integer that is text even in a binary file.
    pub fn text_integer(&mut self) -> Result<i64> {
        let word = self.word();
        let (sign, digits) = match word {
            [b'-', digits @ ..] => (-1, digits),
            [b'+', digits @ ..] | digits => (1, digits),
        };
        if !(1..=18).contains(&digits.len()) || !digits.iter().all(u8::is_ascii_digit) {
            return Err(self.unexpected(word, "a whole number"));
        }
        Ok(sign * digits.iter().fold(0, |value, digit| 10 * value + i64::from(digit - b'0')))
    }

    pub fn text_count(&mut self) -> Result<u64> {
        let value = self.text_integer()?;
        self.not_negative(value)
    }

    fn not_negative(&self, value: i64) -> Result<u64> {
        u64::try_from(value).map_err(|_| self.error(format!("{value} cannot be a count or a tag in ${}", self.section)))
    }

    pub fn text_real(&mut self) -> Result<f64> {
        let word = self.word();
        let fortran = |word: &str| word.replace(['D', 'd'], "e").parse().ok();
        let value = str::from_utf8(word).ok().and_then(|word| word.parse().ok().or_else(|| fortran(word)));
        value.ok_or_else(|| self.unexpected(word, "a number"))
    }

    fn raw<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
        self.item = self.position;
        let mut bytes = *self.bytes[self.position..].first_chunk::<N>().ok_or_else(|| self.cut_short())?;
        self.position += N;
        if binary.swapped {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// An `int` of the format's description.
    pub fn integer(&mut self) -> Result<i64> {
        match self.binary {
            Some(binary) => Ok(i32::from_le_bytes(self.raw(binary)?).into()),
            None => self.text_integer(),
        }
    }

    /// An `int` that cannot be negative.
    pub fn natural(&mut self) -> Result<u64> {
        let value = self.integer()?;
        self.not_negative(value)
    }

    /// A `size_t`.
    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) if binary.size_width == 4 => Ok(u32::from_le_bytes(self.raw(binary)?).into()),
            Some(binary) => Ok(u64::from_le_bytes(self.raw(binary)?)),
            None => self.text_count(),
        }
    }

    pub fn real(&mut self) -> Result<f64> {
        match self.binary {
            Some(binary) => Ok(f64::from_le_bytes(self.raw(binary)?)),
            None => self.text_real(),
        }
    }

    /// A count, then that many integers.
    pub fn integers(&mut self) -> Result<Vec<i64>> {
        (0..self.size()?).map(|_| self.integer()).collect()
    }

    pub fn skip_reals(&mut self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| self.real().map(drop))
    }
}
