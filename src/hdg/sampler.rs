//! Evaluates a case's expressions at quadrature points, and names the key of one that is not finite.

use super::geometry::Mapping;
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch, flat, flat_mut};
use crate::case::Coefficient;
use crate::element::Sampling;
use crate::expression::{Expr, Points, Program};

/// Points in space, in whole packs.
#[derive(Default)]
pub struct Sites {
    pub x: [Vec<Pack>; 3],
    /// Empty off the boundary.
    pub normal: [Vec<Pack>; 3],
}

impl Sites {
    pub fn clear(&mut self) {
        self.x.iter_mut().chain(&mut self.normal).for_each(Vec::clear);
    }

    /// Becomes all the points of a sampling on one cell.
    pub fn place(&mut self, mapping: &Mapping, sampling: &Sampling) -> &Self {
        self.clear();
        mapping.place(sampling, 0..sampling.packs(), &mut self.x);
        self
    }

    /// One point, for a message.
    pub fn describe(&self, point: usize, dimension: usize) -> String {
        let round = |x: &Vec<Pack>| format!("{:.4e}", flat(x)[point]).parse().unwrap_or(f64::NAN);
        let coordinates: Vec<_> = self.x[..dimension].iter().map(|x| format!("{:?}", round(x))).collect();
        format!("({})", coordinates.join(", "))
    }
}

/// Some coefficients, followed by expressions that were derived from them.
pub struct Sampler {
    program: Program,
    given: Vec<Coefficient>,
    outputs: usize,
    dimension: usize,
}

impl Sampler {
    pub fn new(dimension: usize, given: &[&Coefficient], derived: &[Expr]) -> Self {
        let outputs: Vec<_> = given.iter().map(|coefficient| &coefficient.expr).chain(derived).cloned().collect();
        let given = given.iter().map(|&coefficient| coefficient.clone()).collect();
        Self { program: Program::compile(&outputs), given, outputs: outputs.len(), dimension }
    }

    /// A row of `values` for each output and a column for each point. A derivative that does not exist counts as zero.
    pub fn sample(&mut self, sites: &Sites, time: f64, values: &mut Table) -> Result<()> {
        if self.evaluate(sites, time, values)? {
            return Ok(());
        }
        for (row, coefficient) in self.given.iter().enumerate() {
            if let Some(point) = values.values(row).iter().position(|value| !value.is_finite()) {
                let when = if time == 0.0 { String::new() } else { format!(", t = {time}") };
                return Err(coefficient.error(format_args!(
                    "its value is {} at {}{when}. It must be a finite number wherever it is used: look for a division by \
                     zero, an overflow, or a root or logarithm of a negative number",
                    values[(row, point)],
                    sites.describe(point, self.dimension),
                )));
            }
        }
        zero_non_finite(values);
        Ok(())
    }

    /// Like [`Self::sample`], but any value that is not finite counts as zero.
    pub fn sample_leniently(&mut self, sites: &Sites, time: f64, values: &mut Table) -> Result<()> {
        if !self.evaluate(sites, time, values)? {
            zero_non_finite(values);
        }
        Ok(())
    }

    /// Whether all values are finite.
    fn evaluate(&mut self, sites: &Sites, time: f64, values: &mut Table) -> Result<bool> {
        values.reshape(self.outputs, sites.x[0].len() * LANES);
        let [x, normal] = [&sites.x, &sites.normal].map(|vector| vector.each_ref().map(|packs| flat(packs)));
        let values = flat_mut(values.packs_mut());
        self.program.evaluate(&Points { x, normal, time }, values)?;
        Ok(dispatch!(|_simd| values.iter().fold(true, |finite, value| finite & (value.abs() < f64::INFINITY))))
    }
}

fn zero_non_finite(values: &mut Table) {
    flat_mut(values.packs_mut()).iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
}
