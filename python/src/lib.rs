//! The native half of the Python package. Arrays cross as bytes, so that it needs no NumPy to build.

mod values;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use macrohdg::ErrorKind;
use macrohdg::host::{self, Remote};
use parking_lot::Mutex;
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

import_exception!(macrohdg.errors, Error);
import_exception!(macrohdg.errors, InputError);
import_exception!(macrohdg.errors, NotConverged);

/// How often a solve looks for Ctrl-C and shows its progress.
const POLL: Duration = Duration::from_millis(50);

/// What Python and one running solve share.
#[derive(Default)]
struct Link {
    remote: Remote,
    /// The first exception on Python's side, which is raised in place of the error that it causes.
    exception: Mutex<Option<PyErr>>,
}

impl Link {
    fn fail(&self, exception: PyErr) {
        // One that is not kept is dropped after the lock, since that may run Python code.
        let _later = {
            let mut first = self.exception.lock();
            if first.is_some() { Some(exception) } else { first.replace(exception) }
        };
        self.remote.interrupt();
    }

    /// Does some work on another thread, without the GIL. This one stays free for signals.
    fn watch<T: Send>(
        &self,
        py: Python,
        show: Option<&Py<PyAny>>,
        work: impl FnOnce() -> macrohdg::Result<T> + Send,
    ) -> PyResult<T> {
        let outcome = py.detach(|| {
            std::thread::scope(|scope| {
                let (sender, receiver) = channel::<()>();
                let worker = scope.spawn(move || (work(), drop(sender)).0);
                while receiver.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                    let status = self.remote.status();
                    let attend = |py: Python| {
                        py.check_signals()?;
                        show.map_or(Ok(()), |show| show.call1(py, (status,)).map(drop))
                    };
                    Python::attach(attend).unwrap_or_else(|exception| self.fail(exception));
                }
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        });
        let exception = self.exception.lock().take();
        exception.map_or_else(|| outcome.map_err(exception_for), Err)
    }
}

fn exception_for(error: macrohdg::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Input => InputError::new_err(error.to_string()),
        ErrorKind::NotConverged => NotConverged::new_err(error.to_string()),
        _ => Error::new_err(error.to_string()),
    }
}

#[pyclass(frozen)]
struct Solution(macrohdg::Solution);

#[pymethods]
impl Solution {
    fn report(&self) -> PyResult<String> {
        serde_json::to_string(self.0.report()).map_err(|cause| Error::new_err(cause.to_string()))
    }

    fn summary(&self) -> String {
        host::summary(&self.0)
    }

    /// For three coordinates a point: its value, or the three components of its flux.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        points: &[u8],
        variable: Option<&str>,
        is_flux: bool,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let unknown = |name| InputError::new_err(format!("the case has no variable `{name}`"));
        let named = variable.map(|name| self.0.variable(name).ok_or_else(|| unknown(name))).transpose()?;
        let values = py.detach(|| {
            let (points, mut values) = (bytemuck::pod_collect_to_vec::<u8, [f64; 3]>(points), Vec::new());
            for point in points {
                if is_flux {
                    let flux = named.map_or_else(|| self.0.diffusive_flux(point), |named| named.diffusive_flux(point));
                    values.extend(flux.unwrap_or([f64::NAN; 3]));
                } else {
                    values.push(
                        named.map_or_else(|| self.0.value(point), |named| named.value(point)).unwrap_or(f64::NAN),
                    );
                }
            }
            values
        });
        Ok(PyByteArray::new(py, bytemuck::cast_slice(&values)))
    }

    fn write(&self, py: Python, folder: PathBuf) -> PyResult<()> {
        let link = Link::default();
        link.watch(py, None, || host::write(&self.0, &folder, &link.remote))
    }
}

#[pyfunction]
fn solve(
    py: Python,
    file: Option<PathBuf>,
    settings: Vec<(String, Bound<PyAny>)>,
    out: Option<PathBuf>,
    show: Option<Py<PyAny>>,
) -> PyResult<Solution> {
    let (link, mut case) =
        (Arc::new(Link::default()), file.map_or_else(macrohdg::Case::new, macrohdg::Case::from_file));
    for (key, value) in settings {
        case = case.set(&key, values::convert(&value, &link)?);
    }
    let case = out.into_iter().fold(case, macrohdg::Case::write_to);
    link.watch(py, show.as_ref(), || host::solve(&case, &link.remote)).map(Solution)
}

/// Runs the `macrohdg` command. `program` is how it starts itself again.
#[pyfunction]
fn command_line(py: Python, arguments: Vec<OsString>, program: Vec<OsString>) -> u8 {
    py.detach(|| macrohdg::command_line_of(arguments, program))
}

/// Leaves MPI, if a solve has started it.
#[pyfunction]
fn finish(py: Python) {
    py.detach(host::finish);
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Solution>()?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(command_line, module)?)?;
    module.add_function(wrap_pyfunction!(finish, module)?)
}
