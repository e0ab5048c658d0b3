//! What the readers of meshes and of data files do alike.

use std::borrow::Cow;
use std::fmt::Display;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use crate::{Error, Result, text};

/// The bytes of an input file. `role` says what it is to the user.
pub fn read(path: &Path, role: &str) -> Result<Vec<u8>> {
    let refuse = |cause: &dyn Display| Error::input(format!("cannot read the {role} {}: {cause}", path.display()));
    // A device may never end.
    if path.metadata().is_ok_and(|metadata| metadata.file_type().is_char_device()) {
        return Err(refuse(&"it is a device, not a file"));
    }
    let bytes = std::fs::read(path).map_err(|error| refuse(&error))?;
    match bytes[..] {
        [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] => Err(refuse(&"it is a compressed archive; unpack it first")),
        _ if bytes.starts_with(b"version https://git-lfs") => Err(refuse(&"it is a Git LFS pointer; run git lfs pull")),
        _ => Ok(bytes),
    }
}

/// Undoes an editor's byte-order mark or UTF-16. Other files may hold binary data, and stay as they are.
pub fn recoded(bytes: &[u8]) -> Cow<'_, [u8]> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.into(),
        [0 | 0xFE | 0xFF, ..] | [_, 0, ..] => text::decode(bytes).into_bytes().into(),
        _ => bytes.into(),
    }
}
