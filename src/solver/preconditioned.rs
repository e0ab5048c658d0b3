//! The operator that GMRES sees: W S M⁻¹ W⁻¹, for the trace matrix S and a preconditioner M.
//!
//! W divides each face's equations by the size of its diagonal, so residuals have the units of u whatever the
//! coefficients are. The paper's preconditioner is the exception: it is applied on the left, as W = D⁻¹.

use std::f64::consts::FRAC_1_SQRT_2;
use std::time::Instant;

use macrohdg_runtime::Actor;
use tracing::trace_span;

use super::Panels;
use super::assembled::Assembled;
use super::diagonal::{DiagonalSums, InverseDiagonal, undetermined};
use super::domain::Domain;
use super::product::{Product, ProductTally};
use super::strategy::Strategy;
use super::subdomain::Subdomain;
use super::sweeps::{SweepSums, Sweeps};
use super::system::System;
use crate::Result;
use crate::algebra::{Precision, Table, dispatch};
use crate::case::{OperatorForm, Preconditioner};
use crate::hdg::{Assembler, State};

enum Inverse {
    Face(InverseDiagonal),
    Sweeps(Box<Sweeps>),
    Subdomain(Box<Subdomain>),
}

pub struct Preconditioned {
    product: Product,
    inverse: Inverse,
    fused: bool,
    /// W for each free face. Two actors hold a shared face, so each counts half of its square.
    scales: Vec<f64>,
    unscaled: Vec<f64>,
    /// M⁻¹ W⁻¹ of the last vector.
    pub direction: Vec<f64>,
}

impl Preconditioned {
    /// Collective. Each group's matrix is condensed once, and all that needs it takes its part.
    pub fn new(actor: &mut Actor, domain: &Domain, system: &System, strategy: &Strategy) -> Result<Self> {
        use Preconditioner::{Direct, Face, Multilevel, Schwarz, Sweep};
        let Strategy { preconditioner, operator, precision, fused, .. } = *strategy;
        let mut sweeps = matches!(preconditioner, Sweep | Multilevel)
            .then(|| SweepSums::new(actor, domain, system, precision, preconditioner == Multilevel))
            .transpose()?;
        let mut assembled = (operator == OperatorForm::Assembled || matches!(preconditioner, Schwarz | Direct))
            .then(|| Assembled::new(domain, system));
        let (mut condensed, mut diagonals) = (Vec::new(), vec![0.0; domain.free]);
        if (preconditioner, operator) != (Face, OperatorForm::Factored) {
            let (mut panels, mut matrix) = (Panels::default(), Table::default());
            for (number, group) in system.groups.iter().enumerate() {
                actor.progress()?;
                group.operator.local.condense(&mut panels, &mut matrix);
                add_diagonals(domain, system, number, &matrix, &mut diagonals);
                sweeps.iter_mut().try_for_each(|sweeps| sweeps.add(domain, system, number, &matrix))?;
                assembled.iter_mut().for_each(|assembled| assembled.add(domain, system, group, &matrix));
                if operator == OperatorForm::Condensed {
                    condensed.push(Table::from_matrix(matrix.view().transpose()));
                }
            }
        }

        let inverse = match (sweeps, &mut assembled) {
            (Some(sweeps), _) => Inverse::Sweeps(Box::new(sweeps.finish(actor, domain)?)),
            (_, Some(matrix)) if preconditioner != Face => {
                Inverse::Subdomain(Box::new(Subdomain::new(actor, domain, matrix, preconditioner == Direct)?))
            }
            _ => Inverse::Face(paper_diagonal(actor, domain, system)?),
        };
        let product = match (operator, assembled) {
            (OperatorForm::Assembled, Some(matrix)) => Product::Assembled(matrix),
            (OperatorForm::Condensed, _) => Product::Condensed(condensed, Default::default()),
            _ => Product::Factored(Box::default()),
        };
        domain.halo.sum(actor, 1, &mut diagonals)?;
        let scale = |(face, diagonal): (usize, f64)| {
            let share = if domain.halo.is_shared(face) { FRAC_1_SQRT_2 } else { 1.0 };
            let scale = if preconditioner == Face { share } else { share / diagonal };
            if scale.is_finite() { Ok(scale) } else { Err(undetermined(domain, face)) }
        };
        let scales = diagonals.into_iter().enumerate().map(scale).collect::<Result<_>>()?;
        let [unscaled, direction] = [(); 2].map(|()| vec![0.0; domain.unknowns()]);
        Ok(Self { product, inverse, fused, scales, unscaled, direction })
    }

