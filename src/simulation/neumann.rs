//! Pure Neumann problems: steady ones that fix u only up to a null vector, on some connected component of the mesh.
//!
//! A penalty pins one trace unknown of each such component, which makes the system regular. Two more solves then give
//! the responses to a uniform source and to moving the pin. The first shows the uniform source that leaves the pin
//! idle, and so whether the data are compatible. The second is the null vector.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::context::Context;
use super::flow::{CROSSING_SHARE, DIVERGENT_SHARE, LEAST_BOUNDARY_FLOW, NO_FLOW};
use super::forcing::Forcing;
use super::linear::LinearSolver;
use super::operators::Operators;
use super::solution::{NodeWeights, Solution};
use crate::algebra::Matrix;
use crate::case::{Condition, Form};
use crate::hdg::Loads;
use crate::mesh;
use crate::planning::Domain;
use crate::solver::{Condenser, Data, LocalOperator};
use crate::{Error, Result};

/// Sources may miss the boundary fluxes by these shares, through quadrature and faceted walls: without a word, and at all.
const QUIET_SURPLUS: f64 = 1e-4;
const LARGEST_SURPLUS: f64 = 0.02;
/// With a null vector, the pinned unknown follows its pin exactly. If it lags by more than this, there is none.
const LEAST_LAG: f64 = 1e-4;

/// Whether the equations on a component have a null vector.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rank {
    Regular,
    Singular,
    /// The flow that could make them regular is so weak that it may be an error of quadrature. The solves will tell.
    Unsure,
}

impl Rank {
    /// The flow makes the equations regular if a constant does not solve them, and they do not conserve u. Each of the
    /// three arguments is an amount of flow with what to compare it to.
    fn of_flow(form: Form, under_total_flux: [f64; 2], under_diffusive_flux: [f64; 2], divergence: [f64; 2]) -> Self {
        let is_regular = |on_boundary: f64, within: f64| {
            let exceeds = |[amount, whole]: [f64; 2], share: f64| amount > share * whole;
            let (total, diffusive) =
                (exceeds(under_total_flux, on_boundary), exceeds(under_diffusive_flux, on_boundary));
            let diverges = exceeds(divergence, within);
            if form == Form::Advective { total && (diffusive || diverges) } else { diffusive && (total || diverges) }
        };
        match (is_regular(CROSSING_SHARE, DIVERGENT_SHARE), is_regular(NO_FLOW, NO_FLOW)) {
            (true, _) => Self::Regular,
            (_, true) => Self::Unsure,
            _ => Self::Singular,
        }
    }
}

/// The connected components of a mesh, as a domain sees them.
struct Components(Arc<mesh::Components>);

impl Components {
    fn of_cell(&self, domain: &Domain, cell: usize) -> usize {
        self.0.of_cells[domain.cells[cell].index()] as usize
    }

    fn of_unknown(&self, domain: &Domain, unknown: usize) -> usize {
        self.0.of_cells[domain.mesh.own_cell(domain.faces[unknown / domain.space.face_size()]).index()] as usize
    }

    /// Collective. Sums all actors' (cell, values) pairs by component.
    fn sum<const N: usize>(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        terms: impl Iterator<Item = (usize, [f64; N])>,
    ) -> Result<Vec<[f64; N]>> {
        let mut sums = vec![[0.0; N]; self.0.first_cells.len()];
        terms.for_each(|(cell, values)| (0..N).for_each(|k| sums[self.of_cell(domain, cell)][k] += values[k]));
        actor.sum(sums.as_flattened_mut())?;
        Ok(sums)
    }

    /// Names a component in a message, unless it is the whole mesh.
    fn describe(&self, component: usize) -> String {
        self.0
            .descriptions
            .get(component)
            .map_or(String::new(), |cell| format!(" in the part of the mesh that holds {cell}"))
    }
}

/// A penalty on the first trace unknown of a cell.
struct Pin {
    cell: usize,
    unknown: usize,
    penalty: f64,
}

