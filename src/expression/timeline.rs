//! How some formulas depend on time: whether they differ between two times, and when they switch.

use super::enclosure::{Enclosure, Patch};
use super::graph::{Kind, post_order};
use super::operation::{Binary, Unary};
use super::{Expr, Points, Program, Variable};

/// A switch is found to this share of its time, which is a few dozen roundings.
const RESOLUTION: f64 = 1e-14;
/// One near zero counts as this far into the search.
const EARLIEST: f64 = 1e-6;
/// Bounds that one search may take. Only a condition that is all but an equality for long needs more than a hundred.
const MOST_BOUNDS: usize = 10_000;

/// A time at which a formula jumps or kinks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Switch {
    pub time: f64,
    /// Times just either side of it, which give the two limits.
    pub before: f64,
    pub after: f64,
}

/// Follows the parts of the formulas that depend on time alone. Only through these does time enter.
#[derive(Clone)]
pub struct Timeline {
    parts: Values,
    enclosure: Enclosure,
    /// What decides between the branches of the parts.
    branches: Values,
}

#[derive(Clone)]
struct Values(Program, usize);

impl Values {
    fn new(outputs: &[Expr]) -> Self {
        Self(Program::compile(outputs), outputs.len())
    }

    fn at(&mut self, time: f64) -> Vec<f64> {
        let mut values = vec![0.0; self.1];
        self.0.evaluate(&Points::new([&[0.0]; 3], time), &mut values).expect("only data can fail");
        values
    }

    fn differ(&mut self, times: [f64; 2]) -> bool {
        let [a, b] = times.map(|time| self.at(time));
        a.iter().zip(b).any(|(a, b)| a.to_bits() != b.to_bits())
    }
}

impl Timeline {
    pub fn new<'a>(formulas: impl IntoIterator<Item = &'a Expr>) -> Self {
        let parts = parts_in_time(formulas);
        let branches = Vec::from_iter(post_order(&parts).into_iter().filter_map(branch));
        Self { enclosure: Enclosure::compile(&parts), branches: Values::new(&branches), parts: Values::new(&parts) }
    }

    /// Whether the formulas depend on time at all.
    pub fn varies(&self) -> bool {
        self.parts.1 > 0
    }

    /// Whether they may differ between two times.
    pub fn differs(&mut self, times: [f64; 2]) -> bool {
        self.varies() && self.parts.differ(times)
    }

    /// The values of the parts.
    pub fn at(&mut self, time: f64) -> Vec<f64> {
        self.parts.at(time)
    }

    /// The first between two times. A front that moves through space is none.
    pub fn switch(&mut self, from: f64, to: f64) -> Option<Switch> {
        let (mut pending, least) = (vec![(from, to)], EARLIEST * (to - from));
        for _ in 0..if self.branches.1 > 0 { MOST_BOUNDS } else { 0 } {
            let (from, to) = pending.pop()?;
            if !self.enclosure.bounds(&Patch::of_times(from, to, 1.0)).any(|bound| bound.may_switch) {
                continue;
            }
            let resolution = RESOLUTION * from.abs().max(to.abs()).max(least);
            let (middle, [before, after]) = (from.midpoint(to), [from - resolution, to + resolution]);
            if to - from > resolution {
                // The halves overlap, since a kink at the very end of one is none.
                pending.extend([(middle - resolution / 4.0, to), (from, middle)]);
            } else if self.branches.differ([before, after]) {
                let round = |digits: usize| format!("{middle:.digits$e}").parse().unwrap_or(middle);
                let time = (0..16).map(round).find(|time| (before..=after).contains(time)).unwrap_or(middle);
                return Some(Switch { time, before, after });
            }
        }
        None
    }
}

/// The largest parts of the formulas that depend on time alone.
pub(super) fn parts_in_time<'a>(formulas: impl IntoIterator<Item = &'a Expr>) -> Vec<Expr> {
    let roots = Vec::from_iter(formulas.into_iter().filter(|root| root.uses(Variable::T)).cloned());
    let mixed = post_order(&roots).into_iter().filter(|expr| expr.uses(Variable::T) && !expr.uses_only_time());
    let parts = mixed.flat_map(|expr| match expr.kind() {
        Kind::External(source, _) => {
            let time = Expr::variable(Variable::T);
            vec![source.clock().map_or(time.clone(), |clock| Expr::lookup(clock.into(), time))]
        }
        _ => expr.operands().to_vec(),
    });
    parts.chain(roots.iter().cloned()).filter(Expr::uses_only_time).collect()
}

