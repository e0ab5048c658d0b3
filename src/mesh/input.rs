//! What the readers of meshes and of data files do alike.

use std::borrow::Cow;
use std::path::Path;

use crate::{Error, Result, text};

/// The bytes of an input file. `role` says what it is to the user.
pub fn read(path: &Path, role: &str) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| Error::input(format!("cannot read the {role} {}: {error}", path.display())))
}

/// Undoes an editor's byte-order mark or UTF-16. Other files may hold binary data, and stay as they are.
pub fn recoded(bytes: &[u8]) -> Cow<'_, [u8]> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.into(),
        [0 | 0xFE | 0xFF, ..] | [_, 0, ..] => text::decode(bytes).into_bytes().into(),
        _ => bytes.into(),
    }
}
