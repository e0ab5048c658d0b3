//! Reads the numbers of a Gmsh file, as text or as binary, and says where it went wrong.
//!
//! Lengths are in units: words in text, and bytes in binary. In both, like records are equally long.

use std::fmt::Display;

use super::fault::{Fault, Result};
use super::words::{Mark, Words};
use crate::mesh::input::{Input, Window};
use crate::text;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    V2,
    V40,
    V41,
}

/// How the numbers of a binary file are stored.
#[derive(Clone, Copy)]
pub struct Binary {
    pub swapped: bool,
    /// The bytes of a `size_t`.
    pub size_width: usize,
}

/// What the last $MeshFormat said.
#[derive(Clone, Copy, Default)]
pub struct Format {
    pub version: Option<Version>,
    pub binary: Option<Binary>,
}

impl Format {
    /// The length of a `size_t`.
    pub fn size_units(self) -> usize {
        self.binary.map_or(1, |binary| binary.size_width)
    }

    /// The bytes from one node of an element to the next, if it is binary.
    pub fn tag_bytes(self) -> Option<usize> {
        self.binary.map(|binary| if self.version == Some(Version::V41) { binary.size_width } else { 4 })
    }
}

pub struct Cursor<'a> {
    window: Window<'a>,
    length: usize,
    words: &'a Words,
    /// The last place whose words were counted.
    mark: Mark,
    position: usize,
    /// Where the item that was read last begins.
    item: usize,
    units_read: usize,
    /// The name of the section being read.
    pub section: String,
    pub format: Format,
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<'a> Cursor<'a> {
    pub fn new(input: &'a Input, words: &'a Words) -> Self {
        let (mark, position, item, units_read, section, format) = Default::default();
        Self {
            window: input.window(),
            length: input.length(),
            words,
            mark,
            position,
            item,
            units_read,
            section,
            format,
        }
    }

    pub fn is_binary(&self) -> bool {
        self.format.binary.is_some()
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// The byte at which the item that was read last begins.
    pub fn item(&self) -> usize {
        self.item
    }

    /// The total length of the numbers read so far.
    pub fn units_read(&self) -> usize {
        self.units_read
    }

    /// The units from the start of the file to here.
    pub fn unit(&mut self) -> usize {
        if self.is_binary() {
            return self.position;
        }
        self.mark = self.words.at_byte(&mut self.window, self.mark, self.position);
        self.mark.words
    }

    /// Moves to `count` records of `length` beyond the unit `first`, or to the end of the file.
    pub fn seek(&mut self, first: usize, count: u64, length: usize) {
        let unit = first.saturating_add((count as usize).saturating_mul(length));
        self.position = if self.is_binary() {
            unit.min(self.length)
        } else {
            self.mark = self.words.at_word(&mut self.window, self.mark, unit);
            self.mark.byte
        };
    }

    /// Whether a record could begin here. In text, each begins a line.
    pub fn may_begin_record(&mut self) -> bool {
        const LONGEST_INDENT: usize = 64;
        let start = self.position.saturating_sub(LONGEST_INDENT);
        let length = self.position - start;
        self.is_binary() || {
            let before = self.window.from(start, length)[..length].iter().rev();
            before.take_while(|&&byte| byte <= b' ').any(|&byte| is_line_end(byte))
        }
    }

    /// A fault at the item that was read last.
    #[cold]
    pub fn error(&self, message: impl Display) -> Fault {
        Fault::new(self.item, self.is_binary(), message)
    }

    fn cut_short(&self) -> Fault {
        self.error(format!("the file ends inside ${}. It was cut short: save or copy it again", self.section))
    }

    #[cold]
    fn unexpected(&mut self, expected: &str) -> Fault {
        let word = &self.last_item().to_vec()[..];
        if self.position == self.length && !word.starts_with(b"$") {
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

    #[inline]
    fn skip_while(&mut self, skip: impl Fn(u8) -> bool) {
        self.position = self.window.position(self.position, |byte| !skip(byte));
    }

    #[inline]
    fn last_item(&mut self) -> &[u8] {
        let length = self.position - self.item;
        &self.window.from(self.item, length)[..length]
    }

    /// Skips white space, then takes bytes up to the first that `ends` it.
    #[inline]
    fn take_until(&mut self, ends: impl Fn(u8) -> bool) -> &[u8] {
        self.skip_while(|byte| byte <= b' ');
        self.item = self.position;
        self.skip_while(|byte| !ends(byte));
        self.last_item()
    }

    #[inline]
    fn word(&mut self) -> &[u8] {
        self.units_read += 1;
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
        if self.is_binary() {
            self.skip_while(|byte| byte != b'\n');
            self.position = (self.position + 1).min(self.length);
        }
    }

    /// In text, refuses anything more on the line, so that a record of the wrong length cannot shift the rest.
    pub fn end_record(&mut self) -> Result<()> {
        if !self.is_binary() {
            self.skip_while(|byte| byte == b' ' || byte == b'\t');
            if self.window.from(self.position, 1).first().is_some_and(|&byte| !is_line_end(byte)) {
                return Err(
                    self.error(format!("this line of ${} or the one before has the wrong length", self.section))
                );
            }
        }
        Ok(())
    }

    /// Moves into the next section, if there is one.
    pub fn next_section(&mut self) -> bool {
        while self.position < self.length {
            if let [b'$', name @ ..] = self.word() {
                self.section = text::decode(&name[..name.len().min(80)]);
                return true;
            }
        }
        false
    }

    pub fn end_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        if self.word() == end.as_bytes() {
            Ok(())
        } else if self.position == self.length {
            Err(self.cut_short())
        } else {
            Err(self.error(format!("expected {end}. The section holds more than its counts say, or is damaged")))
        }
    }

    pub fn skip_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        self.position = self.window.find(self.position, end.as_bytes()).ok_or_else(|| self.cut_short())? + end.len();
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
            return Err(self.unexpected("a whole number"));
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
        value.ok_or_else(|| self.unexpected("a number"))
    }

    #[inline]
    fn raw<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
        self.item = self.position;
        let Some(&(mut bytes)) = self.window.from(self.position, N).first_chunk::<N>() else {
            return Err(self.cut_short());
        };
        self.position += N;
        self.units_read += N;
        if binary.swapped {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// An `int` of the format's description.
    #[inline]
    pub fn integer(&mut self) -> Result<i64> {
        match self.format.binary {
            Some(binary) => Ok(i32::from_le_bytes(self.raw(binary)?).into()),
            None => self.text_integer(),
        }
    }

    /// An `int` that cannot be negative.
    #[inline]
    pub fn natural(&mut self) -> Result<u64> {
        let value = self.integer()?;
        self.not_negative(value)
    }

    /// A `size_t`.
    #[inline]
    pub fn size(&mut self) -> Result<u64> {
        match self.format.binary {
            Some(binary) if binary.size_width == 4 => Ok(u32::from_le_bytes(self.raw(binary)?).into()),
            Some(binary) => Ok(u64::from_le_bytes(self.raw(binary)?)),
            None => self.text_count(),
        }
    }

    #[inline]
    pub fn real(&mut self) -> Result<f64> {
        match self.format.binary {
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
