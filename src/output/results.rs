//! Writes a run's results so that the folder never mixes two runs, and a failure costs no earlier result.
//!
//! A steady run writes all its files under temporary names and then swaps them in. A transient run writes as it
//! goes, so it first moves the earlier results to a subfolder, which it removes once it has finished.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use macrohdg_runtime::{Actor, Job, Start, clock};

use super::folder::{CHECKPOINT, Folder, GRID, HISTORY, JOINED_GRID, PAGE, PIECES, REPORT, RESULTS, SERIES};
use super::lock::Lock;
use super::series::Series;
use super::{grid, history, page, picture};
use crate::case::Case;
use crate::element::node_count;
use crate::files::{self, Draft, Staged};
use crate::mesh::Mesh;
use crate::rendezvous::{barrier, rank_count};
use crate::simulation::{self, Fields, Outcome, Report, Step};
use crate::{Error, Result};

/// The folder that a run is writing to. It outlives the actors, who cannot put it in order once one has failed.
///
/// Every actor writes its part of the grids. Whatever moves or removes results, the job's first does alone.
pub struct Results {
    folder: Folder,
    resumed: bool,
    series: Option<Series>,
    /// The first actor's, once it has made way for this run.
    claim: OnceLock<Claim>,
    is_finished: AtomicBool,
}

struct Claim {
    aside: Option<Folder>,
    _lock: Option<Lock>,
}

impl Results {
    /// Touches nothing yet.
    pub fn new(path: &Path, case: &Case, resumed: bool) -> Self {
        let series = case.time.is_some().then(|| Series::new(history::headings(case)));
        Self { folder: Folder::at(path), resumed, series, claim: OnceLock::new(), is_finished: false.into() }
    }

    /// Collective. Finds out before the solve whether its results can be written.
    pub fn open(&self, actor: &mut Actor, case: &Case, mesh: &Mesh) -> Result<()> {
        if actor.id() == 0 {
            self.make_way(case, mesh)?;
        }
        barrier(actor)?;
        if actor.id() != 0 && actor.leads_rank() {
            // This node may remember that there was no such folder.
            files::create_folder(self.folder.path())?;
            self.folder.try_writing(&piece_name(actor.rank()))?;
        }
        let all_write = case.output.fields || self.series.is_some();
        if all_write && rank_count(actor) > 1 && !files::is_common(actor, self.folder.path())? {
            let folder = self.folder.path().display();
            return Err(Error::other(format!(
                "{folder} is not the same folder for all ranks. Choose an --out on a file system that all nodes share"
            )));
        }
        Ok(())
    }

    fn make_way(&self, case: &Case, mesh: &Mesh) -> Result<()> {
        files::create_folder(self.folder.path())?;
        let lock = self.folder.lock()?;
        self.folder.remove_temporaries()?;
        self.folder.try_writing(REPORT)?;
        let [least, likely] = expected_bytes(case, mesh, self.resumed);
        self.folder.check_room(least, likely)?;
        let aside = match self.series {
            Some(_) => self.folder.set_aside(if self.resumed { &[REPORT, PAGE] } else { &RESULTS })?,
            None => None,
        };
        self.claim.get_or_init(|| Claim { aside, _lock: lock });
        Ok(())
    }

    /// Where a transient run keeps its checkpoint.
    pub fn checkpoint(&self) -> Option<PathBuf> {
        self.series.as_ref().map(|_| self.folder.join(CHECKPOINT))
    }

    /// Collective. Writes a step of a transient run.
    pub fn snapshot(&self, actor: &mut Actor, fields: Option<&Arc<Fields>>, history: &[Step]) -> Result<()> {
        self.series.as_ref().map_or(Ok(()), |series| series.add(actor, &self.folder, fields, history))
    }

    /// The folder, and the files in it that a user would open first.
    pub fn highlights(&self) -> String {
        let names = [PAGE, GRID, JOINED_GRID, SERIES, HISTORY, REPORT];
        let names: Vec<_> = names.into_iter().filter(|name| self.folder.join(name).exists()).collect();
        format!("{}: {}", self.folder.path().display(), names.join(", "))
    }

    /// Collective. Writes all that is left. If the run that `started` is still on, the report gets the time and memory for that.
    pub fn finish(&self, actor: &mut Actor, case: &Case, outcome: &mut Outcome, started: Option<Start>) -> Result<()> {
        let (Outcome { report, fields, history }, begun) = (outcome, clock::now());
        let (mut staged, mut page) = (Vec::new(), None);
        if let Some(fields) = fields.as_ref().filter(|_| case.output.fields) {
            // The pictures come first, so that no actor's part in them waits for the disk.
            let pictures = picture::draw(actor, fields, report)?;
            if self.series.is_none() {
                staged = self.stage_grid(actor, fields)?;
            }
            // Nobody passes this before every piece is on the disk.
            match started {
                Some(started) => {
                    simulation::account(actor, report, started)?;
                    report.seconds.output += begun.elapsed().as_secs_f64();
                }
                None => barrier(actor)?,
            }
            page = pictures.map(|pictures| page::render(case, report, history, &pictures));
        }
        if actor.id() != 0 {
            return Ok(());
        }
        let has_pieces = !staged.is_empty() && rank_count(actor) > 1;
        staged.extend(self.stage_reports(report, page)?);
        // The last chance for a signal. From here on nothing can break in.
        actor.progress()?;
        match &self.series {
            Some(series) => series.complete(&self.folder, history)?,
            None => self.clear(has_pieces)?,
        }
        staged.into_iter().try_for_each(Staged::commit)?;
        self.is_finished.store(true, Relaxed);
        self.folder.forget_earlier_runs()
    }

