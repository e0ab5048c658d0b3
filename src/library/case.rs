//! A case as a program builds it.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use macrohdg_runtime::{Actor, Interrupt, Job};

use super::{Audience, Request, Solution, Value, solve};
use crate::Result;
use crate::case;
use crate::expression::{Closure, Expr, Extents};
use crate::mesh::Mesh;
use crate::simulation::{Observer, Phase, Step};

/// A problem with its settings, under the same keys as in a case file.
///
/// Nothing is read or checked until it is solved.
///
/// ```
/// use macrohdg::{Case, Value};
///
/// let solution = Case::new()
///     .set("mesh.box", [4, 4])
///     .set("equation.diffusivity", 1)
///     .set("boundary.0.value", Value::function(|[x, y, _]| x * x - y * y))
///     .solve()?;
/// assert!((solution.value([0.3, 0.1, 0.0]).unwrap() - 0.08).abs() < 1e-6);
/// # Ok::<(), macrohdg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Case {
    file: Option<PathBuf>,
    settings: Vec<(String, Value)>,
    folder: Option<PathBuf>,
}

impl Case {
    /// A case with no keys yet. Its paths are relative to the working directory.
    pub fn new() -> Self {
        Self::default()
    }

    /// The case in a file. Its paths are relative to that file.
    pub fn from_file(path: impl Into<PathBuf>) -> Self {
        Self { file: Some(path.into()), ..Self::default() }
    }

    /// Sets a dotted key, as `--set` does. An entry of a list such as `boundary` goes by its name or its position, and a
    /// new one by the group that it is on or by the next position.
    pub fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.settings.push((key.to_owned(), value.into()));
        self
    }

    /// Also writes the results to a folder, as `macrohdg run` does, but with no checkpoints.
    pub fn write_to(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Solves on the cores of this process. It never starts MPI.
    ///
    /// # Errors
    ///
    /// A mistake in the case, a size beyond the memory, or a solve that does not converge.
    ///
    /// ```
    /// let error = macrohdg::Case::new().set("mesh.box", [2, 2]).set("equation.difusivity", 1).solve().unwrap_err();
    /// assert_eq!(error.kind(), macrohdg::ErrorKind::Input);
    /// assert!(error.to_string().contains("diffusivity"));
    /// ```
    pub fn solve(&self) -> Result<Solution> {
        self.solve_in(&Job::local(), None)
    }

    /// Solves on all ranks of a communicator, each of which must make this call with the same case.
    ///
    /// MPI must have been started with at least `Threading::Serialized`. The solver's messages never meet the
    /// application's.
    ///
    /// # Errors
    ///
    /// As [`solve`](Self::solve). Every rank gets the same error.
    #[cfg(feature = "mpi")]
    pub fn solve_on(&self, communicator: &impl crate::mpi::topology::Communicator) -> Result<Solution> {
        self.solve_in(&Job::from_communicator(communicator)?, None)
    }

    /// Another thread may follow it, and stop it.
    pub(crate) fn solve_in(&self, job: &Job, remote: Option<(&dyn Audience, Interrupt)>) -> Result<Solution> {
        let (folder, extents, (follower, interrupt)) = (self.folder.clone(), Arc::default(), remote.unzip());
        let request = |case| Request { case, folder, checkpoints: false, resume: false, keeps_fields: true, interrupt };
        solve(job, || self.parse(&extents).map(request), |_| Closures(&extents, follower))
    }

    fn parse(&self, extents: &Arc<OnceLock<Extents>>) -> Result<case::Case> {
        let mut closures = Vec::new();
        let mut name = |function: &_, uses_time| {
            let name = format!("closure_{}", closures.len());
            closures.push((
                name.clone(),
                Expr::external(Arc::new(Closure::new(Arc::clone(function), uses_time, Arc::clone(extents))), 0),
            ));
            name
        };
        let overrides: Vec<_> =
            self.settings.iter().map(|(key, value)| format!("{key}={}", value.to_toml(&mut name))).collect();
        case::Case::of_program(self.file.as_deref(), &overrides, &closures)
    }
}

/// Tells a case's closures the size of the problem, which sets the steps of their differences. It passes progress on.
struct Closures<'a>(&'a OnceLock<Extents>, Option<&'a dyn Audience>);

impl Observer for Closures<'_> {
    fn phase(&self, phase: Phase) {
        self.1.inspect(|follower| follower.phase(phase));
    }

    fn iteration(&self, number: usize, residual: f64) {
        self.1.inspect(|follower| follower.iteration(number, residual));
    }

    fn step(&self, step: &Step) {
        self.1.inspect(|follower| follower.step(step));
    }
}

impl Audience for Closures<'_> {
    fn begin(&self, actor: &Actor, case: &case::Case, mesh: &Mesh) {
        self.1.inspect(|follower| follower.begin(actor, case, mesh));
        let duration = case.time.as_ref().map_or(1.0, |time| time.end);
        self.0.get_or_init(|| Extents { length: mesh.length_scale(), duration });
    }
}
