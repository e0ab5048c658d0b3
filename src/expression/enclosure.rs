//! Bounds formulas on a simplex or a box, and tells whether a quadrature rule could miss something there.
//!
//! A formula is smooth on a patch if all its conditions are decided, and no function's argument crosses more than the
//! length on which that function changes.

use std::array::from_fn;
use std::sync::Arc;

use super::interval::Interval;
use super::operation::{Binary, Unary};
use super::program::{Instruction, Sampled, distinct_instructions};
use super::{Expr, Lookup, Points, Variable};
use crate::Result;

/// A part of space and time: a simplex, plus a box.
#[derive(Clone, Copy, Debug)]
pub struct Patch {
    /// x, y, z and t at each corner. A simplex with fewer corners repeats one.
    pub corners: [[f64; 4]; 4],
    pub margins: [Interval; 4],
    pub normal: [Interval; 3],
    /// The quadrature rules, or the steps, that lie side by side across it.
    pub rules: f64,
    /// Whether data that are no formula count as linear between the corners. Otherwise they may be anything.
    pub samples_data: bool,
}

impl Patch {
    pub fn of_box([lower, upper]: [[f64; 3]; 2], time: Interval, rules: f64) -> Self {
        let margins = from_fn(|k| if k < 3 { Interval { low: lower[k], high: upper[k] } } else { time });
        let normal = [Interval { low: -1.0, high: 1.0 }; 3];
        Self { corners: [[0.0; 4]; 4], margins, normal, rules, samples_data: false }
    }

    pub(super) fn of_times(from: f64, to: f64, rules: f64) -> Self {
        let corners = [from, to, to, to].map(|time| [0.0, 0.0, 0.0, time]);
        Self { corners, ..Self::of_box([[0.0; 3]; 2], Interval::ZERO, rules) }
    }
}

/// What is known of a formula on a patch.
#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub range: Interval,
    /// Whether it may jump or kink.
    pub may_switch: bool,
    /// Whether it may change too quickly for the rules.
    pub may_be_steep: bool,
}

impl Bound {
    pub fn is_smooth(&self) -> bool {
        !self.may_switch && !self.may_be_steep
    }

    fn smooth(range: Interval) -> Self {
        Self { range, may_switch: false, may_be_steep: false }
    }

    fn inheriting(self, other: Self) -> Self {
        Self {
            may_switch: self.may_switch | other.may_switch,
            may_be_steep: self.may_be_steep | other.may_be_steep,
            ..self
        }
    }
}

/// A linear function, by its values at the corners, plus a rest. That keeps x − y exact on a cell that ends at x = y.
#[derive(Clone, Copy)]
struct Affine {
    linear: [f64; 4],
    rest: Interval,
    bound: Bound,
}

impl Affine {
    fn new(linear: [f64; 4], rest: Interval) -> Self {
        Self { linear, rest, bound: Bound::smooth(Interval::around(linear) + rest) }
    }

    fn of(bound: Bound) -> Self {
        Self { linear: [0.0; 4], rest: bound.range, bound }
    }

    fn inheriting(self, other: Self) -> Self {
        Self { bound: self.bound.inheriting(other.bound), ..self }
    }

    fn scaled(self, factor: f64) -> Self {
        Self::new(self.linear.map(|value| factor * value), self.rest * Interval::point(factor))
            .within(self.bound.range * Interval::point(factor))
            .inheriting(self)
    }

    fn plus(self, other: Self) -> Self {
        Self::new(from_fn(|k| self.linear[k] + other.linear[k]), self.rest + other.rest)
            .within(self.bound.range + other.bound.range)
            .inheriting(self)
            .inheriting(other)
    }

    /// The tangent at the middle of both ranges, plus a rest of second order. So x² − 2x + 1 is nearly as tight as (x − 1)².
    /// `product` multiplies intervals.
    fn times(self, other: Self, product: fn(Interval, Interval) -> Interval) -> Self {
        let [x, y] = [self, other].map(|factor| factor.bound.range);
        let ([a, b], plain) = ([x, y].map(|range| range.low.midpoint(range.high)), product(x, y));
        if !plain.width().is_finite() || !(a * b).is_finite() {
            return Self::of(Bound::smooth(plain)).inheriting(self).inheriting(other);
        }
        let rest = product(x + Interval::point(-a), y + Interval::point(-b)) + Interval::point(-a * b);
        let linear = from_fn(|k| b * self.linear[k] + a * other.linear[k]);
        Self::new(linear, self.rest * Interval::point(b) + other.rest * Interval::point(a) + rest)
            .within(plain)
            .inheriting(self)
            .inheriting(other)
    }

    /// With what else is known of its range.
    fn within(mut self, range: Interval) -> Self {
        let Interval { low, high } = self.bound.range;
        self.bound.range = Interval::around([low, high].map(|end| end.max(range.low).min(range.high)));
        self
    }

    fn constant(self) -> Option<f64> {
        Some(self.bound.range.low).filter(|&low| low == self.bound.range.high && low.is_finite())
    }
}

