//! Expressions as graphs with shared nodes, simplified as they are built.
//!
//! Definitions that use each other can describe a tree of exponential size, or a very deep one. So nothing here
//! recurses, and every traversal goes through [`post_order`], which visits a shared node once.

use std::sync::Arc;
use std::{fmt, mem, ops};

use rustc_hash::{FxHashMap, FxHashSet};

use super::operation::{Binary, Unary};
use super::{External, Interval, Lookup, Variable};

/// Whole powers up to this one become products.
const LARGEST_EXPANDED_POWER: f64 = 16.0;

/// A formula in space, time and the boundary's normal. Cloning shares it.
#[derive(Clone)]
pub struct Expr(Arc<Node>);

struct Node {
    kind: Kind,
    operands: Vec<Expr>,
    /// The [`bit`] of each variable that the value may depend on.
    variables: u64,
}

#[derive(Debug)]
pub(super) enum Kind {
    Constant(f64),
    Variable(Variable),
    External(Arc<dyn External>, usize),
    Lookup(Arc<Lookup>),
    Unary(Unary),
    Binary(Binary),
    Select,
}

impl Expr {
    fn new(kind: Kind, operands: Vec<Expr>) -> Self {
        let variables = match &kind {
            Kind::Variable(variable) => bit(*variable),
            Kind::External(source, _) => Variable::NAMED.into_iter().filter(|&named| source.uses(named)).map(bit).sum(),
            _ => operands.iter().fold(0, |all, operand| all | operand.0.variables),
        };
        Self(Arc::new(Node { kind, operands, variables }))
    }

    pub fn constant(value: f64) -> Self {
        Self::new(Kind::Constant(value), Vec::new())
    }

    pub fn variable(variable: Variable) -> Self {
        Self::new(Kind::Variable(variable), Vec::new())
    }

    /// One component of a function that is not a formula.
    pub fn external(source: Arc<dyn External>, component: usize) -> Self {
        assert!(component < source.components(), "{source:?} has no component {component}");
        Self::new(Kind::External(source, component), Vec::new())
    }

    pub fn lookup(table: Arc<Lookup>, argument: Expr) -> Self {
        match argument.as_constant() {
            Some(x) => Self::constant(table.at(x)),
            None => Self::new(Kind::Lookup(table), vec![argument]),
        }
    }

    pub fn as_constant(&self) -> Option<f64> {
        if let Kind::Constant(value) = self.0.kind { Some(value) } else { None }
    }

    pub fn is_zero(&self) -> bool {
        self.as_constant() == Some(0.0)
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.0.variables & bit(variable) != 0
    }

    pub fn uses_state(&self) -> bool {
        self.0.variables >= bit(Variable::State(0))
    }

    /// The parts of the state that it uses, however many there are.
    pub fn state(&self) -> impl Iterator<Item = Variable> {
        let nodes = if self.uses_state() { post_order(std::slice::from_ref(self)) } else { Vec::new() };
        nodes.into_iter().filter_map(|expr| match *expr.kind() {
            Kind::Variable(variable @ Variable::State(_)) => Some(variable),
            _ => None,
        })
    }

    /// The numbers of the case's variables that it uses, with repeats.
    pub fn unknowns(&self) -> impl Iterator<Item = usize> {
        self.state().filter_map(Variable::as_unknown)
    }

    pub fn uses_unknowns(&self) -> bool {
        self.0.variables >= bit(Variable::unknown(0))
    }

    /// Those terms of a sum that use no state.
    pub fn without_state(&self) -> Self {
        let mut kept: FxHashMap<usize, Expr> = FxHashMap::default();
        for expr in post_order(std::slice::from_ref(self)).into_iter().filter(|expr| expr.uses_state()) {
            let operand = |k: usize| kept.get(&expr.operands()[k].id()).unwrap_or(&expr.operands()[k]).clone();
            let rest = match *expr.kind() {
                Kind::Unary(Unary::Negate) => -operand(0),
                Kind::Binary(sum @ (Binary::Add | Binary::Subtract)) => Self::binary(sum, operand(0), operand(1)),
                Kind::Binary(Binary::Multiply) if !expr.operands().iter().all(Expr::uses_state) => {
                    operand(0) * operand(1)
                }
                Kind::Binary(Binary::Divide) if !expr.operands()[1].uses_state() => operand(0) / operand(1),
                _ => Self::constant(0.0),
            };
            kept.insert(expr.id(), rest);
        }
        kept.remove(&self.id()).unwrap_or_else(|| self.clone())
    }

