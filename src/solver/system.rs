//! The trace system as a sum of local operators, and the passes between the cells' unknowns and the trace.

use std::ops::Range;
use std::sync::Arc;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::domain::{Domain, Port};
use super::halo::Part;
use super::local::{LocalOperator, Panels};
use crate::Result;
use crate::algebra::{LANES, Lists, Matrix, PANEL_COLUMNS, Table, flat};
use crate::hdg::{Assembler, BoundaryData, BoundaryTerms, CellOperator, LocalLu, Signature, State};

/// When the coefficients are taken, and the factor 1/(γ Δt) of the mass matrix: zero in a steady problem.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stage {
    pub time: f64,
    pub shift: f64,
}

fn on_face(local: LocalOperator) -> Arc<CellOperator> {
    let (reaction, normal_velocity) = Default::default();
    Arc::new(CellOperator {
        local: Arc::new(local),
        mass: None,
        reaction,
        fixes_constant: false,
        normal_velocity,
        speed: 0.0,
    })
}

/// Operators from an earlier mesh, for the cells that can still use them.
pub type OperatorCache = FxHashMap<Signature, Arc<CellOperator>>;

/// The members that have one operator. A member is a cell, or a term on one face.
pub struct Group {
    pub operator: Arc<CellOperator>,
    pub members: Range<usize>,
    /// The members before this one touch another actor.
    first_interior: usize,
}

impl Group {
    pub fn part(&self, part: Part) -> Range<usize> {
        match part {
            Part::Border => self.members.start..self.first_interior,
            Part::Interior => self.first_interior..self.members.end,
        }
    }
}

/// One side of a member.
#[derive(Clone, Copy, Debug)]
pub struct Contact {
    pub group: u32,
    pub member: u32,
    pub side: u8,
}

/// One actor's terms of the trace system. The first groups are the domain's classes, and the first members its cells.
pub struct System {
    pub stage: Stage,
    pub groups: Vec<Group>,
    ports: Lists<Port>,
}

impl System {
    /// `boundary` has the data of each of the domain's walls.
    pub fn new(
        actor: &mut Actor,
        domain: &Domain,
        stage: Stage,
        lu: LocalLu,
        boundary: &[BoundaryData],
        mut cache: OperatorCache,
    ) -> Result<Self> {
        let reused: Vec<_> = domain.classes.iter().map(|class| cache.remove(class.signature.as_ref()?)).collect();
        drop(cache);
        let mut system = Self { stage, groups: Vec::new(), ports: Lists::default() };
        let mut assembler = Assembler::new(domain.problem, domain.element);
        for (class, reused) in domain.classes.iter().zip(reused) {
            actor.progress()?;
            let operator = match reused {
                Some(operator) => operator,
                None => Arc::new(assembler.operator(
                    domain.cell(class, class.cells.start),
                    State::at(stage.time),
                    stage.shift,
                    lu,
                )?),
            };
            system.add(domain, operator, class.cells.clone().map(|cell| domain.ports.get(cell)));
        }

        let (mut known, mut terms) = (FxHashMap::default(), Vec::new());
        for (wall, data) in domain.walls.iter().zip(boundary).filter(|(_, data)| !data.matrix.is_empty()) {
            let term = *known.entry(Signature::of_values(&data.matrix)).or_insert(terms.len());
            terms.resize(known.len(), (&data.matrix, Vec::new()));
            terms[term].1.push(domain.wall_port(wall));
        }
        let walls = BoundaryTerms::new(domain.problem, domain.element);
        for (matrix, members) in terms {
            system.add(domain, on_face(walls.operator(matrix)), members.into_iter());
        }
        Ok(system)
    }

    /// Ties the first trace unknown of a cell to zero, about as firmly as the cell holds it. Gives the stiffness.
    pub fn pin(&mut self, domain: &Domain, cell: usize) -> f64 {
        let group = self.groups.partition_point(|group| group.members.end <= cell);
        let mut matrix = Table::default();
        self.groups[group].operator.local.condense(&mut Panels::default(), &mut matrix);
        let stiffness = (0..matrix.rows()).fold(0.0, |largest: f64, i| largest.max(matrix[(i, i)].abs()));
        let spring = on_face(LocalOperator::without_interior(Matrix::from_triplets(
            domain.face_size(),
            vec![(0, 0, stiffness)],
        )));
        self.add(domain, spring, [&domain.ports.get(cell)[..1]].into_iter());
        stiffness
    }