/// Formulas, compiled for patches.
#[derive(Clone)]
pub struct Enclosure {
    instructions: Vec<Instruction>,
    outputs: Vec<usize>,
    externals: Vec<Sampled>,
    tables: Vec<Arc<Lookup>>,
    values: Vec<Affine>,
}

impl Enclosure {
    pub fn compile(outputs: &[Expr]) -> Self {
        let (mut externals, mut tables) = Default::default();
        let (instructions, outputs) = distinct_instructions(outputs, &mut externals, &mut tables);
        Self { instructions, outputs, externals, tables, values: Vec::new() }
    }

    /// The bound of the first formula. Only data that are sampled can fail.
    pub fn bound(&mut self, patch: &Patch) -> Result<Bound> {
        let axes: [[f64; 4]; 3] = from_fn(|axis| patch.corners.map(|corner| corner[axis]));
        for Sampled { source, values } in self.externals.iter_mut().filter(|_| patch.samples_data) {
            let points = Points::new(axes.each_ref().map(|axis| &axis[..]), patch.corners[0][3]);
            source.evaluate(&points, &mut values[..4 * source.components()])?;
        }
        Ok(self.bounds(patch).next().expect("there is a formula"))
    }

    /// That of each formula, on a patch that samples no data.
    pub fn bounds(&mut self, patch: &Patch) -> impl Iterator<Item = Bound> + use<'_> {
        let (values, unknown) = (&mut self.values, Affine::of(Bound::smooth(Interval::ENTIRE)));
        let along = |k: usize| Affine::new(patch.corners.map(|corner| corner[k]), patch.margins[k]);
        values.clear();
        for &instruction in &self.instructions {
            let mut value = match instruction {
                // What is undefined is an error where a point meets it, and no feature.
                Instruction::Constant { bits } if f64::from_bits(bits).is_nan() => {
                    Affine::of(Bound::smooth(Interval::ZERO))
                }
                Instruction::Constant { bits } => Affine::of(Bound::smooth(Interval::point(f64::from_bits(bits)))),
                Instruction::Variable(Variable::State(_)) => unknown,
                Instruction::Variable(variable) => match variable.index() {
                    k @ 0..4 => along(k),
                    k => Affine::of(Bound::smooth(patch.normal[k - 4])),
                },
                Instruction::External { index, component } if patch.samples_data => {
                    Affine::new(from_fn(|k| self.externals[index].values[4 * component + k]), Interval::ZERO)
                }
                Instruction::External { .. } => unknown,
                Instruction::Lookup(index, [x]) => {
                    let (range, may_switch) = self.tables[index].bound(values[x].bound.range);
                    Affine::of(Bound { range, may_switch, may_be_steep: false }).inheriting(values[x])
                }
                Instruction::Unary(operation, [x]) => unary(operation, values[x], patch.rules),
                Instruction::Binary(Binary::Multiply | Binary::Chain, [a, b]) if a == b => {
                    values[a].times(values[a], |x, _| x.square())
                }
                Instruction::Binary(operation, [a, b]) => binary(operation, values[a], values[b], patch.rules),
                Instruction::Select([condition, a, b]) => select(values[condition].bound, values[a], values[b]),
            };
            if value.bound.range.width() == 0.0 {
                value.bound = Bound::smooth(value.bound.range);
            }
            values.push(value);
        }
        self.outputs.iter().map(|&output| self.values[output].bound)
    }
}

/// The width of the logarithm of an argument, for functions that change on the scale of their distance from zero.
fn orders(x: Interval) -> f64 {
    if x.width() == 0.0 { 0.0 } else { (x.magnitude() / x.mignitude()).ln() }
}

fn unary(operation: Unary, operand: Affine, rules: f64) -> Affine {
    use Unary::*;
    let (x, range) = (operand.bound.range, operand.bound.range.unary(operation));
    // In the lengths across which one rule of degree three is good to about a percent.
    let lengths = match operation {
        Negate => return operand.scaled(-1.0),
        Abs if x.low >= 0.0 || x.high <= 0.0 => return operand.scaled(if x.low >= 0.0 { 1.0 } else { -1.0 }),
        Abs | Sign | Floor => return Affine::of(Bound { range, may_switch: true, ..operand.bound }),
        Exp | Sinh | Cosh => x.width() / 1.5,
        Sin | Cos => x.width() / 3.0,
        Tanh | Erf | Erfc => x.width() / 2.0,
        Atan | Erfcx => x.width() / x.mignitude().max(1.0),
        Tan | Asin | Acos => range.width(),
        Log | Log10 | Sqrt => orders(x),
    };
    Affine::of(Bound { range, may_switch: false, may_be_steep: lengths > rules }.inheriting(operand.bound))
}

