//! A function of space and time that knows which key of the case gave it.

use std::fmt::Display;

use super::Origin;
use crate::Error;
use crate::expression::Expr;

/// A coefficient, boundary datum or condition.
#[derive(Clone, Debug)]
pub struct Coefficient {
    pub expr: Expr,
    pub origin: Origin,
    /// One spelling for all the ways to write it; see [`super::Case::identity`].
    pub(super) canonical: String,
}

impl Coefficient {
    /// The default of a key that the case leaves out.
    pub(crate) fn new(key: &str, value: f64) -> Self {
        Self::described(value.into(), Origin::named(key), String::new)
    }

    pub(super) fn described(expr: Expr, origin: Origin, describe: impl FnOnce() -> String) -> Self {
        let canonical = expr.as_constant().map_or_else(describe, |value| format!("{value:?}"));
        Self { expr, origin, canonical }
    }

    /// Whether it is a source that was derived from the exact solution.
    pub fn is_manufactured(&self) -> bool {
        self.canonical == "manufactured"
    }

    /// Bad input, with this coefficient's key and line.
    pub fn error(&self, message: impl Display) -> Error {
        self.origin.error(message)
    }
}
