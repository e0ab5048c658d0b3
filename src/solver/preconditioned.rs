//! The operator that GMRES sees: W S M⁻¹ W⁻¹, for the trace matrix S and a preconditioner M.
//!
//! W divides each face's equations by the size of their diagonal, so residuals have the units of the unknowns whatever
//! the coefficients are. A preconditioner that acts on the left gives W S instead, with M⁻¹ in the place of that division.

use std::f64::consts::FRAC_1_SQRT_2;

use macrohdg_runtime::{Actor, Failure, clock};
use tracing::trace_span;

use super::fault::{Fault, Result};
use super::operator::{Operator, OperatorForm};
use super::preconditioner::{FaceMatrices, Kind, Preconditioner, Setup};
use super::system::{Data, Recovered, System};
use crate::algebra::{Precision, Table, dispatch};

/// How a trace system is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Method {
    pub preconditioner: &'static Kind,
    pub operator: OperatorForm,
    /// Whether iterations take their products from the preconditioner, which must [have them](Kind::keeps_matrix).
    pub fused: bool,
    /// Of the preconditioner's copy of the matrix.
    pub precision: Precision,
    pub restart: usize,
}

/// What the products and the preconditioner have cost, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub products: usize,
    pub in_products: f64,
    /// The part of that in step 2, or in the dense product that stands for it.
    pub local: f64,
    /// Waiting in products, in the preconditioner outside its coarse level, and on that level.
    pub waits: [f64; 3],
}

pub struct Preconditioned {
    operator: Operator,
    preconditioner: Box<dyn Preconditioner>,
    method: Method,
    /// W for each free face. Two actors hold a shared face, so each counts half of its square.
    scales: Vec<f64>,
    unscaled: Vec<f64>,
    /// M⁻¹ W⁻¹ of the last vector.
    pub(super) direction: Vec<f64>,
    pub tally: Tally,
}

impl Preconditioned {
    /// Collective. Each group's matrix is condensed at most once, and all that needs it takes its part.
    pub fn new(actor: &mut Actor, system: &System, method: Method, face_matrices: FaceMatrices) -> Result<Self> {
        let (space, kind) = (&*system.space, method.preconditioner);
        let (mut operator, mut diagonals) = (Operator::new(system, method.operator), vec![0.0; space.free]);
        let mut keep = |group: usize, matrix: &Table| {
            add_diagonals(system, group, matrix, &mut diagonals);
            operator.add(system, group, matrix);
        };
        let mut setup = Setup::new(system, method.precision, face_matrices, &mut keep);
        let preconditioner = (kind.build)(actor, &mut setup)?;
        if !setup.has_condensed() && (method.operator != OperatorForm::Factored || !kind.is_on_the_left) {
            setup.condense(actor, |_, _| Ok(()))?;
        }
        operator.finish(actor, system)?;

        space.halo.sum(actor, 1, &mut diagonals)?;
        let scale = |(face, diagonal): (usize, f64)| {
            let share = if space.halo.is_shared(face) { FRAC_1_SQRT_2 } else { 1.0 };
            let scale = if kind.is_on_the_left { share } else { share / diagonal };
            if scale.is_finite() { Ok(scale) } else { Err(Fault::SingularFace(face)) }
        };
        let scales = diagonals.into_iter().enumerate().map(scale).collect::<Result<_>>()?;
        let [unscaled, direction] = [(); 2].map(|()| vec![0.0; space.unknowns()]);
        Ok(Self { operator, preconditioner, method, scales, unscaled, direction, tally: Tally::default() })
    }

    /// Collective. One iteration's work: w = W S M⁻¹ W⁻¹ v.
    pub fn apply(&mut self, actor: &mut Actor, system: &System, v: &[f64], w: &mut [f64]) -> Result<(), Failure> {
        self.precondition(actor, system, v)?;
        let Self { operator, preconditioner, method, unscaled, direction, tally, .. } = self;
        timed(actor, tally, |actor| match method.fused {
            true => preconditioner.product(actor, &system.space, unscaled, direction, w).map(|()| 0.0),
            false => operator.apply(actor, system, direction, w),
        })?;
        self.weigh(actor, system, w)
    }

