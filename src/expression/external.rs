//! Functions that are not formulas: data on another mesh, or a Rust closure.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::{Lookup, Points, Variable};
use crate::Result;

/// A function of space and time, with one or more components, that an expression can have as a leaf.
pub trait External: fmt::Debug + Send + Sync {
    /// The number of values at each point.
    fn components(&self) -> usize;

    /// Whether the values may depend on `variable`. By default they depend on space alone.
    fn uses(&self, variable: Variable) -> bool {
        variable.is_coordinate()
    }

    /// If it uses time, a function of that which changes and kinks where it does. By default, time itself.
    fn clock(&self) -> Option<Lookup> {
        None
    }

    /// Writes component k at point i to `out[k * n + i]`, for n points.
    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()>;

    /// The derivatives of all components along a variable that the function uses, or `None` where they are zero.
    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>>;
}

/// A program's function, which sets its values at many points from their coordinates and the time.
pub type Function = Arc<dyn Fn([&[f64]; 3], f64, &mut [f64]) -> Result<()> + Send + Sync>;

/// One that takes a point at a time.
pub fn pointwise(function: impl Fn([f64; 3], f64) -> f64 + Send + Sync + 'static) -> Function {
    Arc::new(move |points, time, out| {
        out.iter_mut().enumerate().for_each(|(i, value)| *value = function(points.map(|axis| axis[i]), time));
        Ok(())
    })
}

/// The sizes of the domain and of the run.
#[derive(Clone, Copy, Debug)]
pub struct Extents {
    pub length: f64,
    pub duration: f64,
}

/// A [`Function`] whose derivatives are central differences.
#[derive(Clone)]
pub struct Closure {
    function: Function,
    uses_time: bool,
    /// They size the steps of the differences. A case is read before its mesh, so they are filled in later.
    extents: Arc<OnceLock<Extents>>,
}

impl Closure {
    /// About the fourth root of the rounding error, which balances it against the truncation of a second derivative.
    const RELATIVE_STEP: f64 = 3e-5;

    pub fn new(function: Function, uses_time: bool, extents: Arc<OnceLock<Extents>>) -> Self {
        Self { function, uses_time, extents }
    }
}

impl External for Closure {
    fn components(&self) -> usize {
        1
    }

    fn uses(&self, variable: Variable) -> bool {
        variable.is_coordinate() || (variable == Variable::T && self.uses_time)
    }

    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()> {
        (self.function)(points.x, points.time, &mut out[..points.count()])
    }

    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>> {
        let index = match variable {
            Variable::X | Variable::Y | Variable::Z => variable.index(),
            Variable::T if self.uses_time => 3,
            _ => return None,
        };
        let Self { function, extents, .. } = (*self).clone();
        let difference = move |points: [&[f64]; 3], time: f64, out: &mut [f64]| {
            let extent = extents.get().map_or(1.0, |extents| if index < 3 { extents.length } else { extents.duration });
            let at = |step: f64, values: &mut [f64]| {
                let (mut points, along) = (points, points.get(index).map_or(vec![time], |axis| axis.to_vec()));
                let moved = Vec::from_iter(along.into_iter().map(|x| x + step * extent));
                points.get_mut(index).into_iter().for_each(|axis| *axis = &moved);
                function(points, if index < 3 { time } else { moved[0] }, values).map(|()| moved.clone())
            };
            let mut before = out.to_vec();
            let (ahead, behind) = (at(Self::RELATIVE_STEP, out)?, at(-Self::RELATIVE_STEP, &mut before)?);
            // The step as it was rounded, which matters far from the origin.
            let steps = ahead.iter().zip(&behind).map(|(ahead, behind)| ahead - behind).cycle();
            out.iter_mut().zip(before).zip(steps).for_each(|((value, before), step)| *value = (*value - before) / step);
            Ok(())
        };
        Some(Arc::new(Self { function: Arc::new(difference), ..(*self).clone() }))
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Closure").field("uses_time", &self.uses_time).finish_non_exhaustive()
    }
}

/// A function whose coordinates are multiplied by a factor, as when its mesh is in other units.
#[derive(Debug)]
pub struct Scaled {
    inner: Arc<dyn External>,
    scale: f64,
    /// Multiplies the values: a power of `1 / scale`, from the chain rule.
    gain: f64,
}

impl Scaled {
    pub fn new(inner: Arc<dyn External>, scale: f64) -> Self {
        Self { inner, scale, gain: 1.0 }
    }
}

impl External for Scaled {
    fn components(&self) -> usize {
        self.inner.components()
    }

    fn uses(&self, variable: Variable) -> bool {
        self.inner.uses(variable)
    }

    fn clock(&self) -> Option<Lookup> {
        self.inner.clock()
    }

    fn evaluate(&self, points: &Points, out: &mut [f64]) -> Result<()> {
        let unscaled = points.x.map(|axis| Vec::from_iter(axis.iter().map(|x| x / self.scale)));
        self.inner.evaluate(&Points { x: unscaled.each_ref().map(Vec::as_slice), ..*points }, out)?;
        out.iter_mut().for_each(|value| *value *= self.gain);
        Ok(())
    }

    fn derivative(self: Arc<Self>, variable: Variable) -> Option<Arc<dyn External>> {
        let gain = if variable.is_coordinate() { self.gain / self.scale } else { self.gain };
        Some(Arc::new(Self { inner: self.inner.clone().derivative(variable)?, scale: self.scale, gain }))
    }
}
