//! One run of a study or a tuning. Each has a process of its own, so that its time and memory owe nothing to the runs
//! before it, and a run that the system kills takes no other with it.

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::Command;

use macrohdg_runtime::Job;
use serde_json::{Map, Value};

use super::child::{Child, Ended};
use crate::case::Case;
use crate::output::REPORT;
use crate::{Error, ErrorKind, Result};

/// A study that varies this key launches that many ranks, unless one process is to pose as them.
pub const RANKS: &str = "runtime.ranks";
pub const REAL_SECONDS: &str = "seconds.total";
pub const VIRTUAL_SECONDS: &str = "virtual.seconds";
pub const PLACEHOLDER: &str = "{ranks}";
const DEFAULT_LAUNCHER: &str = "mpirun --bind-to none -n {ranks}";

/// How to start a run.
pub struct Trial {
    /// Changes to the case, as `KEY=VALUE`.
    pub overrides: Vec<String>,
    /// The words that go before the binary.
    pub launcher: Vec<String>,
}

/// What a run gave.
#[derive(Default)]
pub struct Record {
    /// The report's entries by their dotted keys; empty if it wrote none.
    pub figures: Map<String, Value>,
    pub request: Request,
    pub failure: Option<Error>,
    /// What it wrote to standard error.
    pub messages: String,
}

/// The settings that decide which runs can be compared, and that a report does not hold.
#[derive(Clone, Copy, Default)]
pub struct Request {
    pub degree: usize,
    pub threads: Option<usize>,
    /// The step and the order.
    pub time: Option<(f64, usize)>,
    /// The levels and the most elements.
    pub adapt: Option<(usize, Option<usize>)>,
}

impl Request {
    pub fn of(case: &Case) -> Self {
        Self {
            degree: case.discretization.p,
            threads: case.runtime.threads,
            time: case.time.as_ref().map(|time| (time.step, time.order)),
            adapt: case.adapt.map(|adapt| (adapt.levels, adapt.max_elements)),
        }
    }
}

impl Record {
    fn read(request: Request, Ended { status, messages }: Ended, out: &Path) -> Result<Self> {
        let said = messages.lines().find_map(|line| line.strip_prefix("error: "));
        let failure = match (status.code(), said) {
            (Some(0), _) => None,
            (Some(2), Some(said)) => Some(Error::input(said)),
            (Some(3), Some(said)) => Some(Error::not_converged(said)),
            (_, Some(said)) => Some(Error::other(said)),
            (_, None) => return Err(Error::other(format!("the run ended with {status}")).followed_by(&messages)),
        };
        let figures = if matches!(status.code(), Some(0 | 3)) { read_figures(&out.join(REPORT))? } else { Map::new() };
        Ok(Self { figures, request, failure, messages })
    }

    fn failed(error: Error) -> Self {
        Self { messages: format!("error: {error}"), failure: Some(error), ..Self::default() }
    }

    /// A figure of a run that converged.
    pub fn number(&self, key: &str) -> Option<f64> {
        self.figures.get(key).filter(|_| self.failure.is_none())?.as_f64()
    }

    /// The key of the run's time, by the clock that it asked for.
    pub fn clock(&self) -> &'static str {
        if self.figures.contains_key(VIRTUAL_SECONDS) { VIRTUAL_SECONDS } else { REAL_SECONDS }
    }

    pub fn status(&self) -> &'static str {
        match self.failure.as_ref().map(Error::kind) {
            None => "solved",
            Some(ErrorKind::NotConverged) => "not converged",
            Some(ErrorKind::Input) => "refused",
            Some(ErrorKind::Other) => "failed",
        }
    }
}

