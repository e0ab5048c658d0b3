//! Horizontal bars, stacked if they have several parts.

use super::{Axis, COLOURS, FRAME, GRID, WIDTH, heading, label, line, open_svg, shortened, text_width};
use crate::format::significant;
use crate::output::markup::{Escaped, put};

/// Beyond this many, bars get thinner and only some are named.
const MOST_NAMED: usize = 16;
const ROW: f64 = 24.0;

/// One bar for each row, from zero to either side.
#[derive(Clone, Debug)]
pub struct BarChart {
    pub title: String,
    /// What the bars' length means.
    pub unit: String,
    /// The legend: a name for each part of a bar, or none if bars have one part.
    pub parts: Vec<String>,
    /// Each bar's name and the lengths of its parts, which share one sign.
    pub rows: Vec<(String, Vec<f64>)>,
}

impl BarChart {
    pub fn svg(&self) -> String {
        let totals: Vec<f64> = self.rows.iter().map(|(_, parts)| parts.iter().sum()).collect();
        let scale = Axis::linear("").fit(totals.iter().copied().chain([0.0]), 0.0);
        let (mut svg, top) =
            heading(&self.title, self.parts.iter().map(String::as_str).zip(COLOURS.into_iter().cycle()));

        let stride = self.rows.len().div_ceil(MOST_NAMED).max(1);
        let row = ROW / stride as f64;
        let names: Vec<_> = self.rows.iter().map(|(name, _)| shortened(name, 24)).collect();
        let left = 14.0 + names.iter().map(|name| text_width(name)).fold(0.0, f64::max);
        let (right, bottom) = (WIDTH - 76.0, top + row * self.rows.len() as f64);
        let across = |fraction: f64| left + fraction * (right - left);
        for (fraction, text) in scale.ticks(6) {
            line(&mut svg, [across(fraction), top], [across(fraction), bottom], GRID);
            label(&mut svg, [across(fraction), bottom + 13.0], "middle", &text);
        }
        label(&mut svg, [across(0.5), bottom + 32.0], "middle", &self.unit);

        for (index, (name, parts)) in self.rows.iter().enumerate() {
            let middle = top + (index as f64 + 0.5) * row;
            if index % stride == 0 {
                label(&mut svg, [left - 8.0, middle], "end", &names[index]);
                label(&mut svg, [WIDTH - 2.0, middle], "end", &significant(totals[index], 4));
            }
            put!(svg, "<g><title>{}</title>", Escaped(name));
            let (y, height) = (middle - 0.35 * row, 0.7 * row);
            let mut sum = 0.0;
            for (part, colour) in parts.iter().zip(COLOURS.into_iter().cycle()).filter(|_| totals[index].is_finite()) {
                let [from, to] = [sum, sum + part].map(|value| across(scale.fraction(value)));
                let (x, width) = (from.min(to), (to - from).abs());
                put!(svg, r#"<rect x="{x:.1}" y="{y:.2}" width="{width:.1}" height="{height:.2}" fill="{colour}"/>"#);
                sum += part;
            }
            put!(svg, "</g>");
        }
        let zero = across(scale.fraction(0.0));
        line(&mut svg, [zero, top], [zero, bottom], FRAME);
        format!("{}{svg}</svg>\n", open_svg(&self.title, WIDTH, bottom + 44.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_in_proportion_on_both_sides_of_zero() {
        let rows = vec![("<in>".into(), vec![-1.0]), ("out".into(), vec![2.0, 1.0])];
        let svg = BarChart { title: String::new(), unit: String::new(), parts: vec![], rows }.svg();
        let bars: Vec<_> = svg.lines().filter(|line| line.starts_with("<rect x")).collect();
        let attribute = |bar: usize, index| bars[bar].split('"').nth(index).unwrap().parse::<f64>().unwrap();
        assert_eq!([0, 1, 2].map(|bar| attribute(bar, 5)), [105.5, 211.0, 105.5]);
        assert_eq!([0, 1, 2].map(|bar| attribute(bar, 1)), [42.0, 147.5, 358.5]);
        assert!(!svg.contains("<in>"));
    }
}
