//! Steady problems in which nothing ties u to a level, on the whole mesh or on some of its connected parts.
//!
//! A spring holds one trace unknown of each such part, which makes the system regular. The force on the spring shows
//! whether the sources balance, and the response to moving its far end is the function that may be added to u.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::discrete::Discrete;
use super::flow::{CROSSING_SHARE, DIVERGENT_SHARE, LEAST_WALL_FLOW, NO_FLOW};
use super::forcing::Forcing;
use crate::case::{Condition, Form};
use crate::hdg::{BoundaryData, Loads};
use crate::mesh::{CellId, Mesh};
use crate::solver::{Convergence, Domain, System};
use crate::{Error, Result};

/// Sources may miss the boundary fluxes by these shares, through quadrature and faceted walls: without a word, and at all.
const QUIET_IMBALANCE: f64 = 1e-4;
const LARGEST_IMBALANCE: f64 = 0.02;
/// If a trace follows the spring's end less closely than this, the flow itself ties the level.
const LEAST_LEAK: f64 = 1e-4;

/// What holds the level of u in a part of the mesh.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Level {
    Tied,
    Free,
    /// A trickle of the flow may; the spring will tell.
    Unsure,
}

impl Level {
    /// The flow ties the level if a constant does not solve the equation, and the equation does not conserve u. Each
    /// of the three arguments is an amount of flow with what to compare it to.
    fn of_flow(form: Form, under_total_flux: [f64; 2], under_diffusive_flux: [f64; 2], divergence: [f64; 2]) -> Self {
        let ties = |on_walls: f64, within: f64| {
            let exceeds = |[amount, whole]: [f64; 2], share: f64| amount > share * whole;
            let (total, diffusive) = (exceeds(under_total_flux, on_walls), exceeds(under_diffusive_flux, on_walls));
            let diverges = exceeds(divergence, within);
            if form == Form::Conservative { diffusive && (total || diverges) } else { total && (diffusive || diverges) }
        };
        match (ties(CROSSING_SHARE, DIVERGENT_SHARE), ties(NO_FLOW, NO_FLOW)) {
            (true, _) => Self::Tied,
            (_, true) => Self::Unsure,
            _ => Self::Free,
        }
    }
}

/// The connected parts of a mesh.
pub struct Parts {
    of_cells: Vec<u32>,
    first_cells: Vec<CellId>,
}

impl Parts {
    pub fn of(mesh: &Mesh) -> Self {
        let (of_cells, mut first_cells) = (mesh.components(), Vec::new());
        for (cell, &part) in mesh.cells().zip(&of_cells) {
            first_cells.resize(first_cells.len().max(part as usize + 1), cell);
        }
        Self { of_cells, first_cells }
    }
}

/// The floating parts of a mesh.
pub struct Floating {
    parts: Arc<Parts>,
    levels: Vec<Level>,
    /// This actor's springs: the part, the cell whose first trace unknown it holds, and its stiffness.
    springs: Vec<(usize, usize, f64)>,
}

impl Floating {
    /// Collective. Adds a spring to each part that floats, if any does.
    pub fn pin(
        actor: &mut Actor,
        domain: &Domain,
        parts: Arc<Parts>,
        system: &mut System,
        divergences: &[[f64; 2]],
        boundary: &[BoundaryData],
    ) -> Result<Option<Self>> {
        let mut floating = Self { parts, levels: Vec::new(), springs: Vec::new() };
        floating.levels = floating.find_levels(actor, domain, system, divergences, boundary)?;
        if let Some(part) =
            floating.levels.iter().position(|&level| level == Level::Free).filter(|_| system.stage.shift > 0.0)
        {
            return Err(Error::input(format!(
                "nothing fixes the level of u{}: it has no capacity, and only fluxes on its boundary. Give it a capacity above \
                 zero, or some boundary a value or a transfer",
                floating.place(domain, part)
            )));
        } else if system.stage.shift > 0.0 {
            return Ok(None);
        }
        for (cell, &id) in domain.cells.iter().enumerate() {
            let part = floating.part(domain, cell);
            if floating.levels[part] != Level::Tied && floating.parts.first_cells[part] == id {
                floating.springs.push((part, cell, system.pin(domain, cell)));
            }
        }
        Ok(floating.levels.iter().any(|&level| level != Level::Tied).then_some(floating))
    }

