//! Reads a Gmsh file with all actors together.
//!
//! One actor of each rank outlines the file from the heads of its sections and blocks. Each actor then parses the
//! records in its share of the bytes. What belongs together, such as a node and its users, meets at the home of its
//! key.

mod cursor;
mod curves;
mod fault;
mod outline;
mod physical;
mod record;
mod runs;
mod slice;
mod view;
mod words;

use std::path::Path;

use macrohdg_runtime::Actor;

pub use record::Element;
pub use slice::{Slice, views};
pub use view::{Support, View};

use super::groups::GroupSet;
use super::input::Input;
use super::roots::{RootCell, Roots};
use super::subdivision::best_order;
use super::tree::Bounds;
use super::{Mesh, morton, together, vector};
use crate::Result;
use crate::rendezvous::{Slabs, route};
use curves::Curves;
use physical::Grouped;

/// Collective. Reads the triangles or tetrahedra of a Gmsh file, of first or second order, with their physical groups.
/// Neither they nor the error for a faulty file depend on the layout.
pub fn read(actor: &mut Actor, path: &Path) -> Result<Roots> {
    let input = actor.share(|| Ok(Input::open(path, "mesh")?))?;
    read_input(actor, &input)
}

pub fn read_input(actor: &mut Actor, input: &Input) -> Result<Roots> {
    let mut slice = Slice::read(actor, input, |_| false)?;
    let dimension = slice.dimension(actor)?;
    check_elements(actor, input, &slice, dimension)?;
    if dimension == 2 {
        flatten(actor, input, &mut slice)?;
    }
    let Grouped { groups, cells, facets } = physical::group(actor, &slice, dimension)?;

    // The sum of a cell's corners stands for its centre.
    let centre = |&(element, _): &(&Element, _)| {
        slice.nodes(element).take(dimension + 1).fold([0.0; 3], |sum, node| vector::add(sum, node.point))
    };
    let (numbers, count) = morton::numbers(actor, cells.iter().map(centre))?;
    let curves = Curves::new(actor, input, &slice, cells.iter().zip(&numbers).map(|(cell, &number)| (cell.0, number)))?;

    let slabs = Slabs { count, actors: actor.count() };
    let mut order = Vec::from_iter(numbers.into_iter().zip(0_u32..));
    order.sort_unstable_by_key(|&(number, _)| number);
    let roots = order.into_iter().map(|(number, cell)| root(&slice, cells[cell as usize], number));
    let mut cells = route(actor, roots.map(|cell| (slabs.holder(cell.number as usize), cell)))?;
    drop(slice);
    put_in_order(&mut cells, slabs.of(actor.id()).start);
    let bulges = curves.map_or(Ok(Vec::new()), |curves| curves.bulges(actor, dimension, &cells))?;
    Ok(Roots { dimension, cells, bulges, facets, groups })
}

fn check_elements(actor: &mut Actor, input: &Input, slice: &Slice, dimension: usize) -> Result<()> {
    if dimension < 2 {
        return Err(input.error(
            "it holds no triangles or tetrahedra. Once a model has physical groups, Gmsh saves only their \
             elements: add a Physical Surface (2D) or a Physical Volume (3D), and mesh with -2 or -3",
        ));
    }
    let other = slice.elements(dimension).find(|element| element.shape.corners() != dimension + 1);
    together::first_fault(actor, other.map(|element| ([element.at as u64], element)), |element| {
        input.error(format_args!(
            "element {} is a {}, and only triangles and tetrahedra can be macro-elements. \
             In Gmsh, remove Recombine and set Mesh.RecombineAll = 0",
            element.tag,
            element.shape.name()
        ))
    })?;
    let mut count = [slice.elements(dimension).count() as f64];
    actor.sum(&mut count)?;
    if count[0] > Mesh::MAX_CELLS as f64 {
        let most = Mesh::MAX_CELLS;
        return Err(input.error(format_args!("it has more than {most} elements: use a coarser mesh and a larger m")));
    }
    Ok(())
}

/// Removes the noise from the z of a mesh of triangles, or refuses it if it does not lie in one plane z = constant.
fn flatten(actor: &mut Actor, input: &Input, slice: &mut Slice) -> Result<()> {
    let nodes = slice.elements(2).flat_map(|element| slice.nodes(element));
    let bounds = Bounds::around(nodes.map(|node| node.point)).over_actors(actor)?;
    if !bounds.is_level() {
        return Err(input.error(format_args!(
            "it has only triangles, and they do not lie in a plane z = constant: z runs from {} to {}. \
             For a 2D problem, draw it in the xy-plane. For a 3D one, add a Physical Volume and mesh with -3",
            bounds.lower[2], bounds.upper[2]
        )));
    }
    slice.flatten(bounds.centre()[2]);
    if actor.id() == 0 && slice.outline.entities.keys().any(|&(dimension, _)| dimension == 3) {
        crate::warnings::say(format_args!(
            "{} has volumes but no tetrahedra, so the problem is 2D. For 3D, add a Physical Volume and mesh with -3",
            input.path().display()
        ));
    }
    Ok(())
}

fn root(slice: &Slice, (element, groups): (&Element, GroupSet), number: u32) -> RootCell {
    let dimension = element.shape.dimension();
    let nodes: [_; 4] = std::array::from_fn(|i| slice.node(element, i.min(dimension)));
    let nodes = best_order(&nodes.map(|node| node.point)[..=dimension]).map(|i| nodes[i]);
    let (corners, vertices) = (nodes.map(|node| node.point), nodes.map(|node| node.tag));
    RootCell { corners, vertices, tag: element.tag, number, groups }
}

/// The cells have the numbers from `first` on, so each can be swapped straight to its place.
fn put_in_order(cells: &mut [RootCell], first: usize) {
    for place in 0..cells.len() {
        while cells[place].number as usize != first + place {
            cells.swap(place, cells[place].number as usize - first);
        }
    }
}
