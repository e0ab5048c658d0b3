//! The trace matrix as a sum over elements, and the passes between their own unknowns and the trace.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::{Actor, Failure};

use super::halo::Part;
use super::local::{LocalOperator, Panels};
use super::sharing::Sharing;
use super::space::{Side, TraceSpace};
use crate::algebra::{LANES, Lists, PANEL_COLUMNS, Table, flat};

/// The elements that have one operator. An element is a cell, or a term on one face.
pub struct Group {
    pub operator: Arc<LocalOperator>,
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

/// A range of elements, in as many as fill a panel.
pub fn batches(elements: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    elements.clone().step_by(PANEL_COLUMNS).map(move |first| first..elements.end.min(first + PANEL_COLUMNS))
}

impl System {
    /// Each operator comes with the number of consecutive cells that have it. Among those, any that touch another
    /// actor come first.
    pub fn new(
        space: Rc<TraceSpace>,
        cell_size: usize,
        operators: impl Iterator<Item = (Arc<LocalOperator>, usize)>,
    ) -> Self {
        let (groups, sharing) = Default::default();
        let mut system = Self { sides: space.cells.clone(), groups, sharing, cell_size, space };
        operators.for_each(|(operator, cells)| system.add_group(operator, cells));
        system
    }

    /// Adds a term to each of these faces. Shared ones come first.
    pub fn add_face_terms(&mut self, operator: Arc<LocalOperator>, sides: &[Side]) {
        sides.iter().for_each(|&side| self.sides.push([side]));
        self.add_group(operator, sides.len());
    }

    fn add_group(&mut self, operator: Arc<LocalOperator>, count: usize) {
        let first = self.groups.last().map_or(0, |group| group.elements.end);
        let border = (first..first + count).take_while(|&element| self.space.is_on_border(self.sides(element)));
        self.groups.push(Group { operator, elements: first..first + count, first_interior: first + border.count() });
    }

    #[inline(always)]
    pub(super) fn sides(&self, element: usize) -> &[Side] {
        self.sides.get(element)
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

    /// Collective. The right-hand side b. `on_faces` holds the given flux on each free face, and the value on the others.
    pub fn eliminate(&self, actor: &mut Actor, loads: &[f64], mut on_faces: Vec<f64>) -> Result<Vec<f64>, Failure> {
        // The scatter adds, so this is −b until the end.
        let mut b: Vec<_> = on_faces[..self.space.unknowns()].iter_mut().map(|flux| -std::mem::take(flux)).collect();
        self.solve_cells(actor, loads, &on_faces, |cells, panels| self.scatter(cells, &panels.flux, &mut b))?;
        b.iter_mut().for_each(|value| *value = -*value);
        self.space.halo.sum(actor, self.space.face_size(), &mut b)?;
        Ok(b)
    }

    /// Finds u on each cell, and minus the sum of its flux over each side, component by component.
    pub fn recover(
        &self,
        actor: &mut Actor,
        loads: &[f64],
        trace: &[f64],
        [u, outflows]: [&mut [f64]; 2],
    ) -> Result<(), Failure> {
        let (size, components) = (self.cell_size, self.space.reference.components);
        let nodes = self.space.face_size() / components;
        self.solve_cells(actor, loads, trace, |cells, panels| {
            panels.interior.store_columns(size, &mut u[cells.start * size..cells.end * size]);
            for (column, cell) in cells.enumerate() {
                let mut flux = panels.flux.column(column);
                for outflow in
                    &mut outflows[components * self.sides.start(cell)..components * self.sides.start(cell + 1)]
                {
                    *outflow = -flux.by_ref().take(nodes).sum::<f64>();
                }
            }
        })
    }

    /// Solves each cell's equations for u and the flux. `loads` may be empty.
    fn solve_cells(
        &self,
        actor: &mut Actor,
        loads: &[f64],
        trace: &[f64],
        mut take: impl FnMut(Range<usize>, &Panels),
    ) -> Result<(), Failure> {
        let (size, mut panels) = (self.cell_size, Panels::default());
        for Group { operator, elements, .. } in &self.groups {
            for cells in batches(elements.start..elements.end.min(self.space.cells.count())) {
                actor.progress()?;
                self.gather(cells.clone(), trace, &mut panels.trace);
                operator.clear_load(cells.len(), &mut panels);
                panels.interior.load_columns(size, loads.get(cells.start * size..cells.end * size).unwrap_or_default());
                operator.apply_b(&mut panels);
                operator.solve_a(&mut panels);
                operator.apply_c_and_d(&mut panels);
                take(cells, &panels);
            }
        }
        Ok(())
    }
}
