//! The limits of a case, and the combinations that make no sense whatever the mesh.

use super::settings::ClockKind;
use super::spec::STAND_INS;
use super::{Case, Coefficient, Condition, MeshSource, Physics, Place};
use crate::Result;
use crate::expression::Variable;
use crate::mesh::LENGTHS;

const MAX_M: usize = 32;
const MAX_P: usize = 8;
const MAX_REFINE: usize = 30;
const MAX_LEVELS: usize = 1000;
const MAX_RESTART: usize = 10_000;
const MAX_THREADS: usize = 1024;
const MAX_STEPS: f64 = 1e9;
/// Each is a thread, of which Linux allows a process some 16,000 by default.
const MAX_POSED_ACTORS: usize = 8192;
const MAX_LINK_DELAY: f64 = 60.0;

impl Case {
    pub(super) fn check(&self) -> Result<()> {
        self.check_counts()?;
        self.check_numbers()?;
        self.check_pose()?;
        self.check_box()?;
        self.check_combinations()?;
        for physics in &self.variables {
            self.check_variables(physics)?;
            check_signs(physics)?;
        }
        Ok(())
    }

    fn require(&self, key: &str, holds: bool, message: impl FnOnce() -> String) -> Result<()> {
        if holds { Ok(()) } else { Err(self.origin(key).error(message())) }
    }

    fn check_counts(&self) -> Result<()> {
        let counts = [
            ("mesh.refine", Some(self.mesh.refine), 0, Some(MAX_REFINE)),
            ("discretization.m", Some(self.discretization.m), 1, Some(MAX_M)),
            ("discretization.p", Some(self.discretization.p), 1, Some(MAX_P)),
            ("solver.max_iterations", Some(self.solver.max_iterations), 1, None),
            ("solver.restart", Some(self.solver.restart), 1, Some(MAX_RESTART)),
            ("runtime.threads", self.runtime.threads, 1, Some(MAX_THREADS)),
            ("runtime.ranks_per_node", self.runtime.ranks_per_node, 1, None),
            ("runtime.nodes", self.runtime.nodes, 1, Some(MAX_POSED_ACTORS)),
            ("runtime.ranks", self.runtime.ranks, 1, Some(MAX_POSED_ACTORS)),
            ("adapt.levels", self.adapt.map(|adapt| adapt.levels), 0, Some(MAX_LEVELS)),
            ("adapt.max_elements", self.adapt.and_then(|adapt| adapt.max_elements), 1, None),
            ("time.order", self.time.as_ref().map(|time| time.order), 1, Some(3)),
            ("output.every", self.output.every, 1, None),
        ];
        for (key, count, least, most) in counts {
            let Some(count) = count else { continue };
            self.require(key, count >= least && most.is_none_or(|most| count <= most), || match most {
                Some(most) => format!("must be from {least} to {most}, not {count}"),
                None => format!("must be at least {least}, not {count}"),
            })?;
        }
        Ok(())
    }

    fn check_pose(&self) -> Result<()> {
        let runtime = &self.runtime;
        let Some(ranks) = runtime.posed_ranks() else { return Ok(()) };
        let key = if runtime.ranks.is_some() { "runtime.ranks" } else { "runtime.nodes" };
        self.require(key, runtime.clock == ClockKind::Virtual, || {
            "makes one process pose as many, which needs runtime.clock = \"virtual\". Real ranks come from mpirun or srun".into()
        })?;
        if let Some(nodes) = runtime.nodes {
            let per_node = runtime.ranks_per_node.unwrap_or(ranks / nodes);
            self.require(key, nodes.saturating_mul(per_node) == ranks, || {
                format!("must be runtime.nodes, {nodes}, times the ranks of a node, and not {ranks}")
            })?;
        }
        let actors = ranks.saturating_mul(runtime.threads.unwrap_or(1));
        self.require(key, actors <= MAX_POSED_ACTORS, || {
            format!("makes {actors} actors, and one process can pose as {MAX_POSED_ACTORS} at most")
        })
    }

