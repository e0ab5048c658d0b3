//! Shows how a run is going: a bar on a terminal, and now and then a plain line in a log. Then its summary.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use macrohdg_runtime::Actor;
use parking_lot::Mutex;

use super::console;
use super::summary::summary;
use crate::Result;
use crate::case::Case;
use crate::format::{count, counted, significant};
use crate::library::Audience;
use crate::mesh::Mesh;
use crate::output::Results;
use crate::simulation::report::Level;
use crate::simulation::{Observer, Phase, Report, Step};

const REDRAW: Duration = Duration::from_millis(80);
const LOG_INTERVAL: Duration = Duration::from_secs(5);
const BAR_STEPS: f64 = 1000.0;

/// An [`Observer`] that writes to standard error, unless notices are filtered out of the log.
pub struct Progress {
    bar: Option<ProgressBar>,
    tolerance: f64,
    /// Of a transient run, whose steps are shown in place of phases and iterations.
    end: Option<f64>,
    adaptive: bool,
    summarises: bool,
    last_shown: Mutex<Instant>,
}

impl Progress {
    pub fn start(case: &Case, rank: usize, quiet: bool) -> Self {
        let bar = (rank == 0 && console::is_interactive() && tracing::enabled!(tracing::Level::INFO)).then(|| {
            let style = ProgressStyle::with_template("{spinner:.cyan} {elapsed:>3} {bar:28.cyan/238} {wide_msg}");
            let style = style.expect("the template is valid").progress_chars("━╸━");
            let bar = ProgressBar::new(BAR_STEPS as u64).with_style(style).with_message("building the mesh");
            bar.enable_steady_tick(REDRAW);
            bar
        });
        console::set_bar(bar.clone());
        let (end, adaptive) = (case.time.as_ref().map(|time| time.end), case.adapt.is_some());
        let (tolerance, summarises) = (case.solver.tolerance, !quiet);
        Self { bar, tolerance, end, adaptive, summarises, last_shown: Mutex::new(Instant::now()) }
    }

    fn remove_bar(&self) {
        console::set_bar(None);
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }

    /// Names what the run does next.
    fn announce(&self, activity: &'static str) {
        match &self.bar {
            Some(bar) => bar.set_message(activity),
            None => tracing::info!("{activity}"),
        }
    }

    /// This runs inside the iteration, so the text is made only when it is due.
    fn show(&self, done: impl FnOnce() -> f64, text: impl FnOnce() -> String) {
        let mut last_shown = self.last_shown.lock();
        if last_shown.elapsed() < if self.bar.is_some() { REDRAW } else { LOG_INTERVAL } {
            return;
        }
        *last_shown = Instant::now();
        match &self.bar {
            Some(bar) => {
                bar.set_position((done().clamp(0.0, 1.0) * BAR_STEPS) as u64);
                bar.set_message(text());
            }
            None => tracing::info!("{}", text()),
        }
    }
}

pub fn describe_phase(phase: Phase) -> &'static str {
    match phase {
        Phase::Project => "projecting the velocity",
        Phase::Setup => "setting up",
        Phase::Solve => "solving",
        Phase::Recover => "recovering the solution",
    }
}

pub fn describe_iteration(number: usize, residual: f64) -> String {
    format!("iteration {number}, residual {residual:.1e}")
}

pub fn describe_step(step: &Step, end: f64) -> String {
    let [time, end] = [step.time, end].map(|time| significant(time, 6));
    format!("step {}, t = {time} of {end}, {}", count(step.number), counted(step.iterations, "iteration"))
}

impl Observer for Progress {
    fn phase(&self, phase: Phase) {
        if self.end.is_some() || (self.adaptive && self.bar.is_none()) {
            return;
        }
        let done = if matches!(phase, Phase::Recover) { BAR_STEPS } else { 0.0 };
        self.bar.iter().for_each(|bar| bar.set_position(done as u64));
        self.announce(describe_phase(phase));
    }

    fn iteration(&self, number: usize, residual: f64) {
        if self.end.is_none() {
            self.show(|| residual.ln() / self.tolerance.ln(), || describe_iteration(number, residual));
        }
    }

    fn level(&self, number: usize, level: &Level) {
        tracing::info!(
            "level {number}: {}, {} trace unknowns, {}, estimate {:.2e}{}",
            counted(level.macro_elements, "macro-element"),
            count(level.trace_dofs),
            counted(level.iterations, "iteration"),
            level.estimate,
            level.l2_error.map_or(String::new(), |error| format!(", L2 error {error:.2e}")),
        );
    }

    fn step(&self, step: &Step) {
        let Some(end) = self.end else { return };
        self.show(|| step.time / end, || describe_step(step, end));
    }
}

impl Audience for Progress {
    fn begin(&self, actor: &Actor, case: &Case, mesh: &Mesh) {
        if actor.id() == 0 {
            let (m, p) = (case.discretization.m, case.discretization.p);
            let cells = counted(mesh.total_cells(), "macro-element");
            tracing::info!("{}: {cells} in {}D, m = {m}, p = {p}", case.name, mesh.dimension());
        }
    }

    fn writing(&self) {
        self.announce("writing the results");
    }

    fn conclude(&self, case: &Case, report: &Report, written: Option<&Results>) -> Result<()> {
        let text = self.summarises.then(|| summary(case, report, written.map(Results::highlights)));
        self.remove_bar();
        text.map_or(Ok(()), console::print)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.remove_bar();
    }
}