    /// Collective.
    fn find_levels(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        system: &System,
        divergences: &[[f64; 2]],
        boundary: &[BoundaryData],
    ) -> Result<Vec<Level>> {
        let walls = || domain.walls.iter().zip(boundary);
        let in_cells =
            system.groups.iter().filter(|group| group.operator.fixes_constant).flat_map(|group| group.members.clone());
        let anchors = walls().filter(|(_, data)| data.fixes_constant).map(|(wall, _)| wall.cell).chain(in_cells);
        let anchors = self.sum(actor, anchors.map(|cell| (self.part(domain, cell), [1.0])))?;
        let mut crossings = |is_total: bool| {
            let has_kind = |entry: usize| {
                matches!(domain.problem.case.boundaries[entry].condition, Condition::TotalFlux(_)) == is_total
            };
            let walls = walls().filter(|(wall, _)| has_kind(wall.entry));
            self.sum(actor, walls.map(|(wall, data)| (self.part(domain, wall.cell), [data.crossing, data.speed])))
        };
        let (total, diffusive) = (crossings(true)?, crossings(false)?);
        let divergences =
            self.sum(actor, divergences.iter().enumerate().map(|(cell, &terms)| (self.part(domain, cell), terms)))?;
        let level = |part: usize| {
            let against_cells =
                |[crossing, speed]: [f64; 2]| [crossing, speed + LEAST_WALL_FLOW * divergences[part][1]];
            Level::of_flow(
                domain.problem.case.form,
                against_cells(total[part]),
                against_cells(diffusive[part]),
                divergences[part],
            )
        };
        Ok((0..anchors.len()).map(|part| if anchors[part][0] > 0.0 { Level::Tied } else { level(part) }).collect())
    }

    /// Collective. Takes the springs' forces out of `trace`, and what little of the sources does not balance. Gives the
    /// trace of the function that may be added: zero where there is none.
    ///
    /// `solve` takes loads, data on the faces and a trace to start from.
    pub fn release(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        forcing: &mut Forcing,
        trace: &mut [f64],
        convergence: &mut Convergence,
        solve: &mut impl FnMut(&mut Actor, &[f64], Vec<f64>, &mut [f64]) -> Result<Convergence>,
    ) -> Result<Vec<f64>> {
        let (size, zero) = (domain.element.cell.size(), vec![0.0; trace.len()]);
        let (mut unit_loads, mut loads) =
            (vec![0.0; domain.cells.len() * size], Loads::new(domain.problem, domain.element));
        for (number, (cell, load)) in domain.each_cell().zip(unit_loads.chunks_mut(size)).enumerate() {
            if self.levels[self.part(domain, number)] != Level::Tied {
                loads.add_unit_source(cell, load)?;
            }
        }
        let place = |cell: usize| {
            let port = domain.ports.get(cell)[0];
            port.face as usize * domain.face_size() + domain.element.face_permutation(port.turn)[0] as usize
        };
        let [mut pulls, mut heated, mut level] = [(); 3].map(|()| zero.clone());
        self.springs.iter().for_each(|&(_, cell, stiffness)| pulls[place(cell)] = stiffness);
        convergence.converged &= solve(actor, &unit_loads, zero, &mut heated)?.converged;
        convergence.converged &= solve(actor, &[], pulls, &mut level)?.converged;

        let at_springs =
            self.springs.iter().map(|&(part, cell, _)| (part, [&*trace, &heated, &level].map(|x| x[place(cell)])));
        let at_springs = self.sum(actor, at_springs)?;
        let gross = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
        forcing.sources.resize(unit_loads.len(), 0.0);
        let cells = unit_loads
            .chunks(size)
            .zip(forcing.sources.chunks(size))
            .map(|(unit, load)| [unit.iter().sum(), gross(load)]);
        let walls =
            domain.walls.iter().zip(&forcing.boundary).map(|(wall, data)| (wall.cell, [0.0, gross(&data.values)]));
        let totals =
            self.sum(actor, cells.enumerate().chain(walls).map(|(cell, values)| (self.part(domain, cell), values)))?;

        // For each part: the uniform source to take away, how much of the level to add, and whether more may be added.
        let mut changes = vec![(0.0, 0.0, false); self.levels.len()];
        for part in (0..changes.len()).filter(|&part| self.levels[part] != Level::Tied) {
            let ([loaded, heated, level], [measure, gross]) = (at_springs[part], totals[part]);
            let leaks = self.levels[part] == Level::Unsure && (1.0 - level).abs() > LEAST_LEAK;
            changes[part] = if leaks { (0.0, loaded / (1.0 - level), false) } else { (loaded / heated, 0.0, true) };
            if convergence.converged {
                self.judge(actor, domain, part, changes[part].0 * measure, gross)?;
            }
        }
        for (k, (load, unit)) in forcing.sources.iter_mut().zip(unit_loads).enumerate() {
            *load -= changes[self.part(domain, k / size)].0 * unit;
        }
        for (k, (value, level)) in trace.iter_mut().zip(&mut level).enumerate() {
            let (surplus, lift, is_free) = changes[self.part_of_face(domain, k / domain.face_size())];
            *value += lift * *level - surplus * heated[k];
            *level *= f64::from(is_free);
        }
        Ok(level)
    }

