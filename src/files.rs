//! Files that are either whole or absent: each is written under a temporary name, then renamed.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use macrohdg_runtime::Actor;

use macrohdg_runtime::clock::blocking;

use crate::rendezvous::barrier;
use crate::{Error, Result};

const TEMPORARY_SUFFIX: &str = ".partial";

/// Replaces `path` in one step. On failure an earlier file survives and no temporary file is left.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    Staged::write(path, write)?.commit()
}

/// Fails if a file could not be written at `path`. It leaves nothing, and does not wait for the disk.
pub fn try_writing(path: &Path) -> Result<()> {
    Staged::placeholder(Draft::new(path, std::process::id().into())).map(drop)
}

/// Makes `folder` and its parents if they are missing.
pub fn create_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).map_err(|cause| cannot("make the folder", folder, &cause))
}

/// Removes a file, if there is one.
pub fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cannot("remove", path, &cause)),
        _ => Ok(()),
    }
}

/// Whether `name` is that of a temporary file, which only a killed process leaves behind.
pub fn is_temporary(name: &str) -> bool {
    name.starts_with('.') && name.ends_with(TEMPORARY_SUFFIX)
}

/// Whether `path` is a file with something in it, of another kind than those that have `marker` near their start.
pub fn is_other_than(path: &Path, marker: &str) -> bool {
    let mut start = Vec::new();
    path.is_file()
        && File::open(path).and_then(|file| file.take(256).read_to_end(&mut start)).is_ok_and(|length| length > 0)
        && !String::from_utf8_lossy(&start).contains(marker)
}

/// Collective. A new tag for drafts, the same on all actors.
pub fn common_tag(actor: &mut Actor) -> Result<u64> {
    let mut latest = [SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as f64];
    actor.max(&mut latest)?;
    Ok(latest[0] as u64)
}

/// Collective. Whether every rank sees what the first actor writes in `folder`.
pub fn is_common(actor: &mut Actor, folder: &Path) -> Result<bool> {
    let draft = Draft::new(&folder.join("mark"), common_tag(actor)?);
    let name = draft.temporary.clone();
    let _mark = (actor.id() == 0).then(|| Staged::placeholder(draft)).transpose()?;
    barrier(actor)?;
    let mut unseen = [f64::from(actor.leads_rank() && !name.exists())];
    actor.max(&mut unseen)?;
    Ok(unseen[0] == 0.0)
}

/// A file under its temporary name.
#[derive(Debug)]
pub struct Draft {
    temporary: PathBuf,
    path: PathBuf,
}

impl Draft {
    /// What is to become `path`. All who write it give the same `tag`. No earlier draft may have had that: a node of
    /// a network file system may remember the name, and open the file that has since been renamed.
    pub fn new(path: &Path, tag: u64) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        Self { temporary: folder_of(path).join(format!(".{name}.{tag}{TEMPORARY_SUFFIX}")), path: path.to_owned() }
    }

    /// Collective within the rank. Each actor writes its `parts` at their offsets, and the first makes sure that the
    /// file system has taken them all. Ranks that write one file must keep to different pages of it.
    pub fn write_together<'a>(
        &self,
        actor: &mut Actor,
        parts: impl IntoIterator<Item = (u64, &'a [u8])>,
    ) -> Result<()> {
        let open = || File::options().write(true).create(true).truncate(false).open(&self.temporary);
        let file = actor.share(|| Ok(self.explain(open())?))?;
        self.explain(parts.into_iter().try_for_each(|(offset, bytes)| file.write_all_at(bytes, offset)))?;
        let last = actor.collect(file)?.into_iter().flatten().find_map(Arc::into_inner);
        self.explain(last.map_or(Ok(()), close))
    }

    /// Gives the file its real name.
    pub fn commit(&self) -> Result<()> {
        self.explain(fs::rename(&self.temporary, &self.path))
    }

    /// Like [`Draft::commit`], and the new name is on the disk too when this returns, so it survives a power cut.
    pub fn commit_durably(&self) -> Result<()> {
        self.commit()?;
        // Some network file systems cannot sync a folder. The file is whole either way.
        let _ = File::open(folder_of(&self.path)).and_then(|folder| blocking(|| folder.sync_all()));
        Ok(())
    }

    fn explain<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| cannot("write", &self.path, &cause))
    }
}

