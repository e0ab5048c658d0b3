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
use super::discrete::Discrete;
use super::observer::Step;
use crate::case::{Case, MeshSource, Model};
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
    model: &'a Model,
    case: Arc<BTreeMap<String, String>>,
    mesh: u32,
    /// In the order of the mesh, each with one variable after another.
    cells: Cells,
    /// For each variable, the place that it has each cell at.
    places: Vec<Vec<u32>>,
}

impl<'a> Checkpoint<'a> {
    /// Collective. The file is not touched yet.
    pub fn new(actor: &mut Actor, path: &'a Path, model: &'a Model, all: &[Discrete]) -> Result<Self> {
        let (mesh, lattice) = (model.mesh(), &all[0].domain.element.cell.lattice);
        // The nodes of a cell go in the order of their lattice points, which no choice of numbering changes.
        let mut order: Vec<_> = (0..all.len() * lattice.len()).collect();
        order.sort_unstable_by_key(|&k| (k / lattice.len(), lattice[k % lattice.len()]));
        let cells =
            Cells { numbers: mesh.cells().map(|cell| mesh.number(cell)).collect(), total: mesh.total_cells(), order };
        let (fingerprint, places) =
            (mesh.fingerprint(actor)?, all.iter().map(|one| one.domain.places.clone()).collect());
        Ok(Self { path, model, case: identity(actor, &model.case)?, mesh: fingerprint, cells, places })
    }

    /// Collective. `history` ends with the step that was taken from each variable's `u` and `memory`.
    pub fn write<'u>(
        &self,
        actor: &mut Actor,
        history: &[Step],
        memory: Memory,
        u: impl Iterator<Item = &'u [f64]>,
    ) -> Result<()> {
        let (u, size) = (Vec::from_iter(u), self.cells.order.len() / self.places.len());
        let mut joined = Vec::with_capacity(self.cells.numbers.len() * self.cells.order.len());
        for cell in 0..self.cells.numbers.len() {
            u.iter()
                .zip(&self.places)
                .for_each(|(u, places)| joined.extend_from_slice(&u[places[cell] as usize * size..][..size]));
        }
        let header = (actor.id() == 0).then(|| {
            let (case, mut warnings) = ((*self.case).clone(), warnings::so_far());
            warnings.sort();
            warnings.dedup();
            let header = Header { case, mesh: self.mesh, history: history.to_vec(), memory, warnings };
            serde_json::to_vec(&header).expect("the header is plain data")
        });
        file::write(actor, self.path, &header.unwrap_or_default(), &self.cells, &joined)
    }

    /// Collective. If there is a checkpoint, sets each variable's u and gives the history. That of another case is an error.
    pub fn read(&self, actor: &mut Actor, all: &mut [Discrete]) -> Result<Option<(Vec<Step>, Memory)>> {
        let Some(stored) = Stored::open(actor, self.path)? else { return Ok(None) };
        let past = actor.share(|| {
            let header: Header = serde_json::from_slice(&stored.header()?).map_err(|_| refusal(self.path, DAMAGED))?;
            self.check(&header, &stored).map_err(|why| refusal(self.path, why))?;
            Ok(header)
        })?;
        let (mut joined, size) =
            (vec![0.0; self.cells.numbers.len() * self.cells.order.len()], self.cells.order.len() / all.len());
        stored.restore(actor, &self.cells, &mut joined)?;
        for (part, values) in joined.chunks(size).enumerate() {
            let (cell, variable) = (part / all.len(), part % all.len());
            all[variable].solution.u[self.places[variable][cell] as usize * size..][..size].copy_from_slice(values);
        }
        if actor.id() == 0 {
            warnings::recall(&past.warnings);
        }
        Ok(Some((past.history.clone(), past.memory.clone())))
    }

    fn check(&self, header: &Header, stored: &Stored) -> std::result::Result<(), String> {
        let (Header { case: then, mesh, history, .. }, now) = (header, &*self.case);
        if history.len() < 2 || history.iter().enumerate().any(|(k, step)| step.number != k) {
            return Err(DAMAGED.into());
        }
        // The first release had SUPG by default with post-processing too.
        let case = &self.model.case;
        let is_exempt = |key: &str| key == "discretization.supg" && case.output.postprocess && !case.states(key);
        if let Some(key) = now.keys().chain(then.keys()).find(|key| then.get(*key) != now.get(*key) && !is_exempt(key))
        {
            let [then, now] = [then, now].map(|case| case.get(key).map_or("not set", String::as_str));
            return Err(format!("it belongs to another case, in which {key} is {then}; here it is {now}"));
        }
        if *mesh != self.mesh || !stored.fits(&self.cells) {
            return Err("it belongs to another case, with another mesh".into());
        }
        let counts = || case.variables.iter().map(|physics| (self.model.probes.len(), physics.entries().count()));
        if history.iter().any(|step| step.variables().map(|own| (own.probes.len(), own.fluxes.len())).ne(counts())) {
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