pub struct PureNeumann {
    components: Components,
    ranks: Vec<Rank>,
    /// This actor's.
    pins: Vec<Pin>,
}

/// The traces for a unit source, whose loads are kept too, and for moving the pins to one.
pub struct Responses {
    unit_loads: Vec<f64>,
    to_source: Vec<f64>,
    to_pins: Vec<f64>,
    pub converged: bool,
}

pub struct Unpinned {
    /// The loads of the uniform source that the data have too much.
    pub surplus: Vec<f64>,
    /// Its trace; zero on the components that have none.
    pub null_vector: Vec<f64>,
}

impl PureNeumann {
    /// Collective. Pins each component that needs it, if any does.
    pub fn pin(
        actor: &mut Actor,
        domain: &Domain,
        components: &Arc<mesh::Components>,
        operators: &mut Operators,
        divergences: &[[f64; 2]],
        forcing: &Forcing,
    ) -> Result<Option<Self>> {
        let components = Components(Arc::clone(components));
        let ranks = find_ranks(actor, domain, &components, operators, divergences, forcing)?;
        if operators.stage.shift > 0.0 {
            let Some(component) = ranks.iter().position(|&rank| rank == Rank::Singular) else { return Ok(None) };
            return Err(Error::input(format!(
                "nothing fixes the level of {}{}: it has no capacity, and only fluxes on its boundary. Give it a capacity above \
                 zero, or some boundary a value or a transfer",
                domain.problem.physics.symbol(),
                components.describe(component)
            )));
        }
        let is_pinned = |&cell: &usize| {
            let component = components.of_cell(domain, cell);
            ranks[component] != Rank::Regular
                && components.0.first_cells[component] == domain.mesh.number(domain.cells[cell])
        };
        let pins = (0..domain.cells.len()).filter(is_pinned).map(|cell| Pin::add(domain, operators, cell)).collect();
        Ok(ranks.iter().any(|&rank| rank != Rank::Regular).then_some(Self { components, ranks, pins }))
    }

    /// Collective. The two further solves.
    pub fn respond(
        &self,
        actor: &mut Actor,
        context: &mut Context,
        terms @ (domain, _): (&Domain, &Operators),
        linear: &mut LinearSolver,
    ) -> Result<Responses> {
        let (size, mut loads) = (domain.element.cell.size(), Loads::new(domain.problem, domain.element));
        let mut unit_loads = vec![0.0; domain.cells.len() * size];
        for (number, (cell, load)) in domain.each_cell().zip(unit_loads.chunks_mut(size)).enumerate() {
            if self.ranks[self.components.of_cell(domain, number)] != Rank::Regular {
                loads.add_unit_source(cell, domain.state(0.0), load)?;
            }
        }
        let [zero, mut at_pins, mut to_source, mut to_pins] = [(); 4].map(|()| domain.space.zeros());
        self.pins.iter().for_each(|pin| at_pins[pin.unknown] = pin.penalty);
        let goal = linear.plan.goal(false);
        let first = linear.solve(
            actor,
            context,
            terms,
            (Data::new(&domain.space, &unit_loads, zero), goal),
            (&mut to_source, None),
        )?;
        let second = linear.solve(
            actor,
            context,
            terms,
            (Data::new(&domain.space, &[], at_pins), goal),
            (&mut to_pins, None),
        )?;
        Ok(Responses { unit_loads, to_source, to_pins, converged: first.converged && second.converged })
    }

