//! The box mesh: each cube cut into d! simplices about its diagonal.

use super::groups::{Group, GroupSet, Groups};
use super::{Cell, LENGTHS, Mesh, NONE, Source, vector};
use crate::{Error, Result};

const SIDES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

/// The order in which each simplex of a cube steps along the axes, from the lower corner to the upper.
fn paths(dimension: usize) -> &'static [&'static [usize]] {
    match dimension {
        2 => &[&[0, 1], &[1, 0]],
        _ => &[&[0, 1, 2], &[0, 2, 1], &[1, 0, 2], &[1, 2, 0], &[2, 0, 1], &[2, 1, 0]],
    }
}

impl Mesh {
    /// A box with `cubes` along each of two or three axes. Its sides are the groups xmin, xmax, …, numbered from 1.
    ///
    /// The caller sees to it that the box is not empty, and has at most [`Self::MAX_CELLS`].
    pub fn unit_box(cubes: &[usize], lower: &[f64], upper: &[f64]) -> Result<Mesh> {
        check_precision(cubes, lower, upper)?;
        let dimension = cubes.len();
        let ticks: [Vec<f64>; 3] = std::array::from_fn(|axis| {
            let Some(&count) = cubes.get(axis) else { return vec![0.0] };
            let tick = |i| lower[axis] + (upper[axis] - lower[axis]) * i as f64 / count as f64;
            (0..count).map(tick).chain([upper[axis]]).collect()
        });
        let counts = ticks.each_ref().map(|ticks| ticks.len() as u32);
        let strides = [1, counts[0], counts[0] * counts[1]];
        let position = |vertex: u32, axis: usize| vertex / strides[axis] % counts[axis];

        let vertex_count = counts.iter().product();
        let point = |vertex| std::array::from_fn(|axis| ticks[axis][position(vertex, axis) as usize]);
        let vertices = (0..vertex_count).map(point).collect();
        let mut cells = Vec::with_capacity(cubes.iter().product::<usize>() * paths(dimension).len());
        for origin in (0..vertex_count).filter(|&v| (0..dimension).all(|axis| position(v, axis) + 1 < counts[axis])) {
            for path in paths(dimension) {
                let mut corners = [origin; 4];
                path.iter().enumerate().for_each(|(step, &axis)| corners[step + 1] = corners[step] + strides[axis]);
                cells.push(Cell::root(cells.len(), corners, NONE));
            }
        }

        let side = |(tag, name): (i64, &&str)| Group { dimension: dimension - 1, tag, name: Some(name.to_string()) };
        let mut groups = Groups::new((1..).zip(&SIDES[..2 * dimension]).map(side).collect());
        let sets: Vec<GroupSet> = (0..2 * dimension as u32).map(|side| groups.set_of(vec![side])).collect();
        let source = Source { groups, ..Source::default() };
        Mesh::unconnected(dimension, vertices, cells, Vec::new(), source).connect(|facet| {
            // A facet's lowest and highest vertex differ along every axis but that of its side.
            let [first, last] = [facet[0], facet[dimension - 1]];
            let axis = (0..dimension).find(|&axis| position(first, axis) == position(last, axis));
            axis.map_or_else(GroupSet::default, |axis| sets[2 * axis + usize::from(position(first, axis) > 0)])
        })
    }
}

fn check_precision(cubes: &[usize], lower: &[f64], upper: &[f64]) -> Result<()> {
    for (axis, name) in ["x", "y", "z"][..cubes.len()].iter().enumerate() {
        let (from, to) = (lower[axis], upper[axis]);
        let step = (to - from) / cubes[axis] as f64;
        if step < 100.0 * vector::rounding(&[from, to]) || !LENGTHS.contains(&step) {
            return Err(Error::input(format!(
                "the box's cubes, {step:e} long in {name} from {from:e} on, are beyond double precision: \
                 move the box towards the origin or choose another unit of length"
            )));
        }
    }
    Ok(())
}
