//! Where a study's results go. Their names all start with `study`, so they can share a folder with those of a run.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::lock::Lock;
use crate::Result;
use crate::files::Staged;

const TABLE: &str = "study.csv";
const RUNS: &str = "study.runs";
const PLOT: [&str; 2] = ["study-", ".svg"];

/// The folder that a study is writing to.
pub struct StudyFolder {
    folder: Folder,
    runs: Folder,
    holds_earlier_study: bool,
    _lock: Option<Lock>,
}

impl StudyFolder {
    /// Fails if the study could not write here.
    pub fn open(path: &Path) -> Result<Self> {
        let (folder, runs) = (Folder::create(path)?, Folder::create(&path.join(RUNS))?);
        let lock = runs.lock()?;
        folder.try_writing(TABLE)?;
        Ok(Self { holds_earlier_study: folder.join(TABLE).exists(), folder, runs, _lock: lock })
    }

    pub fn holds_earlier_study(&self) -> bool {
        self.holds_earlier_study
    }

    pub fn of_run(&self, number: usize) -> PathBuf {
        self.runs.join(&number.to_string())
    }

    /// Writes the table after the run with this number, and the plots by the keys of their figures in a report.
    /// An earlier study goes only once they are all on the disk.
    pub fn save<'a>(
        &mut self,
        run: usize,
        write_table: impl FnOnce(&mut dyn Write) -> io::Result<()>,
        plots: impl Iterator<Item = (&'a str, String)>,
    ) -> Result<()> {
        let mut staged = vec![Staged::write(&self.folder.join(TABLE), write_table)?];
        for (key, svg) in plots {
            staged.push(Staged::write(&self.folder.join(&PLOT.join(key)), |out| out.write_all(svg.as_bytes()))?);
        }
        if std::mem::take(&mut self.holds_earlier_study) {
            self.folder.prune(".", |name| name.starts_with(PLOT[0]) && name.ends_with(PLOT[1]))?;
            self.runs.forget_numbered("", Some(run))?;
        }
        staged.into_iter().try_for_each(Staged::commit)
    }
}