    /// Collective. r = W (b − S x), with the operator itself and never the preconditioner's copy. In the factored form
    /// that takes the same steps as a `recovery`, so it does that too, and says so.
    pub(super) fn residual(
        &mut self,
        actor: &mut Actor,
        system: &System,
        [b, trace]: [&[f64]; 2],
        recovery: Option<&mut (Data, Recovered)>,
        r: &mut [f64],
    ) -> Result<bool, Failure> {
        let recovery = recovery.filter(|_| self.method.operator == OperatorForm::Factored);
        let recovers = recovery.is_some();
        timed(actor, &mut self.tally, |actor| {
            if let Some((data, recovered)) = recovery {
                return system.residual(actor, data, (trace, false), Some(recovered), r).map(|()| 0.0);
            }
            let local_seconds = self.operator.apply(actor, system, &trace[..b.len()], r)?;
            r.iter_mut().zip(b).for_each(|(r, b)| *r = b - *r);
            Ok(local_seconds)
        })?;
        self.weigh(actor, system, r).map(|()| recovers)
    }

    /// Collective. Applies W.
    pub(super) fn weigh(&mut self, actor: &mut Actor, system: &System, vector: &mut [f64]) -> Result<(), Failure> {
        if self.method.preconditioner.is_on_the_left {
            self.unscaled.copy_from_slice(vector);
            self.preconditioner.apply(actor, &system.space, &self.unscaled, vector)?;
        }
        dispatch!(|_simd| for (values, scale) in vector.chunks_exact_mut(system.space.face_size()).zip(&self.scales) {
            values.iter_mut().for_each(|value| *value *= scale);
        });
        Ok(())
    }

    /// Collective. Sets `direction` from a vector.
    pub(super) fn precondition(&mut self, actor: &mut Actor, system: &System, vector: &[f64]) -> Result<(), Failure> {
        let _span = trace_span!("preconditioner").entered();
        let (Self { preconditioner, method, unscaled, direction, scales, tally, .. }, size) =
            (self, system.space.face_size());
        let faces = unscaled.chunks_exact_mut(size).zip(vector.chunks_exact(size));
        dispatch!(|_simd| for ((unscaled, values), factor) in faces.zip(scales.iter().map(|scale| scale.recip())) {
            unscaled.iter_mut().zip(values).for_each(|(unscaled, value)| *unscaled = factor * value);
        });
        if method.preconditioner.is_on_the_left {
            std::mem::swap(unscaled, direction);
            return Ok(());
        }
        let before = actor.wait_seconds();
        preconditioner.apply(actor, &system.space, unscaled, direction)?;
        let on_coarse = preconditioner.take_coarse_wait();
        tally.waits[1] += actor.wait_seconds() - before - on_coarse;
        tally.waits[2] += on_coarse;
        Ok(())
    }
}

/// `product` gives its local seconds.
fn timed(
    actor: &mut Actor,
    tally: &mut Tally,
    product: impl FnOnce(&mut Actor) -> Result<f64, Failure>,
) -> Result<(), Failure> {
    let (started, waited) = (clock::now(), actor.wait_seconds());
    tally.local += trace_span!("product").in_scope(|| product(actor))?;
    tally.products += 1;
    tally.in_products += started.elapsed().as_secs_f64();
    tally.waits[0] += actor.wait_seconds() - waited;
    Ok(())
}

/// Adds the mean size of a group's diagonal entries on each side to the faces there.
///
/// A side whose diagonal is far smaller than another's has that much less effect on the element, so it is weighted
/// less. But the flux through it must stay accurate too, so only by a bounded factor.
fn add_diagonals(system: &System, group: usize, matrix: &Table, sums: &mut [f64]) {
    const LARGEST_FACTOR: f64 = 100.0;
    let (size, sides) = (system.space.face_size(), 0..matrix.rows() / system.space.face_size());
    let mean = |side: usize| (side * size..(side + 1) * size).map(|i| matrix[(i, i)].abs()).sum::<f64>() / size as f64;
    let largest = sides.clone().map(mean).fold(0.0, f64::max);
    for side in sides {
        let diagonal = largest.min(LARGEST_FACTOR * mean(side));
        let faces = system.groups[group].elements.clone().map(|element| system.sides(element)[side].face as usize);
        faces.filter(|&face| face < system.space.free).for_each(|face| sums[face] += diagonal);
    }
}
