//! What in a problem would slow the sweeps down, from the coefficients at the centroids of its cells.

use macrohdg_runtime::Actor;

use super::domain::Domain;
use super::order::BOX_STRETCH;
use crate::Result;
use crate::case::Transport;
use crate::mesh::vector::{self, dot};
use crate::mesh::{CellMap, EDGES, FaceId};

/// A few slivers cost a few iterations however flat they are, so no cell counts for more than this.
const MOST_STRETCH: f64 = 30.0;
/// A conductor that is this much better than its neighbour all but floats in it.
const JUMP: f64 = 30.0;

/// The same on every actor.
#[derive(Clone, Copy, Debug)]
pub struct Hardness {
    /// The mean aspect ratio of the cells, as the equation sees them, over that of a box's.
    pub stretch: f64,
    /// The share of the cells' sides at which the diffusivity jumps.
    pub jumps: f64,
    /// The geometric mean of the cells' Péclet numbers.
    pub peclet: f64,
}

impl Hardness {
    /// Collective.
    pub fn measure(actor: &mut Actor, Domain { problem, mesh, .. }: &Domain) -> Result<Self> {
        let (dimension, mut conductions) = (mesh.dimension(), vec![0.0; mesh.cell_count()]);
        let [mut stretches, mut peclets] = [0.0; 2];
        Transport::sample(mesh, &problem.frozen().materials, problem.case.first_time(), |cell, transport| {
            let (map, speed) = (mesh.map(cell), vector::norm(transport.velocity));
            let diffusivity = (0..dimension).map(|i| transport.diffusivity[i][i]).fold(0.0, f64::max);
            let advection = speed * map.size();
            conductions[cell.index()] = diffusivity + advection;
            let stretch = aspect_ratio(&map, transport, diffusivity) / BOX_STRETCH[dimension - 2].sqrt();
            // Where nothing diffuses it is not a number, and counts as none.
            stretches += if stretch > 1.0 { stretch.min(MOST_STRETCH) } else { 1.0 };
            peclets += if advection > diffusivity { (advection / diffusivity).min(1e9).ln() } else { 0.0 };
        })?;

        let own = |face: FaceId| conductions[mesh.own_cell(face).index()];
        let jumps = |[a, b]: [f64; 2]| a > JUMP * b || b > JUMP * a;
        let theirs = mesh.swap(actor, own)?;
        let on_border = theirs.into_iter().filter(|&(face, theirs)| jumps([own(face), theirs])).count();
        let inside = mesh.faces().filter(|&face| match mesh.cells_of(face) {
            [Some(a), Some(b)] => jumps([a, b].map(|cell| conductions[cell.index()])),
            _ => false,
        });
        let mut sums = [stretches, (on_border + 2 * inside.count()) as f64, peclets, mesh.cell_count() as f64];
        actor.sum(&mut sums)?;
        let [stretches, jumps, peclets, cells] = sums;
        Ok(Self {
            stretch: stretches / cells,
            jumps: jumps / cells / (dimension + 1) as f64,
            peclet: (peclets / cells).exp(),
        })
    }
}

/// The square root of the fastest rate of diffusion across a cell over the slowest rate of transport along an edge.
/// With a scalar diffusivity and no flow, that is its longest edge over its least height.
fn aspect_ratio(map: &CellMap, Transport { velocity, diffusivity }: Transport, unit: f64) -> f64 {
    let (dimension, size) = (map.dimension, map.size());
    let edge = |i: usize, j: usize| vector::scale(vector::sub(map.corners[j], map.corners[i]), size.recip());
    let (mut kappa, mut chords) = (diffusivity.map(|row| row.map(|entry| entry / unit)), [1, 2, 3].map(|k| edge(0, k)));
    if dimension == 2 {
        (kappa[2], chords[2]) = ([0.0, 0.0, 1.0], [0.0, 0.0, 1.0]);
    }
    // A tensor may be singular.
    (0..3).for_each(|i| kappa[i][i] += 1e-9);
    let square = |tensor: [_; 3], x| dot(x, tensor.map(|row| dot(row, x)));
    let (gradients, resistivity) = (vector::inverse(chords), vector::inverse(kappa));
    let first = gradients[..dimension].iter().copied().fold([0.0; 3], vector::add);
    let fastest = gradients[..dimension].iter().chain([&first]).map(|&x| square(kappa, x)).fold(0.0, f64::max);
    let advection = vector::norm(velocity) * size / unit;
    let edges = EDGES.iter().filter(|ends| ends[1] <= dimension).map(|&[i, j]| edge(i, j));
    let slowest = edges.map(|x| square(resistivity, x).recip() + advection / vector::norm(x)).fold(f64::MAX, f64::min);
    (fastest / slowest).sqrt()
}