    /// Applies W.
    pub fn weigh(&mut self, domain: &Domain, vector: &mut [f64]) {
        if let Inverse::Face(diagonal) = &self.inverse {
            self.unscaled.copy_from_slice(vector);
            (0..domain.halo.runs.len()).for_each(|run| diagonal.solve(domain, run, &self.unscaled, vector));
        }
        dispatch!(|_simd| for (values, scale) in vector.chunks_exact_mut(domain.face_size()).zip(&self.scales) {
            values.iter_mut().for_each(|value| *value *= scale);
        });
    }

    /// Collective. Sets `direction` from a vector.
    pub fn precondition(&mut self, actor: &mut Actor, domain: &Domain, vector: &[f64]) -> Result<()> {
        let _span = trace_span!("preconditioner").entered();
        let Self { unscaled, direction, scales, .. } = self;
        let faces = unscaled.chunks_exact_mut(domain.face_size()).zip(vector.chunks_exact(domain.face_size()));
        dispatch!(|_simd| for ((unscaled, values), factor) in faces.zip(scales.iter().map(|scale| scale.recip())) {
            unscaled.iter_mut().zip(values).for_each(|(unscaled, value)| *unscaled = factor * value);
        });
        match &mut self.inverse {
            Inverse::Face(_) => std::mem::swap(unscaled, direction),
            Inverse::Sweeps(sweeps) => sweeps.apply(actor, domain, unscaled, direction)?,
            Inverse::Subdomain(subdomain) => subdomain.apply(actor, unscaled, direction)?,
        }
        Ok(())
    }

    /// Collective. One iteration's work: w = W S M⁻¹ W⁻¹ v.
    pub fn apply(
        &mut self,
        actor: &mut Actor,
        terms @ (domain, _): (&Domain, &System),
        v: &[f64],
        w: &mut [f64],
        tally: &mut ProductTally,
    ) -> Result<()> {
        self.precondition(actor, domain, v)?;
        timed(tally, |local_seconds| match &self.inverse {
            Inverse::Sweeps(sweeps) if self.fused => sweeps.product(actor, domain, &self.unscaled, &self.direction, w),
            _ => self.product.apply(actor, terms, &self.direction, w, local_seconds),
        })?;
        self.weigh(domain, w);
        Ok(())
    }

    /// Collective. r = W (b − S x), with the operator itself and not the sweeps' copy.
    pub fn residual(
        &mut self,
        actor: &mut Actor,
        terms: (&Domain, &System),
        [b, x]: [&[f64]; 2],
        r: &mut [f64],
        tally: &mut ProductTally,
    ) -> Result<()> {
        timed(tally, |local_seconds| self.product.apply(actor, terms, x, r, local_seconds))?;
        r.iter_mut().zip(b).for_each(|(r, b)| *r = b - *r);
        self.weigh(terms.0, r);
        Ok(())
    }
}

fn timed(tally: &mut ProductTally, product: impl FnOnce(&mut f64) -> Result<()>) -> Result<()> {
    let started = Instant::now();
    trace_span!("product").in_scope(|| product(&mut tally.local_seconds))?;
    tally.count += 1;
    tally.seconds += started.elapsed().as_secs_f64();
    Ok(())
}

/// Adds the mean size of a group's diagonal entries on each side to the faces there.
///
/// A side that carries far less than another, as one along a fast flow does, matters that much less to u. It is given
/// some of that relief, and no more, so that the diffusive flux stays accurate too.
fn add_diagonals(domain: &Domain, system: &System, group: usize, matrix: &Table, sums: &mut [f64]) {
    const MOST_RELIEF: f64 = 100.0;
    let (size, sides) = (domain.face_size(), 0..matrix.rows() / domain.face_size());
    let mean = |side: usize| (side * size..(side + 1) * size).map(|i| matrix[(i, i)].abs()).sum::<f64>() / size as f64;
    let largest = sides.clone().map(mean).fold(0.0, f64::max);
    for side in sides {
        let diagonal = largest.min(MOST_RELIEF * mean(side));
        let faces = system.groups[group].members.clone().map(|member| system.ports(member)[side].face as usize);
        faces.filter(|&face| face < domain.free).for_each(|face| sums[face] += diagonal);
    }
}

/// Collective. The inverse of the paper's D.
fn paper_diagonal(actor: &mut Actor, domain: &Domain, system: &System) -> Result<InverseDiagonal> {
    let mut sums = DiagonalSums::new(domain, system, &system.contacts(domain), Precision::Double);
    let (mut assembler, mut matrix) = (Assembler::new(domain.problem, domain.element), Table::default());
    for (number, group) in system.groups.iter().enumerate() {
        actor.progress()?;
        match domain.classes.get(number) {
            Some(class) => assembler.face_matrix(
                domain.cell(class, class.cells.start),
                State::at(system.stage.time),
                system.stage.shift,
                &mut matrix,
            )?,
            None => group.operator.local.condense(&mut Panels::default(), &mut matrix),
        }
        sums.add(domain, number, &matrix)?;
    }
    sums.finish(actor, domain)
}