    fn check_numbers(&self) -> Result<()> {
        let number = |key, value: f64, holds: fn(f64) -> bool, rule: &str| {
            self.require(key, value.is_finite() && holds(value), || format!("must be {rule}, not {value:?}"))
        };
        number("mesh.scale", self.mesh.scale, |x| LENGTHS.contains(&x), "positive, from 1e-30 to 1e30")?;
        number("solver.tolerance", self.solver.tolerance, |x| x > 0.0 && x < 1.0, "above 0 and below 1")?;
        let delays = format!("from 0 to {MAX_LINK_DELAY} seconds");
        number("runtime.link_delay", self.runtime.link_delay, |x| (0.0..=MAX_LINK_DELAY).contains(&x), &delays)?;
        number("runtime.latency", self.runtime.latency, |x| (0.0..=MAX_LINK_DELAY).contains(&x), &delays)?;
        number("runtime.bandwidth", self.runtime.bandwidth, |x| x >= 1e3, "at least 1000 bytes a second")?;
        if let Some(adapt) = &self.adapt {
            number("adapt.fraction", adapt.fraction, |x| x > 0.0 && x <= 1.0, "above 0 and at most 1")?;
        }
        if let Some(time) = &self.time {
            number("time.end", time.end, |x| x > 0.0, "positive")?;
            number("time.step", time.step, |x| x > 0.0, "positive")?;
            if let Some(tolerance) = time.tolerance {
                number("time.tolerance", tolerance, |x| (1e-12..1.0).contains(&x), "at least 1e-12 and below 1")?;
            }
            self.output
                .times
                .iter()
                .try_for_each(|&time| number("output.times", time, |x| x >= 0.0, "zero or more"))?;
            let steps = time.fixed_step().map_or(1.0, |step| time.end / step);
            self.require("time.step", steps <= MAX_STEPS, || {
                format!("would take {steps:.1e} steps to reach time.end, and the limit is {MAX_STEPS:e}")
            })?;
        }
        Ok(())
    }

    fn check_box(&self) -> Result<()> {
        let MeshSource::Box { cubes, lower, upper } = &self.mesh.source else { return Ok(()) };
        let dimension = cubes.len();
        self.require("mesh.box", matches!(dimension, 2 | 3), || {
            format!("needs 2 or 3 numbers, the cubes along each axis, not {dimension}")
        })?;
        self.require("mesh.box", !cubes.contains(&0), || "needs at least one cube along each axis".to_owned())?;
        for (key, corner) in [("mesh.lower", lower), ("mesh.upper", upper)] {
            if corner.len() != dimension {
                return Err(self.origin(key).wrong_length(corner.len(), dimension, "coordinates"));
            }
        }
        for (axis, (lower, upper)) in lower.iter().zip(upper).enumerate() {
            let key = if self.origin("mesh.upper").written().is_empty() { "mesh.lower" } else { "mesh.upper" };
            let name = Variable::axis(axis).name();
            self.require(key, LENGTHS.contains(&(upper - lower)), || {
                let rule = if upper > lower { "by 1e-30 to 1e30" } else { "on every axis" };
                format!("the box runs from {lower:?} to {upper:?} in {name}; mesh.upper must exceed mesh.lower {rule}")
            })?;
        }
        Ok(())
    }

    fn check_combinations(&self) -> Result<()> {
        self.require("adapt", self.adapt.is_none() || self.time.is_none(), || {
            "adaptive refinement is for steady cases; remove [adapt] or [time], or use mesh.refine_where".to_owned()
        })?;
        for key in ["output.every", "output.times"].into_iter().filter(|key| self.states(key) && self.time.is_none()) {
            self.origin(key).warn("has no effect in a steady case");
        }
        for guess in self.variables.iter().flat_map(|physics| &physics.guess).filter(|_| self.time.is_some()) {
            guess.origin.warn("has no effect in a transient case, which starts from its initial value");
        }
        let m = self.discretization.m;
        self.require("output.postprocess", !self.output.postprocess || m == 1, || {
            format!("needs discretization.m = 1, and m is {m}")
        })
    }