    pub(super) fn uses_only_time(&self) -> bool {
        self.0.variables == bit(Variable::T)
    }

    /// Whether it reads a file or calls a closure.
    pub fn uses_data(&self) -> bool {
        post_order(std::slice::from_ref(self)).iter().any(|expr| matches!(expr.kind(), Kind::External(..)))
    }

    pub fn abs(&self) -> Self {
        Self::unary(Unary::Abs, self.clone())
    }

    pub fn sqrt(&self) -> Self {
        Self::unary(Unary::Sqrt, self.clone())
    }

    /// What it divides by.
    pub fn divisors(&self) -> Vec<Self> {
        let quotients = post_order(std::slice::from_ref(self)).into_iter();
        let quotients = quotients.filter(|expr| matches!(expr.kind(), Kind::Binary(Binary::Divide)));
        quotients.map(|quotient| quotient.operands()[1].clone()).collect()
    }

    /// The arguments of its tables, each with the range of the rows.
    pub fn table_arguments(&self) -> Vec<(Self, Interval)> {
        let of_table = |expr: &Self| match expr.kind() {
            Kind::Lookup(table) => Some((expr.operands()[0].clone(), table.span())),
            _ => None,
        };
        post_order(std::slice::from_ref(self)).into_iter().filter_map(of_table).collect()
    }

    /// With the variables for which `value` gives a formula replaced by that.
    pub fn substitute(&self, value: impl Fn(Variable) -> Option<Expr>) -> Self {
        let mut changed = FxHashMap::default();
        for expr in post_order(std::slice::from_ref(self)) {
            let operand = |k: usize| changed.get(&expr.operands()[k].id()).unwrap_or(&expr.operands()[k]).clone();
            let new = match *expr.kind() {
                Kind::Variable(variable) => value(variable),
                _ if !expr.operands().iter().any(|operand| changed.contains_key(&operand.id())) => None,
                Kind::Lookup(ref table) => Some(Self::lookup(Arc::clone(table), operand(0))),
                Kind::Unary(operation) => Some(Self::unary(operation, operand(0))),
                Kind::Binary(operation) => Some(Self::binary(operation, operand(0), operand(1))),
                _ => Some(Self::select(operand(0), operand(1), operand(2))),
            };
            changed.extend(new.map(|new| (expr.id(), new)));
        }
        changed.remove(&self.id()).unwrap_or_else(|| self.clone())
    }

    pub fn varies_in_space(&self) -> bool {
        (0..3).any(|axis| self.uses(Variable::axis(axis))) || self.uses_state()
    }

    pub(super) fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub(super) fn operands(&self) -> &[Expr] {
        &self.0.operands
    }

    /// Equal for clones of one expression, while any of them lives.
    pub(super) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(super) fn unary(operation: Unary, operand: Expr) -> Self {
        match (operation, operand.kind()) {
            (_, &Kind::Constant(value)) => Self::constant(operation.apply(value)),
            (Unary::Negate, Kind::Unary(Unary::Negate)) => operand.operands()[0].clone(),
            _ => Self::new(Kind::Unary(operation), vec![operand]),
        }
    }

