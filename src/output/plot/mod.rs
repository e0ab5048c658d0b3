//! Small charts as SVG that stands alone or sits in a page. All names are escaped here; callers pass plain text.

mod bars;
mod lines;
mod scale;
mod timeline;

pub use bars::BarChart;
pub use lines::{LinePlot, Series};
pub use scale::{Axis, Scale};
pub use timeline::Timeline;

use super::markup::{Escaped, put};

/// Colours for series, which people with the common kinds of colour blindness can tell apart.
const COLOURS: [&str; 8] = ["#2563a8", "#e08a1e", "#1b9a77", "#c8483c", "#8461b5", "#56b4e9", "#8c6d46", "#d07aa8"];
const INK: &str = "#46505e";
const GRID: &str = "#e6e9ee";
pub const FRAME: &str = "#9aa3b0";

pub const WIDTH: f64 = 540.0;
/// A generous mean width of a character: we cannot measure the reader's font.
const CHARACTER: f64 = 7.0;

/// The opening tag of a drawing, for which `title` is the accessible name.
pub fn open_svg(title: &str, width: f64, height: f64) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width:.0} {height:.0}\" width=\"{width:.0}\" \
         height=\"{height:.0}\" role=\"img\" aria-label=\"{}\" font-family=\"system-ui, sans-serif\" font-size=\"12\" \
         fill=\"{INK}\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n",
        Escaped(title)
    )
}

/// Writes text whose `anchor` ("start", "middle" or "end") is at `x` and whose middle is at `y`.
pub fn label(mut svg: &mut String, [x, y]: [f64; 2], anchor: &str, text: &str) {
    put!(svg, r#"<text x="{x:.1}" y="{:.1}" text-anchor="{anchor}">{}</text>"#, y + 4.0, Escaped(text));
}

pub fn line(mut svg: &mut String, [x1, y1]: [f64; 2], [x2, y2]: [f64; 2], colour: &str) {
    put!(svg, r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="{colour}"/>"#);
}

fn text_width(text: &str) -> f64 {
    text.chars().count() as f64 * CHARACTER
}

fn shortened(text: &str, characters: usize) -> String {
    if text.chars().count() <= characters {
        text.into()
    } else {
        text.chars().take(characters - 1).chain(['…']).collect()
    }
}

/// The title, and under it a legend in as many rows as it needs. Gives the drawing and its height.
fn heading<'a>(title: &str, legend: impl Iterator<Item = (&'a str, &'a str)>) -> (String, f64) {
    let mut svg = String::new();
    put!(svg, r##"<text x="0" y="16" font-size="14" font-weight="600" fill="#1c2430">{}</text>"##, Escaped(title));
    let (mut x, mut y) = (WIDTH, 18.0);
    for (name, colour) in legend.filter(|(name, _)| !name.is_empty()) {
        let name = shortened(name, 60);
        let width = text_width(&name) + 34.0;
        if x + width > WIDTH {
            (x, y) = (0.0, y + 18.0);
        }
        put!(svg, r#"<rect x="{x:.1}" y="{:.1}" width="10" height="10" rx="2" fill="{colour}"/>"#, y - 5.0);
        label(&mut svg, [x + 15.0, y], "start", &name);
        x += width;
    }
    (svg, y + 18.0)
}
