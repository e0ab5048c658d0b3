//! Curves on linear or logarithmic axes.

use super::{Axis, CHARACTER, COLOURS, FRAME, GRID, WIDTH, heading, label, line, open_svg, shortened, text_width};
use crate::output::markup::{Escaped, put};

const PLOT_HEIGHT: f64 = 230.0;
const MOST_MARKERS: usize = 40;

/// One curve. It has markers if its points are few, and a legend entry if it has a name.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    points: Vec<[f64; 2]>,
    guide: bool,
}

impl Series {
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), guide: false }
    }

    /// A dashed grey line to compare with, such as a tolerance or a slope.
    pub fn guide(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { guide: true, ..Self::new(name, points) }
    }
}

/// Several curves on one pair of axes. Points that the axes cannot show are left out.
#[derive(Clone, Debug)]
pub struct LinePlot {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

impl LinePlot {
    /// The drawing, whose size does not grow with the number of points.
    pub fn svg(&self) -> String {
        let all = || self.series.iter().flat_map(|series| self.visible(series));
        let (x, y) = (self.x.fit(all().map(|[x, _]| x), self.x.margin()), self.y.fit(all().map(|[_, y]| y), 0.05));
        let mut palette = COLOURS.into_iter().cycle();
        let colours: Vec<_> = self
            .series
            .iter()
            .map(|series| if series.guide { FRAME } else { palette.next().unwrap_or(FRAME) })
            .collect();
        let names = self.series.iter().map(|series| series.name.as_str());
        let (mut svg, top) = heading(&self.title, names.zip(colours.iter().copied()));

        let y_ticks = self.y.ticks(&y, 7);
        let left = 28.0 + y_ticks.iter().map(|(_, text)| text_width(text)).fold(0.0, f64::max);
        let (right, bottom) = (WIDTH - 18.0, top + PLOT_HEIGHT);
        let across = |fraction: f64| left + fraction * (right - left);
        let up = |fraction: f64| bottom - fraction * PLOT_HEIGHT;
        for (fraction, text) in y_ticks {
            line(&mut svg, [left, up(fraction)], [right, up(fraction)], GRID);
            label(&mut svg, [left - 6.0, up(fraction)], "end", &text);
        }
        let x_ticks = self.x.ticks(&x, 8);
        let room = ((right - left) / x_ticks.len().max(3) as f64 / CHARACTER) as usize;
        for (fraction, text) in x_ticks {
            line(&mut svg, [across(fraction), top], [across(fraction), bottom], GRID);
            label(&mut svg, [across(fraction), bottom + 13.0], "middle", &shortened(&text, room.max(10)));
        }
        line(&mut svg, [left, bottom], [right, bottom], FRAME);
        label(&mut svg, [across(0.5), bottom + 32.0], "middle", &self.x.label);
        let turned = format!("translate(12 {:.1}) rotate(-90)", up(0.5));
        put!(svg, r#"<text transform="{turned}" text-anchor="middle">{}</text>"#, Escaped(&self.y.label));

        for (series, colour) in self.series.iter().zip(colours) {
            let points: Vec<_> =
                self.visible(series).map(|[a, b]| [across(x.fraction(a)), up(y.fraction(b))]).collect();
            curve(&mut svg, &points, colour, series.guide);
        }
        format!("{}{svg}</svg>\n", open_svg(&self.title, WIDTH, bottom + 44.0))
    }

    fn visible<'a>(&'a self, series: &'a Series) -> impl Iterator<Item = [f64; 2]> + 'a {
        series.points.iter().copied().filter(|&[x, y]| self.x.shows(x) && self.y.shows(y))
    }
}

fn curve(mut svg: &mut String, points: &[[f64; 2]], colour: &str, guide: bool) {
    let path: Vec<_> = envelope(points).map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
    let stroke = if guide { r#"stroke-dasharray="5 4""# } else { r#"stroke-width="2" stroke-linejoin="round""# };
    put!(svg, r#"<polyline points="{}" fill="none" stroke="{colour}" {stroke}/>"#, path.join(" "));
    if !guide && points.len() <= MOST_MARKERS {
        for [x, y] in points {
            put!(svg, r##"<circle cx="{x:.1}" cy="{y:.1}" r="3.2" fill="{colour}" stroke="#fff"/>"##);
        }
    }
}

/// The lowest and the highest point in each column of pixels, in their order, so that no spike is lost.
fn envelope(points: &[[f64; 2]]) -> impl Iterator<Item = [f64; 2]> {
    points.chunk_by(|a, b| a[0].floor() == b[0].floor()).flat_map(|column| {
        let by_height = |&a: &usize, &b: &usize| column[a][1].total_cmp(&column[b][1]);
        let extremes = [(0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height)];
        (0..column.len()).filter(move |&index| extremes.contains(&Some(index))).map(|index| column[index])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn svg(series: Series) -> String {
        LinePlot { title: "<t>".into(), x: Axis::linear("<x>"), y: Axis::log("<y>"), series: vec![series] }.svg()
    }

    #[test]
    fn a_long_series_stays_small_and_keeps_its_spike() {
        let svg = svg(Series::new("", (0..200_000).map(|i| [f64::from(i), if i == 77_777 { 1e3 } else { 1.0 }])));
        let path = svg.split("points=\"").nth(1).unwrap().split('"').next().unwrap();
        let heights: std::collections::HashSet<_> = path.split(' ').map(|point| point.split(',').nth(1)).collect();
        assert!(svg.len() < 20_000);
        assert_eq!(heights.len(), 2);
    }

    #[test]
    fn names_stay_text_and_unplottable_points_are_left_out() {
        let svg = svg(Series::new("<s>", [[0.0, 1.0], [1.0, 0.0], [2.0, f64::NAN], [f64::INFINITY, 1.0], [4.0, 0.1]]));
        assert_eq!(svg.matches("<circle").count(), 2);
        for name in ["t", "x", "y", "s"] {
            assert!(svg.contains(&format!("&lt;{name}&gt;")) && !svg.contains(&format!("<{name}>")));
        }
    }
}
