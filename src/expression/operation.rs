//! The operations of the language and their values at a single point.
//!
//! Truth is 1 or 0. An undefined operand (NaN) gives an undefined result everywhere except in the branch of `if` that
//! is not taken, so that a fault cannot hide behind a comparison or a `max`.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Negate,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Log10,
    Sqrt,
    Abs,
    Sign,
    Floor,
    Erf,
    Erfc,
    Erfcx,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Log10 => x.log10(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Sign => select(x, 1.0_f64.copysign(x), 0.0),
            Self::Floor => x.floor(),
            Self::Erf => libm::erf(x),
            Self::Erfc => libm::erfc(x),
            Self::Erfcx => erfcx(x),
        }
    }
}

/// exp(x²) erfc(x).
fn erfcx(x: f64) -> f64 {
    /// From here on, a dozen terms of the asymptotic series reach round-off.
    const LARGE: f64 = 10.0;
    if x < LARGE {
        return (x * x).exp() * libm::erfc(x);
    }
    let series = (0..12).rev().fold(1.0, |sum, k| 1.0 - sum * (f64::from(k) + 0.5) / (x * x));
    series * std::f64::consts::FRAC_2_SQRT_PI / 2.0 / x
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    /// The product of the chain rule: zero if either factor is, even where the other is infinite. The slope of
    /// `sqrt(max(x, 0))` at negative x is such a product.
    Chain,
    Divide,
    Power,
    Atan2,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        let if_defined = |value: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { value };
        let truth = |holds: bool| if_defined(if holds { 1.0 } else { 0.0 });
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Chain if (a == 0.0) | (b == 0.0) => 0.0,
            Self::Chain => a * b,
            Self::Divide => a / b,
            Self::Power => if_defined(a.powf(b)),
            Self::Atan2 => a.atan2(b),
            Self::Min => if_defined(if a < b { a } else { b }),
            Self::Max => if_defined(if a > b { a } else { b }),
            Self::Less => truth(a < b),
            Self::LessOrEqual => truth(a <= b),
            Self::Equal => truth(a == b),
        }
    }

    pub fn commutes(self) -> bool {
        matches!(self, Self::Add | Self::Multiply | Self::Chain | Self::Equal)
    }
}

/// `if(condition, then, otherwise)`.
#[inline(always)]
pub fn select(condition: f64, then: f64, otherwise: f64) -> f64 {
    let chosen = if condition != 0.0 { then } else { otherwise };
    if condition.is_nan() { condition } else { chosen }
}