    /// Collective, once the actors have gone. Leaves the folder in order after a failed run, and adds to its error
    /// whose results that holds.
    pub fn abandon(&self, job: &Job, error: Error) -> Error {
        let claim = self.claim.get().filter(|_| !self.is_finished.load(Relaxed));
        let error = match claim.and_then(|claim| self.restore(claim.aside.as_ref())) {
            Some(whose) => error.followed_by(&whose),
            None => error,
        };
        job.agree::<()>(Err(error.into())).unwrap_err().into()
    }

    fn restore(&self, aside: Option<&Folder>) -> Option<String> {
        // The run has failed already, and that failure is the one to report.
        drop(self.folder.remove_temporaries());
        match (&self.series, aside) {
            (Some(series), _)
                if series.has_advanced() && (aside.is_none() || self.folder.join(CHECKPOINT).exists()) =>
            {
                drop(series.break_off(&self.folder))
            }
            (_, Some(aside)) => {
                let cleared = if self.resumed { Ok(()) } else { self.folder.clear(&[]) };
                drop(cleared.and_then(|()| self.folder.take_back(aside)));
            }
            _ => {}
        }
        let earlier = aside.into_iter().chain([&self.folder]).find(|folder| folder.join(REPORT).exists())?;
        Some(format!("The results in {} are those of an earlier run.", earlier.path().display()))
    }

    /// Collective. Gives the files of all ranks on the first actor.
    fn stage_grid(&self, actor: &mut Actor, fields: &Arc<Fields>) -> Result<Vec<Staged>> {
        let (ranks, tag, piece) = (rank_count(actor), files::common_tag(actor)?, grid::piece(actor, fields)?);
        let source = |rank| if ranks == 1 { GRID.to_owned() } else { format!("{PIECES}/{}", piece_name(rank)) };
        let draft = |rank| Draft::new(&self.folder.join(&source(rank)), tag);
        if ranks > 1 && actor.leads_rank() {
            files::create_folder(&self.folder.join(PIECES))?;
        }
        piece.write(actor, &draft(actor.rank()))?;
        if actor.id() != 0 {
            return Ok(Vec::new());
        }
        let mut staged: Vec<_> = (0..ranks).map(|rank| draft(rank).into()).collect();
        if ranks > 1 {
            let sources = (0..ranks).map(source);
            staged.push(Staged::write(&self.folder.join(JOINED_GRID), |out| piece.write_index(out, sources))?);
        }
        Ok(staged)
    }

    /// `report.json` comes last: where it is, the run has finished.
    fn stage_reports(&self, report: &Report, page: Option<String>) -> Result<Vec<Staged>> {
        let json = serde_json::to_string_pretty(report).map_err(|cause| Error::other(cause.to_string()))? + "\n";
        let texts = page.map(|page| (PAGE, page)).into_iter().chain([(REPORT, json)]);
        texts.map(|(name, text)| Staged::write(&self.folder.join(name), |out| out.write_all(text.as_bytes()))).collect()
    }

    /// Removes an earlier run's results, sparing the pieces that are staged.
    fn clear(&self, has_pieces: bool) -> Result<()> {
        self.folder.clear(if has_pieces { &[PIECES] } else { &[] })?;
        self.folder.prune(PIECES, |name| !files::is_temporary(name))
    }
}

fn piece_name(rank: usize) -> String {
    format!("rank-{rank}.vtu")
}

/// The least and the likely size of the results. A constant on a box takes a few bytes a point, general data some 50.
fn expected_bytes(case: &Case, mesh: &Mesh, resumed: bool) -> [u64; 2] {
    const REPORT_BYTES: u64 = 4096;
    const PAGE_BYTES: u64 = 300_000;
    if !case.output.fields {
        return [REPORT_BYTES; 2];
    }
    let points =
        mesh.total_cells() as u64 * node_count(mesh.dimension(), case.discretization.m * case.discretization.p) as u64;
    let points = points * case.variables.len() as u64;
    let grids = match (&case.time, case.output.every) {
        (Some(time), Some(every)) if !resumed && time.tolerance.is_none() => {
            (time.end / time.step / every as f64 + 1.0) as u64
        }
        _ => 1,
    } + case.output.times.len() as u64;
    [REPORT_BYTES + 4 * points, (50 * points).saturating_mul(grids).saturating_add(PAGE_BYTES)]
}
