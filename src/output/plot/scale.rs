//! Maps data to positions, and finds round values to label.

use crate::format::significant;

/// What an axis shows, and how.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(super) label: String,
    kind: Kind,
    /// Values and their labels, in place of round ones.
    marks: Vec<(f64, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Linear,
    Count,
    Log,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), kind: Kind::Linear, marks: Vec::new() }
    }

    /// Linear, with ticks only at whole numbers.
    pub fn count(label: impl Into<String>) -> Self {
        Self { kind: Kind::Count, ..Self::linear(label) }
    }

    /// Values that are not positive are left out.
    pub fn log(label: impl Into<String>) -> Self {
        Self { kind: Kind::Log, ..Self::linear(label) }
    }

    /// With ticks at these values and nowhere else.
    pub fn marked(self, marks: impl IntoIterator<Item = (f64, String)>) -> Self {
        let mut marks: Vec<_> = marks.into_iter().collect();
        marks.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { marks, ..self }
    }

    /// Like [`Scale::ticks`], but a marked axis gives those of its marks that have room.
    pub(super) fn ticks(&self, scale: &Scale, most: usize) -> Vec<(f64, String)> {
        if self.marks.is_empty() {
            return scale.ticks(most);
        }
        let mut ticks: Vec<_> = self.marks.iter().map(|(value, text)| (scale.fraction(*value), text.clone())).collect();
        ticks.retain(|(fraction, _)| (0.0..=1.0).contains(fraction));
        ticks.dedup_by(|next, kept| next.0 - kept.0 < 0.5 / most as f64);
        ticks
    }

    /// The share of the range to leave free at each end: marks may be words, which need room.
    pub(super) fn margin(&self) -> f64 {
        if self.marks.is_empty() { 0.03 } else { 0.12 }
    }

    pub(super) fn shows(&self, value: f64) -> bool {
        value.is_finite() && (self.kind != Kind::Log || value > 0.0)
    }

    /// A scale that holds all `values`, with `margin` of their range to spare at each end.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>, margin: f64) -> Scale {
        let values = values.filter(|&value| self.shows(value)).map(|value| self.kind.position(value));
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let spare = match self.kind {
            _ if high - low > ROUND_OFF * low.abs().max(high.abs()) => margin * (high - low),
            Kind::Linear if low != 0.0 => 0.1 * low.abs(),
            _ => 1.0,
        };
        Scale { kind: self.kind, low: low - spare, high: high + spare }
    }
}

/// Values closer than this, relative to their size, are drawn as one.
const ROUND_OFF: f64 = 1e-9;

impl Kind {
    fn position(self, value: f64) -> f64 {
        if self == Kind::Log { value.log10() } else { value }
    }
}

/// A range of values that is never empty.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    kind: Kind,
    low: f64,
    high: f64,
}

impl Scale {
    /// From `low` to `high`, or around them if they differ only by round-off.
    pub fn linear(low: f64, high: f64) -> Self {
        Axis::linear("").fit([low, high].into_iter(), 0.0)
    }

    /// 0 at the low end, 1 at the high end.
    pub fn fraction(&self, value: f64) -> f64 {
        (self.kind.position(value) - self.low) / (self.high - self.low)
    }

    /// Round values in the range, as their fraction and their label, at least `1 / most` apart.
    pub fn ticks(&self, most: usize) -> Vec<(f64, String)> {
        let (span, most) = (self.high - self.low, most.max(2) as f64);
        let values: Vec<f64> = match self.kind {
            Kind::Linear => multiples(self.low, self.high, round_step(span / most)).collect(),
            Kind::Count => multiples(self.low, self.high, round_step(span / most).max(1.0)).collect(),
            Kind::Log if span < 0.8 => {
                let [low, high] = [self.low, self.high].map(|power| 10f64.powf(power));
                multiples(low, high, round_step((high - low) / most.min(5.0))).collect()
            }
            Kind::Log if span < 2.2 => multiples(self.low.floor(), self.high, 1.0)
                .flat_map(|power| [1.0, 2.0, 5.0].map(|factor| factor * 10f64.powf(power)))
                .filter(|&value| (0.0..=1.0).contains(&self.fraction(value)))
                .collect(),
            Kind::Log => multiples(self.low, self.high, (span / most).ceil()).map(|power| 10f64.powf(power)).collect(),
        };
        // One axis, one notation.
        let plain = values.iter().all(|&value| value == 0.0 || (0.999e-3..1e6).contains(&value.abs()));
        let label = |value: f64| match significant(value, 12) {
            text if plain || value == 0.0 => text,
            text => format!("{:e}", text.parse().unwrap_or(value)),
        };
        values.into_iter().map(|value| (self.fraction(value), label(value))).collect()
    }
}

/// The least of 1, 2 or 5 times a power of ten that is not below `step`.
fn round_step(step: f64) -> f64 {
    let power = 10f64.powf(step.log10().floor());
    power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= step * 0.999).unwrap_or(10.0)
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    const MOST: usize = 50;
    let (first, last) = ((low / step - 1e-6).ceil() as i64, (high / step + 1e-6).floor() as i64);
    (first..=last).take(MOST).map(move |index| index as f64 * step).filter(|value| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> String {
        let ticks = axis.fit(values.iter().copied(), 0.0).ticks(6);
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(Axis::linear(""), &[-0.01, 1.0]), "0 0.2 0.4 0.6 0.8 1");
        assert_eq!(
            labels(Axis::linear(""), &[300.0, 300.003]),
            "300 300.0005 300.001 300.0015 300.002 300.0025 300.003"
        );
        assert_eq!(labels(Axis::count(""), &[0.0, 2.0]), "0 1 2");
        assert_eq!(labels(Axis::log(""), &[1.0, 3e-9, 0.0]), "1e-8 1e-6 1e-4 1e-2 1e0");
        assert_eq!(labels(Axis::log(""), &[150.0, 2500.0]), "200 500 1000 2000");
    }

    #[test]
    fn a_scale_is_never_empty() {
        assert_eq!(labels(Axis::linear(""), &[2.0, 2.0 + 1e-15]), "1.8 1.9 2 2.1 2.2");
        assert_eq!(labels(Axis::linear(""), &[0.0]), "-1 -0.5 0 0.5 1");
        assert_eq!(labels(Axis::count(""), &[f64::NAN]), "0 1");
    }
}
