//! What the page says. A section that has nothing to show is empty.

use super::html::{columns, facts, figure, note, section, table, warning};
use crate::case::{Case, Physics};
use crate::format::{bytes, coordinates, count, counted, significant};
use crate::output::picture::Pictures;
use crate::output::plot::{Axis, BarChart, LinePlot, Series};
use crate::simulation::report::{BoundaryFlux, Level, MeshSize, Variable};
use crate::simulation::{Report, Step};

/// More curves than this cannot be told apart, and more bars cannot be seen.
const MOST_CURVES: usize = 8;
const MOST_BARS: usize = 256;

pub fn warnings(Report { warnings, .. }: &Report) -> String {
    if warnings.is_empty() {
        String::new()
    } else {
        section("Warnings", &warnings.iter().map(|text| warning(text)).collect::<String>())
    }
}

pub fn pictures(all: &[Pictures]) -> String {
    let Pictures { views, actor_legend, wide, .. } = &all[0];
    const LINES: &str = "Macro-elements are outlined, and their sub-elements drawn faintly where there is room.";
    let partition = views.iter().map(|view| figure(&view.partition, &view.caption));
    let solutions = all.iter().map(|Pictures { views, colour_bar, .. }| {
        let mut figures = views.iter().map(|view| figure(&view.solution, &view.caption));
        (if views.len() == 1 { figures.next().unwrap_or_default() } else { columns(figures) }) + colour_bar
    });
    let partition = match (views.len(), wide) {
        (1, false) => {
            return section(
                "Solution, mesh and partition",
                &columns(solutions.chain(partition.map(|figure| figure + actor_legend))),
            );
        }
        (1, true) => partition.collect(),
        _ => columns(partition),
    };
    section("Solution", &solutions.collect::<String>())
        + &section("Mesh and partition", &(partition + actor_legend + &note(LINES)))
}

/// The title of a section about one variable.
fn titled(title: &str, physics: &Physics) -> String {
    physics.name.as_ref().map_or(title.to_owned(), |name| format!("{title} of {name}"))
}

/// Of the variable with this number.
pub fn history((physics, report): (&Physics, &Variable), number: usize, steps: &[Step]) -> String {
    // The initial state has neither fluxes nor iterations.
    let Some((_, solved)) = steps.split_first() else { return String::new() };
    let curve = |name: &str, steps: &[Step], value: &dyn Fn(&Step) -> f64| {
        Series::new(name, steps.iter().map(|step| [step.time, value(step)]))
    };
    let plot = |title: &str, y: Axis, mut series: Vec<Series>| {
        let more = if series.len() > MOST_CURVES { note("The others are in history.csv.") } else { String::new() };
        series.truncate(MOST_CURVES);
        (!series.is_empty()).then(|| LinePlot { title: title.into(), x: Axis::linear("t"), y, series }.svg() + &more)
    };
    let at = |values: &[f64], index: usize| values.get(index).copied().unwrap_or(f64::NAN);
    let probes = report.probes.iter().enumerate();
    let probes = probes.map(|(i, probe)| curve(&coordinates(&probe.at), steps, &|step| at(&step.of(number).probes, i)));
    let fluxes = report.boundaries.iter().chain(report.interfaces.iter().map(|one| &one.surface)).enumerate();
    let fluxes = fluxes.map(|(i, boundary)| curve(&boundary.name, solved, &|step| at(&step.of(number).fluxes, i)));
    let panels = [
        plot("Probes", Axis::linear(physics.symbol()), probes.collect()),
        plot("Boundary fluxes", Axis::linear("outward flux"), fluxes.collect()),
        plot(
            &format!("Integral of {}", physics.symbol()),
            Axis::linear("integral"),
            vec![curve("", steps, &|step| step.of(number).integral)],
        ),
        plot(
            "Iterations in each step",
            Axis::count("iterations"),
            vec![curve("", solved, &|step| step.iterations as f64)],
        )
        .filter(|_| number == 0),
    ];
    section(&titled("Time history", physics), &columns(panels.into_iter().flatten()))
}

