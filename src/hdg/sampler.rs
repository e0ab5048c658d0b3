//! Evaluates a case's expressions at quadrature points, and names the key of one that is not finite.

use std::array::from_fn;
use std::ops::Range;

use super::cell::{Cell, CellFlow, State};
use super::geometry::{Mapping, dot};
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch, flat, flat_mut};
use crate::case::Coefficient;
use crate::element::{MacroElement, Sampling, SubFace};
use crate::expression::{self, Expr, Program, Variable};

/// Points in space, in whole packs.
#[derive(Default)]
pub struct Points {
    pub x: [Vec<Pack>; 3],
    /// Empty off the boundary.
    pub normal: [Vec<Pack>; 3],
    /// See [`expression::Points::state`].
    state: Vec<Vec<Pack>>,
    /// On faces, [`CellFlow::on_sides`]; empty without a projected flow.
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
        if let Some(CellFlow { divergence, .. }) = state.flow_in(cell) {
            self.row(Variable::FLUX_DIVERGENCE).extend(divergence);
        }
        for (number, known) in state.each_known().filter(|_| state.has_slopes) {
            self.add_slopes(element, mapping, number, known.u.get(cell.id.index()));
        }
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
        for (number, SubFace { side, sub, tables, unknowns: [_, traces], .. }) in
            numbers.clone().zip(&layout.sub_faces[numbers])
        {
            self.add_flux(element, (cell, state), *sub, &tables.lanes);
            if let Some(CellFlow { on_sides, .. }) = state.flow_in(cell).filter(|flow| !flow.on_sides.is_empty()) {
                interpolate(&element.face_lanes, |i| on_sides[traces[i] as usize], &mut self.outflow);
                if state.flow.is_some_and(|flow| !flow.is_whole) {
                    self.turn_flux(element, (cell, mapping), number);
                }
            }
            for (variable, known) in state.each_known() {
                let (own, beyond) = (
                    known.traces.get(cell.id.index()),
                    known.beyond.get(&(cell.id, *side)).filter(|_| state.is_between),
                );
                let value = |k: usize| beyond.map_or(own[k], |beyond| own[k].midpoint(beyond[k % beyond.len()]));
                interpolate(&element.face_lanes, |i| value(traces[i] as usize), self.row(Variable::unknown(variable)));
            }
        }
    }

    /// Makes the `outflow` of the last sub-face the normal component of σ there.
    fn turn_flux(&mut self, element: &MacroElement, (cell, mapping): (Cell, &Mapping), number: usize) {
        let (surface, SubFace { facet, share, .. }) = (&cell.layout.surface, &cell.layout.sub_faces[number]);
        let (packs, dimension) = (surface.weights.len(), element.dimension());
        let first = self.state[0].len() - packs;
        for (k, outflow) in self.outflow.drain(..).enumerate() {
            let (area, normal) = mapping.area_and_normal(&mapping.metric(surface, number * packs + k), *facet);
            let flux = from_fn(|axis| if axis < dimension { self.state[axis][first + k] } else { Pack::ZERO });
            let missing = outflow / (area * *share) - dot(&flux, &normal);
            (0..dimension).for_each(|axis| self.state[axis][first + k] += missing * normal[axis]);
        }
    }

    /// At some points of a sub-element, where its shape functions have these values.
    #[inline]
    pub fn add_state(&mut self, element: &MacroElement, (cell, state): (Cell, State), sub: usize, shape: &Table) {
        self.add_flux(element, (cell, state), sub, shape);
        for (number, known) in state.each_known() {
            let (u, nodes) = (known.u.get(cell.id.index()), element.cell.sub_nodes(sub));
            interpolate(shape, |i| u[nodes[i] as usize], self.row(Variable::unknown(number)));
        }
    }

    #[inline]
    fn add_flux(&mut self, element: &MacroElement, (cell, state): (Cell, State), sub: usize, shape: &Table) {
        if let Some(CellFlow { inside, .. }) = state.flow_in(cell) {
            for (axis, values) in inside.chunks(inside.len() / element.dimension()).enumerate() {
                interpolate(shape, |i| values[sub * shape.rows() + i], self.row(Variable::flux(axis)));
            }
        }
    }

    /// The gradient of a variable, at the quadrature points inside.
    fn add_slopes(&mut self, element: &MacroElement, mapping: &Mapping, number: usize, u: &[f64]) {
        let (space, mut along) = (&element.cell, <[Vec<Pack>; 3]>::default());
        for nodes in (0..space.subs.len()).map(|sub| space.sub_nodes(sub)) {
            along
                .iter_mut()
                .zip(&element.gradient_lanes)
                .for_each(|(along, basis)| interpolate(basis, |i| u[nodes[i] as usize], along));
        }
        let [along_r, along_s, along_t] = &along;
        for (pack, ((&r, &s), &t)) in along_r.iter().zip(along_s).zip(along_t).enumerate() {
            let axes =
                mapping.metric(&element.volume, pack).along(space.subs[pack / element.volume.weights.len()].axes);
            for axis in 0..element.dimension() {
                let slope = dot(&[r, s, t], &axes.map(|gradient| gradient[axis]));
                self.row(Variable::slope(number, axis)).push(slope);
            }
        }
    }

    pub fn row(&mut self, variable: Variable) -> &mut Vec<Pack> {
        let Variable::State(row) = variable else { unreachable!("it is part of the state") };
        self.state.resize_with(self.state.len().max(usize::from(row) + 1), Vec::new);
        &mut self.state[usize::from(row)]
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
pub(super) fn interpolate(basis: &Table, nodal: impl Fn(usize) -> f64, values: &mut Vec<Pack>) {
    dispatch!(|simd| for k in 0..basis.width() {
        let mut sum = Pack::ZERO;
        for i in 0..basis.rows() {
            sum.add_scaled(simd, nodal(i), basis.row(i)[k]);
        }
        values.push(sum);
    });
}

/// What a formula's samples lack, on the sub-elements or sub-faces where those would miss something.
#[derive(Clone, Copy, Default)]
pub struct Correction<'a> {
    pub scale: f64,
    /// Each with its samples, formula by formula.
    pub subs: &'a [(usize, Vec<f64>)],
}

impl Correction<'_> {
    /// Corrects the rows from `first_row`, over any earlier correction of the `plain` samples. A simplex has this many
    /// `points`, and `place` tells which one a sub is.
    pub(super) fn apply(
        &self,
        (samples, plain): (&mut Table, &Table),
        first_row: usize,
        points: usize,
        place: impl Fn(usize) -> usize,
    ) {
        for (sub, values) in self.subs {
            for (row, values) in (first_row..).zip(values.chunks(points)) {
                for (point, lack) in (place(*sub) * points.next_multiple_of(LANES)..).zip(values) {
                    samples[(row, point)] = plain[(row, point)] + self.scale * lack;
                }
            }
        }
    }

    /// The same for the first row of a cell's samples.
    pub(super) fn apply_inside(&self, element: &MacroElement, samples: &mut Table) {
        if !self.subs.is_empty() {
            let plain = samples.clone();
            self.apply((samples, &plain), 0, element.shape.value.rows(), |sub| sub);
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

    /// Of the derivatives of some formulas with respect to a variable.
    pub fn derivatives<'e>(formulas: impl Iterator<Item = &'e Expr>, variable: usize) -> Self {
        Self::new(0, &[], &Vec::from_iter(formulas.map(|formula| formula.derivative(Variable::unknown(variable)))))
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