    /// Collective. Combines the pinned `trace` with the responses into one that leaves the pins idle. If all solves have
    /// `converged`, refuses data that are far from compatible.
    pub fn unpin(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        forcing: &Forcing,
        Responses { mut unit_loads, to_source, mut to_pins, .. }: Responses,
        converged: bool,
        trace: &mut [f64],
    ) -> Result<Unpinned> {
        let (components, size) = (&self.components, domain.element.cell.size());
        let at_pins = self.pins.iter().map(|pin| (pin.cell, [&*trace, &to_source, &to_pins].map(|x| x[pin.unknown])));
        let at_pins = components.sum(actor, domain, at_pins)?;
        let gross = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
        let in_cells = unit_loads.chunks(size).enumerate();
        let in_cells = in_cells.map(|(cell, unit)| {
            (cell, [unit.iter().sum(), forcing.flow_in(cell).unwrap_or_else(|| gross(forcing.load(size, cell)))])
        });
        let on_faces =
            domain.boundary.iter().zip(&forcing.boundary).map(|(face, data)| (face.cell, [0.0, gross(&data.values)]));
        let totals = components.sum(actor, domain, in_cells.chain(on_faces))?;

        // For each component: the uniform source to take away, how far to move the pin, and whether it has a null vector.
        let mut changes = vec![(0.0, 0.0, false); self.ranks.len()];
        for component in (0..changes.len()).filter(|&component| self.ranks[component] != Rank::Regular) {
            let ([of_data, of_source, of_pin], [measure, gross]) = (at_pins[component], totals[component]);
            let lags = self.ranks[component] == Rank::Unsure && (1.0 - of_pin).abs() > LEAST_LAG;
            changes[component] =
                if lags { (0.0, of_data / (1.0 - of_pin), false) } else { (of_data / of_source, 0.0, true) };
            if converged {
                let (judge, key): (fn(_, &_, _, _) -> _, _) =
                    if forcing.is_imposed() { (judge_flow, "velocity") } else { (judge, "source") };
                let of_whom = domain.problem.physics.name.as_ref().map_or(String::new(), |name| format!(" of {name}"));
                judge(&*actor, &(of_whom + &components.describe(component)), changes[component].0 * measure, gross)
                    .map_err(|error| domain.problem.origin(key).error(error))?;
            }
        }
        for (k, load) in unit_loads.iter_mut().enumerate() {
            *load *= changes[components.of_cell(domain, k / size)].0;
        }
        for (k, (value, to_pin)) in trace.iter_mut().zip(&mut to_pins).enumerate() {
            let (surplus, shift, is_singular) = changes[components.of_unknown(domain, k)];
            *value += shift * *to_pin - surplus * to_source[k];
            *to_pin *= f64::from(is_singular);
        }
        Ok(Unpinned { surplus: unit_loads, null_vector: to_pins })
    }

    /// Collective. Adds as much of the null vector as gives u the mean zero on each component that has one.
    pub fn remove_mean(
        &self,
        actor: &mut Actor,
        (domain, operators): (&Domain, &Operators),
        weights: &NodeWeights,
        null_vector: Vec<f64>,
        solution: &mut Solution,
    ) -> Result<()> {
        let (components, mut null) = (&self.components, Solution { trace: null_vector, ..Solution::zeros(domain) });
        null.recover(actor, operators, &[])?;
        let integrals = weights.integrate(domain, &solution.u).zip(weights.integrate(domain, &null.u));
        let integrals = components.sum(actor, domain, integrals.map(|([_, u], [_, null])| [u, null]).enumerate())?;
        let factors: Vec<_> = integrals.iter().map(|&[u, null]| if null == 0.0 { 0.0 } else { -u / null }).collect();

        let (size, sides) = (domain.element.cell.size(), &domain.space.cells);
        for cell in 0..domain.cells.len() {
            let factor = factors[components.of_cell(domain, cell)];
            (cell * size..(cell + 1) * size).for_each(|k| solution.u[k] += factor * null.u[k]);
            (sides.start(cell)..sides.start(cell + 1)).for_each(|k| solution.outflows[k] += factor * null.outflows[k]);
        }
        for (k, (value, null)) in solution.trace.iter_mut().zip(null.trace).enumerate() {
            *value += factors[components.of_unknown(domain, k)] * null;
        }
        Ok(())
    }
}

