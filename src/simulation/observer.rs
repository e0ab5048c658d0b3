//! How a run tells of its progress and hands over results on the way, without knowing who listens.

use std::sync::Arc;

use macrohdg_runtime::Actor;
use serde::{Deserialize, Serialize};

use super::fields::Fields;
use super::report::Level;
use crate::Result;

/// What a run is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Project,
    Setup,
    Solve,
    Recover,
}

/// The state after one time step; number 0 is the initial state, whose fluxes are not known and given as zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub number: usize,
    pub time: f64,
    /// Over all stages.
    pub iterations: usize,
    /// Of the first variable, and of the others.
    #[serde(flatten)]
    pub first: Readings,
    #[serde(default)]
    pub others: Vec<Readings>,
    /// Whether [`Observer::snapshot`] is given this step's fields.
    pub snapshot: bool,
}

/// What a step keeps of one variable.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Readings {
    pub integral: f64,
    pub probes: Vec<f64>,
    /// One for each boundary entry, and then one for each interface.
    pub fluxes: Vec<f64>,
    /// The least and the greatest u. A checkpoint of the first release has none.
    #[serde(default)]
    pub range: Option<[f64; 2]>,
}

impl Step {
    pub fn variables(&self) -> impl Iterator<Item = &Readings> {
        [&self.first].into_iter().chain(&self.others)
    }

    pub fn of(&self, variable: usize) -> &Readings {
        variable.checked_sub(1).map_or(&self.first, |other| &self.others[other])
    }
}

/// Listens to a run. All but `snapshot` are called on the job's first actor alone.
pub trait Observer: Sync {
    fn phase(&self, _phase: Phase) {}

    /// After each GMRES iteration, with the relative residual.
    fn iteration(&self, _number: usize, _residual: f64) {}

    /// After each solve of an adaptive run, counted from 0.
    fn level(&self, _number: usize, _level: &Level) {}

    fn step(&self, _step: &Step) {}

    /// Collective. At the output steps of a transient run, the last one included. `history` holds every
    /// step since time zero, those before a resume too, and ends with this one. `fields` is `None` if the case wants none,
    /// or if a signal stops the run between output steps. All ranks have written theirs before the step's checkpoint is.
    fn snapshot(&self, _actor: &mut Actor, _fields: Option<&Arc<Fields>>, _history: &[Step]) -> Result<()> {
        Ok(())
    }
}

/// Listens to nothing.
pub struct Silent;

impl Observer for Silent {}
