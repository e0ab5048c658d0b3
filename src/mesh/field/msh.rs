//! Fields from the data sections of a Gmsh file.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::grid::Layout;
use super::listing::Listing;
use super::name::choose_name;
use super::spread::Spread;
use crate::mesh::gmsh::{self, Element, Slice, Support, View};
use crate::mesh::input::Input;
use crate::mesh::together::first_fault;
use crate::mesh::{Point, morton};
use crate::rendezvous::{Slabs, ask, home, route};
use crate::{Result, text};

/// Where the values of a node or an element are among all that were read. Empty if it has none.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
struct Place {
    start: usize,
    count: usize,
    is_given: usize,
}

impl Place {
    fn first(self, count: usize) -> Range<usize> {
        self.start..self.start + count.min(self.count)
    }
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Node {
    /// Its place in the file.
    number: usize,
    point: Point,
    values: Place,
}

fn is_like(name: &str) -> impl Fn(&str) -> bool {
    move |candidate| text::fold(candidate) == text::fold(name)
}

/// Views of one name that are equal in this are the partitions of one field.
fn preference(view: &View) -> impl Ord + use<> {
    (view.step, std::cmp::Reverse(view.support), view.components)
}

/// The last time step of the field with this name.
fn choose<'a>(input: &Input, views: &'a [View], name: &str) -> Result<&'a View> {
    let name = choose_name(name, views.iter().map(|view| view.name.as_str())).map_err(|error| input.error(error))?;
    let named = views.iter().filter(|view| view.name == name);
    Ok(named.max_by_key(|view| preference(view)).expect("the name is that of a view"))
}

pub fn components(input: &Input, name: &str) -> Result<usize> {
    Ok(choose(input, &gmsh::views(input, is_like(name))?, name)?.components)
}

/// Collective. Takes the cells that have values.
pub fn read(actor: &mut Actor, input: &Input, name: &str) -> Result<Listing> {
    let mut slice = Slice::read(actor, input, is_like(name))?;
    let values = Spread::new(actor, std::mem::take(&mut slice.records.values))?;
    let (views, actors) = (&slice.outline.views, actor.count());
    let chosen @ &View { ref name, support, components, .. } = choose(input, views, name)?;
    if actor.id() == 0 && views.iter().any(|view| view.name == *name && view.step != chosen.step) {
        crate::warnings::say(format_args!(
            "{}: \"{name}\" has several time steps, of which the last is used",
            input.path().display()
        ));
    }
    let is_chosen = |view: &View| view.name == *name && preference(view) == preference(chosen);
    let first = values.stretch(actor.id()).start;
    let tuples = slice.records.tuples.iter().filter(|tuple| is_chosen(&views[tuple.view]));
    let tuples = tuples.map(|tuple| [tuple.tag as usize, first + tuple.values.start, tuple.values.len()]);
    let tuples = route(actor, tuples.map(|tuple| (home(tuple[0] as u64, actors), tuple)))?;
    let places = FxHashMap::from_iter(
        tuples.into_iter().map(|[tag, start, count]| (tag as u64, Place { start, count, is_given: 1 })),
    );
    let place = |tag: &u64| places.get(tag).copied().unwrap_or_default();

    let at_home = &slice.records.nodes;
    let (numbers, count) = morton::places(actor, &Vec::from_iter(at_home.iter().map(|node| [node.at as u64; 2])))?;
    let slabs = Slabs { count, actors };
    let nodes = at_home.iter().zip(&numbers).map(|(node, &number)| {
        (slabs.holder(number as usize), Node { number: number as usize, point: node.point, values: place(&node.tag) })
    });
    let mut nodes = route(actor, nodes)?;
    nodes.sort_unstable_by_key(|node| node.number);
    let points = Spread::new(actor, nodes.iter().flat_map(|node| node.point).collect())?;

    let dimension = slice.dimension(actor)?.max(2);
    let corner_tags = |cell: &Element| slice.nodes(cell).take(cell.shape.corners()).map(|node| node.tag);
    let by_home = |tag: u64| (home(tag, actors), tag);
    let mut cells = Vec::from_iter(slice.elements(dimension));
    let (layout, values) = if support == Support::Nodes {
        let given = ask(actor, cells.iter().flat_map(|cell| corner_tags(cell)).map(by_home), |tags| {
            Ok(tags.iter().map(|tag| u8::from(places.contains_key(tag))).collect())
        })?;
        let mut given = &given[..];
        cells.retain(|cell| given.split_off(..cell.shape.corners()).is_some_and(|given| !given.contains(&0)));
        let mut found = values.fetch(actor, nodes.iter().map(|node| node.values.first(components)))?.into_iter();
        let each = nodes.iter().flat_map(|node| std::iter::repeat_n(node.values.is_given != 0, components));
        (Layout::Points, each.map(|is_given| if is_given { found.next() } else { None }.unwrap_or(0.0)).collect())
    } else {
        let per_cell = support == Support::Elements;
        let needed = |cell: &Element| components * if per_cell { 1 } else { cell.shape.corners() };
        let places =
            ask(actor, cells.iter().map(|cell| by_home(cell.tag)), |tags| Ok(tags.iter().map(place).collect()))?;
        let given = Vec::from_iter(cells.into_iter().zip(places).filter(|(_, place)| place.is_given != 0));
        let short = given.iter().find(|(cell, place)| place.count < needed(cell));
        first_fault(actor, short.map(|(cell, _)| ([cell.at as u64], cell.tag)), |tag| {
            input.error(format_args!("\"{name}\" has fewer values than element {tag} has corners"))
        })?;
        cells = given.iter().map(|&(cell, _)| cell).collect();
        let values = values.fetch(actor, given.iter().map(|(cell, place)| place.first(needed(cell))))?;
        (if per_cell { Layout::Cells } else { Layout::Corners }, values)
    };
    let corners = ask(actor, cells.iter().flat_map(|cell| corner_tags(cell)).map(by_home), |tags| {
        let numbers = FxHashMap::from_iter(at_home.iter().map(|node| node.tag).zip(numbers));
        Ok(tags.iter().map(|tag| numbers[tag]).collect())
    })?;
    let has_higher_order = cells.iter().any(|cell| cell.nodes.len() > cell.shape.corners());
    let (values, shapes) = (Spread::new(actor, values)?, cells.iter().map(|cell| cell.shape).collect());
    Ok(Listing { layout, components, dimension, points, values, shapes, corners, has_higher_order })
}