impl Trial {
    /// `common` holds for all runs, and `settings` for this one.
    pub fn new<'a>(
        case: &Path,
        common: &[String],
        settings: impl Iterator<Item = (&'a str, &'a str)>,
        launcher: Option<&str>,
    ) -> Result<Self> {
        let (ranks, settings): (Vec<_>, Vec<_>) = settings.partition(|&(key, _)| key == RANKS);
        let settings = settings.into_iter().map(|(key, value)| format!("{key}={value}"));
        let overrides = ["output.fields=false".into()].into_iter().chain(common.iter().cloned()).chain(settings);
        let (mut overrides, mut ranks) = (Vec::from_iter(overrides), ranks.first().map(|&(_, value)| value));
        let poses = || Case::load(case, &overrides).is_ok_and(|case| case.runtime.model().is_some());
        if let Some(ranks) = ranks.take_if(|_| launcher.is_none() && poses()) {
            overrides.push(format!("{RANKS}={ranks}"));
        }
        let launcher = launch_line(launcher, ranks)?;
        Ok(Self { overrides, launcher: launcher.split_whitespace().map(Into::into).collect() })
    }

    /// Solves `case` with its results in `out`, and waits for the end. The record holds any failure of the run; an error
    /// means that a signal has stopped this process too.
    pub fn run(&self, job: &Job, case: &Path, out: &Path) -> Result<Record> {
        let start = || Ok((Request::of(&Case::load(case, &self.overrides)?), Child::start(self.command(case, out)?)?));
        Ok(match start() {
            Ok((request, child)) => Record::read(request, child.wait(job)?, out).unwrap_or_else(Record::failed),
            Err(error) => Record::failed(error),
        })
    }

    fn command(&self, case: &Path, out: &Path) -> Result<Command> {
        let program = super::child::PROGRAM.get().filter(|words| !words.is_empty());
        let program =
            program.ok_or_else(|| Error::other("cannot find the macrohdg binary, which may have been removed"))?;
        let mut words: Vec<OsString> = self.launcher.iter().map(Into::into).chain(program.clone()).collect();
        let mut command = Command::new(words.remove(0));
        // A path that starts with a dash would pass for a flag.
        let [case, out] = [case, out].map(|path| Path::new(".").join(path));
        command.args(words).arg("run").arg(case).arg("--quiet").arg("--out").arg(out);
        command.args(self.overrides.iter().map(|setting| format!("--set={setting}")));
        Ok(command)
    }
}

fn launch_line(launcher: Option<&str>, ranks: Option<&str>) -> Result<String> {
    let line = launcher.unwrap_or(if ranks.is_some() { DEFAULT_LAUNCHER } else { "" });
    let mistake = match (ranks, line.contains(PLACEHOLDER)) {
        (None, false) => return Ok(line.into()),
        (Some(ranks), true) if ranks.parse::<u32>().is_ok_and(|ranks| ranks > 0) => {
            return Ok(line.replace(PLACEHOLDER, ranks));
        }
        (Some(ranks), true) => format!("{RANKS} takes whole numbers from 1, not `{ranks}`"),
        (Some(_), false) => format!("to vary {RANKS}, put {PLACEHOLDER} in --launcher, as in '{DEFAULT_LAUNCHER}'"),
        (None, true) => format!("--launcher has {PLACEHOLDER}, so give its values, as in --vary {RANKS}=1,2,4"),
    };
    Err(Error::input(mistake))
}

fn read_figures(path: &Path) -> Result<Map<String, Value>> {
    let unreadable = |cause: String| Error::other(format!("cannot read {}: {cause}", path.display()));
    let json = fs::read(path).map_err(|cause| unreadable(cause.to_string()))?;
    let report: Map<String, Value> = serde_json::from_slice(&json).map_err(|cause| unreadable(cause.to_string()))?;
    let mut figures = Map::new();
    report.into_iter().for_each(|(key, value)| flatten(key, value, &mut figures));
    Ok(figures)
}

/// A key of a report, without any `variables.NAME.` before it.
pub fn within_variable(key: &str) -> &str {
    key.strip_prefix("variables.").and_then(|rest| rest.split_once('.')).map_or(key, |(_, rest)| rest)
}

pub fn is_error(key: &str) -> bool {
    within_variable(key).starts_with("error.")
}

/// Lists whose length depends on the run would give a ragged table, so they are counted or left out.
fn flatten(key: String, value: Value, figures: &mut Map<String, Value>) {
    match value {
        Value::Array(_) if matches!(within_variable(&key), "solver.history" | "solver.newton_history") => {}
        Value::Array(items) if key == "runtime.actors" || key == "levels" => {
            drop(figures.insert(key, items.len().into()))
        }
        Value::Array(items) => {
            items.into_iter().enumerate().for_each(|(index, item)| flatten(format!("{key}.{index}"), item, figures));
        }
        Value::Object(fields) => {
            fields.into_iter().for_each(|(name, item)| flatten(format!("{key}.{name}"), item, figures))
        }
        _ => drop(figures.insert(key, value)),
    }
}
