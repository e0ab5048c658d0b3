//! Warnings about a case or its answer. They are logged at once, and kept for the report.
//!
//! Each thread keeps its own until they are taken, so runs on different threads do not mix.

use std::cell::RefCell;
use std::fmt::Display;

thread_local! {
    static SAID: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

pub fn say(text: impl Display) {
    say_at(text, "");
}

/// Only the log gets the `place`, which quotes the input.
pub fn say_at(text: impl Display, place: &str) {
    tracing::warn!("{text}{place}");
    SAID.with_borrow_mut(|said| said.push(text.to_string()));
}

/// What this thread has said since the last call.
pub fn take() -> Vec<String> {
    SAID.take()
}

/// The same, but it stays.
pub fn so_far() -> Vec<String> {
    SAID.with_borrow(Vec::clone)
}

/// Keeps what an earlier run has said.
pub fn recall(texts: &[String]) {
    SAID.with_borrow_mut(|said| said.extend_from_slice(texts));
}
