//! Functions that are not formulas: data on another mesh, or a Rust closure.

use std::fmt;
use std::sync::Arc;

use super::{Expr, Points, Variable};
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

/// A Rust function of position and time. Its derivatives are central differences.
#[derive(Clone)]
pub struct Closure {
    function: Arc<dyn Fn([f64; 3], f64) -> f64 + Send + Sync>,
    length: f64,
    /// `None` if the function ignores time.
    duration: Option<f64>,
}

impl Closure {
    /// About the cube root of the rounding error, which balances it against the truncation error.
    const RELATIVE_STEP: f64 = 6e-6;

    /// `length` and `duration` are the extents of the domain and of the run, which size the steps of the differences.
    /// Without a `duration` the function is taken not to depend on time.
    pub fn new(
        function: impl Fn([f64; 3], f64) -> f64 + Send + Sync + 'static,
        length: f64,
        duration: Option<f64>,
    ) -> Self {
        Self { function: Arc::new(function), length, duration }
    }
}

impl From<Closure> for Expr {
    fn from(closure: Closure) -> Self {
        Self::external(Arc::new(closure), 0)
    }
}

impl External for Closure {
    fn components(&self) -> usize {
        1
    }

    fn uses(&self, variable: Variable) -> bool {
        matches!(variable, Variable::X | Variable::Y | Variable::Z)
            || (variable == Variable::T && self.duration.is_some())
    }

    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()> {
        for (i, value) in out[..points.count()].iter_mut().enumerate() {
            *value = (self.function)(points.x.map(|coordinate| coordinate[i]), points.time);
        }
        Ok(())
    }

    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>> {
        let (index, extent) = match variable {
            Variable::X | Variable::Y | Variable::Z => (variable as usize, self.length),
            Variable::T => (3, self.duration?),
            Variable::Nx | Variable::Ny | Variable::Nz => return None,
        };
        let function = self.function.clone();
        let difference = move |[x, y, z]: [f64; 3], time: f64| {
            let (mut ahead, mut behind) = ([x, y, z, time], [x, y, z, time]);
            ahead[index] += Self::RELATIVE_STEP * extent;
            behind[index] -= Self::RELATIVE_STEP * extent;
            let at = |[x, y, z, time]: [f64; 4]| function([x, y, z], time);
            // The step as it was rounded, which matters far from the origin.
            (at(ahead) - at(behind)) / (ahead[index] - behind[index])
        };
        Some(Arc::new(Self::new(difference, self.length, self.duration)))
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Closure")
            .field("length", &self.length)
            .field("duration", &self.duration)
            .finish_non_exhaustive()
    }
}