fn binary(operation: Binary, a: Affine, b: Affine, rules: f64) -> Affine {
    use Binary::*;
    let (x, y) = (a.bound.range, b.bound.range);
    let general = |range, may_switch, lengths: f64| {
        Affine::of(Bound { range, may_switch, may_be_steep: lengths > rules }).inheriting(a).inheriting(b)
    };
    match (operation, a.constant(), b.constant()) {
        (Add, ..) => a.plus(b),
        (Subtract, ..) => a.plus(b.scaled(-1.0)),
        (Multiply | Chain, Some(factor), _) => b.scaled(factor),
        (Multiply | Chain, _, Some(factor)) => a.scaled(factor),
        (Divide, _, Some(divisor)) if divisor != 0.0 => a.scaled(divisor.recip()),
        (Multiply | Chain, ..) => a.times(b, |x, y| x * y),
        (Divide, ..) => general(x.binary(operation, y), false, orders(y)),
        (Power, ..) => {
            let range = x.binary(operation, y);
            general(range, false, orders(range).max(orders(x)))
        }
        (Atan2, ..) => {
            let range = x.binary(operation, y);
            general(range, range.width() > 6.0, range.width())
        }
        (Min | Max | Less | LessOrEqual | Equal, ..) => {
            let difference = a.plus(b.scaled(-1.0)).bound.range;
            match operation {
                Min | Max if difference.high <= 0.0 || difference.low >= 0.0 => {
                    if (difference.high <= 0.0) == (operation == Min) { a } else { b }
                }
                Min | Max => general(x.binary(operation, y), true, 0.0),
                _ => general(difference.binary(operation, Interval::ZERO), true, 0.0),
            }
        }
    }
}

fn select(condition: Bound, then: Affine, otherwise: Affine) -> Affine {
    match condition.range {
        Interval::ZERO => otherwise,
        range if !range.contains(0.0) => then,
        _ => {
            let range = then.bound.range.union(otherwise.bound.range);
            Affine::of(Bound { range, may_switch: true, may_be_steep: false }).inheriting(then).inheriting(otherwise)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::{Program, Scope};
    use super::*;

    fn triangle(corners: [[f64; 2]; 3]) -> Patch {
        let corners = [0, 1, 2, 2].map(|k| [corners[k][0], corners[k][1], 0.0, 0.0]);
        Patch { corners, ..Patch::of_box([[0.0; 3]; 2], Interval::ZERO, 1.0) }
    }

    fn bound(text: &str, corners: [[f64; 2]; 3]) -> Bound {
        Enclosure::compile(&[Scope::default().parse(text).unwrap()]).bound(&triangle(corners)).unwrap()
    }

    #[test]
    fn only_what_a_rule_could_miss_is_rough() {
        let corners = [[0.4, 0.39], [0.5, 0.39], [0.5, 0.49]];
        for smooth in
            ["sin(7*x) * exp(y)", "if(x > y, x^2, 1 / (x - y))", "tanh((x - 0.1) / 1e-6)", "0 * abs(x - 0.45)"]
        {
            assert!(bound(smooth, corners).is_smooth(), "{smooth}");
        }
        for rough in ["exp(-(x - 0.45)^2 / 1e-8)", "abs(x - 0.45) < 1e-9", "1 / (1 + 1e6 * (y - 0.4)^2)", "sin(99*x)"] {
            assert!(!bound(rough, corners).is_smooth(), "{rough}");
        }
    }

    #[test]
    fn a_square_that_is_multiplied_out_is_bounded_to_second_order() {
        let range = bound("x*x - 0.6*x + 0.09", [[0.301, 0.0], [0.302, 0.0], [0.301, 0.001]]).range;
        assert!(range.low > 0.7e-6 && range.high < 4.1e-6, "{range:?}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(15), ..ProptestConfig::default() })]

        #[test]
        fn every_value_lies_within_its_bound(
            corners in prop::array::uniform3(prop::array::uniform2(-4.0..4.0_f64)),
            weights in prop::array::uniform3(0.01..1.0_f64),
        ) {
            let at = |axis: usize| [(0..3).map(|k| weights[k] * corners[k][axis]).sum::<f64>() / weights.iter().sum::<f64>()];
            let formulas = "sin(x) - cos(2*y); tan(x/3); asin(x/4) + acos(y/4); atan2(x, y); cosh(x) / (2 + sinh(y)^2); x / y; \
                log(abs(x)) + sqrt(5 + y); floor(x) * sign(y); min(x, y) - max(x, y^2); x^17 + abs(y)^x + y^-18; \
                if(x < y || x == 1, erf(x), erfc(y)); erfcx(x) * atan(y) - tanh(x * y); x >= 0 && y != 2; \
                (x*x - 3*x*y + y) * (x - y) - 2 * sin(x) * y";
            for text in formulas.split(';') {
                let (range, mut value) = (bound(text, corners).range, [0.0]);
                let mut program = Program::compile(&[Scope::default().parse(text).unwrap()]);
                program.evaluate(&Points::new([&at(0), &at(1), &[0.0]], 0.0), &mut value).unwrap();
                let slack = 1e-12 * (1.0 + value[0].abs());
                prop_assert!(range.low - slack <= value[0] && value[0] <= range.high + slack, "{text}: {value:?} in {range:?}");
            }
        }
    }
}
