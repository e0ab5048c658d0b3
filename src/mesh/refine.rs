//! Dyadic refinement with hanging faces. Children stay with their parent's actor.

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::cell_map::edges;
use super::embedding::{self, ChildSlot};
use super::skeleton::{End, Face};
use super::subdivision::children;
use super::{Cell, CellId, Mesh, NONE, Point, vector};
use crate::Result;
use crate::rendezvous::{Slabs, ask, mix, route};

/// Cells of this level are not split again.
const DEEPEST_LEVEL: u8 = 60;

/// A refined mesh, and where each of its cells came from.
pub struct Refined {
    pub mesh: Mesh,
    /// Cells keep their order, and the children of one cell are consecutive.
    pub origins: Vec<Origin>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub parent: CellId,
    /// `None` if the cell was kept.
    pub child: Option<u8>,
}

/// The cells to split into 2^d.
pub struct Splits {
    own: Vec<bool>,
    /// The cells of all actors afterwards.
    pub total_cells: usize,
}

/// What becomes of a cell: whether it is split, and the number and the index of its first successor.
type Fate = (bool, u32, u32);

impl Mesh {
    /// Collective. The marked cells, and as many others as keep the levels across each face within one.
    ///
    /// A mark has no effect on a cell so small that rounding its coordinates would spoil its children.
    pub fn splits(&self, actor: &mut Actor, marked: &[bool]) -> Result<Splits> {
        assert_eq!(marked.len(), self.cell_count());
        let mut own = vec![false; marked.len()];
        let mut pending: Vec<_> = self.cells().filter(|&cell| marked[cell.index()] && self.can_split(cell)).collect();
        let coarser = |face| Some(self.face(face).ends[1]).filter(|outer| outer.slot.sub_face().is_some())?.cell();
        loop {
            while let Some(cell) = pending.pop() {
                if !std::mem::replace(&mut own[cell.index()], true) {
                    pending.extend(self.sides(cell).iter().filter_map(|side| coarser(side.face)));
                }
            }
            let ghosts = self.swap(actor, |face| u8::from(own[self.own_cell(face).index()]))?;
            let forced =
                ghosts.into_iter().filter(|&(_, is_split)| is_split == 1).filter_map(|(face, _)| coarser(face));
            pending.extend(forced.filter(|cell| !own[cell.index()]));
            let mut counts =
                [pending.len(), own.iter().filter(|&&is_split| is_split).count()].map(|count| count as f64);
            actor.sum(&mut counts)?;
            if counts[0] == 0.0 {
                return Ok(Splits { own, total_cells: self.total_cells() + counts[1] as usize * self.extra_cells() });
            }
        }
    }

    /// Collective.
    pub fn refine(&self, actor: &mut Actor, splits: &Splits) -> Result<Refined> {
        let count = self.cell_count() + splits.own.iter().filter(|&&is_split| is_split).count() * self.extra_cells();
        let (mut cells, mut origins) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let (mut curves, mut fates) = (Vec::new(), Vec::with_capacity(self.cell_count()));
        for (parent, number) in self.cells().zip(self.new_numbers(actor, splits)?) {
            let (cell, map, is_split) = (self.cells[parent.index()], self.map(parent), splits.own[parent.index()]);
            fates.push((is_split, number, cells.len() as u32));
            let mut push = |cell: Cell, bulges: Option<[Point; 6]>, child: Option<u8>| {
                let (number, curve) =
                    (number + u32::from(child.unwrap_or(0)), bulges.map_or(NONE, |_| curves.len() as u32));
                cells.push(Cell { number, curve, ..cell });
                curves.extend(bulges);
                origins.push(Origin { parent, child });
            };
            if !is_split {
                push(cell, map.bulges, None);
                continue;
            }
            let mut between: [_; 4] = std::array::from_fn(|i| [(cell.vertices[i], cell.corners[i]); 4]);
            for (edge, &[i, j]) in edges(self.dimension()).iter().enumerate() {
                between[i][j] = (midpoint_name(between[i][i], between[j][j]), map.edge_middle(edge));
            }
            for (child, ends) in (0..).zip(children(self.dimension())) {
                let (vertices, corners) = (ends.map(|[i, j]| between[i][j].0), ends.map(|[i, j]| between[i][j].1));
                push(Cell { vertices, corners, level: cell.level + 1, ..cell }, map.child_bulges(child), Some(child));
            }
        }
        let faces = self.refine_faces(actor, &fates, count)?;
        Ok(Refined { mesh: Self::new(self.whole.clone(), self.actor, cells, curves, faces).recounted(actor)?, origins })
    }

    fn extra_cells(&self) -> usize {
        (1 << self.dimension()) - 1
    }

