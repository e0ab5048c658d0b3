//! The trace matrix as a sum over elements, and the passes between their own unknowns and the trace.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::{Actor, Failure};

use super::halo::Part;
use super::local::{Local, LocalOperator, Panels, Steps};
use super::sharing::Sharing;
use super::space::{Side, TraceSpace};
use crate::algebra::{LANES, Lists, Matrix, PANEL_COLUMNS, Table, flat};

/// The elements that have one operator. An element is a cell, or a term on one face.
pub struct Group {
    pub operator: Local,
    pub elements: Range<usize>,
    /// The elements before this one touch another actor.
    first_interior: usize,
}

impl Group {
    pub fn part(&self, part: Part) -> Range<usize> {
        match part {
            Part::Border => self.elements.start..self.first_interior,
            Part::Interior => self.first_interior..self.elements.end,
        }
    }
}

/// An entry of the face-to-element map.
#[derive(Clone, Copy, Debug)]
pub struct Incidence {
    pub group: u32,
    pub element: u32,
    pub side: u8,
}

/// One actor's elements. The first are the cells of its space.
pub struct System {
    pub space: Rc<TraceSpace>,
    pub groups: Vec<Group>,
    /// The groups whose operator others of the team have too. What is made of those is made once, and kept once.
    pub sharing: Sharing,
    /// The unknowns of a cell that loads and solutions hold. Its operator may have more after them.
    cell_size: usize,
    sides: Lists<Side>,
}

/// The right-hand side of the whole system.
pub struct Data<'a> {
    loads: &'a [f64],
    /// The given fluxes that are not zero, by their unknowns.
    fluxes: Vec<(usize, f64)>,
    /// The values on the faces that are not free.
    pub given: Vec<f64>,
}

impl<'a> Data<'a> {
    /// `loads` are on the cells, and empty if all are zero. `on_faces` has the flux on each free face, and the value on
    /// the others.
    pub fn new(space: &TraceSpace, loads: &'a [f64], on_faces: Vec<f64>) -> Self {
        let (fluxes, given) = on_faces.split_at(space.unknowns());
        let fluxes = fluxes.iter().copied().enumerate().filter(|&(_, flux)| flux != 0.0).collect();
        Self { loads, fluxes, given: given.to_vec() }
    }
}

/// What follows from a trace.
pub struct Recovered<'a> {
    pub u: &'a mut [f64],
    /// Minus the sum of each cell's flux over each of its sides, component by component.
    pub outflows: &'a mut [f64],
}

/// A range of elements, in as many as fill a panel.
pub fn batches(elements: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    elements.clone().step_by(PANEL_COLUMNS).map(move |first| first..elements.end.min(first + PANEL_COLUMNS))
}

impl System {
    /// Each operator comes with the number of consecutive cells that have it. Among those, any that touch another
    /// actor come first.
    pub fn new(space: Rc<TraceSpace>, cell_size: usize, operators: impl Iterator<Item = (Local, usize)>) -> Self {
        let (groups, sharing) = Default::default();
        let mut system = Self { sides: space.cells.clone(), groups, sharing, cell_size, space };
        operators.for_each(|(operator, cells)| system.add_group(operator, cells));
        system
    }

    /// Adds a term to each of these faces. Shared ones come first.
    pub fn add_face_terms(&mut self, operator: Arc<LocalOperator>, sides: &[Side]) {
        sides.iter().for_each(|&side| self.sides.push([side]));
        self.add_group(Local::Own(operator), sides.len());
    }

    /// Adds a term on one face, or on the two of a link, with these entries.
    pub fn add_term(&mut self, entries: Vec<(usize, usize, f64)>, sides: &[Side]) {
        let matrix = Matrix::from_triplets(sides.len() * self.space.face_size(), entries);
        self.sides.push(sides.iter().copied());
        self.add_group(Local::Own(Arc::new(LocalOperator::without_interior(matrix))), 1);
    }

    fn add_group(&mut self, operator: Local, count: usize) {
        let first = self.groups.last().map_or(0, |group| group.elements.end);
        let border = (first..first + count).take_while(|&element| self.space.is_on_border(self.sides(element)));
        self.groups.push(Group { operator, elements: first..first + count, first_interior: first + border.count() });
    }

    #[inline(always)]
    pub(super) fn sides(&self, element: usize) -> &[Side] {
        self.sides.get(element)
    }

    /// The elements of one part, or of both, in as many as fill a panel; each time with their first group and its steps.
    pub fn panels(&self, part: Option<Part>) -> impl Iterator<Item = (usize, &dyn Steps, Range<usize>)> {
        self.groups.iter().enumerate().flat_map(move |(number, group)| {
            let (steps, elements): (&dyn Steps, _) = match &group.operator {
                Local::Own(operator) => (&**operator, part.map_or(group.elements.clone(), |part| group.part(part))),
                Local::Lane(bundle, lane) => {
                    let is_on_border =
                        || self.groups[number..][..LANES].iter().any(|cell| !cell.part(Part::Border).is_empty());
                    let is_due = *lane == 0 && part.is_none_or(|part| (part == Part::Border) == is_on_border());
                    (&**bundle, group.elements.start..group.elements.start + LANES * usize::from(is_due))
                }
            };
            batches(elements).map(move |elements| (number, steps, elements))
        })
    }

