//! Runs the binary in a temporary folder, alone or under `mpirun`, and reads what it leaves.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_macrohdg");
pub const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// Only there to turn a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(240);

/// A temporary working directory. [`Folder::solve`] reads `case.toml` in it and writes to `case.out`.
pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with_case(text: &str) -> Self {
        let folder = Self::empty();
        folder.write("case.toml", text);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"));
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// `macrohdg ARGUMENTS`.
    pub fn run(&self, arguments: &[&str]) -> Finished {
        self.start(command(1).args(arguments)).wait()
    }

    /// `macrohdg run case.toml ARGUMENTS`.
    pub fn solve(&self, arguments: &[&str]) -> Finished {
        self.solve_on(1, arguments)
    }

    /// `mpirun -n RANKS macrohdg run case.toml ARGUMENTS`; one rank runs with no launcher.
    pub fn solve_on(&self, ranks: usize, arguments: &[&str]) -> Finished {
        self.start(command(ranks).args(["run", "case.toml"]).args(arguments)).wait()
    }

    /// Starts any command in this folder.
    pub fn start(&self, command: &mut Command) -> Running {
        // Files, unlike pipes, never fill up and need no thread to drain them.
        let streams = Self::empty();
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(streams.path(name)).unwrap());
        command.current_dir(&self.0).stdin(Stdio::null()).stdout(stdout).stderr(stderr);
        let child = command.spawn().unwrap_or_else(|cause| panic!("{command:?}: {cause}; run tools/setup"));
        Running { child, streams, report: self.path("case.out/report.json") }
    }
}

/// `mpirun` and the options that a test needs. `MPIRUN` names another launcher.
pub fn launcher() -> &'static [String] {
    static WORDS: LazyLock<Vec<String>> = LazyLock::new(|| {
        let program = std::env::var("MPIRUN").unwrap_or("mpirun".into());
        let version = Command::new(&program).arg("--version").output().expect("no mpirun; run tools/setup");
        let is_open_mpi = !String::from_utf8_lossy(&version.stdout).contains("HYDRA");
        let options = "--allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1".split(' ');
        [program].into_iter().chain(options.filter(|_| is_open_mpi).map(String::from)).collect()
    });
    &WORDS
}

/// The binary, under the launcher if there is more than one rank.
pub fn command(ranks: usize) -> Command {
    let mut command = Command::new(if ranks == 1 { BINARY } else { &launcher()[0] });
    if ranks > 1 {
        command.args(&launcher()[1..]).args(["-n", &ranks.to_string(), BINARY]);
    }
    command.env_remove("RUST_LOG");
    command
}

/// The Python of `tools/setup`, which has VTK. `MACROHDG_PYTHON` names another.
pub fn python() -> Command {
    let made_by_setup = Path::new(REPOSITORY).join("target/venv/bin/python");
    Command::new(std::env::var_os("MACROHDG_PYTHON").map_or(made_by_setup, PathBuf::from))
}

/// A started process. It is ended if the test fails first.
pub struct Running {
    child: Child,
    streams: Folder,
    report: PathBuf,
}

impl Running {
    /// Sends a signal, such as `"TERM"`.
    pub fn signal(&self, name: &str) {
        Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.child.id())).status().unwrap();
    }

    #[track_caller]
    pub fn wait(mut self) -> Finished {
        let ended = self.ends_within(TIMEOUT);
        let (stdout, stderr) = (self.streams.read("stdout"), self.streams.read("stderr"));
        assert!(ended, "still running after {TIMEOUT:?}:\n{stderr}");
        let report = fs::read(&self.report).map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap());
        Finished { status: self.child.wait().unwrap().code(), stdout, stderr, report }
    }

    fn ends_within(&mut self, limit: Duration) -> bool {
        let started = Instant::now();
        while self.child.try_wait().unwrap().is_none() {
            if started.elapsed() > limit {
                return false;
            }
            std::thread::sleep(Duration::from_millis(3));
        }
        true
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // A launcher needs the gentler signal to take its ranks with it.
        for (signal, seconds) in [("TERM", 0), ("KILL", 10)] {
            if !self.ends_within(Duration::from_secs(seconds)) {
                self.signal(signal);
            }
        }
    }
}

/// What a process left.
#[derive(Debug)]
pub struct Finished {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    /// `case.out/report.json`, or null.
    pub report: Value,
}

impl Finished {
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Checks the status, and that standard error holds each of `words` and no panic.
    #[track_caller]
    pub fn fails(self, status: i32, words: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert!(!self.stderr.contains("panicked"), "{}", self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in:\n{}", self.stderr);
        }
        self
    }

    /// Checks that the report has one warning for each of `words`, in order, and no other.
    #[track_caller]
    pub fn warns_of(self, words: &[&str]) -> Self {
        let said =
            Vec::from_iter(self.report["warnings"].as_array().unwrap().iter().map(|text| text.as_str().unwrap()));
        assert!(
            said.len() == words.len() && said.iter().zip(words).all(|(text, word)| text.contains(word)),
            "{said:#?}"
        );
        self
    }

    /// A number in the report, by a dotted key such as `probes.0.value`.
    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        let value = self.report.pointer(&format!("/{}", key.replace('.', "/")));
        value.and_then(Value::as_f64).unwrap_or_else(|| panic!("no number {key} in {}", self.report))
    }
}
