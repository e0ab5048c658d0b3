//! Whether steps in time follow some formulas, or pass over a pulse that has no switch to land on.

use std::array::from_fn;

use super::enclosure::{Bound, Enclosure, Patch};
use super::timeline::parts_in_time;
use super::{Expr, Interval, Variable};

/// A step resolves what this many quadrature rules would.
const RULES_IN_A_STEP: f64 = 2.0;
/// The share of a formula's integral over the run that one step may leave in doubt: a chosen one, and a fixed one.
const DOUBT_OF_CHOSEN: f64 = 1e-4;
const DOUBT_OF_FIXED: f64 = 0.03;
/// The share that may come and go within fixed steps, all together. That shows a period of one step.
const MOST_HIDDEN: f64 = 0.2;
/// The ends of a step may lie on switches, so it is looked at from this share of its time within them.
const RIM: f64 = 1e-12;

/// Follows the parts in time alone, and the range in all space of each formula that mixes the two.
pub struct Pulses {
    enclosure: Enclosure,
    /// The mixed ones come last.
    first_mixed: usize,
    space: [[f64; 3]; 2],
    /// Of each one's magnitude over the run, from below.
    integrals: Vec<f64>,
    /// What the fixed steps so far have hidden of each part in time.
    hidden: Vec<f64>,
}

impl Pulses {
    pub fn new(formulas: &[&Expr], space: [[f64; 3]; 2], end: f64) -> Self {
        let mut outputs = parts_in_time(formulas.iter().copied());
        let first_mixed = outputs.len();
        let is_mixed = |formula: &&&Expr| formula.separate_time()[1].uses(Variable::T);
        outputs.extend(formulas.iter().filter(is_mixed).map(|&formula| formula.clone()));
        let (enclosure, hidden) = (Enclosure::compile(&outputs), vec![0.0; first_mixed]);
        let mut pulses = Self { enclosure, first_mixed, space, integrals: Vec::new(), hidden };
        // Finer towards the start, where transients die out.
        let shares = (25..64).rev().map(|k| 0.5_f64.powi(k)).chain((1..=256).map(|k| (f64::from(k) / 256.0).powi(3)));
        let times = Vec::from_iter([0.0].into_iter().chain(shares).map(|share| end * share));
        let samples = Vec::from_iter(times.iter().map(|&time| pulses.bounds(time, time, RULES_IN_A_STEP)));
        let integral = |output: usize| {
            let least = |k: usize| samples[k][output].range.magnitude().min(samples[k + 1][output].range.magnitude());
            (0..times.len() - 1).map(|k| least(k) * (times[k + 1] - times[k])).sum()
        };
        pulses.integrals = (0..outputs.len()).map(integral).collect();
        pulses
    }

    /// Whether a step may be chosen between two times.
    pub fn allow(&mut self, from: f64, to: f64) -> bool {
        let doubts = self.doubts(from, to, RULES_IN_A_STEP);
        doubts
            .iter()
            .zip(&self.integrals)
            .all(|([hidden, bent], whole)| !exceeds(hidden.max(*bent), DOUBT_OF_CHOSEN * whole))
    }

    /// Whether fixed steps miss much: that from `start` to `end`, or the two from `before`.
    pub fn are_missed(&mut self, [before, start, end]: [f64; 3]) -> bool {
        let [in_one, in_two] = [start, before].map(|from| self.doubts(from, end, RULES_IN_A_STEP));
        // The range in space jumps wherever a front enters, so there only what comes and goes counts.
        let doubt = |k: usize| if k < self.first_mixed { in_one[k][0].max(in_one[k][1]) } else { in_two[k][0] };
        self.integrals.iter().enumerate().any(|(k, whole)| exceeds(doubt(k), DOUBT_OF_FIXED * whole))
    }

