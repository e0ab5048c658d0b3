//! A function with its derivatives up to the second, and the differential operators that combine them.

use std::ops::RangeInclusive;

use pulp::Simd;

use crate::algebra::{LANES, Pack, Table};

/// The order in which second derivatives and the entries of symmetric tensors are listed.
pub const SECOND_DERIVATIVES: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]];

/// A `T` for each derivative: the table of a basis, or the factor in a differential operator.
#[derive(Clone, Copy, Default)]
pub struct Derivatives<T> {
    pub value: T,
    pub gradient: [T; 3],
    /// Listed as [`SECOND_DERIVATIVES`].
    pub hessian: [T; 6],
}

impl<T> Derivatives<T> {
    /// From a function of the axes that are differentiated along.
    pub fn from_fn(along: impl Fn(&[usize]) -> T) -> Self {
        let hessian = SECOND_DERIVATIVES.map(|axes| along(&axes));
        Self { value: along(&[]), gradient: [0, 1, 2].map(|axis| along(&[axis])), hessian }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        [&self.value].into_iter().chain(&self.gradient).chain(&self.hessian)
    }
}

impl Derivatives<Table> {
    /// Tabulates an operator on the basis, from its parts of these orders. `operator` gives it for each pack of points.
    #[inline(always)]
    pub fn apply<'a, S: Simd>(
        &self,
        simd: S,
        orders: RangeInclusive<usize>,
        operator: impl Fn(usize) -> &'a Derivatives<Pack>,
        out: &mut Table,
    ) {
        out.reshape(self.value.rows(), self.value.columns());
        let (width, count) = (out.width(), out.packs().len());
        let value = &self.value.packs()[..count];
        let gradient: [_; 3] = std::array::from_fn(|k| &self.gradient[k].packs()[..count]);
        let hessian: [_; 6] = std::array::from_fn(|k| &self.hessian[k].packs()[..count]);
        for (point, row) in out.packs_mut().chunks_exact_mut(width).enumerate() {
            let (factors, lane) = (operator(point / LANES), point % LANES);
            for (entry, out) in (point * width..count).zip(row) {
                let mut sum = Pack::ZERO;
                if orders.contains(&0) {
                    sum.add_scaled(simd, factors.value.0[lane], value[entry]);
                }
                for (k, table) in gradient.iter().enumerate().take(if orders.contains(&1) { 3 } else { 0 }) {
                    sum.add_scaled(simd, factors.gradient[k].0[lane], table[entry]);
                }
                for (k, table) in hessian.iter().enumerate().take(if orders.contains(&2) { 6 } else { 0 }) {
                    sum.add_scaled(simd, factors.hessian[k].0[lane], table[entry]);
                }
                *out = sum;
            }
        }
    }
}
