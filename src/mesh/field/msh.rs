//! Fields from the data sections of a Gmsh file.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::grid::Layout;
use super::listing::Listing;
use crate::mesh::gmsh::{self, Element, Slice, Support, View};
use crate::mesh::input::Input;
use crate::mesh::kind::Kind;
use crate::mesh::name::{self, choose_name};
use crate::mesh::spread::Spread;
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
fn choose<'a>(input: &Input, views: &'a [View], name: &str, wanted: Option<name::Support>) -> Result<&'a View> {
    let name = choose_name(name, views.iter().map(|view| view.name.as_str())).map_err(|error| input.error(error))?;
    let fits = |view: &View| {
        wanted.is_none_or(|wanted| (wanted == name::Support::Cells) == (view.support == Support::Elements))
    };
    let named = views.iter().filter(|view| view.name == name && fits(view));
    named.max_by_key(|view| preference(view)).ok_or_else(|| input.error(name::Support::lacks(name)))
}

pub fn components(input: &Input, name: &str, wanted: Option<name::Support>) -> Result<usize> {
    Ok(choose(input, &gmsh::views(input, is_like(name))?, name, wanted)?.components)
}

/// Collective. Takes the cells that have values.
pub fn read(actor: &mut Actor, input: &Input, name: &str, wanted: Option<name::Support>) -> Result<Listing> {
    let mut slice = Slice::read(actor, input, is_like(name))?;
    let values = Spread::new(actor, std::mem::take(&mut slice.records.values))?;
    let (views, actors) = (&slice.outline.views, actor.count());
    let chosen @ &View { ref name, support, components, .. } = choose(input, views, name, wanted)?;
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
    let tags = |&(cell, kind): &(&Element, Kind)| slice.nodes(cell).take(kind.nodes()).map(|node| node.tag);
    let by_home = |tag: u64| (home(tag, actors), tag);
    // A cell with values at its corners alone counts as one of the first order.
    let with_values = |(cell, kind): (_, Kind), count: usize| {
        [kind, kind.straight()].into_iter().find(|kind| kind.nodes() <= count).map(|kind| (cell, kind))
    };
    let mut cells = Vec::from_iter(slice.elements(dimension).map(|cell| (cell, cell.kind)));
    let (layout, values) = if support == Support::Nodes {
        let given = ask(actor, cells.iter().flat_map(tags).map(by_home), |tags| {
            Ok(tags.iter().map(|tag| u8::from(places.contains_key(tag))).collect())
        })?;
        let mut given = &given[..];
        let mut leading = |kind: Kind| {
            given.split_off(..kind.nodes()).unwrap_or_default().iter().take_while(|&&given| given != 0).count()
        };
        cells = cells.into_iter().filter_map(|cell| with_values(cell, leading(cell.1))).collect();
        let mut found = values.fetch(actor, nodes.iter().map(|node| node.values.first(components)))?.into_iter();
        let each = nodes.iter().flat_map(|node| std::iter::repeat_n(node.values.is_given != 0, components));
        (Layout::Points, each.map(|is_given| if is_given { found.next() } else { None }.unwrap_or(0.0)).collect())
    } else {
        let per_cell = support == Support::Elements;
        let places =
            ask(actor, cells.iter().map(|cell| by_home(cell.0.tag)), |tags| Ok(tags.iter().map(place).collect()))?;
        let given = Vec::from_iter(cells.into_iter().zip(places).filter(|(_, place)| place.is_given != 0));
        let kept = |&(cell, place): &(_, Place)| {
            if per_cell { Some(cell) } else { with_values(cell, place.count / components) }
        };
        let short = given.iter().find(|given| kept(given).is_none());
        first_fault(actor, short.map(|((cell, _), _)| ([cell.at as u64], cell.tag)), |tag| {
            input.error(format_args!("\"{name}\" has fewer values than element {tag} has corners"))
        })?;
        cells = given.iter().flat_map(kept).collect();
        let needed = |((_, place), (_, kind)): (&(_, Place), &(_, Kind))| {
            place.first(components * if per_cell { 1 } else { kind.nodes() })
        };
        (
            if per_cell { Layout::Cells } else { Layout::Nodes },
            values.fetch(actor, given.iter().zip(&cells).map(needed))?,
        )
    };
    let nodes = ask(actor, cells.iter().flat_map(tags).map(by_home), |tags| {
        let numbers = FxHashMap::from_iter(at_home.iter().map(|node| node.tag).zip(numbers));
        Ok(tags.iter().map(|tag| numbers[tag]).collect())
    })?;
    let (values, kinds) = (Spread::new(actor, values)?, cells.iter().map(|cell| cell.1).collect());
    Ok(Listing { layout, components, dimension, points, values, kinds, nodes })
}
