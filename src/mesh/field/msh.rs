//! Fields from the data sections of a Gmsh file.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::grid::{Grid, Layout};
use super::name::choose_name;
use crate::mesh::gmsh::{Element, Slice, Support, View, alone};
use crate::mesh::input::Input;
use crate::{Error, Result, text};

/// Takes the last time step, on the cells that have values.
pub fn read(path: &Path, bytes: &[u8], name: &str) -> Result<Grid> {
    let (input, wanted) = (Input::of_bytes(path, bytes), |candidate: &str| text::fold(candidate) == text::fold(name));
    let slice = alone(|actor| Slice::read(actor, &input, wanted))?;
    let (file, views) = (&slice.records, &slice.outline.views);
    let numbers: FxHashMap<u64, u32> = file.nodes.iter().map(|node| node.tag).zip(0..).collect();
    let nodes = |element: &Element| Vec::from_iter(slice.nodes(element).map(|node| numbers[&node.tag]));
    let in_file = |message: String| Error::input(format!("{}: {message}", path.display()));
    let name = choose_name(name, views.iter().map(|view| view.name.as_str())).map_err(in_file)?;
    let named = || views.iter().filter(|view| view.name == name);
    let preference = |view: &View| (view.step, std::cmp::Reverse(view.support), view.components);
    let chosen = named().max_by_key(|view| preference(view)).expect("the name is that of a view");
    if named().any(|view| view.step != chosen.step) {
        tracing::warn!("{}: \"{name}\" has several time steps, of which the last is used", path.display());
    }
    let is_chosen = |view: &View| view.name == name && preference(view) == preference(chosen);
    let tuples = file.tuples.iter().filter(|tuple| is_chosen(&views[tuple.view]));
    let records = tuples.map(|tuple| (tuple.tag, &file.values[tuple.values.clone()]));

    let dimension = file.elements.iter().map(|element| element.shape.dimension()).fold(2, usize::max);
    let cells = file.elements.iter().filter(|element| element.shape.dimension() == dimension);
    let components = chosen.components;
    let mut grid = if chosen.support == Support::Nodes {
        let mut grid = Grid::new(Layout::Points, components);
        grid.values = vec![0.0; file.nodes.len() * components];
        let mut has_value = vec![false; file.nodes.len()];
        for (node, values) in records.filter_map(|(tag, values)| Some((*numbers.get(&tag)? as usize, values))) {
            grid.values[node * components..][..components].copy_from_slice(values);
            has_value[node] = true;
        }
        for element in cells {
            if nodes(element)[..element.shape.corners()].iter().all(|&node| has_value[node as usize]) {
                grid.push_cell(element.shape, &nodes(element));
            }
        }
        grid
    } else {
        let per_cell = chosen.support == Support::Elements;
        let mut grid = Grid::new(if per_cell { Layout::Cells } else { Layout::Corners }, components);
        let records: FxHashMap<u64, &[f64]> = records.collect();
        for (element, values) in cells.filter_map(|element| Some((element, records.get(&element.tag)?))) {
            let needed = components * if per_cell { 1 } else { element.shape.corners() };
            let too_few = || in_file(format!("\"{name}\" has fewer values than element {} has corners", element.tag));
            grid.values.extend(values.get(..needed).ok_or_else(too_few)?);
            grid.push_cell(element.shape, &nodes(element));
        }
        grid
    };
    grid.points = file.nodes.iter().map(|node| node.point).collect();
    Ok(grid)
}
