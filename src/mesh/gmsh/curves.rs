//! The curved edges of second-order elements.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::record::Element;
use super::slice::Slice;
use crate::Result;
use crate::mesh::cell_map::edges;
use crate::mesh::input::Input;
use crate::mesh::roots::RootCell;
use crate::mesh::together::first_fault;
use crate::mesh::{Point, vector};
use crate::rendezvous::{ask, home, route};

/// The corners between which Gmsh's nodes after the corners lie. A triangle has the first three.
const GMSH_EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]];

/// An edge whose middle node is off its chord's middle by less than this share of its length is straight.
const STRAIGHT: f64 = 1e-7;
/// Beyond this many lengths of the chord, a middle node is a fault. That of a half circle is at 0.5.
const FARTHEST: f64 = 10.0;

/// The bulges of the curved edges that have their home here. Deciding per edge makes all cells around it agree.
pub struct Curves(FxHashMap<[u64; 2], Point>);

/// A curved edge as one cell has it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Bend {
    edge: [u64; 2],
    bulge: Point,
    noise: f64,
    /// The cell's number and the edge's in it. The first cell around an edge decides.
    order: [u32; 2],
    element: u64,
}

fn key(a: u64, b: u64) -> [u64; 2] {
    [a.min(b), a.max(b)]
}

impl Curves {
    /// Collective. The cells come with their numbers. `None` if the whole mesh is straight.
    pub fn new<'a>(
        actor: &mut Actor,
        input: &Input,
        slice: &Slice,
        cells: impl Iterator<Item = (&'a Element, u32)>,
    ) -> Result<Option<Self>> {
        const FAR: &str = "has a middle node far from its edge. Mesh that place again";
        const TORN: &str = "and a neighbour bend their common edge differently. Use smaller elements there";
        let (actors, mut bends, mut faults) = (actor.count(), Vec::new(), Vec::new());
        for (element, number) in cells {
            let middles = slice.nodes(element).skip(element.shape.corners());
            for ((middle, ends), edge) in middles.zip(GMSH_EDGES).zip(0..) {
                let ([a, b], order) = (ends.map(|end| slice.node(element, end)), [number, edge]);
                let bulge = vector::sub(middle.point, vector::middle(a.point, b.point));
                let chord = vector::distance(a.point, b.point);
                let noise = STRAIGHT * chord + vector::rounding(&middle.point);
                if bulge.iter().any(|offset| offset.abs() > FARTHEST * chord) {
                    faults.push((order, element.tag, FAR));
                } else if vector::norm(bulge) > noise {
                    bends.push(Bend { edge: key(a.tag, b.tag), bulge, noise, order, element: element.tag });
                }
            }
        }
        let mut any = [(bends.len() + faults.len()) as f64];
        actor.max(&mut any)?;
        if any == [0.0] {
            return Ok(None);
        }
        let mut bends = route(actor, bends.into_iter().map(|bend| (home(bend.edge[0], actors), bend)))?;
        bends.sort_unstable_by_key(|bend| bend.order);
        let mut bulges = FxHashMap::default();
        for bend in bends {
            if vector::distance(bend.bulge, *bulges.entry(bend.edge).or_insert(bend.bulge)) > bend.noise {
                faults.push((bend.order, bend.element, TORN));
            }
        }
        let fault = faults.into_iter().min().map(|(order, element, what)| (order.map(u64::from), (element, what)));
        first_fault(actor, fault, |(element, what)| input.error(format_args!("element {element} {what}")))?;
        Ok(Some(Self(bulges)))
    }

    /// Collective. The bulges of each cell, or `None` if it is straight.
    pub fn bulges(&self, actor: &mut Actor, dimension: usize, cells: &[RootCell]) -> Result<Vec<Option<[Point; 6]>>> {
        const NO_BULGE: Point = [0.0; 3];
        let (actors, edges) = (actor.count(), edges(dimension));
        let keys = cells.iter().flat_map(|cell| edges.iter().map(|&[i, j]| key(cell.vertices[i], cell.vertices[j])));
        let bulges = ask(actor, keys.map(|edge| (home(edge[0], actors), edge)), |edges| {
            Ok(edges.iter().map(|edge| self.0.get(edge).copied().unwrap_or(NO_BULGE)).collect())
        })?;
        let of_cell = |bulges: &[Point]| {
            let is_curved = bulges.iter().any(|&bulge| bulge != NO_BULGE);
            is_curved.then(|| std::array::from_fn(|edge| bulges.get(edge).copied().unwrap_or(NO_BULGE)))
        };
        Ok(bulges.chunks(edges.len()).map(of_cell).collect())
    }
}