    pub(super) fn binary(operation: Binary, a: Expr, b: Expr) -> Self {
        use Binary::{Add, Chain, Divide, Multiply, Power, Subtract};
        match (operation, a.as_constant(), b.as_constant()) {
            (_, Some(a), Some(b)) => Self::constant(operation.apply(a, b)),
            (_, None, Some(_)) if operation.commutes() => Self::binary(operation, b, a),
            (Add, Some(0.0), _) | (Multiply | Chain, Some(1.0), _) => b,
            (Subtract, _, Some(0.0)) | (Divide | Power, _, Some(1.0)) => a,
            (Subtract, Some(0.0), _) | (Multiply | Chain, Some(-1.0), _) => -b,
            (Multiply | Chain | Divide, Some(0.0), _) => Self::constant(0.0),
            (Chain, Some(factor), _) if factor.is_finite() => a * b,
            (Divide, _, Some(divisor)) if has_exact_reciprocal(divisor) => Self::constant(1.0 / divisor) * a,
            (Power, _, Some(0.5)) => Self::unary(Unary::Sqrt, a),
            (Power, _, Some(power)) if (2.0 * power).fract() == 0.0 && power.abs() <= LARGEST_EXPANDED_POWER => {
                a.expanded_power(power)
            }
            _ => Self::new(Kind::Binary(operation), vec![a, b]),
        }
    }

    /// A whole or half power by repeated squaring.
    fn expanded_power(self, power: f64) -> Self {
        let one = Self::constant(1.0);
        let mut product = if power.fract() == 0.0 { one.clone() } else { Self::unary(Unary::Sqrt, self.clone()) };
        let (mut square, mut remaining) = (self, power.abs() as u32);
        while remaining > 0 {
            if remaining % 2 == 1 {
                product = product * &square;
            }
            square = &square * &square;
            remaining /= 2;
        }
        if power < 0.0 { one / product } else { product }
    }

    pub(super) fn select(condition: Expr, then: Expr, otherwise: Expr) -> Self {
        match condition.as_constant() {
            Some(0.0) => otherwise,
            Some(value) if value.is_nan() => condition,
            Some(_) => then,
            None if then.as_constant().is_some() && then.as_constant() == otherwise.as_constant() => then,
            None => Self::new(Kind::Select, vec![condition, then, otherwise]),
        }
    }
}

/// Late rows of the state share one, so that a formula may seem to use those that it does not.
fn bit(variable: Variable) -> u64 {
    1 << variable.index().min(63)
}

fn has_exact_reciprocal(value: f64) -> bool {
    value.is_normal() && value.to_bits() << 12 == 0 && (1.0 / value).is_normal()
}

/// Every distinct node under `roots`, each after its operands.
pub(super) fn post_order(roots: &[Expr]) -> Vec<&Expr> {
    let mut seen = FxHashSet::default();
    let mut order = Vec::new();
    let mut stack: Vec<_> = roots.iter().rev().map(|root| (root, false)).collect();
    while let Some((expr, expanded)) = stack.pop() {
        if expanded {
            order.push(expr);
        } else if seen.insert(expr.id()) {
            stack.push((expr, true));
            stack.extend(expr.operands().iter().rev().map(|operand| (operand, false)));
        }
    }
    order
}

impl Drop for Node {
    // The derived drop would recurse once for each term of a long sum.
    fn drop(&mut self) {
        let mut orphans = mem::take(&mut self.operands);
        while let Some(Expr(node)) = orphans.pop() {
            if let Some(mut node) = Arc::into_inner(node) {
                orphans.append(&mut node.operands);
            }
        }
    }
}

impl fmt::Debug for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let variables: Vec<_> = Variable::NAMED.into_iter().filter(|&variable| self.uses(variable)).collect();
        write!(f, "Expr({:?} in {variables:?})", self.kind())
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        Self::constant(value)
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Expr>>(terms: I) -> Self {
        terms.fold(Self::constant(0.0), |sum, term| sum + term)
    }
}

macro_rules! arithmetic {
    ($left:ty) => {
        arithmetic!($left: Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

        impl ops::Neg for $left {
            type Output = Expr;

            fn neg(self) -> Expr {
                Expr::unary(Unary::Negate, self.into())
            }
        }
    };
    ($left:ty: $($name:ident $method:ident $operation:ident),*) => {$(
        impl<Right: Into<Expr>> ops::$name<Right> for $left {
            type Output = Expr;

            fn $method(self, right: Right) -> Expr {
                Expr::binary(Binary::$operation, self.into(), right.into())
            }
        }
    )*};
}

arithmetic!(Expr);
arithmetic!(&Expr);
