//! Interval arithmetic. It does not round outwards: its bounds steer quadrature and steps, and prove nothing.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Mul};

use super::operation::{Binary, Unary};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ZERO: Self = Self::point(0.0);
    pub const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };
    pub const ENTIRE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    const UNDECIDED: Self = Self { low: 0.0, high: 1.0 };

    pub const fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    /// All numbers if any of these is undefined.
    pub fn around(values: impl IntoIterator<Item = f64>) -> Self {
        let one = |value: f64| if value.is_nan() { Self::ENTIRE } else { Self::point(value) };
        values.into_iter().map(one).fold(Self::EMPTY, Self::union)
    }

    pub fn union(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn width(self) -> f64 {
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// The least magnitude within.
    pub(super) fn mignitude(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    fn monotone(self, function: impl Fn(f64) -> f64) -> Self {
        Self::around([self.low, self.high].map(function))
    }

    /// What lies outside a function's domain is an error only where a point meets it.
    fn within(self, low: f64, high: f64) -> Self {
        self.monotone(|x| x.clamp(low, high))
    }

    fn holds_one_of(self, first: f64, period: f64) -> bool {
        ((self.low - first) / period).ceil() <= ((self.high - first) / period).floor()
    }

    pub(super) fn square(self) -> Self {
        Self { low: self.mignitude().powi(2), high: self.magnitude().powi(2) }
    }

    pub(super) fn unary(self, operation: Unary) -> Self {
        let function = |x| operation.apply(x);
        let wave = |crest: f64| {
            let ends = self.monotone(function).within(-1.0, 1.0);
            let low = if self.holds_one_of(crest + PI, TAU) { -1.0 } else { ends.low };
            Self { low, high: if self.holds_one_of(crest, TAU) { 1.0 } else { ends.high } }
        };
        match operation {
            Unary::Sin => wave(FRAC_PI_2),
            Unary::Cos => wave(0.0),
            Unary::Tan if self.holds_one_of(FRAC_PI_2, PI) => Self::ENTIRE,
            Unary::Abs | Unary::Cosh => Self::around([self.mignitude(), self.magnitude()].map(function)),
            Unary::Asin | Unary::Acos => self.within(-1.0, 1.0).monotone(function),
            Unary::Log | Unary::Log10 | Unary::Sqrt => self.within(0.0, f64::INFINITY).monotone(function),
            _ => self.monotone(function),
        }
    }

    pub(super) fn binary(self, operation: Binary, other: Self) -> Self {
        let (a, b) = (self, other);
        let corners = |a: Self| {
            let pairs = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            Self::around(pairs.map(|(a, b)| operation.apply(a, b)))
        };
        match operation {
            Binary::Multiply | Binary::Chain => a * b,
            Binary::Divide if b.low < 0.0 && b.high > 0.0 => a * Self::ENTIRE,
            Binary::Divide => {
                a * b.monotone(|x| if x == 0.0 { f64::INFINITY.copysign(b.low + b.high) } else { 1.0 / x })
            }
            Binary::Power if b.width() == 0.0 && b.low.fract() == 0.0 && a.contains(0.0) => {
                if b.low < 0.0 {
                    Self::ENTIRE
                } else {
                    corners(a).union(Self::ZERO)
                }
            }
            Binary::Power if b.width() > 0.0 || b.low.fract() != 0.0 => corners(a.within(0.0, f64::INFINITY)),
            Binary::Atan2 if a.contains(0.0) && b.low <= 0.0 => Self { low: -PI, high: PI },
            Binary::Equal if a.high < b.low || b.high < a.low => Self::ZERO,
            Binary::Equal if a.width() > 0.0 || b.width() > 0.0 => Self::UNDECIDED,
            _ => corners(a),
        }
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::around([self.low + other.low, self.high + other.high])
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let pairs = [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)];
        Self::around(pairs.map(|(a, b)| Binary::Chain.apply(a, b)))
    }
}