    fn add<'p>(&mut self, domain: &Domain, operator: Arc<CellOperator>, members: impl Iterator<Item = &'p [Port]>) {
        let first = self.ports.count();
        members.for_each(|ports| self.ports.push(ports.iter().copied()));
        let members = first..self.ports.count();
        let is_border =
            |&member: &usize| self.ports(member).iter().any(|port| domain.halo.is_shared(port.face as usize));
        self.groups.push(Group {
            operator,
            first_interior: first + members.clone().take_while(is_border).count(),
            members,
        });
    }

    pub fn into_cache(self, domain: &Domain) -> OperatorCache {
        let pairs = domain.classes.iter().zip(self.groups);
        pairs.filter_map(|(class, group)| Some((class.signature.clone()?, group.operator))).collect()
    }

    #[inline(always)]
    pub(super) fn ports(&self, member: usize) -> &[Port] {
        self.ports.get(member)
    }

    /// For each free face, the members that touch it.
    pub(super) fn contacts(&self, domain: &Domain) -> Lists<Contact> {
        let mut pairs = Vec::with_capacity(self.ports.items().len());
        for (group, members) in (0..).zip(self.groups.iter().map(|group| group.members.clone())) {
            for member in members {
                let free = self.ports(member).iter().zip(0..).filter(|(port, _)| (port.face as usize) < domain.free);
                pairs.extend(free.map(|(port, side)| (port.face, Contact { group, member: member as u32, side })));
            }
        }
        Lists::grouped(domain.free, &pairs)
    }

    /// The members of a range in panels.
    pub fn batches(members: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        members.clone().step_by(PANEL_COLUMNS).map(move |first| first..members.end.min(first + PANEL_COLUMNS))
    }

    pub(super) fn gather(&self, domain: &Domain, members: Range<usize>, trace: &[f64], panel: &mut Table) {
        domain.gather_panel(&self.ports, members, trace, panel);
    }

    pub(super) fn scatter(&self, domain: &Domain, members: Range<usize>, panel: &Table, trace: &mut [f64]) {
        for (column, member) in members.enumerate() {
            domain.scatter(self.ports(member), &flat(panel.packs())[column..], panel.width() * LANES, trace);
        }
    }

    /// Collective. Completes the right-hand side `rhs`, which holds the boundary's data on the free faces, with what the
    /// cells' loads and the given faces contribute. The free faces of `given` are zero.
    pub fn eliminate(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        loads: &[f64],
        given: &[f64],
        rhs: &mut [f64],
    ) -> Result<()> {
        rhs.iter_mut().for_each(|value| *value = -*value);
        self.solve_cells(actor, domain, loads, given, |cells, panels| self.scatter(domain, cells, &panels.flux, rhs))?;
        rhs.iter_mut().for_each(|value| *value = -*value);
        domain.halo.sum(actor, domain.face_size(), rhs)
    }

    /// Finds u on each cell, and the flux that leaves it through each port. In the advective form, that lacks the part
    /// which [`Self::carried`] gives.
    pub fn recover(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        loads: &[f64],
        trace: &[f64],
        [u, outflows]: [&mut [f64]; 2],
    ) -> Result<()> {
        let (size, face_size) = (domain.element.cell.size(), domain.face_size());
        self.solve_cells(actor, domain, loads, trace, |cells, panels| {
            panels.interior.store_columns(size, &mut u[cells.start * size..cells.end * size]);
            for (column, cell) in cells.enumerate() {
                let mut response = panels.flux.column(column);
                for outflow in &mut outflows[self.ports.start(cell)..self.ports.start(cell + 1)] {
                    *outflow = -response.by_ref().take(face_size).sum::<f64>();
                }
            }
        })
    }

    /// ∫ (a·n) û on each port of each cell.
    pub fn carried(&self, domain: &Domain, trace: &[f64]) -> Vec<f64> {
        let (mut carried, mut values) = (Vec::with_capacity(domain.ports.items().len()), vec![0.0; domain.face_size()]);
        for (operator, cells) in self.cell_batches(domain) {
            let sides = cells
                .flat_map(|cell| self.ports(cell).chunks(1).zip(operator.normal_velocity.chunks(domain.face_size())));
            for (port, weights) in sides {
                domain.gather(port, trace, &mut values, 1);
                carried.push(weights.iter().zip(&values).map(|(weight, value)| weight * value).sum());
            }
        }
        carried
    }

    /// Adds the mass term of the stage, applied to `values`, to the loads.
    pub fn add_storage(&self, domain: &Domain, values: &[f64], loads: &mut [f64]) {
        let (size, [mut panel, mut sums]) = (domain.element.cell.size(), <[Table; 2]>::default());
        for (operator, cells) in self.cell_batches(domain) {
            let span = cells.start * size..cells.end * size;
            for (panel, values) in [(&mut panel, values), (&mut sums, &*loads)] {
                panel.reset(size, cells.len());
                panel.load_columns(size, &values[span.clone()]);
            }
            operator.mass.as_ref().expect("a transient operator has a mass matrix").add_product(
                self.stage.shift,
                &panel,
                &mut sums,
            );
            sums.store_columns(size, &mut loads[span]);
        }
    }

    fn cell_batches(&self, domain: &Domain) -> impl Iterator<Item = (&CellOperator, Range<usize>)> {
        let groups = self.groups[..domain.classes.len()].iter();
        groups.flat_map(|group| Self::batches(group.members.clone()).map(|cells| (&*group.operator, cells)))
    }

    /// Steps 1 to 3 with loads, of which there may be none.
    fn solve_cells(
        &self,
        actor: &mut Actor,
        domain: &Domain,
        loads: &[f64],
        trace: &[f64],
        mut take: impl FnMut(Range<usize>, &Panels),
    ) -> Result<()> {
        let (size, mut panels) = (domain.element.cell.size(), Panels::default());
        for (operator, cells) in self.cell_batches(domain) {
            actor.progress()?;
            self.gather(domain, cells.clone(), trace, &mut panels.trace);
            operator.local.clear_load(cells.len(), &mut panels);
            panels.interior.load_columns(size, loads.get(cells.start * size..cells.end * size).unwrap_or_default());
            operator.local.apply_b(&mut panels);
            operator.local.solve_a(&mut panels);
            operator.local.apply_c_and_d(&mut panels);
            take(cells, &panels);
        }
        Ok(())
    }
}
