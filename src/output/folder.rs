//! The folder of results: its names, and how one run's files make way for the next one's.
//!
//! Only the names in [`RESULTS`] are ever moved or removed, so the folder may hold other things too.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::lock::Lock;
use crate::files;
use crate::format::bytes;
use crate::{Error, Result};

pub const REPORT: &str = "report.json";
pub const PAGE: &str = "report.html";
pub const GRID: &str = "solution.vtu";
pub const JOINED_GRID: &str = "solution.pvtu";
pub const PIECES: &str = "solution.pieces";
pub const SERIES: &str = "solution.pvd";
pub const STEPS: &str = "solution.steps";
pub const HISTORY: &str = "history.csv";
pub const CHECKPOINT: &str = "solution.checkpoint";

/// All that a run may leave. The report is the first to go, since it vouches for the rest.
pub const RESULTS: [&str; 9] = [REPORT, PAGE, GRID, JOINED_GRID, PIECES, SERIES, STEPS, HISTORY, CHECKPOINT];

const ASIDE: &str = "earlier-run-";

pub struct Folder(PathBuf);

impl Folder {
    /// One that may not exist yet.
    pub fn at(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn create(path: &Path) -> Result<Self> {
        files::create_folder(path)?;
        Ok(Self(path.to_owned()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Keeps other runs out for as long as the result lives, where the file system has locks.
    pub fn lock(&self) -> Result<Option<Lock>> {
        Lock::take(&self.0)
    }

    /// Fails now, and not after the solve, if a file of this name cannot be written here.
    pub fn try_writing(&self, name: &str) -> Result<()> {
        files::try_writing(&self.join(name))
    }

    /// Fails if the disk has no room for `least` bytes, and warns if it has none for `likely` bytes.
    pub fn check_room(&self, least: u64, likely: u64) -> Result<()> {
        // Some file systems report no size at all.
        let Some(disk) = rustix::fs::statvfs(&self.0).ok().filter(|disk| disk.f_blocks > 0) else { return Ok(()) };
        let blocks = if disk.f_bavail == 0 { disk.f_bfree } else { disk.f_bavail };
        let free = blocks.saturating_mul(disk.f_frsize);
        let facts =
            format!("{} has {} free, and the results need about {}", self.0.display(), bytes(free), bytes(likely));
        let advice = "Free some space, choose another --out, or set output.fields = false";
        if free < least {
            return Err(Error::other(format!("the disk is too full: {facts}. {advice}")));
        } else if free < likely {
            tracing::warn!("the disk may fill up: {facts}. {advice}");
        }
        Ok(())
    }

    /// Removes the temporary files of a run that was killed.
    pub fn remove_temporaries(&self) -> Result<()> {
        [".", PIECES, STEPS].into_iter().try_for_each(|folder| self.prune(folder, files::is_temporary))
    }

    /// Removes the files in a subfolder whose names pass `is_stale`.
    pub fn prune(&self, subfolder: &str, is_stale: impl Fn(&str) -> bool) -> Result<()> {
        let mut stale = entries(&self.join(subfolder)).filter(|(name, _)| is_stale(name));
        stale.try_for_each(|(_, path)| files::remove(&path))
    }

    /// Removes all results but those in `keep`.
    pub fn clear(&self, keep: &[&str]) -> Result<()> {
        RESULTS.iter().filter(|name| !keep.contains(name)).try_for_each(|name| {
            let path = self.join(name);
            match [PIECES, STEPS].contains(name) && path.is_dir() {
                true => fs::remove_dir_all(&path).map_err(|cause| files::cannot("remove", &path, &cause)),
                false => files::remove(&path),
            }
        })
    }

    /// Moves those of `names` that exist into a new subfolder, and gives that.
    pub fn set_aside(&self, names: &[&str]) -> Result<Option<Folder>> {
        if !names.iter().any(|name| self.join(name).exists()) {
            return Ok(None);
        }
        let last = self.numbered(ASIDE).map(|(number, _)| number).max().unwrap_or(0);
        let aside = Folder::create(&self.join(&format!("{ASIDE}{}", last.saturating_add(1))))?;
        self.move_to(&aside, names)?;
        Ok(Some(aside))
    }

    /// Undoes [`Folder::set_aside`].
    pub fn take_back(&self, aside: &Folder) -> Result<()> {
        aside.move_to(self, &RESULTS)?;
        aside.remove_if_empty();
        Ok(())
    }

    /// Removes all that was ever set aside.
    pub fn forget_earlier_runs(&self) -> Result<()> {
        self.forget_numbered(ASIDE, None)
    }

    /// Removes the results in all subfolders whose names are `prefix` and a number other than `spared`.
    pub fn forget_numbered(&self, prefix: &str, spared: Option<usize>) -> Result<()> {
        let mut stale = self.numbered(prefix).filter(|(number, _)| Some(*number) != spared);
        stale.try_for_each(|(_, folder)| folder.clear(&[]).map(|()| folder.remove_if_empty()))
    }

    fn numbered(&self, prefix: &str) -> impl Iterator<Item = (usize, Folder)> {
        entries(&self.0).filter_map(move |(name, path)| Some((name.strip_prefix(prefix)?.parse().ok()?, Folder(path))))
    }

    fn move_to(&self, other: &Folder, names: &[&str]) -> Result<()> {
        names.iter().try_for_each(|name| match fs::rename(self.join(name), other.join(name)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(files::cannot("move", &self.join(name), &cause))
            }
            _ => Ok(()),
        })
    }

    fn remove_if_empty(&self) {
        let _ = fs::remove_dir(&self.0);
    }
}

/// The names and paths in a folder; none if it is missing.
fn entries(folder: &Path) -> impl Iterator<Item = (String, PathBuf)> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()))
}
