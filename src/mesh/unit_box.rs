//! The box mesh: each cube cut into d! simplices about its diagonal.

use std::array::from_fn;
use std::ops::Range;

use macrohdg_runtime::Actor;

use super::groups::{Group, GroupSet, Groups};
use super::{Cell, Conversion, LENGTHS, Mesh, NONE, Source, vector};
use crate::rendezvous::Slabs;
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
    /// Collective. A box with `cubes` along each of two or three axes. Its sides are the groups xmin, xmax, …, numbered
    /// from 1.
    ///
    /// The caller sees to it that the box is not empty, and has at most [`Self::MAX_CELLS`].
    pub fn unit_box(actor: &mut Actor, cubes: &[usize], lower: &[f64], upper: &[f64]) -> Result<Mesh> {
        check_precision(cubes, lower, upper)?;
        let (dimension, paths) = (cubes.len(), paths(cubes.len()));
        let counts: [usize; 3] = from_fn(|axis| cubes.get(axis).copied().unwrap_or(1));
        let strides = [1, counts[0] + 1, (counts[0] + 1) * (counts[1] + 1)];
        let tick = |axis: usize, i: usize| match cubes.get(axis) {
            None => 0.0,
            Some(&count) if i == count => upper[axis],
            Some(&count) => lower[axis] + (upper[axis] - lower[axis]) * i as f64 / count as f64,
        };

        let [xs, ys, zs] = block(counts.map(|count| 0..count), 0..actor.count(), actor.id());
        let mut cells = Vec::with_capacity(xs.len() * ys.len() * zs.len() * paths.len());
        for origin in
            zs.flat_map(|z| ys.clone().map(move |y| (y, z))).flat_map(|(y, z)| xs.clone().map(move |x| [x, y, z]))
        {
            let first = (origin[0] + counts[0] * (origin[1] + counts[1] * origin[2])) * paths.len();
            let ticks: [_; 3] = from_fn(|axis| [0, 1].map(|step| tick(axis, origin[axis] + step)));
            for (number, path) in (first as u32..).zip(paths) {
                // An unused corner is the origin.
                let steps = from_fn(|k| {
                    from_fn(|axis| usize::from(path.get(..k).is_some_and(|so_far| so_far.contains(&axis))))
                });
                cells.push(Cell {
                    corners: steps.map(|steps: [usize; 3]| from_fn(|axis| ticks[axis][steps[axis]])),
                    vertices: steps
                        .map(|steps| (0..3).map(|axis| ((origin[axis] + steps[axis]) * strides[axis]) as u64).sum()),
                    tag: u64::from(number) + 1,
                    groups: GroupSet::default(),
                    curve: NONE,
                    label: 0,
                    level: 0,
                    number,
                });
            }
        }

        let side = |(tag, name): (i64, &&str)| Group { dimension: dimension - 1, tag, name: Some(name.to_string()) };
        let mut groups = Groups::new((1..).zip(&SIDES[..2 * dimension]).map(side).collect());
        let sets: Vec<GroupSet> = (0..2 * dimension as u32).map(|side| groups.set_of(vec![side])).collect();
        let position = |vertex: u64, axis: usize| vertex as usize / strides[axis] % (counts[axis] + 1);
        let vertices = Slabs { count: cubes.iter().map(|count| count + 1).product(), actors: actor.count() };
        let mesh = Mesh::unconnected(
            actor,
            dimension,
            cells,
            Vec::new(),
            Source { path: None, groups, conversion: Conversion { split: Vec::new(), order: 1 } },
        )?;
        mesh.connect(
            actor,
            |vertex| vertices.holder(vertex as usize),
            |facet| {
                // A facet's lowest and highest vertex differ along every axis but that of its side.
                let [first, last] = [facet[0], facet[dimension - 1]];
                let axis = (0..dimension).find(|&axis| position(first, axis) == position(last, axis));
                axis.map_or_else(GroupSet::default, |axis| sets[2 * axis + usize::from(position(first, axis) > 0)])
            },
        )
    }
}

/// The cubes that one of some actors starts with. Whole layers leave the shares uneven, but a partition follows.
fn block(mut cubes: [Range<usize>; 3], actors: Range<usize>, actor: usize) -> [Range<usize>; 3] {
    if actors.len() == 1 {
        return cubes;
    }
    let (axis, half) = ((0..3).max_by_key(|&axis| cubes[axis].len()).unwrap_or(0), actors.len() / 2);
    let cut = cubes[axis].start + (cubes[axis].len() * half + actors.len() / 2) / actors.len();
    if actor < actors.start + half {
        cubes[axis].end = cut;
        block(cubes, actors.start..actors.start + half, actor)
    } else {
        cubes[axis].start = cut;
        block(cubes, actors.start + half..actors.end, actor)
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