pub fn levels(case: &Case, Report { levels, error, .. }: &Report) -> String {
    if levels.is_empty() {
        return String::new();
    }
    let curve = |name: &str, value: fn(&Level) -> Option<f64>| {
        Series::new(name, levels.iter().filter_map(|level| Some([level.trace_dofs as f64, value(level)?])))
    };
    let mut series = vec![curve("estimate", |level| Some(level.estimate))];
    series.extend(error.as_ref().map(|_| curve("L2 error", |level| level.l2_error)));
    let plot = LinePlot { title: "Convergence".into(), x: Axis::log("trace unknowns"), y: Axis::log(""), series };
    let headings = ["level", "macro-elements", "unknowns", "iterations", "estimate", "L2 error"];
    let rows = levels.iter().enumerate().map(|(number, level)| {
        let counts = [number, level.macro_elements, level.trace_dofs, level.iterations].map(count);
        let errors = [level.estimate].into_iter().chain(level.l2_error).map(|error| format!("{error:.2e}"));
        counts.into_iter().chain(errors).collect()
    });
    let table = table("Levels", &headings[..5 + usize::from(error.is_some())], rows);
    let caveat = if case.has_one_diffusivity() {
        String::new()
    } else {
        note(&format!("Mind the estimate: {}.", Level::CAVEAT))
    };
    section("Adaptivity", &columns([plot.svg(), table + &caveat]))
}

pub fn measurements(case: &Case, (physics, report): (&Physics, &Variable), mesh: &MeshSize) -> String {
    let (number, symbol, mut panels) = (|value| significant(value, 6), physics.symbol(), Vec::new());
    let [area, volume] =
        if mesh.dimension == 2 && !case.mesh.is_axisymmetric { ["length", "area"] } else { ["area", "volume"] };
    let row = |name: &String, figures: &[f64]| {
        Vec::from_iter([name.clone()].into_iter().chain(figures.iter().map(|&figure| number(figure))))
    };
    let surface = |BoundaryFlux { name, measure, flux, mean, min, max, bulk }: &BoundaryFlux| {
        [row(name, &[*measure, *flux, *mean, *min, *max]), vec![bulk.map_or(String::new(), number)]].concat()
    };
    if !report.boundaries.is_empty() {
        let rows = report.boundaries.iter().map(|boundary| (boundary.name.clone(), vec![boundary.flux])).collect();
        panels
            .push(BarChart { title: "Boundary fluxes".into(), unit: "outward flux".into(), parts: vec![], rows }.svg());
        let headings = ["name", area, "outward flux", "mean", "least", "greatest", "bulk"];
        panels.push(table("Boundaries", &headings, report.boundaries.iter().map(surface)));
    }
    if !report.interfaces.is_empty() {
        let rows = report
            .interfaces
            .iter()
            .map(|one| [surface(&one.surface), vec![number(one.jump), number(one.supply)]].concat());
        panels.push(table(
            "Interfaces",
            &["name", area, "flux", "mean", "least", "greatest", "bulk", "jump", "supply"],
            rows,
        ));
    }
    if !report.regions.is_empty() {
        let rows = report.regions.iter().map(|one| row(&one.name, &[one.measure, one.mean, one.min, one.max]));
        panels.push(table("Regions", &["name", volume, "mean", "least", "greatest"], rows));
    }
    if !report.supplies.is_empty() {
        panels.push(table(
            "Supplies",
            &["name", "rate"],
            report.supplies.iter().map(|one| row(&one.name, &[one.rate])),
        ));
    }
    let mut totals = vec![
        (if volume == "area" { "Area" } else { "Volume" }, number(mesh.measure)),
        ("Integral", number(report.solution.integral)),
    ];
    totals.extend(
        report
            .time
            .iter()
            .flat_map(|time| [("Least at any time", number(time.min)), ("Greatest at any time", number(time.max))]),
    );
    if let Some(error) = &report.error {
        let errors = [("L2 error", error.l2), ("L2 error of the flux", error.flux_l2)].into_iter();
        let postprocessed = error.postprocessed_l2.map(|error| ("L2 error after post-processing", error));
        totals.extend(errors.chain(postprocessed).map(|(name, error)| (name, format!("{error:.3e}"))));
    }
    panels.push(facts("Whole domain", totals));
    let balance = ("balance: the share that does not cancel", format!("{:.1e}", report.balance));
    panels.push(facts(
        "Budget, as rates",
        report.budget.terms().map(|(name, rate)| (name, number(rate))).chain([balance]),
    ));
    if !report.probes.is_empty() {
        let rows = report.probes.iter().map(|probe| vec![coordinates(&probe.at), number(probe.value)]);
        panels.push(table("Probes", &["at", symbol], rows));
    }
    section(&titled("Measurements", physics), &columns(panels))
}