    /// Whether a group's matrix is that of several elements, here or in the team.
    pub(super) fn repeats(&self, group: usize) -> bool {
        self.groups[group].elements.len() > 1 || self.sharing.holders(group) > 1
    }

    /// For each free face, the elements that touch it.
    pub(super) fn incidences(&self) -> Lists<Incidence> {
        let mut pairs = Vec::with_capacity(self.sides.items().len());
        for (group, elements) in (0..).zip(self.groups.iter().map(|group| group.elements.clone())) {
            for element in elements {
                let free = self.space.free_sides(self.sides(element));
                pairs.extend(free.map(|(side, on)| (on.face, Incidence { group, element: element as u32, side })));
            }
        }
        Lists::grouped(self.space.free, &pairs)
    }

    pub(super) fn gather(&self, elements: Range<usize>, trace: &[f64], panel: &mut Table) {
        self.space.gather_panel(&self.sides, elements, trace, panel);
    }

    pub(super) fn scatter(&self, elements: Range<usize>, panel: &Table, trace: &mut [f64]) {
        for (column, element) in elements.enumerate() {
            self.space.scatter(self.sides(element), &flat(panel.packs())[column..], panel.width() * LANES, trace);
        }
    }

    /// Collective. The right-hand side b.
    pub fn eliminate(&self, actor: &mut Actor, data: &Data) -> Result<Vec<f64>, Failure> {
        let (mut b, mut given) = (vec![0.0; self.space.unknowns()], self.space.zeros());
        given[b.len()..].copy_from_slice(&data.given);
        self.residual(actor, data, (&given, true), None, &mut b)?;
        Ok(b)
    }

    /// Collective. r = b − S û from the elements' own equations, which recovers them on the way. `trace` is on all faces.
    pub(super) fn residual(
        &self,
        actor: &mut Actor,
        Data { loads, fluxes, .. }: &Data,
        trace: (&[f64], bool),
        mut recovered: Option<&mut Recovered>,
        r: &mut [f64],
    ) -> Result<(), Failure> {
        // The scatter adds, so this is −r until the end.
        r.fill(0.0);
        fluxes.iter().for_each(|&(unknown, flux)| r[unknown] = -flux);
        self.solve_elements(actor, loads, trace, |elements, panels| {
            self.scatter(elements.clone(), &panels.flux, r);
            recovered.iter_mut().for_each(|recovered| self.store(elements.clone(), panels, recovered));
        })?;
        r.iter_mut().for_each(|value| *value = -*value);
        self.space.halo.sum(actor, self.space.face_size(), r)
    }

    pub fn recover(
        &self,
        actor: &mut Actor,
        loads: &[f64],
        trace: &[f64],
        recovered: &mut Recovered,
    ) -> Result<(), Failure> {
        self.solve_elements(actor, loads, (trace, false), |elements, panels| self.store(elements, panels, recovered))
    }

    /// C u + D û of each cell, side by side as the cell numbers them.
    pub fn fluxes(&self, actor: &mut Actor, loads: &[f64], trace: &[f64]) -> Result<Vec<f64>, Failure> {
        let mut fluxes = Vec::with_capacity(self.space.cells.items().len() * self.space.face_size());
        self.solve_elements(actor, loads, (trace, false), |elements, panels| {
            let cells = elements.enumerate().filter(|&(_, element)| element < self.space.cells.count());
            cells.for_each(|(column, _)| fluxes.extend(panels.flux.column(column)));
        })?;
        Ok(fluxes)
    }

    fn store(&self, cells: Range<usize>, panels: &Panels, Recovered { u, outflows }: &mut Recovered) {
        if cells.start >= self.space.cells.count() {
            return;
        }
        let (size, components) = (self.cell_size, self.space.reference.components);
        let nodes = self.space.face_size() / components;
        panels.interior.store_columns(size, &mut u[cells.start * size..cells.end * size]);
        for (column, cell) in cells.enumerate() {
            let mut flux = panels.flux.column(column);
            for outflow in &mut outflows[components * self.sides.start(cell)..components * self.sides.start(cell + 1)] {
                *outflow = -flux.by_ref().take(nodes).sum::<f64>();
            }
        }
    }

    /// Solves each element's equations for u and the flux. The trace comes with whether it is zero on the free faces.
    fn solve_elements(
        &self,
        actor: &mut Actor,
        loads: &[f64],
        (trace, is_only_given): (&[f64], bool),
        mut take: impl FnMut(Range<usize>, &Panels),
    ) -> Result<(), Failure> {
        let (size, mut panels) = (self.cell_size, Panels::default());
        for (_, operator, elements) in self.panels(None) {
            actor.progress()?;
            let sides = self.sides.joined(elements.clone());
            panels.is_trace_zero = is_only_given && sides.iter().all(|side| (side.face as usize) < self.space.free);
            operator.clear_load(elements.len(), &mut panels);
            panels
                .interior
                .load_columns(size, loads.get(elements.start * size..elements.end * size).unwrap_or_default());
            if panels.is_trace_zero {
                panels.trace.reset(sides.len() / elements.len() * self.space.face_size(), elements.len());
            } else {
                self.gather(elements.clone(), trace, &mut panels.trace);
                operator.apply_b(&mut panels);
            }
            operator.solve_a(&mut panels);
            operator.apply_c_and_d(&mut panels);
            take(elements, &panels);
        }
        Ok(())
    }
}
