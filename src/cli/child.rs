//! A process that another command starts, and that ends when a signal stops that command.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use macrohdg_runtime::{Job, Options, Placement};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};

use crate::{Error, Result};

/// The words that start this command.
pub static PROGRAM: OnceLock<Vec<OsString>> = OnceLock::new();

const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub struct Child {
    process: Mutex<process::Child>,
    /// Its standard error. A pipe would have to be emptied while it runs.
    messages: File,
}

pub struct Ended {
    pub status: ExitStatus,
    pub messages: String,
}

impl Child {
    pub fn start(mut command: Command) -> Result<Self> {
        let messages = tempfile::tempfile().map_err(cannot_watch)?;
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(messages.try_clone().map_err(cannot_watch)?);
        let process = command.spawn().map_err(|cause| {
            let program = command.get_program().display();
            Error::other(format!("cannot start {program}: {cause}; --launcher names the program that starts ranks"))
        })?;
        Ok(Self { process: Mutex::new(process), messages })
    }

    /// An actor does the waiting, since a job turns signals into its actors' failure.
    pub fn wait(mut self, job: &Job) -> Result<Ended> {
        let mut options = Options::with_threads(1);
        options.placement = Placement::None;
        let statuses = job.run(&options, |actor| {
            loop {
                actor.progress()?;
                match self.process.lock().try_wait().map_err(cannot_watch)? {
                    Some(status) => return Ok(status),
                    None => thread::sleep(POLL_INTERVAL),
                }
            }
        })?;
        let mut bytes = Vec::new();
        self.messages.rewind().and_then(|()| self.messages.read_to_end(&mut bytes)).map_err(cannot_watch)?;
        Ok(Ended { status: statuses[0], messages: String::from_utf8_lossy(&bytes).trim_end().to_owned() })
    }
}

impl Drop for Child {
    /// SIGTERM and not SIGKILL, so that a launcher takes its ranks with it.
    fn drop(&mut self) {
        let process = self.process.get_mut();
        if matches!(process.try_wait(), Ok(None)) && kill_process(Pid::from_child(process), Signal::TERM).is_ok() {
            let _ = process.wait();
        }
    }
}

fn cannot_watch(cause: io::Error) -> Error {
    Error::other(format!("cannot follow a run through a temporary file: {cause}. Set TMPDIR to a writable folder"))
}
