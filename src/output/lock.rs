//! Keeps two runs from writing to one folder.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::{Error, Result};

const NAME: &str = ".lock";
/// The ranks of a job that was just killed may take this long to go.
const PATIENCE: Duration = Duration::from_secs(5);

/// A locked file that is open for writing. NFS and Lustre share no other lock among nodes, such as one on a folder.
pub struct Lock {
    path: PathBuf,
    file: File,
}

impl Lock {
    /// `None` where the file system has no locks, or the folder cannot be written.
    pub fn take(folder: &Path) -> Result<Option<Self>> {
        let (path, started) = (folder.join(NAME), Instant::now());
        while started.elapsed() < PATIENCE {
            let Ok(file) = File::options().append(true).create(true).open(&path) else { return Ok(None) };
            match file.try_lock() {
                // The last holder may have removed the file since it was opened.
                Ok(()) if is_at(&file, &path) => return Ok(Some(Self { path, file })),
                Ok(()) | Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
                Err(TryLockError::Error(_)) => {
                    let _ = fs::remove_file(&path);
                    return Ok(None);
                }
            }
        }
        Err(Error::other(format!("another run is writing to {}. Give this one its own --out", folder.display())))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if is_at(&self.file, &self.path) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    let [open, named] = [file.metadata(), fs::metadata(path)].map(|found| found.ok().map(|found| found.ino()));
    open == named
}
