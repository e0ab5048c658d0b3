//! A study's findings as curves: one for each combination of the factors that are not on the x axis.

use super::findings::{Column, Findings, SPEEDUP, converges};
use super::rates::ACTORS;
use crate::cli::trial::{VIRTUAL_SECONDS, is_error};
use crate::format::significant;
use crate::output::plot::{Axis, LinePlot, Series};

/// Each plot, and the key of the figure that it shows.
pub fn all<'a>(findings: &'a Findings, name: &str, asked: &[String]) -> Vec<(&'a str, LinePlot)> {
    let Findings { rates, .. } = findings;
    let measure_factor = rates.refining.map_or(rates.main_factor(), |(factor, _)| factor);
    let measures = findings.measures(asked).into_iter().map(|column| (column, measure_factor));
    let costs = ["solver.total_iterations", rates.seconds(), SPEEDUP].into_iter();
    let costs = costs.filter(|key| !asked.iter().any(|other| other == key)).filter_map(|key| findings.column(key));
    let columns = measures.chain(costs.map(|column| (column, rates.main_factor())));
    columns.filter_map(|(column, factor)| Some((column.key.as_str(), plot(findings, name, column, factor)?))).collect()
}

/// `None` if no solved run has a number in this column.
fn plot(findings: &Findings, name: &str, column: &Column, factor: usize) -> Option<LinePlot> {
    let (x_axis, x) = abscissa(findings, factor, column);
    let (mut series, mut all) = (Vec::new(), Vec::new());
    for line in findings.rates.solved_lines(factor).iter().filter(|line| !line.is_empty()) {
        let mut points: Vec<_> = line.iter().filter_map(|&run| Some([x[run]?, column.values[run].as_f64()?])).collect();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        all.extend_from_slice(&points);
        series.push(Series::new(curve_name(findings, line[0], factor), points));
    }
    let (&[first_x, first_y], &[last_x, _]) = (all.first()?, all.last()?);
    let heights: Vec<_> = all.iter().map(|&[_, y]| y).collect();
    let y_axis = match column.key.as_str() {
        SPEEDUP => {
            series.push(Series::guide("ideal", [[first_x, first_y], [last_x, first_y * last_x / first_x]]));
            Axis::log(if findings.rates.seconds() == VIRTUAL_SECONDS { "predicted speed-up" } else { "speed-up" })
        }
        VIRTUAL_SECONDS => fitting_axis("predicted seconds", &heights),
        key if is_error(key) => Axis::log(key),
        key => fitting_axis(key, &heights),
    };
    Some(LinePlot { title: name.into(), x: x_axis, y: y_axis, series })
}

/// The x axis along a factor, and each run's place on it.
fn abscissa(findings: &Findings, factor: usize, column: &Column) -> (Axis, Vec<Option<f64>>) {
    let Findings { plan, records, rates, .. } = findings;
    let marked_log = |label: &str, digits, places: Vec<Option<f64>>| {
        let marks = places.iter().flatten().map(|&place| (place, significant(place, digits)));
        (Axis::log(label).marked(marks), places)
    };
    match rates.refining {
        Some((refining, resolution)) if refining == factor && converges(&column.key) => {
            marked_log(resolution.name(), 3, records.iter().map(|record| resolution.size(record)).collect())
        }
        _ if rates.scaling == Some(factor) => {
            marked_log("actors", 6, records.iter().map(|record| record.number(ACTORS)).collect())
        }
        _ => {
            let varied = &plan.factors[factor][0];
            let number = |text: &String| text.parse().ok().filter(|number: &f64| number.is_finite());
            let (axis, places) = match varied.values.iter().map(number).collect::<Option<Vec<_>>>() {
                Some(numbers) => (fitting_axis(&varied.key, &numbers), numbers),
                None => (Axis::linear(&varied.key), (0..varied.values.len()).map(|place| place as f64).collect()),
            };
            let axis = axis.marked(places.iter().copied().zip(varied.values.iter().cloned()));
            (axis, (0..records.len()).map(|run| Some(places[plan.position(run, factor)])).collect())
        }
    }
}

/// Logarithmic for positive values that span a decade.
fn fitting_axis(label: &str, values: &[f64]) -> Axis {
    let (least, most) = values.iter().fold((f64::MAX, f64::MIN), |(least, most), &x| (least.min(x), most.max(x)));
    if least > 0.0 && most >= 10.0 * least {
        Axis::log(label)
    } else if values.iter().all(|value| value.fract() == 0.0) {
        Axis::count(label)
    } else {
        Axis::linear(label)
    }
}

/// The other factors' values, each after the last part of its key.
fn curve_name(Findings { plan, .. }: &Findings, run: usize, along: usize) -> String {
    let others = (0..plan.factors.len()).filter(|&factor| factor != along);
    let settings = others.filter_map(|factor| plan.settings_of(run, factor).next());
    let names = settings.map(|(key, value)| format!("{} = {value}", key.rsplit('.').next().unwrap_or(key)));
    names.collect::<Vec<_>>().join(", ")
}
