//! Whether a step starts from something rough: an initial value that does not fit the boundary, or a jump in the data.

use macrohdg_runtime::Actor;

use super::selection::Centroids;
use super::{Coefficient, Condition, Problem};
use crate::Result;
use crate::expression::{Expr, Interval, Switch, Timeline, Variable};

/// A misfit below this share of the range of u sets off no oscillation that anyone would see.
const LEAST_MISFIT: f64 = 0.01;
/// What changes at a switch by less than this share of its change over a step only kinks.
const LEAST_JUMP: f64 = 1e-6;
/// A ramp is as good as a jump if it ends within this share of the step, and changes this many times more than all around it.
const QUICK_RAMP: (f64, f64) = (0.125, 4.0);
const ROUND_OFF: f64 = 1e-11;

impl Problem {
    /// Collective. Whether the initial value, which has this `range`, is at odds with the conditions of the first `step`.
    pub fn misfits(&self, actor: &mut Actor, range: Interval, step: f64) -> Result<bool> {
        let (mesh, mut most) = (&*self.mesh, [0.0_f64; 2]);
        let mut faces = Vec::from_iter(mesh.faces().filter(|&face| self.entry_of(mesh, face).is_some()));
        let kind = |face: &_| (self.entry_of(mesh, *face).unwrap_or_default(), mesh.cell_label(mesh.own_cell(*face)));
        faces.sort_by_key(kind);
        for faces in faces.chunk_by(|a, b| kind(a) == kind(b)) {
            let misfit = self.misfit(kind(&faces[0]), &self.physics.initial.expr, step);
            let at = |time| Centroids::faces(mesh, faces.iter().copied()).at(time).sample(&misfit);
            for (now, later) in at(1e-12 * step)?.into_iter().zip(at(step)?) {
                most = [most[0].max(now.abs()), most[1].max((later - now).abs())];
            }
        }
        actor.max(&mut most)?;
        Ok(most[0] > LEAST_MISFIT * (range.width() + most[1]) + ROUND_OFF * range.magnitude())
    }

    /// By about how much a condition moves the `initial` value at once, or within a `step` if it gives a flux.
    fn misfit(&self, (entry, material): (usize, usize), initial: &Expr, step: f64) -> Expr {
        let (boundary, material, axes) =
            (self.physics.entry(entry), &self.materials[material], 0..self.mesh.dimension());
        let (u, normal) = (initial.substitute(|variable| (variable == Variable::T).then(|| 0.0.into())), |i| {
            Expr::variable(Variable::normal(i))
        });
        let across = |vector: &dyn Fn(usize) -> Expr| axes.clone().map(|i| normal(i) * vector(i)).sum::<Expr>();
        let conducted = |vector: &dyn Fn(usize) -> Expr| {
            across(&|i| axes.clone().map(|j| material.diffusivity.entry(i, j) * vector(j)).sum())
        };
        let (a_n, flux) =
            (across(&|i| material.velocity[i].expr.clone()), -conducted(&|j| u.derivative(Variable::axis(j))));
        let (missing, h) = match &boundary.condition {
            Condition::Value(value) => return &value.expr - u,
            _ if entry >= self.physics.boundaries.len() => return 0.0.into(),
            Condition::Supply(_) | Condition::Contact(_) => unreachable!("no boundary face of a problem has it"),
            Condition::TotalFlux(given) => (&given.expr - flux - &a_n * &u, 0.0.into()),
            Condition::DiffusiveFlux(given) => (&given.expr - flux, 0.0.into()),
            Condition::Transfer { coefficient, ambient } => {
                (&coefficient.expr * (&u - &ambient.expr) - flux, coefficient.expr.clone())
            }
        };
        let brought =
            boundary.inflow.as_ref().map_or(0.0.into(), |inflow| (&a_n - a_n.abs()) * 0.5 * (&inflow.expr - &u));
        (missing + brought) / (h + a_n.abs() + (conducted(&normal) * &material.capacity.expr / step).sqrt())
    }

    /// Collective. Whether any coefficient jumps at a switch, as against the `step` around it.
    pub fn jumps(&self, actor: &mut Actor, Switch { before, after, .. }: Switch, step: f64) -> Result<bool> {
        let ([early, ramp], late) =
            ([0.5, QUICK_RAMP.0].map(|share| (before - share * step).max(0.0)), after + step / 2.0);
        Ok(self.leaps(actor, [before - step.min(before) / 2.0, before, after, late], LEAST_JUMP)?
            || self.leaps(actor, [early, ramp, after, late], QUICK_RAMP.1)?)
    }

    /// Collective. Whether any coefficient changes between the middle two times by this `factor` of what it does outside them.
    fn leaps(&self, actor: &mut Actor, times: [f64; 4], factor: f64) -> Result<bool> {
        let (mesh, mut sizes, is_jump) = (&*self.mesh, Vec::new(), |[jump, change]: [f64; 2]| jump > factor * change);
        let mut measure = |coefficient: &Coefficient, points: &dyn Fn(f64, &Expr) -> Result<Vec<f64>>| -> Result<()> {
            let mut timeline = Timeline::new([&coefficient.expr]);
            let parts = times.map(|time| timeline.at(time));
            if (0..parts[0].len()).any(|k| is_jump(changes(&parts, k))) {
                // A series may have let go of those times.
                if coefficient.expr.uses_data() {
                    sizes.push([0.0; 2]);
                    return Ok(());
                }
                let samples = times.iter().map(|&time| points(time, &coefficient.expr)).collect::<Result<Vec<_>>>()?;
                let each = (0..samples[0].len()).map(|k| changes(&samples, k));
                sizes.push(each.fold([0.0_f64; 2], |[jump, change], own| [jump.max(own[0]), change.max(own[1])]));
            }
            Ok(())
        };
        for (label, material) in self.materials.iter().enumerate() {
            let cells = || Centroids::cells(mesh, mesh.cells().filter(|&cell| mesh.cell_label(cell) == label));
            material.coefficients().try_for_each(|one| measure(one, &|time, expr| cells().at(time).sample(expr)))?;
        }
        for supply in &self.physics.supplies {
            measure(&supply.rate, &|time, expr| Centroids::cells(mesh, mesh.cells()).at(time).sample(expr))?;
        }
        for (entry, boundary) in self.physics.entries().enumerate() {
            let faces =
                || Centroids::faces(mesh, mesh.faces().filter(|&face| self.entry_of(mesh, face) == Some(entry)));
            boundary
                .data()
                .iter()
                .try_for_each(|(_, one)| measure(one, &|time, expr| faces().at(time).sample(expr)))?;
        }
        actor.max(sizes.as_flattened_mut())?;
        // What no centroid sees is narrow, and counts as the jump that its factor in time makes.
        Ok(sizes.into_iter().any(|size| is_jump(size) || size[1] == 0.0))
    }
}

/// Of one quantity at four times: its change between the middle two, and from those to the outer two.
fn changes(values: &[Vec<f64>], k: usize) -> [f64; 2] {
    let [early, before, after, late] = [0, 1, 2, 3].map(|time| values[time][k]);
    let jump = (after - before).abs() - ROUND_OFF * after.abs();
    [jump, (before - early).abs() + (late - after).abs()]
}
