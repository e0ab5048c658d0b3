//! One loop for each operation, over a batch of points.
//!
//! Everything here is inlined into a caller that is compiled once for each instruction set.

use std::iter::zip;

use super::elementary::{self, LARGEST_ANGLE};
use super::operation::{self, Binary, Unary};

/// Points per batch: enough to hide the cost of decoding an instruction, few enough for the first-level cache.
pub const BATCH: usize = 128;

/// One value for each point of a batch.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Register(pub [f64; BATCH]);

impl Register {
    pub const ZERO: Self = Self([0.0; BATCH]);
}

/// `count` rounded up to whole vectors, so that no loop has a scalar tail. The extra lanes are never read out.
#[inline(always)]
pub fn padded(count: usize) -> usize {
    count.next_multiple_of(8).min(BATCH)
}

#[inline(always)]
pub fn unary(operation: Unary, x: &[f64], out: &mut [f64]) {
    macro_rules! each {
        (|$x:ident| $value:expr) => {
            for (out, &$x) in zip(&mut *out, x) {
                *out = $value;
            }
        };
    }
    match operation {
        Unary::Sin | Unary::Cos if x.iter().fold(false, |any, x| any | (x.abs() > LARGEST_ANGLE)) => {
            let near = if operation == Unary::Sin { elementary::sin } else { elementary::cos };
            each!(|x| if x.abs() > LARGEST_ANGLE { operation.apply(x) } else { near(x) });
        }
        Unary::Sin => each!(|x| elementary::sin(x)),
        Unary::Cos => each!(|x| elementary::cos(x)),
        Unary::Exp => each!(|x| elementary::exp(x)),
        Unary::Log => each!(|x| elementary::log(x)),
        Unary::Cosh => each!(|x| elementary::cosh(x)),
        Unary::Tanh => each!(|x| elementary::tanh(x)),
        Unary::Negate => each!(|x| Unary::Negate.apply(x)),
        Unary::Sqrt => each!(|x| Unary::Sqrt.apply(x)),
        Unary::Abs => each!(|x| Unary::Abs.apply(x)),
        Unary::Sign => each!(|x| Unary::Sign.apply(x)),
        Unary::Floor => each!(|x| Unary::Floor.apply(x)),
        _ => each!(|x| operation.apply(x)),
    }
}

#[inline(always)]
pub fn binary(operation: Binary, a: &[f64], b: &[f64], out: &mut [f64]) {
    macro_rules! one_loop_each {
        ($($name:ident)*) => {
            match operation {$(
                Binary::$name => {
                    for (out, (&a, &b)) in zip(out, zip(a, b)) {
                        *out = Binary::$name.apply(a, b);
                    }
                }
            )*}
        };
    }
    one_loop_each!(Add Subtract Multiply Chain Divide Power Atan2 Min Max Less LessOrEqual Equal);
}

#[inline(always)]
pub fn select(condition: &[f64], then: &[f64], otherwise: &[f64], out: &mut [f64]) {
    for ((out, &condition), (&then, &otherwise)) in zip(zip(out, condition), zip(then, otherwise)) {
        *out = operation::select(condition, then, otherwise);
    }
}
