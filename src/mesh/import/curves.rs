//! The curved edges of the simplices. Each is the parabola through the point of the file's cell that is midway between its ends.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::split::Vertex;
use crate::Result;
use crate::mesh::basis::Basis;
use crate::mesh::cell_map::edges;
use crate::mesh::input::Input;
use crate::mesh::kind::Kind;
use crate::mesh::roots::RootCell;
use crate::mesh::shape::Shape;
use crate::mesh::together::first_fault;
use crate::mesh::{Point, vector};
use crate::rendezvous::{ask, home, route};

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
    /// The first element around an edge decides.
    element: u64,
}

fn key(a: u64, b: u64) -> [u64; 2] {
    [a.min(b), a.max(b)]
}

/// Those of one actor's cells.
#[derive(Default)]
pub struct Bends {
    bases: FxHashMap<Kind, Basis>,
    weights: Vec<f64>,
    bends: Vec<Bend>,
    /// The elements with a node that is far off.
    far: Vec<u64>,
}

impl Bends {
    /// The simplices of one element. New vertices move to their places in it.
    pub fn add(&mut self, element: u64, kind: Kind, nodes: &[(u64, Point)], simplices: &mut [[Vertex; 4]]) {
        if kind.degree == 1 {
            return;
        }
        let kind = kind.fitted(|k| nodes[k].1);
        let (basis, dimension) = (self.bases.entry(kind).or_insert_with(|| Basis::new(kind)), kind.shape.dimension());
        let flat = |[x, y, z]: Point| [x, y, if dimension == 2 { 0.0 } else { z }];
        // The diagonal of a straight quadrilateral is bent too, unless that is a parallelogram.
        let noise = STRAIGHT * vector::distance(nodes[0].1, nodes[2].1) + vector::rounding(&nodes[0].1);
        if !kind.shape.is_simplex() && basis.bends(|k| nodes[k].1).all(|bend| vector::norm(flat(bend)) <= noise) {
            return;
        }
        let mut at = |local: Point| {
            basis.weights(local, &mut self.weights);
            let terms = nodes.iter().zip(&self.weights).filter(|(_, weight)| **weight != 0.0);
            terms.map(|(node, &weight)| vector::scale(node.1, weight)).reduce(vector::add).unwrap_or_default()
        };
        for simplex in simplices {
            for vertex in simplex.iter_mut().filter(|vertex| !kind.shape.corners().contains(&vertex.local)) {
                vertex.point = at(vertex.local);
            }
            for [a, b] in edges(dimension).iter().map(|ends| ends.map(|end| simplex[end])) {
                let is_tip = |vertex: Vertex| kind.shape == Shape::Pyramid && vertex.local[2] == 1.0;
                let local = |own: Vertex, other: Vertex| {
                    if is_tip(own) { [other.local[0], other.local[1], 1.0] } else { own.local }
                };
                let middle = flat(at(vector::middle(local(a, b), local(b, a))));
                let bulge = vector::sub(middle, flat(vector::middle(a.point, b.point)));
                let chord = vector::distance(a.point, b.point);
                let noise = STRAIGHT * chord + vector::rounding(&middle);
                if !bulge.iter().all(|offset| offset.abs() <= FARTHEST * chord) {
                    self.far.push(element);
                } else if vector::norm(bulge) > noise {
                    // A pyramid's base follows its edges alone, so cells may differ within a face. The file is not at fault there.
                    let noise = if kind.shape.is_simplex() { noise } else { f64::INFINITY };
                    self.bends.push(Bend { edge: key(a.name, b.name), bulge, noise, element });
                }
            }
        }
    }

    /// Collective. `None` if the whole mesh is straight.
    pub fn agree(self, actor: &mut Actor, input: &Input) -> Result<Option<Curves>> {
        const FAULTS: [&str; 2] = [
            "has a middle node far from its edge. Mesh that place again",
            "and a neighbour bend their common edge differently. Use smaller elements there",
        ];
        let (actors, mut any) = (actor.count(), [(self.bends.len() + self.far.len()) as f64]);
        actor.max(&mut any)?;
        if any == [0.0] {
            return Ok(None);
        }
        let mut bends = route(actor, self.bends.into_iter().map(|bend| (home(bend.edge[0], actors), bend)))?;
        bends.sort_by_key(|bend| bend.element);
        let (mut bulges, mut faults) = (FxHashMap::default(), Vec::from_iter(self.far.into_iter().map(|far| [far, 0])));
        for bend in bends {
            if vector::distance(bend.bulge, *bulges.entry(bend.edge).or_insert(bend.bulge)) > bend.noise {
                faults.push([bend.element, 1]);
            }
        }
        first_fault(actor, faults.into_iter().min().map(|fault| (fault, fault)), |[element, what]| {
            input.error(format_args!("element {element} {}", FAULTS[what as usize]))
        })?;
        Ok(Some(Curves(bulges)))
    }
}

impl Curves {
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
