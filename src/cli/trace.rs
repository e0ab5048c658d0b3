//! `--trace FILE`: writes what the ranks recorded while a command ran.

use std::path::Path;

use macrohdg_runtime::Job;
use macrohdg_runtime::trace::Trace;

use crate::files::{self, Staged};
use crate::output::RESULTS;
use crate::{Error, Result};

/// Collective. The trace is written even if `work` fails, since that is when one wants it most.
pub fn record(job: &Job, path: &Path, work: impl FnOnce() -> Result<()>) -> Result<()> {
    job.agree(if job.rank() == 0 { try_writing(path).map_err(Into::into) } else { Ok(()) })?;
    let outcome = job.agree(work().map_err(Into::into));
    let written: Result<()> = Trace::collect(job).map_or(Ok(()), |trace| {
        if trace.actors().next().is_none() {
            return Ok(());
        }
        files::write_atomically(path, |out| trace.write(out))?;
        tracing::info!("trace: open {0} at ui.perfetto.dev, or run `macrohdg profile {0}`", path.display());
        Ok(())
    });
    match (written, outcome) {
        (Err(unwritten), Err(failure)) => Err(unwritten.followed_by(failure.message())),
        (written, outcome) => written.and(outcome.map_err(Into::into)),
    }
}

/// A path that will not do should be known before the run, and not after it.
fn try_writing(path: &Path) -> Result<()> {
    if path.is_dir() || path.file_name().is_none() {
        let example = path.join("trace.json");
        return Err(Error::input(format!("--trace needs a file, such as {}, and not a folder", example.display())));
    }
    if RESULTS.iter().any(|name| path.ends_with(name)) || files::is_other_than(path, "traceEvents") {
        return Err(Error::input(format!(
            "the trace would replace {}. Name another file with --trace",
            path.display()
        )));
    }
    path.parent().map_or(Ok(()), files::create_folder)?;
    Staged::write(path, |_| Ok(())).map(drop)
}
