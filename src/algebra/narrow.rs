//! Packs in single precision, and what a kernel needs to work on either kind.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use super::simd::{LANES, Pack, dispatch};

/// Less than this counts as zero among numbers of the order of one. Products then stay clear of subnormal numbers, which
/// are slow on some CPUs.
const NEGLIGIBLE: f32 = 1e-16;

/// A number for each lane.
pub trait Lanes: Pod + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// `self += a * b`.
    fn add_product<S: Simd>(&mut self, simd: S, a: Self, b: Self);

    fn widen(self) -> Pack;

    /// What a solve stores for the next rows to use.
    fn flushed(self) -> Self;
}

impl Lanes for Pack {
    #[inline(always)]
    fn add_product<S: Simd>(&mut self, simd: S, a: Self, b: Self) {
        Pack::add_product(self, simd, a, b);
    }

    #[inline(always)]
    fn widen(self) -> Pack {
        self
    }

    #[inline(always)]
    fn flushed(self) -> Self {
        self
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Narrow([f32; LANES]);

impl Narrow {
    /// Overwrites the start of `out` with these times a factor, which makes them of the order of one.
    pub fn round(packs: &[Pack], factor: Pack, out: &mut [Self]) {
        dispatch!(|_simd| for (out, &pack) in out.iter_mut().zip(packs) {
            let scaled = pack * factor;
            *out = Self(from_fn(|k| scaled.0[k] as f32)).flushed();
        });
    }
}

impl Lanes for Narrow {
    #[inline(always)]
    fn add_product<S: Simd>(&mut self, simd: S, a: Self, b: Self) {
        if S::F32_LANES > LANES {
            // Only AVX-512 is this wide, and it has fused products of half its width too.
            self.0 = from_fn(|k| a.0[k].mul_add(b.0[k], self.0[k]));
            return;
        }
        let [a, b]: [&[S::f32s]; 2] = [bytemuck::cast_slice(&a.0), bytemuck::cast_slice(&b.0)];
        for (sum, (&a, &b)) in bytemuck::cast_slice_mut::<_, S::f32s>(&mut self.0).iter_mut().zip(a.iter().zip(b)) {
            *sum = simd.mul_add_e_f32s(a, b, *sum);
        }
    }

    #[inline(always)]
    fn widen(self) -> Pack {
        Pack::widen(&self.0)
    }

    #[inline(always)]
    fn flushed(self) -> Self {
        Self(from_fn(|k| if self.0[k].abs() < NEGLIGIBLE { 0.0 } else { self.0[k] }))
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident $sign:tt),*) => {$(
        impl $operator for Narrow {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(from_fn(|k| self.0[k] $sign other.0[k]))
            }
        }
    )*};
}
lanewise!(Add add +, Sub sub -, Mul mul *);
