//! `macrohdg profile`: where the time of a traced run went.

mod critical;
mod findings;
mod limit;
mod tables;
mod times;

use std::fs;
use std::path::{Path, PathBuf};

use clap::ValueHint;
use macrohdg_runtime::trace::Trace;

use self::findings::Findings;
use super::console;
use crate::output::plot::Timeline;
use crate::{Error, Result, files, text};

const EXAMPLES: &str = "\
Examples:
  macrohdg run part.toml --trace part.json
  macrohdg profile part.json";

/// The colours of the timeline, and the spans that get each. Any other span takes that of the one around it.
const LEGEND: [(&str, &[&str]); 7] = [
    ("border", &["border", "step4"]),
    ("preconditioner", &["preconditioner"]),
    ("set-up and loads", &["setup", "load"]),
    ("rest of the solve", &["solve"]),
    ("interior", &["interior"]),
    ("mesh and partition", &["mesh", "partition", "adapt"]),
    ("recovery and output", &["recover", "measure", "estimate", "output"]),
];

/// Show where the time of a traced run went, and draw its timeline
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The file that `run --trace` wrote
    #[arg(value_name = "TRACE", value_hint = ValueHint::FilePath)]
    trace: PathBuf,

    /// The file for the timeline [default: the trace's name with .svg]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    svg: Option<PathBuf>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn execute(arguments: &Arguments) -> Result<()> {
    let trace = read(&arguments.trace)?;
    let svg = arguments.svg.clone().unwrap_or_else(|| arguments.trace.with_extension("svg"));
    if files::is_other_than(&svg, "<svg") {
        return Err(Error::input(format!(
            "the timeline would replace {}. Name another file with --svg",
            svg.display()
        )));
    }
    let findings = Findings::of(&trace);
    console::print(if arguments.json {
        format!("{:#}\n", serde_json::json!(findings))
    } else {
        tables::text(&findings)
    })?;
    let timeline = Timeline { trace: &trace, legend: &LEGEND, step: "product" };
    files::write_atomically(&svg, |out| out.write_all(timeline.svg().as_bytes()))?;
    tracing::info!("timeline: {}", svg.display());
    Ok(())
}

fn read(path: &Path) -> Result<Trace> {
    let name = path.display();
    let bytes = fs::read(path).map_err(|cause| Error::input(format!("cannot read {name}: {cause}")))?;
    let refuse = |reason: &str| {
        Error::input(format!(
            "cannot read {name} as a trace: {reason}.\nRecord one with `macrohdg run CASE --trace FILE`"
        ))
    };
    let trace = Trace::read(&text::decode(&bytes)).map_err(|failure| refuse(failure.message()))?;
    if trace.actors().next().is_none() {
        return Err(refuse("it has no actors"));
    }
    Ok(trace)
}