pub fn solver(Report { solver, dofs, .. }: &Report, tolerance: f64) -> String {
    let last = solver.history.len().saturating_sub(1) as f64;
    let series = vec![
        Series::new("GMRES", solver.history.iter().enumerate().map(|(number, &residual)| [number as f64, residual])),
        Series::guide("tolerance", [[0.0, tolerance], [last.max(1.0), tolerance]]),
    ];
    let several = solver.total_iterations > solver.iterations;
    let title = if several { "Residual history of the last solve" } else { "Residual history" };
    let plot = LinePlot { title: title.into(), x: Axis::count("iteration"), y: Axis::log("relative residual"), series };
    let mut rows = vec![
        ("Iterations", count(solver.iterations)),
        ("Residual, recomputed from the answer", format!("{:.2e}", solver.residual)),
        ("Preconditioner", solver.preconditioner.clone()),
        ("Operator", solver.operator.clone()),
        ("Local solver", solver.local.clone()),
        ("Distinct operators", count(solver.distinct_operators)),
        ("Trace unknowns", count(dofs.trace)),
        ("Interior unknowns", count(dofs.interior)),
    ];
    rows.extend(several.then(|| ("Iterations of all solves", count(solver.total_iterations))));
    rows.extend((solver.newton_iterations > 0).then(|| ("Newton's iterations", count(solver.newton_iterations))));
    let mut facts = facts("Trace system", rows);
    if solver.limited_by_round_off {
        facts += &note("Round-off stopped the solve short of the tolerance.");
    }
    let steps = Series::new("", solver.newton_history.iter().enumerate().map(|(number, &size)| [number as f64, size]));
    let newton = LinePlot {
        title: "Newton's method".into(),
        x: Axis::count("iteration"),
        y: Axis::log("relative step"),
        series: vec![steps],
    };
    section(
        "Solver",
        &columns([plot.svg(), facts].into_iter().chain((!solver.newton_history.is_empty()).then(|| newton.svg()))),
    )
}

pub fn runtime(Report { runtime, seconds, r#virtual, .. }: &Report) -> String {
    let rows = seconds.phases().map(|(name, time)| (name.into(), vec![time])).collect();
    let title = if r#virtual.is_some() { "Predicted time by phase" } else { "Wall time by phase" };
    let phases = BarChart { title: title.into(), unit: "seconds".into(), parts: vec![], rows };

    // On a large job the busiest actor of each group stands for it.
    let group = runtime.actors.len().div_ceil(MOST_BARS).max(1);
    let actors: Vec<_> = runtime.actors.iter().enumerate().collect();
    let shown = actors
        .chunks(group)
        .flat_map(|group| group.iter().max_by(|a, b| a.1.busy_seconds.total_cmp(&b.1.busy_seconds)));
    let rows = shown.map(|(id, actor)| {
        let name = if runtime.ranks > 1 { format!("actor {id}, rank {}", actor.rank) } else { format!("actor {id}") };
        (name, vec![actor.busy_seconds, actor.wait_seconds])
    });
    let title =
        if group > 1 { format!("Time of the busiest of every {group} actors") } else { "Each actor's time".into() };
    let parts = vec!["busy".into(), "waiting".into()];
    let actors = BarChart { title, unit: "seconds".into(), parts, rows: rows.collect() };

    let layout = [(runtime.nodes, "node"), (runtime.ranks, "rank"), (runtime.actors.len(), "actor")];
    let work = [
        ("Layout", layout.map(|(number, noun)| counted(number, noun)).join(", ")),
        ("Load balance of local operations", format!("{:.3}", runtime.load_balance.local)),
        ("Load balance of global operations", format!("{:.3}", runtime.load_balance.global)),
    ];
    let traffic = [
        ("Within ranks, by queues", bytes(runtime.bytes.queue)),
        ("Within nodes, by shared memory", bytes(runtime.bytes.shared_memory)),
        ("Between nodes, by MPI", bytes(runtime.bytes.mpi)),
    ];
    section("Run", &columns([phases.svg(), actors.svg(), facts("Work", work), facts("Data sent", traffic)]))
}
