//! What surrounds an image, as SVG: axes, the colour bar and the legend.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::camera::Camera;
use super::colour::{self, BANDS};
use crate::output::markup::put;
use crate::output::plot::{FRAME, Scale, WIDTH, label, line, open_svg};

pub const AXES: [&str; 3] = ["x", "y", "z"];

/// The image at half its size, with rulers beside a flat domain or the three directions beside a solid.
pub fn frame(title: &str, camera: &Camera, png: &[u8]) -> String {
    let [width, height] = camera.size.map(|pixels| pixels as f64 / 2.0);
    let total = if camera.is_wide() { 2.0 * WIDTH + 40.0 } else { WIDTH };
    let corner = [(total - width) / 2.0 + 16.0, 8.0];
    let mut svg = open_svg(title, total, height + 40.0);
    let (data, [x, y]) = (BASE64_STANDARD.encode(png), corner);
    put!(svg, r#"<image x="{x}" y="{y}" width="{width}" height="{height}" href="data:image/png;base64,{data}"/>"#);
    match camera.cut {
        None => rulers(&mut svg, camera, corner),
        Some(_) => directions(&mut svg, camera, [34.0, height + 8.0]),
    }
    svg + "</svg>\n"
}

fn rulers(svg: &mut String, camera: &Camera, corner: [f64; 2]) {
    let [[left, bottom], [right, top]] =
        camera.bounds.map(|point| [0, 1].map(|i| corner[i] + (camera.project(point)[i] + 0.5) / 2.0));
    let scale = |axis: usize| Scale::linear(camera.bounds[0][axis], camera.bounds[1][axis]);
    line(svg, [left, bottom + 7.0], [right, bottom + 7.0], FRAME);
    for (fraction, text) in scale(0).ticks(((right - left) / 60.0) as usize) {
        let x = left + fraction * (right - left);
        line(svg, [x, bottom + 7.0], [x, bottom + 11.0], FRAME);
        label(svg, [x, bottom + 21.0], "middle", &text);
    }
    line(svg, [left - 7.0, bottom], [left - 7.0, top], FRAME);
    for (fraction, text) in scale(1).ticks(((bottom - top) / 45.0) as usize) {
        let y = bottom + fraction * (top - bottom);
        line(svg, [left - 11.0, y], [left - 7.0, y], FRAME);
        label(svg, [left - 14.0, y], "end", &text);
    }
}

fn directions(svg: &mut String, camera: &Camera, origin: [f64; 2]) {
    for (axis, name) in AXES.into_iter().enumerate() {
        let at = |length: f64| [origin[0] + length * camera.axes[0][axis], origin[1] - length * camera.axes[1][axis]];
        line(svg, origin, at(28.0), FRAME);
        label(svg, at(39.0), "middle", name);
    }
}

pub fn colour_bar(scale: &Scale, symbol: &str) -> String {
    let left = 42.0 + 8.0 * symbol.chars().count().min(24) as f64;
    let length = WIDTH - 50.0 - left;
    let mut svg = open_svg("Colour bar", WIDTH, 38.0);
    let width = length / BANDS as f64;
    put!(
        svg,
        r#"<text x="{}" y="12" font-size="15" font-style="italic" text-anchor="end">{symbol}</text>"#,
        left - 12.0
    );
    put!(svg, r#"<g shape-rendering="crispEdges">"#);
    for band in 0..BANDS {
        let (x, fill) = (left + band as f64 * width, colour::css(colour::of_band(band)));
        put!(svg, r#"<rect x="{x}" width="{width}" height="14" fill="{fill}"/>"#);
    }
    put!(svg, "</g>");
    for (fraction, text) in scale.ticks(8) {
        let x = left + fraction * length;
        line(&mut svg, [x, 14.0], [x, 19.0], FRAME);
        label(&mut svg, [x, 28.0], "middle", &text);
    }
    svg + "</svg>\n"
}

pub fn actor_legend(actors: usize) -> String {
    let shown = actors.min(colour::ACTOR_COLOURS);
    let mut svg = open_svg("Actors' colours", WIDTH, 20.0);
    let left = (WIDTH - 34.0 * shown as f64) / 2.0 + 16.0;
    label(&mut svg, [left - 10.0, 10.0], "end", "actor");
    for actor in 0..shown {
        let (x, fill) = (left + 34.0 * actor as f64, colour::css(colour::of_actor(actor)));
        put!(svg, r#"<rect x="{x}" width="30" height="20" rx="4" fill="{fill}"/>"#);
        label(&mut svg, [x + 15.0, 10.0], "middle", &actor.to_string());
    }
    if shown < actors {
        label(&mut svg, [left + 34.0 * shown as f64, 10.0], "start", "…");
    }
    svg + "</svg>\n"
}