impl Pin {
    /// The penalty is the largest diagonal entry of the cell, so that it does not spoil the condition of the system.
    fn add(domain: &Domain, operators: &mut Operators, cell: usize) -> Self {
        let (space, class) = (&domain.space, domain.classes.partition_point(|class| class.cells.end <= cell));
        let (side, mut condenser) = (space.cells.get(cell)[0], Condenser::default());
        let matrix = condenser.condense(&operators.classes[class].local);
        let penalty = (0..matrix.rows()).fold(0.0, |largest: f64, i| largest.max(matrix[(i, i)].abs()));
        let term = LocalOperator::without_interior(Matrix::from_triplets(space.face_size(), vec![(0, 0, penalty)]));
        operators.system.add_face_terms(Arc::new(term), &[side]);
        let unknown =
            side.face as usize * space.face_size() + space.reference.permutation(side.orientation)[0] as usize;
        Self { cell, unknown, penalty }
    }
}

/// Collective.
fn find_ranks(
    actor: &mut Actor,
    domain: &Domain,
    components: &Components,
    operators: &Operators,
    divergences: &[[f64; 2]],
    forcing: &Forcing,
) -> Result<Vec<Rank>> {
    let (physics, faces) = (&domain.problem.physics, domain.boundary.iter().zip(&forcing.boundary));
    let classes = domain.classes.iter().zip(&operators.classes).filter(|(_, operator)| operator.totals.fixes_constant);
    let fixed_faces = forcing.each_face(domain).filter(|(_, data)| data.fixes_constant).map(|(face, _)| face.cell);
    let fixed = fixed_faces.chain(classes.flat_map(|(class, _)| class.cells.clone()));
    let fixed = components.sum(actor, domain, fixed.map(|cell| (cell, [1.0])))?;
    if fixed.iter().all(|&[count]| count > 0.0) {
        return Ok(vec![Rank::Regular; fixed.len()]);
    }
    let mut crossings = |is_total: bool| {
        let has_kind =
            |entry: usize| matches!(physics.boundaries[entry].condition, Condition::TotalFlux(_)) == is_total;
        let faces = faces.clone().filter(|(face, _)| has_kind(face.entry));
        components.sum(actor, domain, faces.map(|(face, data)| (face.cell, [data.crossing, data.speed])))
    };
    let (total, diffusive) = (crossings(true)?, crossings(false)?);
    let divergences = components.sum(actor, domain, divergences.iter().copied().enumerate())?;
    let rank = |k: usize| {
        let against_cells = |[crossing, speed]: [f64; 2]| [crossing, speed + LEAST_BOUNDARY_FLOW * divergences[k][1]];
        Rank::of_flow(physics.form, against_cells(total[k]), against_cells(diffusive[k]), divergences[k])
    };
    Ok((0..fixed.len()).map(|k| if fixed[k][0] > 0.0 { Rank::Regular } else { rank(k) }).collect())
}

/// Refuses a large surplus of the sources, or warns of a small one.
fn judge(actor: &Actor, place: &str, surplus: f64, gross: f64) -> Result<()> {
    if surplus.abs() > LARGEST_SURPLUS * gross || !surplus.is_finite() {
        return Err(Error::input(format!(
            "there is no steady state{place}: only fluxes are given on its boundary, and with the source they leave a \
                 surplus of {surplus:.3e} that cannot get out. Balance the source and the fluxes, give some boundary a \
                 value or a transfer, or add [time]"
        )));
    }
    if surplus.abs() > QUIET_SURPLUS * gross && actor.id() == 0 {
        let percent = 100.0 * surplus.abs() / gross;
        crate::warnings::say(format_args!(
            "the source and the boundary fluxes miss each other by {percent:.2}%{place}; a uniform source makes that up"
        ));
    }
    Ok(())
}

/// The same for the potential of a projection.
fn judge_flow(_: &Actor, place: &str, surplus: f64, gross: f64) -> Result<()> {
    if surplus.abs() <= QUIET_SURPLUS * gross {
        return Ok(());
    }
    Err(Error::input(format!(
        "the velocity cannot be projected{place}: a flow of {:.3e} enters, and has no way out. An outlet is a face that is not \
         `impermeable`, and that the given velocity leaves by. Give it one, or make `impermeable` what should let nothing in",
        surplus.abs()
    )))
}
