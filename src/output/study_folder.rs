//! Where a study's results go. Their names all start with `study`, so they can share a folder with those of a run.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::folder::Folder;
use crate::Result;
use crate::files::write_atomically;

const TABLE: &str = "study.csv";
const RUNS: &str = "study.runs";
const PLOT: [&str; 2] = ["study-", ".svg"];

/// The folder that a study is writing to.
pub struct StudyFolder {
    folder: Folder,
    runs: Folder,
    holds_earlier_study: bool,
    _lock: Option<File>,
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

    /// Removes the earlier study, of which the run with this number has just replaced one.
    pub fn forget_earlier_study(&mut self, run: usize) -> Result<()> {
        if std::mem::take(&mut self.holds_earlier_study) {
            self.folder.prune(".", |name| name == TABLE || (name.starts_with(PLOT[0]) && name.ends_with(PLOT[1])))?;
            self.runs.forget_numbered("", Some(run))?;
        }
        Ok(())
    }

    pub fn of_run(&self, number: usize) -> PathBuf {
        self.runs.join(&number.to_string())
    }

    pub fn write_table(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        write_atomically(&self.folder.join(TABLE), write)
    }

    /// `key` is that of a figure in a report.
    pub fn write_plot(&self, key: &str, svg: &str) -> Result<()> {
        write_atomically(&self.folder.join(&PLOT.join(key)), |out| out.write_all(svg.as_bytes()))
    }
}
