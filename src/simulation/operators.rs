//! The operators of one actor's cells and boundary faces at one stage, and the linear system that they make.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::{Actor, Packet};
use rustc_hash::{FxHashMap, FxHashSet};

use super::forcing::Forcing;
use crate::Result;
use crate::algebra::Table;
use crate::hdg::{Assembler, BoundaryData, BoundaryTerms, CellOperator, Coefficients, LocalLu, Signature, State};
use crate::planning::{Domain, shares_blocks};
use crate::solver::{Condenser, Fault, Local, Sharing, Side, System};

/// When the coefficients are taken, and the factor 1/(γ Δt) of the mass matrix: zero in a steady problem.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stage {
    pub time: f64,
    pub shift: f64,
}

impl Stage {
    /// Whether the steps differ only by the round-off of their times, and so have the same operators.
    pub fn has_shift_of(self, other: Self) -> bool {
        (self.shift - other.shift).abs() <= 1e-9 * other.shift
    }
}

/// Operators from an earlier mesh, for the cells that can still use them.
pub type OperatorCache = FxHashMap<Signature, Arc<CellOperator>>;

pub struct Operators {
    pub stage: Stage,
    /// For each class of the domain, unless it has several variables. They are the first groups of the system too.
    pub classes: Vec<Arc<CellOperator>>,
    pub system: System,
}

/// Boundary faces whose conditions add the same matrix.
struct BoundaryGroup<'a> {
    signature: Signature,
    matrix: &'a [f64],
    sides: Vec<Side>,
}

impl<'a> BoundaryGroup<'a> {
    fn all(domain: &Domain, boundary: &'a [BoundaryData]) -> Vec<Self> {
        let (mut known, mut groups) = (FxHashMap::default(), Vec::new());
        for (face, data) in domain.boundary.iter().zip(boundary).filter(|(_, data)| !data.matrix.is_empty()) {
            let group = *known.entry(Signature::of_values(&data.matrix)).or_insert_with_key(|signature| {
                groups.push(Self { signature: signature.clone(), matrix: &data.matrix, sides: Vec::new() });
                groups.len() - 1
            });
            groups[group].sides.push(domain.side(face));
        }
        groups
    }
}

impl Operators {
    /// Collective. An operator that several actors of a team have is built by one of them. `assembled` hears of the
    /// classes that are bundled, while their coefficients are at hand.
    pub fn of_cells(
        actor: &mut Actor,
        domain: &Domain,
        (state, stage): (State, Stage),
        (lu, mut cache): (LocalLu, OperatorCache),
        mut assembled: impl FnMut(&mut Actor, usize, &Coefficients) -> Result<()>,
    ) -> Result<Self> {
        let mut reused: Vec<_> = domain.classes.iter().map(|class| cache.remove(class.signature.as_ref()?)).collect();
        drop(cache);
        let (count, mut assembler) = (domain.classes.len(), None);
        let new_assembler = || Assembler::new(domain.problem, domain.element);
        let mut build = |assembler: &mut Option<_>, class: usize| -> Result<_> {
            let Some(operator) = reused[class].take() else {
                let assembler = assembler.get_or_insert_with(new_assembler);
                let cell = domain.first_cell(&domain.classes[class]);
                return Ok(Arc::new(assembler.operator(cell, state, stage.shift, lu)?));
            };
            Ok(operator)
        };
        let mut lent = domain.sharing.lend(actor, 0..count, |class| build(&mut assembler, class))?;
        let (mut classes, mut bundled) = (Vec::with_capacity(count), domain.bundled.iter().peekable());
        while let Some(class) = domain.classes.get(classes.len()) {
            actor.progress()?;
            let Some(run) = bundled.next_if(|run| run.start == classes.len()) else {
                classes.push(lent.remove(&classes.len()).map_or_else(|| build(&mut assembler, classes.len()), Ok)?);
                continue;
            };
            let cells = Vec::from_iter(domain.classes[run.clone()].iter().map(|class| domain.first_cell(class)));
            let (assembler, tables) = (assembler.get_or_insert_with(new_assembler), (domain.element, &class.layout));
            let operators = assembler.bundles(tables, &cells, (state, stage.shift), |k, at| {
                actor.progress()?;
                assembled(actor, run.start + k, at)
            })?;
            classes.extend(operators.into_iter().map(Arc::new));
        }
        let groups =
            classes.iter().zip(&domain.classes).map(|(operator, class)| (operator.local.clone(), class.cells.len()));
        Ok(Self { system: System::new(Rc::clone(&domain.space), domain.element.cell.size(), groups), stage, classes })
    }

