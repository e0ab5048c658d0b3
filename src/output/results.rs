//! Writes a run's results so that the folder never mixes two runs, and a failure costs no earlier result.
//!
//! A steady run writes all its files under temporary names and then swaps them in. A transient run writes as it
//! goes, so it first moves the earlier results to a subfolder, which it removes once it has finished.

use std::path::{Path, PathBuf};

use macrohdg_runtime::{Job, Start, clock};

use super::folder::{CHECKPOINT, Folder, GRID, HISTORY, JOINED_GRID, PAGE, PIECES, REPORT, RESULTS, SERIES};
use super::lock::Lock;
use super::series::Series;
use super::{grid, page, picture};
use crate::case::{Case, Problem};
use crate::element::node_count;
use crate::files::{self, Staged};
use crate::simulation::report::Predicted;
use crate::simulation::{Fields, Outcome, Report, Step};
use crate::{Error, Result};

/// The folder that a run is writing to.
pub struct Results {
    folder: Folder,
    rank: usize,
    resumed: bool,
    series: Option<Series>,
    aside: Option<Folder>,
    _lock: Option<Lock>,
}

impl Results {
    /// Collective. Finds out before the solve whether its results can be written.
    pub fn open(job: &Job, path: &Path, problem: &Problem, resume: bool) -> Result<Self> {
        let mut results = agree(job, Self::claim(job, path, problem, resume))?;
        let trial = if job.rank() == 0 { REPORT.into() } else { piece_name(job.rank()) };
        agree(job, results.folder.try_writing(&trial))?;
        agree(job, results.make_way(problem))?;
        Ok(results)
    }

    fn claim(job: &Job, path: &Path, problem: &Problem, resumed: bool) -> Result<Self> {
        let (folder, rank) = (Folder::create(path)?, job.rank());
        let mut lock = None;
        if rank == 0 {
            lock = folder.lock()?;
            folder.remove_temporaries()?;
        }
        let names = problem.case.boundaries.iter().map(|boundary| boundary.name.clone()).collect();
        let series = problem.case.time.is_some().then(|| Series::new(rank, job.ranks(), names));
        Ok(Self { folder, rank, resumed, series, aside: None, _lock: lock })
    }

    fn make_way(&mut self, problem: &Problem) -> Result<()> {
        if self.rank == 0 {
            let [least, likely] = expected_bytes(problem, self.resumed);
            self.folder.check_room(least, likely)?;
            if self.series.is_some() {
                self.aside = self.folder.set_aside(if self.resumed { &[REPORT, PAGE] } else { &RESULTS })?;
            }
        }
        Ok(())
    }

    /// Where a transient run keeps its checkpoint.
    pub fn checkpoint(&self) -> Option<PathBuf> {
        self.series.as_ref().map(|_| self.folder.join(CHECKPOINT))
    }

    /// Writes a step of a transient run.
    pub fn snapshot(&self, fields: Option<&Fields>, history: &[Step]) -> Result<()> {
        self.series.as_ref().map_or(Ok(()), |series| series.add(&self.folder, fields, history))
    }

    /// The folder, and the files in it that a user would open first.
    pub fn highlights(&self) -> String {
        let names = [PAGE, GRID, JOINED_GRID, SERIES, HISTORY, REPORT];
        let names: Vec<_> = names.into_iter().filter(|name| self.folder.join(name).exists()).collect();
        format!("{}: {}", self.folder.path().display(), names.join(", "))
    }

    /// Collective. Writes all that is left, and adds the time and memory that this takes to the report.
    pub fn finish(&self, job: &Job, case: &Case, outcome: &mut Outcome, started: Start) -> Result<()> {
        let (Outcome { report, fields, history }, begun) = (outcome, clock::now());
        let fields = fields.as_ref().filter(|_| case.output.fields);
        let steady_fields = fields.filter(|_| self.series.is_none());
        let mut staged = agree(job, steady_fields.map_or(Ok(Vec::new()), |fields| self.stage_grid(job, fields)))?;
        let pictures = fields.and_then(|fields| picture::draw(job, fields, report));
        account(job, report, begun, started);
        let page = pictures.map(|pictures| page::render(case, report, history, &pictures));

        let prepared = (self.rank == 0).then(|| {
            let reports = self.stage_reports(report, page)?;
            match &self.series {
                Some(series) => series.complete(&self.folder, history)?,
                None => self.clear_for(job.ranks(), steady_fields.is_some())?,
            }
            Ok(reports)
        });
        let reports = agree(job, prepared.transpose())?;
        agree(job, staged.drain(..).try_for_each(Staged::commit))?;
        let closed = reports.map_or(Ok(()), |reports| {
            reports.into_iter().try_for_each(Staged::commit)?;
            self.folder.forget_earlier_runs()
        });
        agree(job, closed)
    }