    fn check_variables(&self, physics: &Physics) -> Result<()> {
        let equations = || physics.equations().flat_map(|equation| equation.coefficients());
        let in_cells = || equations().chain(physics.supplies.iter().map(|supply| &supply.rate));
        let starts = || [&physics.initial].into_iter().chain(&physics.guess);
        let cell_conditions = || {
            let supplies = physics.supplies.iter().filter_map(|supply| match &supply.place {
                Place::Cells(cells) => Some(cells),
                Place::Points(_) => None,
            });
            let selections = physics.regions.iter().map(|region| &region.selection).chain(supplies);
            selections.flat_map(|selection| &selection.condition).chain(&self.mesh.refine_where)
        };
        let on_interfaces =
            || physics.interfaces.iter().flat_map(|interface| interface.entry.data()).map(|(_, datum)| datum);
        for normal in [Variable::Nx, Variable::Ny, Variable::Nz] {
            let coefficients = in_cells().chain(starts()).chain(cell_conditions()).chain(on_interfaces());
            forbid(coefficients, normal, "but the normal exists only in a [[boundary]] entry")?;
        }
        let conditions = || cell_conditions().chain(physics.entries().flat_map(|entry| &entry.selection.condition));
        forbid(conditions(), Variable::T, "but a selection cannot change with time")?;
        if self.time.is_none() {
            forbid(equations().chain(physics.data()), Variable::T, "but the case is steady; add a [time] table")?;
        }
        let exact = || physics.equations().flat_map(|equation| &equation.exact);
        if let Some(formula) = conditions().chain(starts()).chain(exact()).find(|formula| formula.expr.uses_state()) {
            return Err(formula.error("uses the solution, but is needed without it; give a formula in x, y and z"));
        }
        let velocities =
            physics.equations().flat_map(|equation| &equation.velocity).flat_map(|velocity| velocity.coefficients());
        let uses_velocity =
            |formula: &&Coefficient| formula.expr.state().any(|row| STAND_INS[1..].iter().any(|name| name.1 == row));
        match physics.data().chain(velocities).find(uses_velocity) {
            Some(formula) => {
                Err(formula.error("uses ax, ay or az, which only a diffusivity, a reaction or a source may"))
            }
            None => Ok(()),
        }
    }
}

/// Values that vary are checked where the solver samples them.
fn check_signs(physics: &Physics) -> Result<()> {
    let diagonals = physics.equations().flat_map(|equation| &equation.diffusivity).flat_map(|tensor| {
        let order = tensor.values.len().isqrt();
        tensor.values.iter().step_by(order + 1)
    });
    let capacities = physics.equations().flat_map(|equation| &equation.capacity);
    let transfers = physics.entries().filter_map(|entry| match &entry.condition {
        Condition::Transfer { coefficient, .. } | Condition::Contact(coefficient) => Some(coefficient),
        _ => None,
    });
    for coefficient in diagonals.chain(capacities).chain(transfers) {
        if let Some(value) = coefficient.expr.as_constant().filter(|&value| value < 0.0) {
            return Err(coefficient.error(format_args!("cannot be negative, and is {value:?}")));
        }
    }
    Ok(())
}

fn forbid<'a>(mut coefficients: impl Iterator<Item = &'a Coefficient>, variable: Variable, why: &str) -> Result<()> {
    match coefficients.find(|coefficient| coefficient.expr.uses(variable)) {
        Some(coefficient) => Err(coefficient.error(format_args!("uses `{}`, {why}", variable.name()))),
        None => Ok(()),
    }
}
