//! Elementary functions without branches or tables, so that a loop over them compiles to vector instructions.
//!
//! Each reduces its argument to a short interval and sums a Taylor series there. All are right to a few units in the
//! last place, and give the same bits at every vector width.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LN_2, LOG2_E, PI};

use crate::algebra::ROUNDER;

/// Beyond this, [`sin`] and [`cos`] would need more digits of π.
pub const LARGEST_ANGLE: f64 = 1e9;

const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: f64 = 1023.0;

/// What rounding to `f64` leaves out of ln 2 and π.
const LN_2_TAIL: f64 = 2.319_046_813_846_299_6e-17;
const PI_TAILS: [f64; 2] = [1.224_646_799_147_353_2e-16, -2.994_769_809_718_339_7e-33];

/// 1/n! for n = first, first + stride, ...
const fn inverse_factorials<const N: usize>(first: usize, stride: usize) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut n, mut factorial) = (1, 1.0);
    while n <= first + stride * (N - 1) {
        factorial *= n as f64;
        if n >= first && (n - first).is_multiple_of(stride) {
            terms[(n - first) / stride] = 1.0 / factorial;
        }
        n += 1;
    }
    terms
}

/// Σ terms[i] xⁱ for even N, as two interleaved Horner chains, which halves the latency.
#[inline(always)]
fn series<const N: usize>(x: f64, terms: [f64; N]) -> f64 {
    let square = x * x;
    let (mut even, mut odd) = (terms[N - 2], terms[N - 1]);
    for pair in (0..N / 2 - 1).rev() {
        even = even.mul_add(square, terms[2 * pair]);
        odd = odd.mul_add(square, terms[2 * pair + 1]);
    }
    odd.mul_add(x, even)
}

#[inline(always)]
fn round_product(a: f64, b: f64) -> f64 {
    a.mul_add(b, ROUNDER) - ROUNDER
}

#[inline(always)]
fn power_of_two(whole: f64) -> f64 {
    f64::from_bits((whole + (ROUNDER + EXPONENT_BIAS)).to_bits() << MANTISSA_BITS)
}

/// (k, e) with exp(x) = 2ᵏ (1 + e).
#[inline(always)]
fn split_exponential(x: f64) -> (f64, f64) {
    let k = round_product(x, LOG2_E);
    let r = k.mul_add(-LN_2_TAIL, k.mul_add(-LN_2, x));
    (k, series(r, const { inverse_factorials::<12>(2, 1) }).mul_add(r * r, r))
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Results that round to zero skip the arithmetic: underflow is very slow on some processors.
    let vanishes = x < -746.0;
    let (k, e) = split_exponential(if vanishes { 0.0 } else { x }.clamp(-746.0, 710.0));
    // Two factors reach the subnormal numbers and infinity, which no single exponent can.
    let half = round_product(k, 0.5);
    let value = (1.0 + e) * power_of_two(half) * power_of_two(k - half);
    if vanishes { 0.0 } else { value }
}

#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let (k, e) = split_exponential((2.0 * x.abs()).clamp(0.0, 40.0));
    let scale = power_of_two(k);
    let exp_minus_one = scale.mul_add(e, scale - 1.0);
    (exp_minus_one / (exp_minus_one + 2.0)).copysign(x)
}

#[inline(always)]
pub fn cosh(x: f64) -> f64 {
    // exp(|x|) itself overflows a little before cosh does.
    let root = exp(0.5 * x.abs());
    (0.5 * root).mul_add(root, 0.5 / (root * root))
}

#[inline(always)]
pub fn log(x: f64) -> f64 {
    const TWICE_ARTANH: [f64; 10] =
        [2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13., 2. / 15., 2. / 17., 2. / 19., 2. / 21.];
    let (boost, boost_exponent) = if x < f64::MIN_POSITIVE { (power_of_two(54.0), 54.0) } else { (1.0, 0.0) };
    // x = 2ᵏ (1 + f), with 1 + f between 1/√2 and √2.
    let bits = (x * boost).to_bits().wrapping_add(1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = f64::from_bits(ROUNDER.to_bits() | bits >> MANTISSA_BITS) - (ROUNDER + EXPONENT_BIAS) - boost_exponent;
    let f = f64::from_bits((bits & ((1 << MANTISSA_BITS) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    // log(1 + f) = 2 artanh s, and 2s = f − sf.
    let s = f / (2.0 + f);
    let fraction = s.mul_add((s * s).mul_add(series(s * s, TWICE_ARTANH), -f), f);
    let value = k.mul_add(LN_2, k.mul_add(LN_2_TAIL, fraction));
    let value = if x < f64::INFINITY { value } else { x };
    let value = if x == 0.0 { f64::NEG_INFINITY } else { value };
    if x < 0.0 { f64::NAN } else { value }
}

/// (−1)^`flips` sin(x − `turns` π), where the difference is at most π/2 in size.
#[inline(always)]
fn reduced_sine(x: f64, turns: f64, flips: f64) -> f64 {
    let r = turns.mul_add(-PI_TAILS[1], turns.mul_add(-PI_TAILS[0], turns.mul_add(-PI, x)));
    let minus_square = -r * r;
    let sine = (r * minus_square).mul_add(series(minus_square, const { inverse_factorials::<10>(3, 2) }), r);
    f64::from_bits(sine.clamp(-1.0, 1.0).to_bits() ^ (flips + ROUNDER).to_bits() << 63)
}

/// For |x| up to [`LARGEST_ANGLE`].
#[inline(always)]
pub fn sin(x: f64) -> f64 {
    let turns = round_product(x, FRAC_1_PI);
    reduced_sine(x, turns, turns)
}

/// For |x| up to [`LARGEST_ANGLE`].
#[inline(always)]
pub fn cos(x: f64) -> f64 {
    let flips = (x.mul_add(FRAC_1_PI, 0.5) + ROUNDER) - ROUNDER;
    reduced_sine(x, flips - 0.5, flips)
}