    fn can_split(&self, cell: CellId) -> bool {
        let map = self.map(cell);
        let largest_facet = (0..=self.dimension()).map(|facet| map.facet_determinant(facet)).fold(0.0, f64::max);
        let rounding = vector::rounding(&map.corners[0][..self.dimension()]);
        self.level(cell) < DEEPEST_LEVEL && map.determinant().abs() > 100.0 * rounding * largest_facet
    }

    /// Collective. The number of each cell's first successor: a prefix sum in the order of the numbers.
    fn new_numbers(&self, actor: &mut Actor, splits: &Splits) -> Result<Vec<u32>> {
        let numbers = self.cells.iter().map(|cell| cell.number);
        if splits.total_cells == self.total_cells() << self.dimension() {
            return Ok(numbers.map(|number| number << self.dimension()).collect());
        }
        let slabs = Slabs { count: self.total_cells(), actors: actor.count() };
        let numbers = numbers.map(|number| (slabs.holder(number as usize), number));
        let mut split =
            route(actor, numbers.clone().zip(&splits.own).filter_map(|(number, is_split)| is_split.then_some(number)))?;
        split.sort_unstable();
        let mut counts = vec![0.0; actor.count()];
        counts[actor.id()] = split.len() as f64;
        actor.sum(&mut counts)?;
        let earlier = counts[..actor.id()].iter().sum::<f64>() as usize;
        let new = |&number: &u32| {
            number + ((earlier + split.partition_point(|&other| other < number)) * self.extra_cells()) as u32
        };
        ask(actor, numbers, |numbers| Ok(numbers.iter().map(new).collect()))
    }

    /// Collective. Derives the new faces from the old ones, so that periodic and hanging faces need no search.
    fn refine_faces(&self, actor: &mut Actor, fates: &[Fate], cells: usize) -> Result<Vec<Face>> {
        let tables = embedding::tables(self.dimension());
        let ghosts = self.swap(actor, |face| {
            let (is_split, number, _) = fates[self.own_cell(face).index()];
            [is_split.into(), number]
        })?;
        let ghosts: FxHashMap<_, _> =
            ghosts.into_iter().map(|(face, [is_split, number])| (face, (is_split == 1, number, NONE))).collect();
        let descend = |owner: u32, (_, number, index): Fate, ChildSlot { child, slot }| End {
            number: number + u32::from(child),
            owner,
            index: index.saturating_add(child.into()),
            slot,
        };

        let mut faces =
            Vec::with_capacity(self.face_count() + (cells - self.cell_count()) * (self.dimension() + 2) / 2);
        for &fate in fates.iter().filter(|(is_split, ..)| *is_split) {
            for pair in &tables.between_children {
                let [first, second] = pair.map(|place| descend(self.actor, fate, place));
                faces.push(Face::new(tables, first, Some(second)));
            }
        }
        for (id, old) in self.faces().map(|id| (id, self.face(id))) {
            let with_fate = |end: End| (end, end.cell().map_or_else(|| ghosts[&id], |cell| fates[cell.index()]));
            let (inner, outer) = (with_fate(old.ends[0]), old.outer().map(with_fate));
            // Where a face that stays whole, or a sub-face of one that does not, lies among the new cells.
            let follow = |(End { owner, slot, .. }, fate): (End, Fate), sub_face: Option<usize>| {
                let place = match (fate.0, sub_face) {
                    (false, None) => ChildSlot { child: 0, slot },
                    (false, Some(sub_face)) => ChildSlot { child: 0, slot: tables.sub_face(slot, sub_face) },
                    (true, None) => tables.in_children(slot),
                    (true, Some(sub_face)) => tables.sub_face_in_children(slot, sub_face),
                };
                descend(owner, fate, place)
            };
            let mut add = |sub_face| {
                let new = Face::new(tables, follow(inner, sub_face), outer.map(|outer| follow(outer, sub_face)));
                faces.push(Face { ends: new.ends, ..*old });
            };
            if inner.1.0 || outer.is_some_and(|(end, (is_split, ..))| is_split && end.slot.sub_face().is_none()) {
                (0..1 << (self.dimension() - 1)).map(Some).for_each(add);
            } else {
                add(None);
            }
        }
        faces.shrink_to_fit();
        Ok(faces)
    }
}

/// A hash of the edge, so that all cells around it agree without a message, also levels later. In a periodic mesh two
/// edges can join the same two names, but not in the same direction.
fn midpoint_name(a: (u64, Point), b: (u64, Point)) -> u64 {
    let edge = vector::sub(b.1, a.1);
    // No edge of a structured mesh makes this angle with an axis.
    let least = 0.317 * vector::norm(edge);
    let code = |sign: f64| {
        edge.iter().fold(0, |code, &x| 3 * code + u64::from(sign * x > least) + u64::from(sign * x > -least))
    };
    let ((low, direction), high) = ((a.0, code(1.0)).min((b.0, code(-1.0))), a.0.max(b.0));
    mix(mix(mix(low).wrapping_add(direction + 1)).wrapping_add(high))
}