    /// Collective. Adds as much of the function with the trace `level` as gives each floating part the mean zero.
    pub fn centre(&self, actor: &mut Actor, discrete: &mut Discrete, level: &[f64]) -> Result<()> {
        let domain = &discrete.domain;
        let (mut u, mut outflows) = (vec![0.0; discrete.u.len()], vec![0.0; discrete.outflows.len()]);
        discrete.system().recover(actor, domain, &[], level, [&mut u, &mut outflows])?;
        let integral =
            |(_, weights, values): (_, &[f64], &[f64])| weights.iter().zip(values).map(|(w, x)| w * x).sum::<f64>();
        let cells = discrete.weighted(&discrete.u).zip(discrete.weighted(&u)).enumerate();
        let integrals =
            self.sum(actor, cells.map(|(cell, (a, b))| (self.part(domain, cell), [integral(a), integral(b)])))?;
        let factor =
            |part: usize| if integrals[part][1] == 0.0 { 0.0 } else { -integrals[part][0] / integrals[part][1] };

        let size = domain.element.cell.size();
        for cell in 0..domain.cells.len() {
            let factor = factor(self.part(domain, cell));
            (cell * size..(cell + 1) * size).for_each(|k| discrete.u[k] += factor * u[k]);
            (domain.ports.start(cell)..domain.ports.start(cell + 1))
                .for_each(|k| discrete.outflows[k] += factor * outflows[k]);
        }
        for (k, (value, level)) in discrete.trace.iter_mut().zip(level).enumerate() {
            *value += factor(self.part_of_face(domain, k / domain.face_size())) * level;
        }
        Ok(())
    }

    fn judge(&self, actor: &Actor, domain: &Domain, part: usize, surplus: f64, gross: f64) -> Result<()> {
        let place = self.place(domain, part);
        if surplus.abs() > LARGEST_IMBALANCE * gross || !surplus.is_finite() {
            return Err(Error::input(format!(
                "there is no steady state{place}: only fluxes are given on its boundary, and with the source they leave a \
                 surplus of {surplus:.3e} that cannot get out. Balance equation.source and the fluxes, give some boundary a \
                 value or a transfer, or add [time]"
            )));
        }
        if surplus.abs() > QUIET_IMBALANCE * gross && actor.id() == 0 {
            let percent = 100.0 * surplus.abs() / gross;
            tracing::warn!(
                "the source and the boundary fluxes miss each other by {percent:.2}%{place}; a uniform source makes that up"
            );
        }
        Ok(())
    }

    /// Names a part in a message, unless it is the whole mesh.
    fn place(&self, domain: &Domain, part: usize) -> String {
        match self.levels.len() {
            1 => String::new(),
            _ => {
                format!(
                    " in the part of the mesh that holds {}",
                    domain.mesh().describe_cell(self.parts.first_cells[part])
                )
            }
        }
    }

    fn part(&self, domain: &Domain, cell: usize) -> usize {
        self.parts.of_cells[domain.cells[cell].index()] as usize
    }

    fn part_of_face(&self, domain: &Domain, face: usize) -> usize {
        self.parts.of_cells[domain.mesh().face(domain.faces[face]).inner.index()] as usize
    }

    /// Collective. Sums all actors' (part, values) pairs by part.
    fn sum<const N: usize>(
        &self,
        actor: &mut Actor,
        terms: impl Iterator<Item = (usize, [f64; N])>,
    ) -> Result<Vec<[f64; N]>> {
        let mut sums = vec![[0.0; N]; self.parts.first_cells.len()];
        terms.for_each(|(part, values)| (0..N).for_each(|k| sums[part][k] += values[k]));
        actor.sum(sums.as_flattened_mut())?;
        Ok(sums)
    }
}
