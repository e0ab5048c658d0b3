//! Writes a solution once its run has ended.

use std::path::Path;
use std::sync::Arc;

use macrohdg_runtime::{Job, Options};

use crate::Result;
use crate::case::Case;
use crate::output::Results;
use crate::simulation::{Fields, Outcome, Report, Step};

/// Collective. New actors take the parts of those that solved, so their `layout` must give as many.
pub fn write(
    (job, layout): (&Job, &Options),
    folder: &Path,
    case: &Case,
    (report, parts, history): (&Report, &[Arc<Fields>], &[Step]),
) -> Result<()> {
    let mut case = case.clone();
    case.output.fields = true;
    let results = Results::new(folder, &case, false);
    let written = job.run(layout, |actor| {
        let fields = parts.iter().find(|fields| fields.owner == actor.id()).expect("the actors are as before");
        results.open(actor, &case, &fields.mesh)?;
        results.snapshot(actor, Some(fields), history)?;
        let mut outcome =
            Outcome { report: report.clone(), fields: Some(Arc::clone(fields)), history: history.to_vec() };
        Ok(results.finish(actor, &case, &mut outcome, None)?)
    });
    written.map(drop).map_err(|failure| results.abandon(job, failure.into()))
}