    /// Collective. Leaves the folder in order after a failed run, and adds to its error whose results that holds.
    pub fn abandon(&self, job: &Job, error: Error) -> Error {
        let error = match (self.rank == 0).then(|| self.restore()) {
            Some(Some(whose)) => error.followed_by(&whose),
            _ => error,
        };
        agree::<()>(job, Err(error)).unwrap_err()
    }

    fn restore(&self) -> Option<String> {
        // The run has failed already, and that failure is the one to report.
        match (&self.series, &self.aside) {
            (Some(series), _) if series.has_advanced() => drop(series.break_off(&self.folder)),
            (_, Some(aside)) => {
                let cleared = if self.resumed { Ok(()) } else { self.folder.clear(&[]) };
                drop(cleared.and_then(|()| self.folder.take_back(aside)));
            }
            _ => {}
        }
        let earlier = self.aside.iter().chain([&self.folder]).find(|folder| folder.join(REPORT).exists())?;
        Some(format!("The results in {} are those of an earlier run.", earlier.path().display()))
    }

    fn stage_grid(&self, job: &Job, fields: &Fields) -> Result<Vec<Staged>> {
        let piece = grid::piece(fields);
        if job.ranks() == 1 {
            return Ok(vec![Staged::write(&self.folder.join(GRID), |out| piece.write(out))?]);
        }
        files::create_folder(&self.folder.join(PIECES))?;
        let source = |rank| format!("{PIECES}/{}", piece_name(rank));
        let mut staged = vec![Staged::write(&self.folder.join(&source(self.rank)), |out| piece.write(out))?];
        if self.rank == 0 {
            let sources = (0..job.ranks()).map(source);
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
    fn clear_for(&self, ranks: usize, has_grid: bool) -> Result<()> {
        self.folder.clear(if has_grid && ranks > 1 { &[PIECES] } else { &[] })?;
        self.folder.prune(PIECES, |name| !files::is_temporary(name))
    }
}

fn piece_name(rank: usize) -> String {
    format!("rank-{rank}.vtu")
}

fn agree<T>(job: &Job, result: Result<T>) -> Result<T> {
    Ok(job.agree(result.map_err(Into::into))?)
}

/// Brings the first rank's report up to date.
fn account(job: &Job, report: &mut Report, output_began: clock::Moment, started: Start) {
    let peaks = job.gather(&macrohdg_topology::peak_memory().to_le_bytes()).unwrap_or_default();
    let peaks = peaks.iter().filter_map(|bytes| Some(u64::from_le_bytes(*bytes.first_chunk()?)));
    report.memory.peak_bytes = peaks.fold(report.memory.peak_bytes, u64::max);
    report.seconds.output += output_began.elapsed().as_secs_f64();
    report.r#virtual = Predicted::so_far();
    report.seconds.total = started.elapsed().as_secs_f64();
}

/// The least and the likely size of the results. A constant on a box takes a few bytes a point, general data some 50.
fn expected_bytes(Problem { case, mesh, .. }: &Problem, resumed: bool) -> [u64; 2] {
    const REPORT_BYTES: u64 = 4096;
    const PAGE_BYTES: u64 = 300_000;
    if !case.output.fields {
        return [REPORT_BYTES; 2];
    }
    let points =
        mesh.cell_count() as u64 * node_count(mesh.dimension(), case.discretization.m * case.discretization.p) as u64;
    let grids = match (&case.time, case.output.every) {
        (Some(time), Some(every)) if !resumed => (time.end / time.step / every as f64 + 1.0) as u64,
        _ => 1,
    };
    [REPORT_BYTES + 4 * points, (50 * points).saturating_mul(grids).saturating_add(PAGE_BYTES)]
}
