//! What the readers of meshes and of data files do alike.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::{Error, Result, text};

/// The bytes of an input file. `role` says what it is to the user.
fn read(path: &Path, role: &str) -> Result<Vec<u8>> {
    // A device may never end.
    if path.metadata().is_ok_and(|metadata| metadata.file_type().is_char_device()) {
        return Err(unreadable(path, role, &"it is a device, not a file"));
    }
    let bytes = std::fs::read(path).map_err(|error| unreadable(path, role, &error))?;
    refuse_wrappers(path, role, &bytes).map(|()| bytes)
}

fn unreadable(path: &Path, role: &str, cause: &dyn Display) -> Error {
    Error::input(format!("cannot read the {role} {}: {cause}", path.display()))
}

fn refuse_wrappers(path: &Path, role: &str, head: &[u8]) -> Result<()> {
    let cause = match head {
        [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] => "it is a compressed archive; unpack it first",
        _ if head.starts_with(b"version https://git-lfs") => "it is a Git LFS pointer; run git lfs pull",
        _ => return Ok(()),
    };
    Err(unreadable(path, role, &cause))
}

/// Undoes an editor's byte-order mark or UTF-16. Other files may hold binary data, and stay as they are.
fn recoded(bytes: &[u8]) -> Cow<'_, [u8]> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.into(),
        [0 | 0xFE | 0xFF, ..] | [_, 0, ..] => text::decode(bytes).into_bytes().into(),
        _ => bytes.into(),
    }
}

/// A file that many actors read at once, each where it likes. An editor's byte-order mark or UTF-16 is undone.
pub struct Input {
    path: PathBuf,
    role: &'static str,
    store: Store,
    length: usize,
    /// The first read that failed. It and later ones give zeros, so that only [`Input::check`] need report it.
    failure: OnceLock<Error>,
}

enum Store {
    /// From this byte on.
    File(File, usize),
    Memory(Vec<u8>),
}

impl Input {
    /// `role` says what the file is to the user. A pipe, or a file in UTF-16, is read whole.
    pub fn open(path: &Path, role: &'static str) -> Result<Self> {
        let Some(length) = path.metadata().ok().filter(|metadata| metadata.is_file()).map(|file| file.len() as usize)
        else {
            return Ok(Self::of_bytes(path, &read(path, role)?));
        };
        let mut head = vec![0; length.min(32)];
        let file = File::open(path).and_then(|file| file.read_exact_at(&mut head, 0).map(|()| file));
        let file = file.map_err(|error| unreadable(path, role, &error))?;
        refuse_wrappers(path, role, &head)?;
        let Cow::Borrowed(plain) = recoded(&head) else { return Ok(Self::of_bytes(path, &read(path, role)?)) };
        let mark = head.len() - plain.len();
        Ok(Self {
            path: path.into(),
            role,
            store: Store::File(file, mark),
            length: length - mark,
            failure: OnceLock::new(),
        })
    }

    pub fn of_bytes(path: &Path, bytes: &[u8]) -> Self {
        let bytes = recoded(bytes).into_owned();
        Self {
            path: path.into(),
            role: "file",
            length: bytes.len(),
            store: Store::Memory(bytes),
            failure: OnceLock::new(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn length(&self) -> usize {
        self.length
    }

    pub fn window(&self) -> Window<'_> {
        Window { input: self, start: 0, bytes: Vec::new() }
    }

    /// The bytes of a range, as far as the file goes.
    pub fn bytes(&self, range: Range<usize>) -> Vec<u8> {
        let mut bytes = vec![0; range.end.min(self.length).saturating_sub(range.start)];
        self.read_at(range.start.min(self.length), &mut bytes);
        bytes
    }

    /// Fails if a read has failed.
    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// An error about this file.
    pub fn error(&self, message: impl Display) -> Error {
        Error::input(format!("{}: {message}", self.path.display()))
    }

    fn read_at(&self, start: usize, bytes: &mut [u8]) {
        match &self.store {
            Store::Memory(all) => bytes.copy_from_slice(&all[start..][..bytes.len()]),
            Store::File(file, mark) => {
                if let Err(error) = file.read_exact_at(bytes, (mark + start) as u64) {
                    self.failure.get_or_init(|| unreadable(&self.path, self.role, &error));
                    bytes.fill(0);
                }
            }
        }
    }
}

/// The part of an [`Input`] that one reader has in memory.
pub struct Window<'a> {
    input: &'a Input,
    start: usize,
    bytes: Vec<u8>,
}

impl Window<'_> {
    /// A page after a jump, and more and more while the reader goes on in order.
    const SIZES: [usize; 2] = [1 << 12, 1 << 16];

    /// Some bytes from `start` on: `least` or more, unless the file ends first.
    #[inline]
    pub fn from(&mut self, start: usize, least: usize) -> &[u8] {
        let offset = start.wrapping_sub(self.start);
        if self.bytes.len().checked_sub(offset).is_some_and(|held| held >= least) {
            return &self.bytes[offset..];
        }
        self.load(start, least)
    }

    #[cold]
    fn load(&mut self, start: usize, least: usize) -> &[u8] {
        let goes_on = (self.start..=self.start + self.bytes.len()).contains(&start);
        let size = if goes_on { 2 * self.bytes.len() } else { 0 }.clamp(Self::SIZES[0], Self::SIZES[1]);
        self.start = start.min(self.input.length);
        self.bytes.resize(size.max(least).min(self.input.length - self.start), 0);
        self.input.read_at(self.start, &mut self.bytes);
        &self.bytes
    }

    /// Shows `visit` the bytes of a range, a piece at a time.
    pub fn scan(&mut self, mut range: Range<usize>, mut visit: impl FnMut(&[u8])) {
        range.end = range.end.min(self.input.length);
        while !range.is_empty() {
            let bytes = self.from(range.start, 1);
            let length = bytes.len().min(range.len());
            visit(&bytes[..length]);
            range.start += length;
        }
    }

    /// The first byte from `start` on that passes `test`, or the end of the file.
    #[inline]
    pub fn position(&mut self, mut start: usize, mut test: impl FnMut(u8) -> bool) -> usize {
        loop {
            let bytes = self.from(start, 1);
            let found = bytes.iter().position(|&byte| test(byte));
            start += found.unwrap_or(bytes.len());
            if found.is_some() || bytes.is_empty() {
                return start;
            }
        }
    }

    /// Where `pattern` is first found from `start` on.
    pub fn find(&mut self, mut start: usize, pattern: &[u8]) -> Option<usize> {
        loop {
            let bytes = self.from(start, pattern.len());
            if let Some(offset) = memchr::memmem::find(bytes, pattern) {
                return Some(start + offset);
            }
            start += 1 + bytes.len().checked_sub(pattern.len())?;
        }
    }

    /// The number of the line that holds a byte, whichever way lines end.
    pub fn line_of(&mut self, byte: usize) -> usize {
        let (mut feeds, mut returns) = (0, 0);
        self.scan(0..byte, |bytes| {
            feeds += memchr::memchr_iter(b'\n', bytes).count();
            returns += memchr::memchr_iter(b'\r', bytes).count();
        });
        feeds.max(returns) + 1
    }
}
