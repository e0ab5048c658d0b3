//! A function of space and time that knows which key of the case gave it.

use std::fmt::Display;

use super::Origin;
use crate::Error;
use crate::expression::{Expr, Variable};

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

    /// Another formula that answers to the same key.
    pub fn with(&self, expr: Expr) -> Self {
        Self { expr, ..self.clone() }
    }

    /// Replaces the variables for which `value` gives a formula.
    pub(super) fn substitute(&mut self, value: impl Fn(Variable) -> Option<Expr>) {
        if self.expr.uses_state() {
            self.expr = self.expr.substitute(value);
        }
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
