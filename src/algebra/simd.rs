//! Eight numbers at a time, with the vector instructions that the CPU is found to have at run time.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::any::TypeId;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

/// Numbers in a [`Pack`].
pub const LANES: usize = 8;

/// Adding this rounds to a whole number, and leaves that number in the low bits.
pub const ROUNDER: f64 = (3_u64 << 51) as f64;

/// One cache line of numbers: one AVX-512 register, two of AVX2 or four of NEON.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Pack(pub [f64; LANES]);

// SAFETY: a `Pack` is eight `f64` with no padding, since their size equals its alignment; all-zero bits are valid.
unsafe impl Zeroable for Pack {}
// SAFETY: as above, and every bit pattern is a valid `f64`.
unsafe impl Pod for Pack {}

/// Compiles the body once for each instruction set, and runs the best. Only what is inlined into it gains.
///
/// Each copy is a function within the caller, so a profiler shows it as, say, `Table::combine_rows::avx2`.
///
/// `by_width` marks a kernel whose tiles depend on the width of a vector, so that tests can run it at each.
macro_rules! dispatch {
    (by_width |$simd:ident| $body:expr) => {{
        #[cfg(test)]
        match $crate::algebra::simd::EMULATED_LANES.get() {
            Some(8) => $crate::algebra::dispatch!(@ portable pulp::Scalar512b, $simd, $body),
            Some(4) => $crate::algebra::dispatch!(@ portable pulp::Scalar256b, $simd, $body),
            Some(2) => $crate::algebra::dispatch!(@ portable pulp::Scalar128b, $simd, $body),
            Some(_) => $crate::algebra::dispatch!(@ portable pulp::Scalar::new(), $simd, $body),
            None => $crate::algebra::dispatch!(|$simd| $body),
        }
        #[cfg(not(test))]
        $crate::algebra::dispatch!(|$simd| $body)
    }};
    (|$simd:ident| $body:expr) => {
        match pulp::Arch::new() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $crate::algebra::dispatch!(
                @ avx512, "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,avx2,fma,bmi1,bmi2,lzcnt,popcnt", $body
            ),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::algebra::dispatch!(@ avx2, "avx2,fma,bmi1,bmi2,lzcnt,popcnt", $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::algebra::dispatch!(@ neon, "neon", $body),
            _ => $crate::algebra::dispatch!(@ portable pulp::Scalar::new(), $simd, $body),
        }
    };
    (@ portable $set:expr, $simd:ident, $body:expr) => {{
        let $simd = $set;
        $body
    }};
    (@ $name:ident, $features:literal, $body:expr) => {{
        #[inline]
        #[target_feature(enable = $features)]
        fn $name<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        let kernel = $crate::algebra::once(#[inline(always)] || $body);
        #[allow(unsafe_code)]
        // SAFETY: pulp gives each variant of `Arch` only on a CPU that has all the features named in its arm above.
        unsafe { $name(kernel) }
    }};
}
pub(crate) use dispatch;

#[cfg(test)]
thread_local! {
    pub(super) static EMULATED_LANES: std::cell::Cell<Option<usize>> = const { std::cell::Cell::new(None) };
}

/// Runs a test on this CPU's vectors, and then on plain code with the widths of AVX-512, AVX2, NEON and none.
#[cfg(test)]
pub(super) fn at_each_width(test: impl Fn()) {
    for lanes in [None, Some(8), Some(4), Some(2), Some(1)] {
        println!("emulated lanes: {lanes:?}");
        EMULATED_LANES.set(lanes);
        test();
    }
    EMULATED_LANES.set(None);
}

/// Makes a closure `FnOnce`. One that could be called twice would be reached through a shim, which has no vector
/// instructions.
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(kernel: F) -> F {
    kernel
}

/// A pack from an expression for each lane. It is written out, since a loop would take the compiler far longer.
macro_rules! lanes {
    (|$lane:ident| $value:expr) => { lanes!($lane, $value, 0 1 2 3 4 5 6 7) };
    ($lane:ident, $value:expr, $($number:literal)*) => { Pack([$({ const $lane: usize = $number; $value }),*]) };
}

impl Pack {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// `self += factor * other`, fused where the CPU can.
    #[inline(always)]
    pub fn add_scaled<S: Simd>(&mut self, simd: S, factor: f64, other: Self) {
        let factor = simd.splat_f64s(factor);
        let sums: &mut [S::f64s] = bytemuck::cast_slice_mut(std::slice::from_mut(self));
        let terms: &[S::f64s] = bytemuck::cast_slice(std::slice::from_ref(&other));
        for (sum, &term) in sums.iter_mut().zip(terms) {
            *sum = simd.mul_add_e_f64s(factor, term, *sum);
        }
    }

    /// `self += a * b`, fused where the CPU can.
    #[inline(always)]
    pub fn add_product<S: Simd>(&mut self, simd: S, a: Self, b: Self) {
        let sums: &mut [S::f64s] = bytemuck::cast_slice_mut(std::slice::from_mut(self));
        let a: &[S::f64s] = bytemuck::cast_slice(std::slice::from_ref(&a));
        let b: &[S::f64s] = bytemuck::cast_slice(std::slice::from_ref(&b));
        for (sum, (&a, &b)) in sums.iter_mut().zip(a.iter().zip(b)) {
            *sum = simd.mul_add_e_f64s(a, b, *sum);
        }
    }

    /// From numbers of any narrower type.
    #[inline(always)]
    pub fn widen<T: Copy + Into<f64>>(values: &[T; LANES]) -> Self {
        lanes!(|K| values[K].into())
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        lanes!(|K| self.0[K].abs())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        lanes!(|K| self.0[K].sqrt())
    }

    /// The larger in each lane; `other` where either is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        lanes!(|K| if self.0[K] > other.0[K] { self.0[K] } else { other.0[K] })
    }

    /// The smaller in each lane; `other` where either is NaN.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        lanes!(|K| if self.0[K] < other.0[K] { self.0[K] } else { other.0[K] })
    }

    /// The quotient, and zero where the divisor is zero.
    #[inline(always)]
    pub fn over(self, divisor: Self) -> Self {
        let quotient = self / divisor;
        lanes!(|K| if divisor.0[K] == 0.0 { 0.0 } else { quotient.0[K] })
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident $sign:tt),*) => {$(
        impl $operator for Pack {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                lanes!(|K| self.0[K] $sign other.0[K])
            }
        }

        impl $operator<f64> for Pack {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                lanes!(|K| self.0[K] $sign other)
            }
        }
    )*};
}
lanewise!(Add add +, Sub sub -, Mul mul *, Div div /);

