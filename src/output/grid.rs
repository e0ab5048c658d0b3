//! The solution as a VTK grid: one Lagrange cell for each sub-element, with points shared within a macro-element.

use std::collections::HashMap;

use super::lagrange;
use super::resample::{Resampler, lattice_points};
use super::vtk_xml::{Array, Number, Piece};
use crate::element::Space;
use crate::mesh::CellId;
use crate::simulation::Fields;

/// This rank's cells. The cells' degree is the least that holds every array, and the geometry, exactly.
pub fn piece(fields: &Fields) -> Piece {
    let Fields { mesh, space, cells, .. } = fields;
    let curved = mesh.cells().any(|cell| mesh.map(cell).bulges.is_some());
    let finest = fields.postprocessed.as_ref().map_or(space, |(space, _)| space);
    let lattice = Space::new(space.dimension(), space.m, finest.degree().max(if curved { 2 } else { 1 }));
    let (point_count, cell_count) = (cells.len() * lattice.size(), cells.len() * lattice.subs.len());

    let positions: Vec<_> = lattice_points(&lattice).collect();
    let points = Array::generate("Points", [cells.len(), lattice.size(), 3], |k, out: &mut [f64]| {
        let map = mesh.map(cells[k]);
        out.chunks_mut(3).zip(&positions).for_each(|(out, &position)| out.copy_from_slice(&map.point(position)));
    });
    let topology = match i32::try_from(cell_count * lattice.basis.size()) {
        Ok(_) => topology(fields, &lattice, |index| index as i32),
        Err(_) => topology(fields, &lattice, |index| index as i64),
    };
    let (point_data, cell_data) = (point_data(fields, &lattice), cell_data(fields));
    Piece { point_count, cell_count, points, cells: topology, point_data, cell_data }
}

fn point_data(fields: &Fields, lattice: &Space) -> Vec<Array> {
    let shape = |components| [fields.cells.len(), lattice.size(), components];
    let resampler = Resampler::new(&fields.space, lattice);
    let mut arrays = vec![
        Array::generate("u", shape(1), |k, out| store(out, 1, resampler.apply(fields.u_on(k)))),
        Array::generate("diffusive_flux", shape(3), |k, out| {
            for axis in 0..lattice.dimension() {
                store(&mut out[axis..], 3, resampler.apply(fields.flux_on(k, axis)));
            }
        }),
    ];
    if let Some((space, values)) = &fields.postprocessed {
        let resampler = Resampler::new(space, lattice);
        let fill = |k: usize, out: &mut [f64]| store(out, 1, resampler.apply(&values[k * space.size()..]));
        arrays.push(Array::generate("u_postprocessed", shape(1), fill));
    }
    arrays
}

fn cell_data(fields: &Fields) -> Vec<Array> {
    let Fields { mesh, cells, .. } = fields;
    let shape = [cells.len(), fields.space.subs.len(), 1];
    let whole = |name, value: &(dyn Fn(CellId) -> usize + Sync)| {
        Array::generate(name, shape, |k, out| out.fill(value(cells[k]) as i32))
    };
    vec![
        whole("macro_element", &|cell| cell.index()),
        whole("material", &|cell| mesh.cell_label(cell)),
        whole("owner", &|cell| fields.owners[cell.index()] as usize),
        whole("level", &|cell| mesh.level(cell).into()),
        // Always there, because the pieces of a grid must agree and a rank without cells cannot tell.
        Array::generate("indicator", shape, |k, out| out.fill(fields.indicator.get(k).copied().unwrap_or(0.0))),
    ]
}

fn topology<T: Number>(fields: &Fields, lattice: &Space, convert: impl Fn(usize) -> T + Sync) -> Vec<Array> {
    let (groups, subs, nodes) = (fields.cells.len(), lattice.subs.len(), lattice.basis.size());
    let patterns = [false, true].map(|mirrored| connectivity(lattice, mirrored));
    vec![
        Array::generate("connectivity", [groups, subs * nodes, 1], |k, out| {
            let pattern = &patterns[usize::from(fields.mesh.map(fields.cells[k]).is_mirrored())];
            store(out, 1, pattern.iter().map(|&node| convert(k * lattice.size() + node as usize)));
        }),
        Array::generate("offsets", [groups, subs, 1], |k, out| {
            store(out, 1, (1..=subs).map(|sub| convert((k * subs + sub) * nodes)));
        }),
        Array::generate("types", [groups, subs, 1], |_, out| out.fill(lagrange::cell_type(lattice.dimension()))),
    ]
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
