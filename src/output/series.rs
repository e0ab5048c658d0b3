//! The files of a transient run, which grow as it goes: a grid for each output step, their list, and the history.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use macrohdg_runtime::Actor;
use parking_lot::Mutex;

use super::folder::{Folder, HISTORY, SERIES, STEPS};
use super::{grid, history, vtk_xml};
use crate::Result;
use crate::files::{self, Draft, write_atomically};
use crate::rendezvous::rank_count;
use crate::simulation::{Fields, Step};

/// The list and the history are rewritten whole, so a run of many quick steps does it only this often.
const PUBLISH_INTERVAL: Duration = Duration::from_secs(1);

pub struct Series {
    headings: history::Headings,
    /// Kept by the first actor alone.
    record: Mutex<Record>,
}

#[derive(Default)]
struct Record {
    /// Every step up to the last that was handed over.
    steps: Vec<Step>,
    /// The step number, time and name of each grid.
    grids: Vec<(usize, f64, String)>,
    /// How many of `steps` every rank is known to have written.
    settled: usize,
    published: Option<Instant>,
}

impl Series {
    pub fn new(headings: history::Headings) -> Self {
        Self { headings, record: Mutex::default() }
    }

    /// Collective. Writes the last step of `history`. The ranks do not wait for each other's files.
    pub fn add(
        &self,
        actor: &mut Actor,
        folder: &Folder,
        fields: Option<&Arc<Fields>>,
        history: &[Step],
    ) -> Result<()> {
        let Some(step) = history.last() else { return Ok(()) };
        if let Some(fields) = fields {
            write_grid(actor, folder, fields, step.number)?;
        }
        if actor.id() != 0 {
            return Ok(());
        }
        let mut record = self.record.lock();
        record.extend(folder, history);
        record.settled = history.len() - usize::from(rank_count(actor) > 1);
        match record.published {
            Some(last) if last.elapsed() < PUBLISH_INTERVAL => Ok(()),
            _ => self.publish(folder, &mut record),
        }
    }

    /// Whether the run has got beyond its initial state.
    pub fn has_advanced(&self) -> bool {
        self.record.lock().steps.len() > 1
    }

    /// On the first actor, once the run has ended: lists every step, and removes grids that are not listed, such as
    /// those that a killed run wrote after its last checkpoint.
    pub fn complete(&self, folder: &Folder, history: &[Step]) -> Result<()> {
        let mut record = self.record.lock();
        record.extend(folder, history);
        record.settled = record.steps.len();
        self.publish(folder, &mut record)?;
        let listed: HashSet<_> = record.grids.iter().map(|(number, ..)| stem(*number)).collect();
        folder.prune(STEPS, |name| !listed.contains(name.split('.').next().unwrap_or(name)))?;
        // A step that was taken again on one rank has no use for its earlier pieces.
        let has_index = |stem: &str| folder.join(&format!("{STEPS}/{stem}.pvtu")).exists();
        folder.prune(STEPS, |name| name.split_once(".rank-").is_some_and(|(stem, _)| !has_index(stem)))
    }

    /// On the first rank, once the run has failed: lists what is known to be whole.
    pub fn break_off(&self, folder: &Folder) -> Result<()> {
        self.publish(folder, &mut self.record.lock())
    }

    fn publish(&self, folder: &Folder, record: &mut Record) -> Result<()> {
        let Some(last) = record.steps[..record.settled].last() else { return Ok(()) };
        let grids = record.grids.iter().filter(|(number, ..)| *number <= last.number);
        if !record.grids.is_empty() {
            let files = grids.map(|(_, time, name)| (*time, name.as_str()));
            write_atomically(&folder.join(SERIES), |out| vtk_xml::write_collection(out, files))?;
        }
        write_atomically(&folder.join(HISTORY), |out| history::write(out, &self.headings, &record.steps))?;
        record.published = Some(Instant::now());
        Ok(())
    }
}

impl Record {
    /// Takes in the steps that are new. Their grids are looked up, since an earlier run may have written them.
    fn extend(&mut self, folder: &Folder, history: &[Step]) {
        let new = history.get(self.steps.len()..).unwrap_or_default();
        for step in new.iter().filter(|step| step.snapshot) {
            let names = ["vtu", "pvtu"].map(|extension| format!("{STEPS}/{}.{extension}", stem(step.number)));
            let found = names.into_iter().find(|name| folder.join(name).exists());
            self.grids.extend(found.map(|name| (step.number, step.time, name)));
        }
        self.steps.extend_from_slice(new);
    }
}

/// Collective.
fn write_grid(actor: &mut Actor, folder: &Folder, fields: &Arc<Fields>, number: usize) -> Result<()> {
    let (steps, stem, ranks) = (folder.join(STEPS), stem(number), rank_count(actor));
    let [whole, joined] = ["vtu", "pvtu"].map(|extension| steps.join(format!("{stem}.{extension}")));
    let piece_name = |rank: usize| format!("{stem}.rank-{rank}.vtu");
    let own = if ranks == 1 { whole.clone() } else { steps.join(piece_name(actor.rank())) };
    let (draft, piece) = (Draft::new(&own, files::common_tag(actor)?), grid::piece(actor, fields)?);
    if actor.leads_rank() {
        files::create_folder(&steps)?;
    }
    piece.write(actor, &draft)?;
    if actor.leads_rank() {
        draft.commit()?;
    }
    // A killed run on another number of ranks may have left this step in the other form.
    match (actor.id(), ranks) {
        (0, 1) => files::remove(&joined),
        (0, _) => {
            write_atomically(&joined, |out| piece.write_index(out, (0..ranks).map(piece_name)))?;
            files::remove(&whole)
        }
        _ => Ok(()),
    }
}

fn stem(step: usize) -> String {
    format!("step-{step:06}")
}
