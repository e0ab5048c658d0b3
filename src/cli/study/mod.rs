//! `macrohdg study`: runs a case over the values of some keys, and compares the runs.

mod findings;
mod plan;
mod plots;
mod rates;
mod table;

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::ValueHint;
use macrohdg_runtime::{Failure, Job};

use self::findings::Findings;
use self::plan::{Plan, Variations};
use super::arguments::CaseArguments;
use super::console;
use crate::case::{Case, Physics};
use crate::cli::trial::{Record, Trial, within_variable};
use crate::format::counted;
use crate::output::StudyFolder;
use crate::{Error, Result, text};

const EXAMPLES: &str = "\
Examples:
  macrohdg study layer.toml --vary discretization.p=1,2,3 --vary mesh.refine=0,1,2
  macrohdg study layer.toml --vary discretization.m=1,2,4 --with 'mesh.box=[16,16],[8,8],[4,4]'
  macrohdg study part.toml --vary runtime.threads=1,2,4,8 --repeat 3
  macrohdg study part.toml --vary runtime.ranks=2,4,8 --launcher 'srun -n {ranks}'
  macrohdg study part.toml --set runtime.clock=virtual --threads 96 --vary runtime.nodes=1,2,4";

/// Run a case over the values of any keys: table, rates, CSV and plots
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,

    #[command(flatten)]
    variations: Variations,

    /// Add a key of report.json to the table and the plots, such as probes.0.value; may be repeated
    #[arg(long, value_name = "KEY")]
    show: Vec<String>,

    /// Solve each combination this often, and keep the quickest
    #[arg(long, value_name = "N", default_value = "1")]
    repeat: NonZeroUsize,

    /// Start each run with this command; {ranks} in it stands for the varied runtime.ranks
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,

    /// The folder for the results [default: <case name>.out]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,

    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

pub fn execute(arguments: &Arguments, job: &Job) -> Result<()> {
    if job.ranks() > 1 {
        return Err(Error::input(
            "a study starts a new process for each run, which an MPI rank cannot do. Start it without the launcher,\n\
             and give it that instead, as in: macrohdg study CASE.toml --launcher 'mpirun -n 4' --vary ...",
        ));
    }
    let plan = Plan::new(&arguments.variations)?;
    let (common, launcher) = (arguments.case.overrides(), arguments.launcher.as_deref());
    let trials =
        (0..plan.run_count()).map(|run| Trial::new(&arguments.case.case, &common, plan.settings(run), launcher));
    let trials = trials.collect::<Result<Vec<_>>>()?;
    let case = first_valid(&arguments.case.case, &trials)?;
    let (name, shown) = (&case.name, arguments.show.iter().map(|key| by_position(&case, key)).collect::<Vec<_>>());
    let out = arguments.out.clone().unwrap_or_else(|| format!("{name}.out").into());
    let mut folder = StudyFolder::open(&out)?;

    let (mut records, mut warnings) = (Vec::new(), HashSet::new());
    for (run, trial) in trials.iter().enumerate() {
        let settings: Vec<_> = plan.settings(run).map(|(key, value)| format!("{key}={value}")).collect();
        let title = format!("run {} of {}: {}", run + 1, trials.len(), settings.join(" "));
        tracing::info!("{title}");
        let record = quickest(arguments, job, trial, &folder.of_run(run + 1))?;
        if record.failure.is_some() && arguments.quiet {
            console::note(title);
        }
        if record.failure.is_some() || (!record.messages.is_empty() && warnings.insert(record.messages.clone())) {
            console::note(&record.messages);
        }
        // After every run, so that a study that is stopped keeps what it has found.
        let saves = !record.figures.is_empty() || !folder.holds_earlier_study();
        records.push(record);
        if saves {
            let findings = Findings::new(&plan, &records);
            let plots = plots::all(&findings, name, &shown).into_iter().map(|(key, plot)| (key, plot.svg()));
            folder.save(run + 1, |out| table::write_csv(out, &findings), plots)?;
        }
    }
    if folder.holds_earlier_study() {
        let whose = format!("The results in {} are those of an earlier study.", out.display());
        return verdict(&records).map_err(|error| error.followed_by(&whose));
    }

    let findings = Findings::new(&plan, &records);
    warn_of_unknown_keys(&findings, &shown);
    if !arguments.quiet {
        let table = table::for_terminal(&findings, &shown);
        console::print(format_args!("{table}Results are in {}: study.csv, study-*.svg, study.runs/\n", out.display()))?;
    }
    verdict(&records)
}

/// Turns `boundaries.NAME.flux`, and its like for any list of any variable, into the report's own key.
fn by_position(case: &Case, key: &str) -> String {
    let position = || {
        let (within, prefix) = (within_variable(key), &key[..key.len() - within_variable(key).len()]);
        let is_meant = |physics: &&Physics| prefix.is_empty() || prefix == format!("variables.{}.", physics.symbol());
        let (physics, (list, rest)) = (case.variables.iter().find(is_meant)?, within.split_once('.')?);
        let names = match list {
            "boundaries" => Vec::from_iter(physics.boundaries.iter().map(|boundary| &boundary.name)),
            "interfaces" => physics.interfaces.iter().map(|interface| &interface.entry.name).collect(),
            "regions" => physics.regions.iter().map(|region| &region.name).collect(),
            "supplies" => physics.supplies.iter().map(|supply| &supply.name).collect(),
            _ => return None,
        };
        let (name, figure) = rest.rsplit_once('.')?;
        let position =
            name.parse().ok().or_else(|| names.iter().position(|one| text::fold(one) == text::fold(name)))?;
        Some(format!("{prefix}{list}.{position}.{figure}"))
    };
    position().unwrap_or_else(|| key.to_owned())
}

/// A mistake that is common to all runs, such as a misspelt key, ends the study at once.
fn first_valid(path: &Path, trials: &[Trial]) -> Result<Case> {
    let load = |trial: &Trial| Case::load(path, &trial.overrides);
    load(&trials[0]).or_else(|error| trials[1..].iter().find_map(|trial| load(trial).ok()).ok_or(error))
}

/// The quickest of the repeats, or the first that fails.
fn quickest(arguments: &Arguments, job: &Job, trial: &Trial, out: &Path) -> Result<Record> {
    let attempt = || trial.run(job, &arguments.case.case, out);
    let mut best = attempt()?;
    for _ in 1..arguments.repeat.get() {
        let Some(seconds) = best.number(best.clock()) else { break };
        let next = attempt()?;
        if next.number(best.clock()).is_none_or(|next| next < seconds) {
            best = next;
        }
    }
    Ok(best)
}

fn warn_of_unknown_keys(findings: &Findings, asked: &[String]) {
    for key in asked.iter().filter(|key| findings.column(key).is_none()) {
        let known = findings.columns.iter().map(|column| column.key.as_str());
        tracing::warn!("--show {key}: no run has this figure{}", text::suggestion(key, known));
    }
}

/// The first failure decides the exit status.
fn verdict(records: &[Record]) -> Result<()> {
    let failures: Vec<_> =
        (1..).zip(records).filter_map(|(run, record)| Some((run, record.failure.as_ref()?))).collect();
    let Some((first, error)) = failures.first() else { return Ok(()) };
    let share = format!("{} of {} gave no solution", failures.len(), counted(records.len(), "run"));
    let cause = error.to_string();
    let message = format!("{share}. The first was run {first}: {}", cause.lines().next().unwrap_or_default());
    Err(Failure::new(error.exit_status(), message).into())
}