/// A whole file that waits under a temporary name, so that several can replace their forerunners together.
/// It is removed if dropped before [`Staged::commit`].
#[derive(Debug)]
pub struct Staged(Draft);

impl Staged {
    /// Writes what is to become `path`, and makes sure that the file system has taken all of it.
    pub fn write(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<Self> {
        let staged = Self(Draft::new(path, std::process::id().into()));
        staged.0.explain(File::create(&staged.0.temporary).and_then(|file| {
            let mut writer = BufWriter::with_capacity(1 << 16, file);
            write(&mut writer)?;
            close(writer.into_inner()?)
        }))?;
        Ok(staged)
    }

    /// A page of blanks. A network file system sends it on when it is closed.
    fn placeholder(draft: Draft) -> Result<Self> {
        let staged = Self(draft);
        staged.0.explain(File::create(&staged.0.temporary).and_then(|mut file| {
            file.write_all(&[b' '; 4096])?;
            Ok(nix::unistd::close(file)?)
        }))?;
        Ok(staged)
    }

    /// Gives the file its real name.
    pub fn commit(self) -> Result<()> {
        self.0.commit()
    }
}

impl From<Draft> for Staged {
    fn from(whole: Draft) -> Self {
        Self(whole)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        // After a commit there is nothing to remove.
        let _ = fs::remove_file(&self.0.temporary);
    }
}

/// A network file system may report a full quota only at `fsync` or at `close`, whose error dropping a file ignores.
fn close(file: File) -> io::Result<()> {
    match blocking(|| file.sync_data()) {
        // Some file systems have no such call.
        Err(cause) if matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {}
        synced => synced?,
    }
    Ok(nix::unistd::close(file)?)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The error for a failed `action` on `path`, with the way to mend its usual causes.
pub fn cannot(action: &str, path: &Path, cause: &io::Error) -> Error {
    let cause = match cause.kind() {
        ErrorKind::StorageFull => "the disk is full. Free some space, or write somewhere else".into(),
        ErrorKind::QuotaExceeded => "your disk quota is used up. Free some space, or write somewhere else".into(),
        ErrorKind::PermissionDenied => "permission denied. Choose a folder that you may write to".into(),
        ErrorKind::ReadOnlyFilesystem => "the file system is read-only. Choose a folder that you may write to".into(),
        ErrorKind::AlreadyExists | ErrorKind::NotADirectory => "a file is in the way. Choose another path".into(),
        ErrorKind::IsADirectory => "a folder has that name. Choose another path".into(),
        ErrorKind::NotFound => format!("the folder {} does not exist", folder_of(path).display()),
        _ => cause.to_string(),
    };
    Error::other(format!("cannot {action} {}: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_keeps_the_earlier_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result.txt");
        write_atomically(&path, |out| out.write_all(b"earlier")).unwrap();
        let error = write_atomically(&path, |out| {
            out.write_all(b"half")?;
            Err(ErrorKind::StorageFull.into())
        })
        .unwrap_err();
        assert!(error.to_string().contains("result.txt: the disk is full"), "{error}");
        assert_eq!(fs::read(&path).unwrap(), b"earlier");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn a_staged_file_appears_only_on_commit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result.txt");
        let staged = Staged::write(&path, |out| out.write_all(b"new")).unwrap();
        assert!(!path.exists());
        assert!(is_temporary(staged.0.temporary.file_name().unwrap().to_str().unwrap()));
        staged.commit().unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
    }
}
