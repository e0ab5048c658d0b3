//! Words what is wrong with a file.

use crate::text;

/// A fault in the file, which the caller puts its name to.
pub type Result<T> = std::result::Result<T, String>;

pub const NO_CELLS: &str = "it has no cells";

/// A short quotation of the file for a message.
pub fn excerpt(word: &str) -> String {
    format!("{:?}", text::decode(&word.as_bytes()[..word.len().min(40)]))
}
