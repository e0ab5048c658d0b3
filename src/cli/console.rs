//! Standard output and standard error. Unlike `println!`, nothing here panics when the reader has gone.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

use clap::builder::styling::{AnsiColor, Style};
use indicatif::ProgressBar;
use parking_lot::Mutex;

use crate::{Error, Result};

/// The bar on the terminal's last line, which has to make way for messages.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Writes `text` to standard output as it is, adding no newline. A closed pipe, as after `| head`, is no error.
pub fn print(text: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::other(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error, in one piece, so that the lines of several ranks do not mix.
pub fn note(text: impl Display) {
    let line = format!("{text}\n");
    // There is nowhere left to report a failure of standard error.
    let write = || drop(io::stderr().write_all(line.as_bytes()));
    match &*BAR.lock() {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

pub fn warning(text: impl Display) {
    labelled("warning:", AnsiColor::Yellow, text);
}

pub fn error(text: impl Display) {
    labelled("error:", AnsiColor::Red, text);
}

/// Tells [`note`] which bar is being drawn, if any.
pub fn set_bar(bar: Option<ProgressBar>) {
    *BAR.lock() = bar;
}

/// Whether standard error can redraw a line.
pub fn is_interactive() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_some_and(|name| name != "dumb")
}

fn labelled(label: &str, colour: AnsiColor, text: impl Display) {
    let coloured = is_interactive() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let style = if coloured { colour.on_default().bold() } else { Style::new() };
    note(format_args!("{style}{label}{style:#} {text}"));
}
