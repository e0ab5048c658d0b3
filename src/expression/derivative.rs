//! Symbolic differentiation. Jumps count as flat, and a kink takes the slope of one of its sides.

use std::collections::BTreeSet;
use std::f64::consts::{FRAC_2_SQRT_PI, LOG10_E};
use std::slice;

use rustc_hash::FxHashMap;

use super::graph::{Kind, post_order};
use super::operation::{Binary, Unary};
use super::{Expr, Variable};

impl Expr {
    /// The partial derivative along `variable`.
    pub fn derivative(&self, variable: Variable) -> Expr {
        let zero = Expr::constant(0.0);
        let mut slopes: FxHashMap<usize, Expr> = FxHashMap::default();
        for expr in post_order(slice::from_ref(self)).into_iter().filter(|expr| expr.uses(variable)) {
            let operands = expr.operands();
            let slope = |index: usize| slopes.get(&operands[index].id()).unwrap_or(&zero).clone();
            let derivative = match expr.kind() {
                Kind::Constant(_) => zero.clone(),
                Kind::Variable(own) => Expr::constant((*own == variable).into()),
                Kind::External(source, component) => {
                    source.clone().derivative(variable).map_or(zero.clone(), |slope| Expr::external(slope, *component))
                }
                Kind::Lookup(table) => table
                    .slope()
                    .map_or(zero.clone(), |outer| chain(Expr::lookup(outer.into(), operands[0].clone()), slope(0))),
                Kind::Unary(operation) => chain(outer_slope(*operation, &operands[0], expr), slope(0)),
                Kind::Binary(operation) => binary_rule(*operation, expr, slope(0), slope(1)),
                Kind::Select => Expr::select(operands[0].clone(), slope(1), slope(2)),
            };
            slopes.insert(expr.id(), derivative);
        }
        slopes.remove(&self.id()).unwrap_or(zero)
    }

    /// The derivative along an axis, in which the case's variables change too.
    pub fn total_derivative(&self, axis: usize) -> Expr {
        let through =
            |number| self.derivative(Variable::unknown(number)) * Expr::variable(Variable::slope(number, axis));
        self.derivative(Variable::axis(axis))
            + BTreeSet::from_iter(self.unknowns()).into_iter().map(through).sum::<Expr>()
    }
}

fn chain(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(Binary::Chain, a.into(), b.into())
}

/// f′(x), given `value` = f(x).
fn outer_slope(operation: Unary, x: &Expr, value: &Expr) -> Expr {
    let one = Expr::constant(1.0);
    let of_x = |function| Expr::unary(function, x.clone());
    let arcsine = || &one / Expr::unary(Unary::Sqrt, &one - x * x);
    let bell = || Expr::unary(Unary::Exp, -(x * x)) * FRAC_2_SQRT_PI;
    match operation {
        Unary::Negate => -one,
        Unary::Sin => of_x(Unary::Cos),
        Unary::Cos => -of_x(Unary::Sin),
        Unary::Tan => one + value * value,
        Unary::Asin => arcsine(),
        Unary::Acos => -arcsine(),
        Unary::Atan => &one / (&one + x * x),
        Unary::Sinh => of_x(Unary::Cosh),
        Unary::Cosh => of_x(Unary::Sinh),
        Unary::Tanh => one - value * value,
        Unary::Exp => value.clone(),
        Unary::Log => one / x,
        Unary::Log10 => Expr::constant(LOG10_E) / x,
        Unary::Sqrt => Expr::constant(0.5) / value,
        Unary::Abs => of_x(Unary::Sign),
        Unary::Sign | Unary::Floor => Expr::constant(0.0),
        Unary::Erf => bell(),
        Unary::Erfc => -bell(),
        Unary::Erfcx => x * value * 2.0 - FRAC_2_SQRT_PI,
    }
}

/// The derivative of `value` = a ∘ b, given those of a and b.
fn binary_rule(operation: Binary, value: &Expr, da: Expr, db: Expr) -> Expr {
    let (a, b) = (&value.operands()[0], &value.operands()[1]);
    let less = |a: &Expr, b: &Expr| Expr::binary(Binary::Less, a.clone(), b.clone());
    match operation {
        Binary::Add => da + db,
        Binary::Subtract => da - db,
        Binary::Multiply | Binary::Chain if a.id() == b.id() => chain(a, da * 2.0),
        Binary::Multiply | Binary::Chain => chain(da, b) + chain(a, db),
        Binary::Divide => (da - chain(value, db)) / b,
        Binary::Power => {
            let lowered = Expr::binary(Binary::Power, a.clone(), b - 1.0);
            chain(chain(b, lowered), da) + chain(chain(value, Expr::unary(Unary::Log, a.clone())), db)
        }
        Binary::Atan2 => (chain(b, da) - chain(a, db)) / (a * a + b * b),
        Binary::Min => Expr::select(less(a, b), da, db),
        Binary::Max => Expr::select(less(b, a), da, db),
        Binary::Less | Binary::LessOrEqual | Binary::Equal => Expr::constant(0.0),
    }
}