/// What changes its value where this operation changes its branch.
fn branch(expr: &Expr) -> Option<Expr> {
    match (expr.kind(), expr.operands()) {
        (Kind::Unary(Unary::Sign | Unary::Floor) | Kind::Binary(Binary::Less | Binary::LessOrEqual), _) => {
            Some(expr.clone())
        }
        (Kind::Lookup(table), [x]) => Some(Expr::lookup(table.branch().into(), x.clone())),
        (Kind::Unary(Unary::Abs), [x]) => Some(Expr::unary(Unary::Sign, x.clone())),
        (Kind::Binary(Binary::Min | Binary::Max), [a, b]) => Some(Expr::binary(Binary::Less, a.clone(), b.clone())),
        _ => None,
    }
}

impl Expr {
    /// The factors of a product that depend on time alone, and the rest.
    pub fn separate_time(&self) -> [Expr; 2] {
        /// Definitions that square each other have ever more factors.
        const MOST_FACTORS: usize = 64;
        let (mut parts, mut pending) = ([1.0, 1.0].map(Expr::constant), vec![(self, false)]);
        for count in 0.. {
            let Some((factor, divides)) = pending.pop() else { break };
            let is_mixed = factor.uses(Variable::T) && !factor.uses_only_time() && count < MOST_FACTORS;
            match (factor.kind(), factor.operands()) {
                (Kind::Binary(operation @ (Binary::Multiply | Binary::Divide)), [a, b]) if is_mixed => {
                    pending.extend([(a, divides), (b, divides != (*operation == Binary::Divide))]);
                }
                (Kind::Unary(Unary::Negate), [x]) if is_mixed => {
                    parts[0] = -&parts[0];
                    pending.push((x, divides));
                }
                _ => {
                    let part = &mut parts[usize::from(!factor.uses_only_time())];
                    *part = if divides { &*part / factor } else { &*part * factor };
                }
            }
        }
        parts
    }

    /// The value of a formula in time alone.
    pub fn at_time(&self, time: f64) -> f64 {
        self.as_constant().unwrap_or_else(|| Values::new(std::slice::from_ref(self)).at(time)[0])
    }
}

#[cfg(test)]
mod tests {
    use super::super::Scope;
    use super::*;

    fn timeline(text: &str) -> Timeline {
        Timeline::new([&Scope::default().parse(text).unwrap()])
    }

    fn switches(text: &str) -> Vec<f64> {
        let mut timeline = timeline(text);
        std::iter::successors(timeline.switch(1e-9, 2.0), |last| timeline.switch(last.after + 1e-9, 2.0))
            .map(|switch| switch.time)
            .collect()
    }

    #[test]
    fn every_jump_and_kink_in_time_is_found() {
        assert_eq!(switches("if(x < 0.5 && 0.3 < t < 0.3001, y, 0)"), [0.3, 0.3001]);
        assert_eq!(switches("x * (t - 0.9 * floor(t / 0.9) < 0.25)"), [0.25, 0.9, 1.15, 1.8]);
        assert_eq!(switches("min(t, 1.5) + abs(t - 0.5) + if(t > 5, floor(10 * t), 0)"), [0.5, 1.5]);
        assert_eq!(switches("sin(t) + (x < t) + (t * t - 2 * t + 1.001 > 0)"), [0.0; 0]);
    }

    #[test]
    fn a_formula_is_the_same_between_its_switches() {
        let mut switched = timeline("1 + x * (t < 1)");
        assert!(!switched.differs([0.2, 0.7]) && switched.differs([0.7, 1.2]) && timeline("x < t").differs([0.2, 0.7]));
    }

    #[test]
    fn factors_in_time_come_apart() {
        let [of_time, rest] = Scope::default().parse("-x * t^2 / (y * (1 + t))").unwrap().separate_time();
        assert!(!rest.uses(Variable::T) && rest.uses(Variable::Y) && of_time.at_time(3.0) == 2.25);
    }
}
