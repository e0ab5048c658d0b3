//! From the cells of a file, of any shape and order, to numbered simplices.

mod curves;
mod merge;
mod split;

use macrohdg_runtime::Actor;

use super::groups::{GroupSet, Groups};
use super::input::Input;
use super::kind::Kind;
use super::roots::{Conversion, RootCell, Roots};
use super::shape::{Shape, loops};
use super::subdivision::best_order;
use super::tree::Bounds;
use super::{Mesh, Point, morton, together, vector};
use crate::Result;
use crate::rendezvous::{Slabs, route};
use curves::Bends;
use split::Vertex;

/// Cutting off ears takes the cube of this many steps.
const MOST_CORNERS: usize = 200;

/// A node's name, which is the same in all cells that have it, and its position.
pub type Node = (u64, Point);

/// Takes one actor's cells, in the order of the file.
pub struct Import {
    dimension: usize,
    /// Their corners are in the file's order as yet.
    cells: Vec<RootCell>,
    /// For each, the shape that it is the first part of, if that was split.
    origins: Vec<Option<Shape>>,
    facets: Vec<([u64; 3], GroupSet)>,
    bends: Bends,
    bounds: Bounds,
    order: u8,
    fault: Option<u64>,
}

impl Import {
    pub fn new(dimension: usize) -> Self {
        let (cells, origins, facets, bends) = Default::default();
        Self { dimension, cells, origins, facets, bends, bounds: Bounds::EMPTY, order: 1, fault: None }
    }

    /// A cell or a facet, with the number that the file gives it. Anything else is passed over.
    pub fn add(&mut self, tag: u64, kind: Kind, groups: GroupSet, nodes: &[Node]) {
        let (shape, dimension) = (kind.shape, self.dimension);
        let vertex = |k: usize| {
            let local = shape.corners().get(k).copied().unwrap_or_default();
            Vertex { name: nodes[k].0, point: nodes[k].1, local }
        };
        let corners = || Vec::from_iter((0..kind.corners()).map(vertex));
        if shape.dimension() + 1 == dimension && groups != GroupSet::default() {
            let names = match shape {
                Shape::Line => vec![[nodes[0].0, nodes[1].0, u64::MAX]],
                _ => split::face(&corners()).into_iter().map(|triangle| triangle.map(|vertex| vertex.name)).collect(),
            };
            for mut names in names {
                names.sort_unstable();
                self.facets.push((names, groups));
            }
        }
        if shape.dimension() != dimension {
            return;
        }
        (self.bounds, self.order) =
            (self.bounds.union(Bounds::around(nodes.iter().map(|node| node.1))), self.order.max(kind.degree));
        let mut push = |simplices: &mut [[Vertex; 4]]| {
            self.bends.add(tag, kind, nodes, simplices);
            for (k, simplex) in simplices.iter().enumerate() {
                let (corners, vertices) = (simplex.map(|vertex| vertex.point), simplex.map(|vertex| vertex.name));
                self.cells.push(RootCell { corners, vertices, tag, number: 0, groups });
                self.origins.push(Some(shape).filter(|_| k == 0 && simplices.len() > 1));
            }
        };
        match shape {
            Shape::Triangle | Shape::Tetrahedron => push(&mut [[0, 1, 2, dimension].map(vertex)]),
            Shape::Quadrilateral | Shape::Polygon => {
                match (kind.corners() <= MOST_CORNERS).then(|| split::flat(&corners())).flatten() {
                    Some(triangles) => push(&mut Vec::from_iter(triangles.into_iter().map(|[a, b, c]| [a, b, c, c]))),
                    None => self.fault = Some(tag.min(self.fault.unwrap_or(tag))),
                }
            }
            Shape::Polyhedron => {
                push(&mut split::solid(&Vec::from_iter(loops(&corners(), |a, b| a.name == b.name).map(<[_]>::to_vec))));
            }
            _ => {
                let faces = shape.faces().iter().map(|face| face.iter().map(|&k| vertex(k)).collect());
                push(&mut split::solid(&Vec::from_iter(faces)));
            }
        }
    }

