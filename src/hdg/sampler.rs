//! Evaluates a case's expressions at quadrature points, and names the key of one that is not finite.

use std::ops::Range;

use super::cell::{Cell, CellFlow, State};
use super::geometry::Mapping;
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch, flat, flat_mut};
use crate::case::Coefficient;
use crate::element::{MacroElement, Sampling};
use crate::expression::{self, Expr, Program, Variable};

/// Points in space, in whole packs.
#[derive(Default)]
pub struct Points {
    pub x: [Vec<Pack>; 3],
    /// Empty off the boundary.
    pub normal: [Vec<Pack>; 3],
    /// See [`expression::Points::state`].
    state: Vec<Vec<Pack>>,
    /// On faces, [`CellFlow::on_sides`]; empty without a discrete flow.
    pub outflow: Vec<Pack>,
}

impl Points {
    pub fn clear(&mut self) {
        self.x
            .iter_mut()
            .chain(&mut self.normal)
            .chain(&mut self.state)
            .chain([&mut self.outflow])
            .for_each(Vec::clear);
    }

    /// Becomes all the points of a sampling on one cell.
    pub fn place(&mut self, mapping: &Mapping, sampling: &Sampling) -> &Self {
        self.clear();
        mapping.place(sampling, 0..sampling.packs(), &mut self.x);
        self
    }

    /// Becomes the quadrature points inside a cell, with the state there.
    pub fn place_inside(&mut self, element: &MacroElement, (cell, mapping): (Cell, &Mapping), state: State) -> &Self {
        self.place(mapping, &element.volume);
        (0..element.cell.subs.len()).for_each(|sub| self.add_state(element, (cell, state), sub, &element.shape_lanes));
        self
    }

    /// Appends the quadrature points of some sub-faces of a cell, with the state as the cell has it there.
    pub fn add_sub_faces(
        &mut self,
        element: &MacroElement,
        (cell, mapping): (Cell, &Mapping),
        numbers: Range<usize>,
        state: State,
    ) {
        let (layout, packs) = (cell.layout, cell.layout.surface.weights.len());
        mapping.place(&layout.surface, numbers.start * packs..numbers.end * packs, &mut self.x);
        for sub_face in &layout.sub_faces[numbers] {
            self.add_state(element, (cell, state), sub_face.sub, &sub_face.tables.lanes);
            if let Some(CellFlow { on_sides, .. }) = state.flow_in(cell) {
                interpolate(&element.face_lanes, |i| on_sides[sub_face.unknowns[1][i] as usize], &mut self.outflow);
            }
        }
    }

    /// At some points of a sub-element, where its shape functions have these values.
    #[inline]
    fn add_state(&mut self, element: &MacroElement, (cell, state): (Cell, State), sub: usize, shape: &Table) {
        if let Some(CellFlow { inside, .. }) = state.flow_in(cell) {
            for (axis, values) in inside.chunks(inside.len() / element.dimension()).enumerate() {
                interpolate(shape, |i| values[sub * shape.rows() + i], self.row(Variable::flux(axis)));
            }
        }
        if !state.u.is_empty() {
            interpolate(shape, |i| state.u[element.cell.sub_nodes(sub)[i] as usize], self.row(Variable::U));
        }
    }

    fn row(&mut self, variable: Variable) -> &mut Vec<Pack> {
        let Variable::State(row) = variable else { unreachable!("it is part of the state") };
        self.state.resize_with(self.state.len().max(usize::from(row) + 1), Vec::new);
        &mut self.state[usize::from(row)]
    }

    /// The solution at a pack of points.
    #[inline(always)]
    pub fn u(&self, pack: usize) -> Pack {
        self.state.get(3).and_then(|u| u.get(pack)).copied().unwrap_or(Pack::ZERO)
    }

    /// One point, for a message.
    pub fn describe(&self, point: usize, dimension: usize) -> String {
        let round = |x: &Vec<Pack>| format!("{:.4e}", flat(x)[point]).parse().unwrap_or(f64::NAN);
        let coordinates: Vec<_> = self.x[..dimension].iter().map(|x| format!("{:?}", round(x))).collect();
        format!("({})", coordinates.join(", "))
    }
}

/// Appends the polynomial with these nodal values, from a basis with a row for each node.
#[inline]
fn interpolate(basis: &Table, nodal: impl Fn(usize) -> f64, values: &mut Vec<Pack>) {
    dispatch!(|simd| for k in 0..basis.width() {
        let mut sum = Pack::ZERO;
        for i in 0..basis.rows() {
            sum.add_scaled(simd, nodal(i), basis.row(i)[k]);
        }
        values.push(sum);
    });
}

/// Samples that stand in for a formula's own, on the sub-elements or sub-faces where those would miss something.
#[derive(Clone, Copy, Default)]
pub struct Replacement<'a> {
    pub scale: f64,
    /// Each with its samples, formula by formula.
    pub subs: &'a [(usize, Vec<f64>)],
}

impl Replacement<'_> {
    /// Overwrites the rows from `first_row`. A simplex has this many `points`, and `place` tells which one a sub is.
    pub(super) fn apply(&self, samples: &mut Table, first_row: usize, points: usize, place: impl Fn(usize) -> usize) {
        for (sub, values) in self.subs {
            for (row, values) in (first_row..).zip(values.chunks(points)) {
                let old = &mut samples.values_mut(row)[place(*sub) * points.next_multiple_of(LANES)..];
                old.iter_mut().zip(values).for_each(|(old, new)| *old = self.scale * new);
            }
        }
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
        self.program.evaluate(&expression::Points { x, normal, time, state: &points.state, first: 0 }, values)?;
        Ok(dispatch!(|_simd| values.iter().fold(true, |finite, value| finite & (value.abs() < f64::INFINITY))))
    }
}

fn zero_non_finite(values: &mut Table) {
    flat_mut(values.packs_mut()).iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
}
