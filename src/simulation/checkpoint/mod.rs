//! The state from which a transient run goes on, on any layout.
//!
//! A checkpoint holds u *before* its last step, which a resumed run takes again. So a step that was cut short to land
//! on the end leaves no mark on a run to a later end, and a finished run can be resumed for its report.

mod checksum;
mod file;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use macrohdg_runtime::Actor;
use serde::{Deserialize, Serialize};

use self::file::{Cells, DAMAGED, Stored, refusal};
use super::control::Memory;
use super::observer::Step;
use crate::case::{Case, MeshSource, Problem};
use crate::planning::Domain;
use crate::{Result, files, warnings};

#[derive(Serialize, Deserialize)]
struct Header {
    /// All that decides the solution, by key.
    case: BTreeMap<String, String>,
    mesh: u32,
    history: Vec<Step>,
    #[serde(default)]
    memory: Memory,
    #[serde(default)]
    warnings: Vec<String>,
}

/// The checkpoint of one run, as one actor sees it.
pub struct Checkpoint<'a> {
    pub path: &'a Path,
    problem: &'a Problem,
    case: Arc<BTreeMap<String, String>>,
    mesh: u32,
    cells: Cells,
}

impl<'a> Checkpoint<'a> {
    /// Collective. The file is not touched yet.
    pub fn new(actor: &mut Actor, path: &'a Path, domain: &Domain<'a>) -> Result<Self> {
        let (problem, mesh, lattice) = (domain.problem, &domain.mesh, &domain.element.cell.lattice);
        // The nodes of a cell go in the order of their lattice points, which no choice of numbering changes.
        let mut order: Vec<_> = (0..lattice.len()).collect();
        order.sort_unstable_by_key(|&node| lattice[node]);
        let numbers = domain.cells.iter().map(|&cell| mesh.number(cell)).collect();
        let cells = Cells { numbers, total: mesh.total_cells(), order };
        let fingerprint = mesh.fingerprint(actor)?;
        Ok(Self { path, problem, case: identity(actor, &problem.case)?, mesh: fingerprint, cells })
    }

    /// Collective. `history` ends with the step that was taken from `u` and `memory`.
    pub fn write(&self, actor: &mut Actor, history: &[Step], memory: Memory, u: &[f64]) -> Result<()> {
        let header = (actor.id() == 0).then(|| {
            let (case, mut warnings) = ((*self.case).clone(), warnings::so_far());
            warnings.sort();
            warnings.dedup();
            let header = Header { case, mesh: self.mesh, history: history.to_vec(), memory, warnings };
            serde_json::to_vec(&header).expect("the header is plain data")
        });
        file::write(actor, self.path, &header.unwrap_or_default(), &self.cells, u)
    }

    /// Collective. If there is a checkpoint, sets `u` and gives the history. That of another case is an error.
    pub fn read(&self, actor: &mut Actor, u: &mut [f64]) -> Result<Option<(Vec<Step>, Memory)>> {
        let Some(stored) = Stored::open(actor, self.path)? else { return Ok(None) };
        let past = actor.share(|| {
            let header: Header = serde_json::from_slice(&stored.header()?).map_err(|_| refusal(self.path, DAMAGED))?;
            self.check(&header, &stored).map_err(|why| refusal(self.path, why))?;
            Ok(header)
        })?;
        stored.restore(actor, &self.cells, u)?;
        if actor.id() == 0 {
            warnings::recall(&past.warnings);
        }
        Ok(Some((past.history.clone(), past.memory)))
    }

    fn check(&self, header: &Header, stored: &Stored) -> std::result::Result<(), String> {
        let (Header { case: then, mesh, history, .. }, now) = (header, &*self.case);
        if history.len() < 2 || history.iter().enumerate().any(|(k, step)| step.number != k) {
            return Err(DAMAGED.into());
        }
        // The first release had SUPG by default with post-processing too.
        let case = &self.problem.case;
        let is_exempt = |key: &str| key == "discretization.supg" && case.output.postprocess && !case.states(key);
        if let Some(key) = now.keys().chain(then.keys()).find(|key| then.get(*key) != now.get(*key) && !is_exempt(key))
        {
            let [then, now] = [then, now].map(|case| case.get(key).map_or("not set", String::as_str));
            return Err(format!("it belongs to another case, in which {key} is {then}; here it is {now}"));
        }
        if *mesh != self.mesh || !stored.fits(&self.cells) {
            return Err("it belongs to another case, with another mesh".into());
        }
        let counts = (self.problem.probes.len(), self.problem.case.boundaries.len());
        if history.iter().any(|step| (step.probes.len(), step.fluxes.len()) != counts) {
            return Err("it belongs to another case: its history has other output.probes".into());
        }
        match (&history[..], &case.time) {
            ([.., before, step], Some(time)) if time.end - before.time <= 1e-9 * (step.time - before.time) => {
                Err(format!("it is at t = {}, beyond time.end", step.time))
            }
            _ => Ok(()),
        }
    }
}

/// Collective. The case's identity, with the contents of its mesh file.
fn identity(actor: &mut Actor, case: &Case) -> Result<Arc<BTreeMap<String, String>>> {
    let mut contents = None;
    if let MeshSource::File(path) = &case.mesh.source {
        let explain = |cause| files::cannot("read", path, &cause);
        let (file, length) = &*actor.share(|| Ok(file::open(path).map_err(explain)?))?;
        let sum = checksum::of_file(actor, file, *length, explain)?;
        contents = Some(("mesh.file".to_owned(), format!("a file with checksum {sum:08x}")));
    }
    Ok(actor.share(|| Ok(case.identity().into_iter().chain(contents).collect()))?)
}
