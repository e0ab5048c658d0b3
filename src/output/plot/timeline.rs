//! A trace as rows of coloured time: the whole run, and a close-up of a few steps with their messages.

use std::ops::Range;

use macrohdg_runtime::trace::{ACTORS, Trace, Track, WAIT};

use super::{COLOURS, FRAME, GRID, INK, Scale, heading, label, line, open_svg};
use crate::format::duration;
use crate::output::markup::put;

const LEFT: f64 = 84.0;
const COLUMNS: usize = 1000;
const ROW: f64 = 22.0;
const BAR: f64 = 16.0;
/// Of more tracks, an even selection is drawn.
const MOST_ROWS: usize = 48;
const MOST_ARROWS: usize = 400;
const STEPS_IN_CLOSE_UP: usize = 2;
const WAITING: &str = COLOURS[3];

pub struct Timeline<'a> {
    pub trace: &'a Trace,
    /// The name of each colour, and the spans that get it. Other spans take that of the one around them.
    pub legend: &'a [(&'a str, &'a [&'a str])],
    /// The span that begins each step of the close-up.
    pub step: &'a str,
}

/// What a thread does at a moment.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Doing {
    Work(usize),
    Waiting,
    Nothing,
}

impl Timeline<'_> {
    pub fn svg(&self) -> String {
        let legend = self.legend.iter().map(|(name, _)| *name).zip(colours()).chain([("waiting", WAITING)]);
        let (mut svg, mut bottom) =
            heading(if self.trace.is_predicted { "Predicted timeline" } else { "Timeline" }, legend);
        let tracks = &self.trace.tracks;
        let end = tracks.iter().flat_map(|track| &track.spans).fold(1e-6, |end, span| span.end.max(end));
        let cut = self.trace.actors().flat_map(|track| [track.spans_until, track.messages_until]).flatten();
        let cut = cut.fold(f64::INFINITY, f64::min);

        let note = if cut < end {
            format!(". After {} only long spans and waits are shown", duration(cut))
        } else {
            "".into()
        };
        bottom = self.panel(&mut svg, bottom, &format!("The whole run{note}"), 0.0..end, false);
        if let Some(window) = self.close_up(cut) {
            let title =
                format!("Close-up from {}, with messages from their sending to their reading", duration(window.start));
            bottom = self.panel(&mut svg, bottom, &title, window, true);
        }
        let width = LEFT + COLUMNS as f64 + 50.0;
        format!("{}<g transform=\"translate(10 4)\">\n{svg}</g>\n</svg>\n", open_svg("Timeline", width, bottom))
    }

    /// A few steps from the middle of those that were recorded in full.
    fn close_up(&self, cut: f64) -> Option<Range<f64>> {
        let steps = self.trace.actors().next()?.spans.iter().filter(|span| span.name == self.step && span.start < cut);
        let starts: Vec<f64> = steps.map(|span| span.start).collect();
        let first = starts.len().checked_sub(STEPS_IN_CLOSE_UP + 1)? / 2;
        Some(starts[first]..starts[first + STEPS_IN_CLOSE_UP]).filter(|window| !window.is_empty())
    }

    /// Draws the time in `window` from `top` down, and gives the place of its bottom.
    fn panel(&self, mut svg: &mut String, top: f64, title: &str, window: Range<f64>, is_close_up: bool) -> f64 {
        let tracks = &self.trace.tracks;
        let mut rows: Vec<usize> =
            (0..tracks.len()).filter(|&row| !is_close_up || tracks[row].actor.is_some()).collect();
        rows = rows.iter().copied().step_by(rows.len().div_ceil(MOST_ROWS).max(1)).collect();
        label(svg, [LEFT, top + 6.0], "start", title);
        let middle = |row: usize| top + 20.0 + (row as f64 + 0.5) * ROW;
        let (length, bottom) = (window.end - window.start, top + 20.0 + rows.len() as f64 * ROW);
        let across = |time: f64| LEFT + (time - window.start) / length * COLUMNS as f64;

        let (unit, per_second) = if length < 1.0 { ("ms", 1e3) } else { ("s", 1.0) };
        for (fraction, text) in Scale::linear(0.0, length * per_second).ticks(10) {
            let x = LEFT + fraction * COLUMNS as f64;
            line(svg, [x, top + 20.0], [x, bottom], GRID);
            label(svg, [x, bottom + 12.0], "middle", &format!("{text} {unit}"));
        }
        line(svg, [LEFT, bottom], [across(window.end), bottom], FRAME);
        for (row, &track) in rows.iter().enumerate() {
            label(svg, [LEFT - 8.0, middle(row)], "end", &tracks[track].name());
            self.draw_row(svg, &tracks[track], &window, middle(row) + BAR / 2.0);
        }

        let arrows = self
            .trace
            .messages
            .iter()
            .filter(|message| is_close_up && window.contains(&message.sent) && window.contains(&message.received));
        let arrows = Vec::from_iter(arrows.filter_map(|message| {
            let [from, to] = [message.from, message.to].map(|track| rows.binary_search(&track).ok().map(middle));
            Some(([across(message.sent), from?], [across(message.received), to?]))
        }));
        for &(from, [x, y]) in arrows.iter().step_by(arrows.len().div_ceil(MOST_ARROWS).max(1)) {
            line(svg, from, [x, y], INK);
            put!(svg, r#"<circle cx="{x:.1}" cy="{y:.1}" r="2"/>"#);
        }
        bottom + 36.0
    }

    /// Each column has the colour of what took most of its time, and is red from below for its share of waiting.
    fn draw_row(&self, mut svg: &mut String, track: &Track, window: &Range<f64>, base: f64) {
        let waiting = self.legend.len();
        let mut columns = vec![vec![0.0; waiting + 1]; COLUMNS];
        let column_of =
            |time: f64| ((time - window.start) / (window.end - window.start)).clamp(0.0, 1.0) * COLUMNS as f64;
        for (stretch, doing) in self.stretches(track) {
            let kind = match doing {
                Doing::Work(kind) => kind,
                Doing::Waiting => waiting,
                Doing::Nothing => continue,
            };
            let (from, to) = (column_of(stretch.start), column_of(stretch.end));
            for (column, shares) in columns.iter_mut().enumerate().take(to.ceil() as usize).skip(from as usize) {
                shares[kind] += to.min(column as f64 + 1.0) - from.max(column as f64);
            }
        }
        let look = |shares: &Vec<f64>| {
            let work = shares[..waiting].iter().zip(colours()).filter(|(share, _)| **share > 0.0);
            (work.max_by(|a, b| a.0.total_cmp(b.0)).map(|(_, colour)| colour), (shares[waiting] * BAR).round())
        };
        let mut x = LEFT;
        for run in Vec::from_iter(columns.iter().map(look)).chunk_by(PartialEq::eq) {
            let (width, (work, waited)) = (run.len(), run[0]);
            for (colour, height) in work.map(|colour| (colour, BAR)).into_iter().chain([(WAITING, waited)]) {
                if height > 0.0 {
                    put!(
                        svg,
                        r#"<rect x="{x}" y="{}" width="{width}" height="{height}" fill="{colour}"/>"#,
                        base - height
                    );
                }
            }
            x += width as f64;
        }
    }

    /// Cuts a track's time into stretches, in each of which the innermost span that has a colour decides.
    fn stretches(&self, track: &Track) -> Vec<(Range<f64>, Doing)> {
        let doing = |name: &str| match name {
            WAIT => Some(Doing::Waiting),
            ACTORS => Some(Doing::Nothing),
            _ => self.legend.iter().position(|(_, names)| names.contains(&name)).map(Doing::Work),
        };
        let spans = track.spans.iter().filter_map(|span| Some((span.start, span.end, doing(&span.name)?)));
        let (mut stretches, mut open, mut now) = (Vec::new(), Vec::<(f64, Doing)>::new(), 0.0);
        for (start, end, doing) in spans.chain([(f64::INFINITY, f64::INFINITY, Doing::Nothing)]) {
            while let Some(&(outer_end, outer)) = open.last() {
                let until = outer_end.clamp(now, start);
                stretches.push((now..until, outer));
                now = until;
                if outer_end > start {
                    break;
                }
                open.pop();
            }
            now = start;
            open.push((end, doing));
        }
        stretches
    }
}