impl AddAssign for Pack {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Neg for Pack {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        lanes!(|K| -self.0[K])
    }
}

#[inline(always)]
pub fn flat(packs: &[Pack]) -> &[f64] {
    bytemuck::cast_slice(packs)
}

#[inline(always)]
pub fn flat_mut(packs: &mut [Pack]) -> &mut [f64] {
    bytemuck::cast_slice_mut(packs)
}

/// Numbers in single precision that fill a cache line.
pub type Singles = [f32; 2 * LANES];

/// `sums += factor * entries`. Left to itself, the compiler uses half of each vector for this.
#[inline(always)]
pub fn add_widened<S: Simd>(_simd: S, sums: &mut Singles, factor: f32, entries: [i16; 2 * LANES]) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::*;

        use pulp::cast;
        if TypeId::of::<S>() == TypeId::of::<pulp::x86::V4>() {
            // SAFETY: a value of that type exists only on a CPU that has AVX-512.
            *sums = cast(unsafe {
                let entries = _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(cast(entries)));
                _mm512_fmadd_ps(entries, _mm512_set1_ps(factor), cast(*sums))
            });
            return;
        }
        if TypeId::of::<S>() == TypeId::of::<pulp::x86::V3>() {
            let ([a, b], [low, high]): ([__m128i; 2], [__m256; 2]) = (cast(entries), cast(*sums));
            // SAFETY: a value of that type exists only on a CPU that has AVX2 and FMA.
            *sums = cast(unsafe {
                let [a, b] =
                    [_mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(a)), _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(b))];
                [_mm256_fmadd_ps(a, _mm256_set1_ps(factor), low), _mm256_fmadd_ps(b, _mm256_set1_ps(factor), high)]
            });
            return;
        }
    }
    sums.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += factor * f32::from(entry));
}

/// Lane k of pack j becomes lane j of pack k.
#[inline(always)]
pub fn transpose<S: Simd>(_simd: S, packs: [Pack; LANES]) -> [Pack; LANES] {
    let mut transposed = [Pack::ZERO; LANES];
    #[cfg(target_arch = "x86_64")]
    if [TypeId::of::<pulp::x86::V3>(), TypeId::of::<pulp::x86::V4>()].contains(&TypeId::of::<S>()) {
        use std::arch::x86_64::{__m256d, _mm256_permute2f128_pd, _mm256_unpackhi_pd, _mm256_unpacklo_pd};
        let (rows, columns): (&[[__m256d; 2]], &mut [[__m256d; 2]]) =
            (bytemuck::cast_slice(&packs), bytemuck::cast_slice_mut(&mut transposed));
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let [a, b, c, d] = [rows[4 * i][j], rows[4 * i + 1][j], rows[4 * i + 2][j], rows[4 * i + 3][j]];
            // SAFETY: a value of either type exists only on a CPU that has AVX2.
            unsafe {
                let even = [_mm256_unpacklo_pd(a, b), _mm256_unpacklo_pd(c, d)];
                let odd = [_mm256_unpackhi_pd(a, b), _mm256_unpackhi_pd(c, d)];
                columns[4 * j][i] = _mm256_permute2f128_pd::<0x20>(even[0], even[1]);
                columns[4 * j + 1][i] = _mm256_permute2f128_pd::<0x20>(odd[0], odd[1]);
                columns[4 * j + 2][i] = _mm256_permute2f128_pd::<0x31>(even[0], even[1]);
                columns[4 * j + 3][i] = _mm256_permute2f128_pd::<0x31>(odd[0], odd[1]);
            }
        }
        return transposed;
    }
    for (k, column) in transposed.iter_mut().enumerate() {
        *column = lanes!(|J| packs[J].0[k]);
    }
    transposed
}

/// Asks for the cache line that a stream will reach about one memory latency after `value`.
#[inline(always)]
pub fn prefetch<T>(value: *const T) {
    const BYTES_AHEAD: usize = 2048;
    fetch(value.wrapping_byte_add(BYTES_AHEAD));
}

/// Asks for the cache line at any address.
#[inline(always)]
pub fn fetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing that a program can see, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// As far as the shorter goes.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b) = (&a[..a.len().min(b.len())], &b[..a.len().min(b.len())]);
    let ((a, last_a), (b, last_b)) = (a.as_chunks::<{ 4 * LANES }>(), b.as_chunks::<{ 4 * LANES }>());
    let mut sums = [Pack::ZERO; 4];
    for (a, b) in a.iter().zip(b) {
        for (k, sum) in sums.iter_mut().enumerate() {
            *sum += Pack(a.as_chunks().0[k]) * Pack(b.as_chunks().0[k]);
        }
    }
    ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum() + last_a.iter().zip(last_b).map(|(a, b)| a * b).sum::<f64>()
}
