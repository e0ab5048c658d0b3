//! The solution as a VTK grid: one Lagrange cell for each sub-element, with points shared within a macro-element.

use std::collections::HashMap;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::lagrange;
use super::resample::{Resampler, lattice_points};
use super::vtk_xml::{Array, Number, Piece, Share};
use crate::Result;
use crate::element::Space;
use crate::mesh::CellMap;
use crate::rendezvous::pool;
use crate::simulation::{Field, Fields};

/// Collective. This actor's blocks of the rank's cells, whose degree is the least that holds every array, and the
/// geometry, exactly.
pub fn piece(actor: &mut Actor, fields: &Arc<Fields>) -> Result<Piece> {
    let Fields { mesh, space, cells, variables, .. } = &**fields;
    let mut geometry = [if cells.iter().any(|&cell| mesh.map(cell).bulges.is_some()) { 2.0 } else { 1.0 }];
    actor.max(&mut geometry)?;
    let finest = variables[0].postprocessed.as_ref().map_or(space, |(space, _)| space);
    let lattice = Space::new(space.dimension(), space.m, finest.degree().max(geometry[0] as usize));

    // Blocks do not end where an actor's cells do, so each actor reads the fields of its rank's others too.
    let (parts, place) = pool(actor, Arc::clone(fields))?;
    let share = Share::new(parts.iter().map(|part| part.cells.len()).sum(), lattice.size(), place, parts.len());
    let (mut cells, mut first) = (Vec::with_capacity(share.own.len()), 0);
    for part in parts.iter() {
        let own = share.own.start.max(first)..share.own.end.min(first + part.cells.len());
        cells.extend(own.map(|group| (&**part, group - first)));
        first += part.cells.len();
    }
    let (point_count, cell_count) = (share.groups * lattice.size(), share.groups * lattice.subs.len());
    let grid = Grid { share, cells, lattice };
    let cells = match i32::try_from(cell_count * grid.lattice.basis.size()) {
        Ok(_) => grid.topology(|index| index as i32),
        Err(_) => grid.topology(|index| index as i64),
    };
    let (points, point_data, cell_data) = (grid.points(), grid.point_data(fields), grid.cell_data());
    Ok(Piece { point_count, cell_count, points, cells, point_data, cell_data })
}

struct Grid<'a> {
    share: Share,
    /// For each macro-element of the share, the fields that hold it and its place in them.
    cells: Vec<(&'a Fields, usize)>,
    lattice: Space,
}

impl Grid<'_> {
    fn map(&self, group: usize) -> CellMap {
        let (fields, k) = self.cells[group];
        fields.mesh.map(fields.cells[k])
    }

    fn points(&self) -> Array {
        let positions: Vec<_> = lattice_points(&self.lattice).collect();
        self.share.array("Points", [positions.len(), 3], |group, out: &mut [f64]| {
            let map = self.map(group);
            out.chunks_mut(3).zip(&positions).for_each(|(out, &position)| out.copy_from_slice(&map.point(position)));
        })
    }

    /// The spaces are those of `own`, as an actor may have no cell.
    fn point_data(&self, own: &Fields) -> Vec<Array> {
        let array = |name: &str, components, fill: &dyn Fn(&Fields, usize, &mut [f64])| {
            let fill = |group: usize, out: &mut [f64]| fill(self.cells[group].0, self.cells[group].1, out);
            self.share.array(name, [self.lattice.size(), components], fill)
        };
        let resampler = Resampler::new(&own.space, &self.lattice);
        let mut arrays = Vec::new();
        for (variable, Field { name, postprocessed, .. }) in own.variables.iter().enumerate() {
            let (symbol, prefix) =
                (name.as_deref().unwrap_or("u"), name.as_ref().map_or(String::new(), |name| format!("{name}_")));
            arrays.push(array(symbol, 1, &|fields, k, out| store(out, 1, resampler.apply(fields.u_on(variable, k)))));
            arrays.push(array(&format!("{prefix}diffusive_flux"), 3, &|fields, k, out| {
                for axis in 0..self.lattice.dimension() {
                    store(&mut out[axis..], 3, resampler.apply(fields.flux_on(variable, k, axis)));
                }
            }));
            if let Some((space, _)) = postprocessed {
                let resampler = Resampler::new(space, &self.lattice);
                arrays.push(array(&format!("{symbol}_postprocessed"), 1, &|fields, k, out| {
                    if let Some((_, values)) = &fields.variables[variable].postprocessed {
                        store(out, 1, resampler.apply(&values[k * space.size()..]));
                    }
                }));
            }
        }
        arrays
    }

    fn cell_data(&self) -> Vec<Array> {
        vec![
            self.on_cells("macro_element", |fields, k| fields.mesh.number(fields.cells[k]) as i32),
            self.on_cells("material", |fields, k| fields.regions[k] as i32),
            self.on_cells("owner", |fields, _| fields.owner as i32),
            self.on_cells("level", |fields, k| i32::from(fields.mesh.level(fields.cells[k]))),
            // Always there, because the pieces of a grid must agree and a rank without cells cannot tell.
            self.on_cells("indicator", |fields, k| fields.indicator.get(k).copied().unwrap_or(0.0)),
        ]
    }

    fn on_cells<T: Number>(&self, name: &'static str, value: impl Fn(&Fields, usize) -> T) -> Array {
        let fill = |group: usize, out: &mut [T]| out.fill(value(self.cells[group].0, self.cells[group].1));
        self.share.array(name, [self.lattice.subs.len(), 1], fill)
    }

    fn topology<T: Number>(&self, convert: impl Fn(usize) -> T) -> Vec<Array> {
        let Self { share, lattice, .. } = self;
        let (first, subs, nodes) = (share.own.start, lattice.subs.len(), lattice.basis.size());
        let patterns = [false, true].map(|mirrored| connectivity(lattice, mirrored));
        vec![
            share.array("connectivity", [subs * nodes, 1], |group, out| {
                let pattern = &patterns[usize::from(self.map(group).is_mirrored())];
                store(out, 1, pattern.iter().map(|&node| convert((first + group) * lattice.size() + node as usize)));
            }),
            share.array("offsets", [subs, 1], |group, out| {
                store(out, 1, (1..=subs).map(|sub| convert(((first + group) * subs + sub) * nodes)));
            }),
            self.on_cells("types", |_, _| lagrange::cell_type(lattice.dimension())),
        ]
    }
}

/// The nodes of all sub-elements in VTK's order. Two corners change places wherever the volume would be negative.
fn connectivity(lattice: &Space, mirrored: bool) -> Vec<u32> {
    let position: HashMap<_, _> = lattice.basis.indices.iter().copied().zip(0..).collect();
    let nodes = lagrange::nodes(lattice.dimension(), lattice.degree());
    let kept: Vec<usize> = nodes.iter().map(|node| position[node]).collect();
    let swapped: Vec<usize> = nodes.iter().map(|&[a, b, c, d]| position[&[b, a, c, d]]).collect();
    let subs = lattice.subs.iter().enumerate();
    subs.flat_map(|(number, sub)| {
        let order = if sub.keeps_orientation() == mirrored { &swapped } else { &kept };
        order.iter().map(move |&node| lattice.sub_nodes(number)[node])
    })
    .collect()
}

fn store<T>(out: &mut [T], stride: usize, values: impl Iterator<Item = T>) {
    out.iter_mut().step_by(stride).zip(values).for_each(|(slot, value)| *slot = value);
}