fn colours<'a>() -> impl Iterator<Item = &'a str> {
    COLOURS.into_iter().filter(|&colour| colour != WAITING).cycle()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_innermost_coloured_span_decides() {
        let event = |(name, start, length): (&str, u32, u32)| {
            format!(r#"{{"ph":"X","name":"{name}","pid":1,"tid":1,"ts":{start}e6,"dur":{length}e6}}"#)
        };
        let events = [("solve", 0, 8), ("border", 1, 4), ("step2", 1, 1), ("wait", 3, 2), ("border", 9, 1)].map(event);
        let tracks = r#"[{"rank":0,"preempted":0,"totals":[]}]"#;
        let text = format!(r#"{{"traceEvents":[{}],"otherData":{{"format":1,"tracks":{tracks}}}}}"#, events.join(","));
        let trace = Trace::read(&text).unwrap();
        let timeline = Timeline { trace: &trace, legend: &[("a", &["solve"]), ("b", &["border"])], step: "border" };

        let mut stretches = timeline.stretches(&trace.tracks[0]);
        stretches.retain(|(stretch, _)| !stretch.is_empty());
        let [solve, border] = [0, 1].map(Doing::Work);
        let expected = [(0, 1, solve), (1, 3, border), (3, 5, Doing::Waiting), (5, 8, solve), (9, 10, border)];
        assert_eq!(stretches, expected.map(|(start, end, doing)| (start.into()..end.into(), doing)));
        assert!(timeline.svg().contains(&format!(r#"width="200" height="16" fill="{WAITING}""#)));
    }
}
