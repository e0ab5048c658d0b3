//! Functions that are not formulas: data on another mesh, or a Rust closure.

use std::fmt;
use std::sync::Arc;

use super::{Points, Variable};
use crate::Result;

/// A function of space and time, with one or more components, that an expression can have as a leaf.
pub trait External: fmt::Debug + Send + Sync {
    /// The number of values at each point.
    fn components(&self) -> usize;

    /// Whether the values may depend on `variable`. By default they depend on space alone.
    fn uses(&self, variable: Variable) -> bool {
        matches!(variable, Variable::X | Variable::Y | Variable::Z)
    }

    /// Writes component k at point i to `out[k * n + i]`, for n points.
    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()>;

    /// The derivatives of all components along a variable that the function uses, or `None` where they are zero.
    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>>;
}
