//! Fields from the data sections of a Gmsh file.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::grid::{Grid, Layout};
use super::name::choose_name;
use crate::mesh::gmsh::{MshFile, Support, View};
use crate::{Error, Result, text};

/// Takes the last time step, on the cells that have values.
pub fn read(path: &Path, bytes: &[u8], name: &str) -> Result<Grid> {
    let file = MshFile::parse(path, bytes, |candidate| text::fold(candidate) == text::fold(name))?;
    let in_file = |message: String| Error::input(format!("{}: {message}", path.display()));
    let name = choose_name(name, file.views.iter().map(|view| view.name.as_str())).map_err(in_file)?;
    let named = || file.views.iter().filter(|view| view.name == name);
    let preference = |view: &View| (view.step, std::cmp::Reverse(view.support), view.components);
    let chosen = named().max_by_key(|view| preference(view)).expect("the name is that of a view");
    if named().any(|view| view.step != chosen.step) {
        tracing::warn!("{}: \"{name}\" has several time steps, of which the last is used", path.display());
    }
    let parts = named().filter(|view| preference(view) == preference(chosen));
    let records = parts.flat_map(|view| view.records.iter().map(|(tag, range)| (*tag, &view.values[range.clone()])));

    let dimension = file.dimension().max(2);
    let cells = file.elements.iter().filter(|element| element.shape.dimension() == dimension);
    let components = chosen.components;
    let mut grid = if chosen.support == Support::Nodes {
        let mut grid = Grid::new(Layout::Points, components);
        grid.values = vec![0.0; file.points.len() * components];
        let mut has_value = vec![false; file.points.len()];
        for (node, values) in records.filter_map(|(tag, values)| Some((file.node_numbers.get(tag)? as usize, values))) {
            grid.values[node * components..][..components].copy_from_slice(values);
            has_value[node] = true;
        }
        for element in cells {
            if file.nodes(element)[..element.shape.corners()].iter().all(|&node| has_value[node as usize]) {
                grid.push_cell(element.shape, file.nodes(element));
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
            grid.push_cell(element.shape, file.nodes(element));
        }
        grid
    };
    grid.points = file.points;
    Ok(grid)
}
