//! Where each step ends: on a multiple of the step, a switch, an output time or the end.

use crate::case::Time;
use crate::expression::{Expr, Pulses, Switch, Timeline};

/// Times closer than this share of a step differ by round-off.
const SLACK: f64 = 1e-9;
/// A chosen step looks this many steps ahead for a time to land on, and gets there in equal ones. Evenly spaced output
/// times then need only one set-up.
const FORESIGHT: f64 = 8.0;

/// One step in time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stride {
    pub start: f64,
    pub end: f64,
    /// Whole steps have the very same, so that they share their operators.
    pub length: f64,
    /// No stage is later. Before a switch, it gives the limit from the left.
    pub latest: f64,
    /// Whether it ends on one of `output.times`.
    pub is_output: bool,
}

pub struct Schedule<'a> {
    time: &'a Time,
    /// Ascending.
    outputs: &'a [f64],
    timeline: Timeline,
    pub pulses: Pulses,
}

impl<'a> Schedule<'a> {
    /// The `formulas` are all coefficients and data, and `space` is a box around the mesh.
    pub fn new(time: &'a Time, outputs: &'a [f64], formulas: &[&Expr], space: [[f64; 3]; 2]) -> Self {
        let (timeline, pulses) = (Timeline::new(formulas.iter().copied()), Pulses::new(formulas, space, time.end));
        Self { time, outputs, timeline, pulses }
    }

    /// The step from `now` to the next multiple of `time.step`, unless something comes first.
    pub fn fixed(&mut self, now: f64) -> Stride {
        let step = self.time.step;
        let multiple = (((now + slack(now, step)) / step).floor() + 1.0) * step;
        self.towards(now, multiple, step)
    }

    /// The same in equal parts of at most this length.
    pub fn shortened(&mut self, now: f64, length: f64) -> Stride {
        let whole = self.fixed(now);
        match (whole.length / length - SLACK).ceil() {
            ..=1.0 => whole,
            parts => self.towards(now, now + whole.length / parts, whole.length / parts),
        }
    }

    /// A step of at most this length that passes over nothing in the data.
    pub fn chosen(&mut self, now: f64, mut length: f64) -> Stride {
        loop {
            let far = self.towards(now, now + FORESIGHT * length, length);
            // The end leaves no mark on the steps before it, so that a run can go on beyond it.
            let steps = (far.length / length - SLACK).ceil().max(1.0);
            let even = if far.end < self.time.end { far.length / steps } else { length };
            let stride = self.towards(now, now + even, even);
            if self.pulses.allow(now, stride.end) || length < self.shortest(now) {
                return stride;
            }
            length /= 2.0;
        }
    }

    /// A shorter step would drown in the round-off of its own times.
    pub fn shortest(&self, now: f64) -> f64 {
        (1e-11 * now).max(1e-30 * self.time.end)
    }

    /// The switch on which a step starts, if there is one.
    pub fn switch_at(&mut self, stride: Stride) -> Option<Switch> {
        let blur = 2.0 * blur(stride.start, stride.length.max(self.time.fixed_step().unwrap_or(0.0)));
        self.timeline.switch(stride.start - blur, stride.start + blur)
    }

    fn towards(&mut self, now: f64, mut end: f64, step: f64) -> Stride {
        let slack = slack(end, step);
        let output =
            self.outputs.get(self.outputs.partition_point(|&time| time <= now + self::slack(now, step))).copied();
        for stop in output.into_iter().chain([self.time.end]) {
            end = if stop <= end + slack { stop } else { end };
        }
        let switch = self.timeline.switch(now + blur(now, step), end + blur(end, step));
        // A single switch that all but lies on the end of the run is meant to, and must not decide the last state.
        let mut is_at_the_end = |switch: &Switch| {
            switch.time > self.time.end - slack
                && self.timeline.switch(switch.after + blur(end, step), self.time.end + slack).is_none()
                && switch.time > now + slack
        };
        let inside = switch.filter(|switch| switch.time < end - blur(end, step) && !is_at_the_end(switch));
        let end = inside.map_or(end, |switch| switch.time);
        Stride {
            start: now,
            length: if (end - now - step).abs() <= slack { step } else { end - now },
            latest: switch.map_or(end, |switch| switch.before.min(end)),
            is_output: output.is_some_and(|time| time <= end + slack),
            end,
        }
    }
}

fn slack(time: f64, step: f64) -> f64 {
    SLACK * step + blur(time, step)
}

/// How far from a time a switch may be found that lies on it. This is far less than the slack, in which a flash would be lost.
fn blur(time: f64, step: f64) -> f64 {
    1e-13 * time + 1e-18 * step
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expression::Scope;

    fn strides(
        time: &Time,
        outputs: &[f64],
        formula: &str,
        next: impl Fn(&mut Schedule, f64) -> Stride,
    ) -> Vec<Stride> {
        let mut schedule = Schedule::new(time, outputs, &[&Scope::default().parse(formula).unwrap()], [[0.0; 3]; 2]);
        let first = next(&mut schedule, 0.0);
        std::iter::successors(Some(first), |last| (last.end < time.end).then(|| next(&mut schedule, last.end)))
            .collect()
    }

    #[test]
    fn only_a_real_remainder_makes_a_short_step() {
        let last = |end, step| {
            let all = strides(&Time::new(end, step), &[], "0", |schedule, now| schedule.fixed(now));
            (all.len(), all[all.len() - 1].length, all[all.len() - 1].end)
        };
        assert_eq!(last(0.3, 0.1), (3, 0.1, 0.3));
        assert_eq!(last(2.1, 0.7), (3, 0.7, 2.1));
        assert_eq!(last(1.25, 0.5), (3, 0.25, 1.25));
        assert_eq!(last(0.125, 1.0), (1, 0.125, 0.125));
    }

    #[test]
    fn fixed_steps_land_on_switches_and_outputs_and_return_to_their_multiples() {
        let all =
            strides(&Time::new(2.0, 0.5), &[0.25, 1.5, 7.0], "0.7 <= t <= 1", |schedule, now| schedule.fixed(now));
        assert!(all.iter().map(|stride| stride.end).eq([0.25, 0.5, 0.7, 1.0, 1.5, 2.0]));
        assert!(all.iter().map(|stride| stride.is_output).eq([true, false, false, false, true, false]));
        assert!(all.iter().map(|stride| stride.latest < stride.end).eq([false, false, true, true, false, false]));
    }

    #[test]
    fn a_rounded_switch_lies_on_the_end_but_a_flash_does_not() {
        let count = |formula| strides(&Time::new(0.5, 0.25), &[], formula, |schedule, now| schedule.fixed(now)).len();
        assert_eq!([count("t < 0.4999999999"), count("0.4999999998 < t < 0.4999999999")], [2, 4]);
    }

    #[test]
    fn chosen_steps_divide_even_outputs_evenly() {
        let outputs = [0.1, 0.2, 0.3, 0.4];
        let all = strides(&Time::new(0.5, 1.0), &outputs, "0", |schedule, now| schedule.chosen(now, 0.03));
        assert!(all[..16].iter().all(|stride| (stride.length - 0.025).abs() < 1e-12) && all[15].end == 0.4);
    }
}
