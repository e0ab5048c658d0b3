//! The product with the trace matrix, in its three forms.

mod assembled;
mod condensed;
mod four_steps;

use macrohdg_runtime::{Actor, Failure};

pub(super) use self::assembled::Assembled;
use self::condensed::Condensed;
use self::four_steps::four_steps;
use super::local::Panels;
use super::system::System;
use crate::algebra::Table;

/// How the trace matrix is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperatorForm {
    /// As B, the LU of A, C and D: the paper's four steps.
    Factored,
    /// As a dense D − C A⁻¹ B for each group.
    Condensed,
    /// In block rows.
    Assembled,
}

/// A form, with its workspace.
pub enum Operator {
    Factored(Box<Panels>),
    Condensed(Condensed),
    Assembled(Assembled),
}

impl Operator {
    /// Complete once each group's condensed matrix has been added, and it is finished.
    pub fn new(system: &System, form: OperatorForm) -> Self {
        match form {
            OperatorForm::Factored => Self::Factored(Box::default()),
            OperatorForm::Condensed => Self::Condensed(Condensed::default()),
            OperatorForm::Assembled => Self::Assembled(Assembled::new(system)),
        }
    }

    pub fn add(&mut self, system: &System, group: usize, matrix: &Table) {
        match self {
            Self::Factored(_) => {}
            Self::Condensed(condensed) => condensed.push(system, matrix),
            Self::Assembled(assembled) => assembled.add(system, group, matrix),
        }
    }

    /// Collective.
    pub fn finish(&mut self, actor: &mut Actor, system: &System) -> Result<(), Failure> {
        if let Self::Condensed(condensed) = self { condensed.finish(actor, system) } else { Ok(()) }
    }

    /// Collective. w = S x. Gives the seconds that count as local: those of step 2, or of its stand-in.
    pub fn apply(&mut self, actor: &mut Actor, system: &System, x: &[f64], w: &mut [f64]) -> Result<f64, Failure> {
        w.fill(0.0);
        match self {
            Self::Factored(panels) => four_steps(actor, system, x, w, panels),
            Self::Condensed(condensed) => condensed.add_product(actor, system, x, w),
            Self::Assembled(assembled) => assembled.add_product(actor, system, x, w).map(|()| 0.0),
        }
    }
}
