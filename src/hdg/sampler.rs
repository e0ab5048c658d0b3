//! Evaluates a case's expressions at quadrature points, and names the key of one that is not finite.

use std::array::from_fn;
use std::ops::Range;

use super::geometry::Mapping;
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch, flat, flat_mut};
use crate::case::Coefficient;
use crate::element::{Layout, MacroElement, Sampling};
use crate::expression::{self, Expr, Program};

/// Points in space, in whole packs.
#[derive(Default)]
pub struct Points {
    pub x: [Vec<Pack>; 3],
    /// Empty off the boundary.
    pub normal: [Vec<Pack>; 3],
    /// The state; empty if it is zero.
    u: Vec<Pack>,
}

impl Points {
    pub fn clear(&mut self) {
        self.x.iter_mut().chain(&mut self.normal).chain([&mut self.u]).for_each(Vec::clear);
    }

    /// Becomes all the points of a sampling on one cell.
    pub fn place(&mut self, mapping: &Mapping, sampling: &Sampling) -> &Self {
        self.clear();
        mapping.place(sampling, 0..sampling.packs(), &mut self.x);
        self
    }

    /// Becomes the quadrature points inside a cell, with the state that has the nodal values `u`.
    pub fn place_inside(&mut self, element: &MacroElement, mapping: &Mapping, u: &[f64]) -> &Self {
        self.place(mapping, &element.volume);
        if !u.is_empty() {
            (0..element.cell.subs.len())
                .for_each(|sub| self.interpolate(&element.shape.value, element.cell.sub_nodes(sub), u));
        }
        self
    }

    /// Appends the quadrature points of some sub-faces of a cell, with the state as the cell has it there.
    pub fn add_sub_faces(
        &mut self,
        element: &MacroElement,
        mapping: &Mapping,
        layout: &Layout,
        numbers: Range<usize>,
        u: &[f64],
    ) {
        let packs = layout.surface.weights.len();
        mapping.place(&layout.surface, numbers.start * packs..numbers.end * packs, &mut self.x);
        if !u.is_empty() {
            for sub_face in &layout.sub_faces[numbers] {
                self.interpolate(&sub_face.tables.values, element.cell.sub_nodes(sub_face.sub), u);
            }
        }
    }

    /// Appends the state at the points of one simplex. Its last pack is filled by repeating points.
    fn interpolate(&mut self, shape: &Table, nodes: &[u32], u: &[f64]) {
        let at = |point| shape.values(point).iter().zip(nodes).map(|(phi, &node)| phi * u[node as usize]).sum();
        let pack = |first: usize| Pack(from_fn(|lane| at(first + lane % (shape.rows() - first))));
        self.u.extend((0..shape.rows()).step_by(LANES).map(pack));
    }

    /// The state at a pack of points.
    #[inline(always)]
    pub fn u(&self, pack: usize) -> Pack {
        self.u.get(pack).copied().unwrap_or(Pack::ZERO)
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
    pub fn sample(&mut self, points: &Points, time: f64, values: &mut Table) -> Result<()> {
        if self.evaluate(points, time, values)? {
            return Ok(());
        }
        for (row, coefficient) in self.given.iter().enumerate() {
            if let Some(point) = values.values(row).iter().position(|value| !value.is_finite()) {
                let when = if time == 0.0 { String::new() } else { format!(", t = {time}") };
                return Err(coefficient.error(format_args!(
                    "its value is {} at {}{when}. It must be a finite number wherever it is used: look for a division \
                     by zero, an overflow, or a root or logarithm of a negative number",
                    values[(row, point)],
                    points.describe(point, self.dimension),
                )));
            }
        }
        zero_non_finite(values);
        Ok(())
    }

    /// Like [`Self::sample`], but any value that is not finite counts as zero.
    pub fn sample_leniently(&mut self, points: &Points, time: f64, values: &mut Table) -> Result<()> {
        if !self.evaluate(points, time, values)? {
            zero_non_finite(values);
        }
        Ok(())
    }

    /// Whether all values are finite.
    fn evaluate(&mut self, points: &Points, time: f64, values: &mut Table) -> Result<bool> {
        values.reshape(self.outputs, points.x[0].len() * LANES);
        let [x, normal] = [&points.x, &points.normal].map(|vector| vector.each_ref().map(|packs| flat(packs)));
        let values = flat_mut(values.packs_mut());
        self.program.evaluate(&expression::Points { x, normal, time, u: flat(&points.u) }, values)?;
        Ok(dispatch!(|_simd| values.iter().fold(true, |finite, value| finite & (value.abs() < f64::INFINITY))))
    }
}

fn zero_non_finite(values: &mut Table) {
    flat_mut(values.packs_mut()).iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
}