    /// Collective. Neither the cells nor the error for a faulty file depend on the layout.
    pub fn finish(mut self, actor: &mut Actor, input: &Input, mut groups: Groups) -> Result<Roots> {
        let dimension = self.dimension;
        if dimension == 2 {
            self.flatten(actor, input)?;
        }
        together::first_fault(actor, self.fault.map(|tag| ([tag], tag)), |tag| {
            input.error(format_args!(
                "element {tag} is flat, crosses itself or has over {MOST_CORNERS} corners. Mesh that place again"
            ))
        })?;
        let is_first = merge::repeats(actor, &mut groups, &mut self.cells, &mut self.facets)?;
        let conversion = self.conversion(actor, input, &is_first)?;
        let (Self { mut cells, facets, bends, .. }, mut is_first) = (self, is_first.into_iter());
        cells.retain(|_| is_first.next() == Some(true));

        // The sum of a cell's corners stands for its centre.
        let centre = |cell: &RootCell| cell.corners[..=dimension].iter().copied().fold([0.0; 3], vector::add);
        let (numbers, count) = morton::numbers(actor, cells.iter().map(centre))?;
        let (curves, slabs) = (bends.agree(actor, input)?, Slabs { count, actors: actor.count() });
        let numbered = cells.into_iter().zip(numbers).map(|(cell, number)| {
            let order = best_order(&cell.corners[..=dimension]);
            let (corners, vertices) = (order.map(|k| cell.corners[k]), order.map(|k| cell.vertices[k]));
            (slabs.holder(number as usize), RootCell { corners, vertices, number, ..cell })
        });
        let mut cells = route(actor, numbered)?;
        put_in_order(&mut cells, slabs.of(actor.id()).start);
        let bulges = curves.map_or(Ok(Vec::new()), |curves| curves.bulges(actor, dimension, &cells))?;
        Ok(Roots { dimension, cells, bulges, facets, groups, conversion })
    }

    /// Collective. Removes the noise from the z of a 2D mesh, or refuses it if it does not lie in one plane z = constant.
    fn flatten(&mut self, actor: &mut Actor, input: &Input) -> Result<()> {
        let bounds = self.bounds.over_actors(actor)?;
        if !bounds.is_level() {
            return Err(input.error(format_args!(
                "it has only surface cells, and they do not lie in a plane z = constant: z runs from {} to {}. \
                 For a 2D problem, draw it in the xy-plane. For a 3D one, mesh the volume: in Gmsh, add a Physical Volume \
                 and mesh with -3",
                bounds.lower[2], bounds.upper[2]
            )));
        }
        self.cells.iter_mut().flat_map(|cell| &mut cell.corners).for_each(|corner| corner[2] = bounds.centre()[2]);
        Ok(())
    }

    /// Collective.
    fn conversion(&self, actor: &mut Actor, input: &Input, is_first: &[bool]) -> Result<Conversion> {
        let (mut counts, mut order) = ([0.0; Shape::ALL.len() + 1], [f64::from(self.order)]);
        for (origin, _) in self.origins.iter().zip(is_first).filter(|(_, is_first)| **is_first) {
            counts[origin.map_or(Shape::ALL.len(), |shape| shape as usize)] += 1.0;
        }
        actor.sum(&mut counts)?;
        actor.max(&mut order)?;
        match counts.iter().sum::<f64>() as usize {
            0 => return Err(input.error("all its cells have collapsed to nothing")),
            1..=Mesh::MAX_CELLS => {}
            _ => {
                let most = Mesh::MAX_CELLS;
                return Err(
                    input.error(format_args!("it has more than {most} elements: use a coarser mesh and a larger m"))
                );
            }
        }
        let split = Shape::ALL.into_iter().zip(counts).filter(|&(_, count)| count > 0.0);
        Ok(Conversion {
            split: split.map(|(shape, count)| (shape.plural(), count as usize)).collect(),
            order: order[0] as usize,
        })
    }
}

/// The cells have the numbers from `first` on, so each can be swapped straight to its place.
fn put_in_order(cells: &mut [RootCell], first: usize) {
    for place in 0..cells.len() {
        while cells[place].number as usize != first + place {
            cells.swap(place, cells[place].number as usize - first);
        }
    }
}