    /// Collective. Adds the terms of the boundary conditions and the contacts, which the `forcing` has evaluated.
    pub fn add_conditions(&mut self, actor: &mut Actor, domain: &Domain, forcing: &Forcing) -> Result<()> {
        let (system, count) = (&mut self.system, domain.classes.len());
        let terms = BoundaryGroup::all(domain, &forcing.boundary);
        if shares_blocks(domain.element, domain.sharing.total()) {
            let signatures = domain.classes.iter().map(|class| class.signature.clone());
            let signatures = signatures.chain(terms.iter().map(|term| Some(term.signature.clone())));
            system.sharing = Sharing::agree(actor, signatures)?;
        }
        let (conditions, groups) = (BoundaryTerms::new(domain.problem, domain.element), count..count + terms.len());
        let build = |group: usize| Arc::new(conditions.operator(terms[group - count].matrix));
        let mut lent = system.sharing.lend(actor, groups.clone(), |group| Result::<_>::Ok(build(group)))?;
        for (group, term) in groups.zip(&terms) {
            system.add_face_terms(lent.remove(&group).unwrap_or_else(|| build(group)), &term.sides);
        }
        for (place, link) in domain.contacts() {
            system.add_term(conditions.contact_entries(&forcing.interfaces[place]), &link);
        }
        Ok(())
    }

    pub fn into_cache(self, domain: &Domain) -> OperatorCache {
        let pairs =
            domain.classes.iter().zip(self.classes).filter(|(_, operator)| matches!(operator.local, Local::Own(_)));
        pairs.filter_map(|(class, operator)| Some((class.signature.clone()?, operator))).collect()
    }

    /// See [`crate::solver::preconditioner::FaceMatrices`]. A term on one face is its own.
    pub fn face_matrices(&self, domain: &Domain) -> impl FnMut(usize, &mut Table) -> std::result::Result<(), Fault> {
        let (mut assembler, mut condenser, Stage { time, shift }) = (None, Condenser::default(), self.stage);
        move |group, matrix| {
            let assembler = assembler.get_or_insert_with(|| Assembler::new(domain.problem, domain.element));
            match domain.classes.get(group).filter(|_| !domain.problem.is_nonlinear()) {
                Some(class) => assembler.face_matrix(domain.first_cell(class), domain.state(time), shift, matrix)?,
                None => matrix.clone_from(condenser.condense(&self.system.groups[group].operator)),
            }
            Ok(())
        }
    }

    /// ∫ (a·n) û on each side of each cell, in the advective form.
    pub fn advective_fluxes(&self, domain: &Domain, trace: &[f64]) -> Vec<f64> {
        let space = &domain.space;
        let (mut fluxes, mut values) = (Vec::with_capacity(space.cells.items().len()), vec![0.0; space.face_size()]);
        for (operator, class) in self.classes.iter().zip(&domain.classes) {
            let weights = operator.totals.normal_velocity.chunks(space.face_size()).cycle();
            for (&side, weights) in space.cells.joined(class.cells.clone()).iter().zip(weights) {
                space.gather(&[side], trace, &mut values, 1);
                fluxes.push(weights.iter().zip(&values).map(|(weight, value)| weight * value).sum());
            }
        }
        fluxes
    }

    /// Adds the mass term of the stage, applied to `values`, to the loads.
    pub fn add_storage(&self, domain: &Domain, values: &[f64], loads: &mut [f64]) {
        let (size, [mut panel, mut sums]) = (domain.element.cell.size(), <[Table; 2]>::default());
        for (class, _, cells) in self.system.panels(None).take_while(|&(class, ..)| class < self.classes.len()) {
            let mass = self.classes[class].mass.as_ref().expect("a transient operator has a mass matrix");
            let span = cells.start * size..cells.end * size;
            for (panel, values) in [(&mut panel, values), (&mut sums, &*loads)] {
                panel.reset(size, cells.len());
                panel.load_columns(size, &values[span.clone()]);
            }
            mass.add_product(self.stage.shift, &panel, &mut sums);
            sums.store_columns(size, &mut loads[span]);
        }
    }
}

/// Collective. The operators of the job that differ. Each signature is counted by one actor, wherever it turns up.
pub fn count_distinct(actor: &mut Actor, domain: &Domain) -> Result<usize> {
    let (mut digests, mut unshared) = (BTreeMap::<_, Vec<_>>::new(), 0);
    for class in domain.sharing.made(domain.classes.len()).map(|class| &domain.classes[class]) {
        match class.signature.as_ref().map(Signature::digest) {
            Some(digest) => digests.entry(digest as usize % actor.count()).or_default().push(digest),
            None => unshared += 1,
        }
    }
    let received = actor.deliver(digests.iter().map(|(&peer, digests)| (peer, Packet::of(digests))))?;
    let distinct: FxHashSet<_> = received.iter().flat_map(|(_, digests)| digests.read().take::<u64>()).collect();
    let mut count = [(distinct.len() + unshared) as f64];
    actor.sum(&mut count)?;
    Ok(count[0] as usize)
}