    /// Whether all the fixed steps so far have hidden much, with this one.
    pub fn add_up(&mut self, [start, end]: [f64; 2]) -> bool {
        // Products of waves are quicker than their factors, so this looks more closely.
        let doubts = self.doubts(start, end, 1.0);
        self.hidden.iter_mut().zip(doubts).for_each(|(sum, [hidden, _])| *sum += hidden);
        self.hidden.iter().zip(&self.integrals).any(|(&hidden, whole)| exceeds(hidden, MOST_HIDDEN * whole))
    }

    /// For each output, times the step's length: how far it leaves its range at the two ends, and its largest second difference.
    fn doubts(&mut self, from: f64, to: f64, rules: f64) -> Vec<[f64; 2]> {
        let rim = (RIM * to / (to - from)).min(0.1);
        let times: [f64; 5] = from_fn(|k| from + (to - from) * (k as f64 / 4.0).clamp(rim, 1.0 - rim));
        let (whole, first_mixed) = (self.bounds(times[0], times[4], rules), self.first_mixed);
        let is_rough = |k: usize| whole[k].may_be_steep || (k >= first_mixed && whole[k].may_switch);
        if !(0..whole.len()).any(is_rough) {
            return vec![[0.0; 2]; whole.len()];
        }
        let at = times.map(|time| self.bounds(time, time, rules));
        // Shorter intervals overestimate less.
        let between: [_; 4] = from_fn(|k| self.bounds(times[k], times[k + 1], rules));
        let doubt = |k: usize| {
            let (range, ends) = (
                between.iter().fold(Interval::EMPTY, |all, part| all.union(part[k].range)),
                at[0][k].range.union(at[4][k].range),
            );
            let bend = |three: &[Vec<Bound>], end: fn(Interval) -> f64| {
                (end(three[0][k].range) - 2.0 * end(three[1][k].range) + end(three[2][k].range)).abs()
            };
            let bent = at.windows(3).map(|three| bend(three, |range| range.low).max(bend(three, |range| range.high)));
            [(range.high - ends.high).max(ends.low - range.low), bent.fold(0.0, f64::max)]
                .map(|size| size * (to - from))
        };
        (0..whole.len()).map(|k| if is_rough(k) { doubt(k) } else { [0.0; 2] }).collect()
    }

    fn bounds(&mut self, from: f64, to: f64, rules: f64) -> Vec<Bound> {
        let (Patch { corners, .. }, space) =
            (Patch::of_times(from, to, 1.0), Patch::of_box(self.space, Interval::ZERO, rules));
        self.enclosure.bounds(&Patch { corners, ..space }).collect()
    }
}

/// What has no finite bound tells nothing.
fn exceeds(doubt: f64, allowed: f64) -> bool {
    doubt.is_finite() && doubt > allowed.max(f64::MIN_POSITIVE)
}

#[cfg(test)]
mod tests {
    use super::super::Scope;
    use super::*;

    fn pulses(text: &str) -> Pulses {
        Pulses::new(&[&Scope::default().parse(text).unwrap()], [[0.0; 3], [1.0; 3]], 2.0)
    }

    #[test]
    fn a_step_must_not_pass_over_a_pulse() {
        for text in ["x * exp(-((t - 1) / 0.01)^2)", "exp(-x - ((t - 1) / 0.01)^2)", "abs(x - 20 * (t - 0.99)) < 0.01"]
        {
            let mut pulse = pulses(text);
            assert!(!pulse.allow(0.5, 1.6) && pulse.allow(0.0, 0.9) && pulse.allow(0.9999, 1.0001), "{text}");
            assert!(pulse.are_missed([0.8, 0.95, 1.1]) && !pulse.are_missed([0.998, 0.999, 1.0]), "{text}");
        }
    }

    #[test]
    fn a_root_at_the_start_and_a_front_are_followed_well_enough() {
        for text in ["sqrt(t)", "t^1.5", "erfc((x + 0.5) / (2 * sqrt(t)))", "x < t"] {
            assert!(!pulses(text).are_missed([0.0, 0.0, 0.1]), "{text}");
        }
    }
}
