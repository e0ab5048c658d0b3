//! What the coefficients at the faces' centres say about the trace system: the order to sweep it in, and its contrast.

use macrohdg_runtime::Actor;

use super::walk::{FaceFlow, LEAST_LOOP, Walk};
use crate::Result;
use crate::algebra::Lists;

/// Above this Péclet number on every macro-element, one sweep is nearly a direct solve.
const TRIANGULAR_PECLET: f64 = 1e4;

/// A sweep carries an error across the domain with the flow, but only across one cell by diffusion. While the mean of
/// κ L / (|a| h²), the cells that it diffuses across on its way, is below this, a coarse level saves few iterations.
const MOST_SWEPT_SPREAD: f64 = 0.25;

/// The squared aspect ratio of the cells of a square and of a cube, which count as not stretched.
pub(super) const BOX_STRETCH: [f64; 2] = [4.0, 6.0];

#[derive(Clone, Debug)]
pub struct Order {
    /// The [level](crate::solver::Face::level) of each face, which is the same on both holders.
    pub levels: Vec<u64>,
    /// Whether diffusion is so weak on every macro-element that the trace matrix is all but triangular in this order.
    pub is_triangular: bool,
    /// Whether it flushes errors out of the domain before they have diffused far.
    pub is_flushed: bool,
    /// Whether the flow outruns diffusion across any macro-element.
    pub is_advective: bool,
    /// How much more strongly some faces are coupled than others: the largest diffusivity over the least transport
    /// of any kind, times the cells' mean squared aspect ratio. An error in u can exceed its residual by this factor.
    pub contrast: f64,
    /// Whether next to no flow crosses the boundary, so that its streamlines must close.
    pub is_enclosed: bool,
    /// This actor's cells on closed streamlines, or downstream of them. Empty in 3D, where faces form cycles in any flow.
    pub loops: Vec<u32>,
}

impl Order {
    /// Collective. `cells` has the faces of each of this actor's cells, and `squared_aspect_ratios` is their sum.
    pub fn new(
        actor: &mut Actor,
        (dimension, diameter): (usize, f64),
        cells: &Lists<u32>,
        faces: &[FaceFlow],
        squared_aspect_ratios: f64,
    ) -> Result<Self> {
        let mut extremes = faces.iter().fold([f64::NEG_INFINITY; 6], |extremes, face| {
            let (advection, diffusion) = (face.advection(), face.flow.diffusivity);
            let (speed, leaving) = (face.flow.speed, if face.is_boundary { face.flow.across.abs() } else { 0.0 });
            let values =
                [-advection / diffusion, -advection - diffusion, diffusion, advection - diffusion, speed, leaving];
            std::array::from_fn(|k| extremes[k].max(values[k]))
        });
        let inside = faces.iter().filter(|face| !face.is_boundary && face.cells[0].is_some());
        let spreads = inside.clone().map(|face| face.flow.diffusivity * diameter / (face.advection() * face.size));
        let mut sums = [squared_aspect_ratios, cells.count() as f64, spreads.sum(), inside.count() as f64];
        actor.max(&mut extremes)?;
        actor.sum(&mut sums)?;
        let (least_peclet, least_transport, most_diffusion) = (-extremes[0], -extremes[1], extremes[2].max(0.0));
        let (is_triangular, is_advective) = (least_peclet > TRIANGULAR_PECLET, extremes[3] > 0.0);

        let mut walk = Walk::new(cells, faces);
        let loops = match is_advective {
            true => walk.follow_flow(actor, if is_triangular { 0.0 } else { LEAST_LOOP })?,
            false => Vec::new(),
        };
        let is_enclosed = extremes[5] < LEAST_LOOP * extremes[4];
        Ok(Self {
            levels: (0..faces.len()).map(|face| walk.level(face)).collect(),
            is_triangular,
            is_advective,
            is_flushed: !is_enclosed && sums[2] < MOST_SWEPT_SPREAD * sums[3],
            is_enclosed,
            contrast: sums[0] / sums[1] / BOX_STRETCH[dimension - 2] * most_diffusion / least_transport,
            loops: if dimension == 2 { loops } else { Vec::new() },
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use macrohdg_runtime::{Job, Options};

    use super::super::walk::LAST;
    use super::*;
    use crate::hdg::Flow;

    const SIDE: usize = 12;

    /// Squares of size one, whose top and bottom are joined. The actors but the last have scattered patches of them.
    #[derive(Clone, Copy)]
    struct Grid {
        rows: usize,
        velocity: fn(f64, f64) -> [f64; 2],
        diffusivity: f64,
    }

    impl Grid {
        /// Left, right, bottom and top.
        fn sides(self, cell: usize) -> [usize; 4] {
            let (left, first) = (cell + cell / SIDE, (SIDE + 1) * self.rows);
            [left, left + 1, first + cell, first + (cell + SIDE) % (SIDE * self.rows)]
        }

        /// The velocity along the axis that is normal to a side, and the speed.
        fn flow(self, cell: usize, side: usize) -> (f64, f64) {
            let [x, y] = [[0.0, 0.5], [1.0, 0.5], [0.5, 0.0], [0.5, 1.0]][side];
            let velocity = (self.velocity)(x + (cell % SIDE) as f64, (y + (cell / SIDE) as f64) % self.rows as f64);
            (velocity[side / 2], velocity[0].hypot(velocity[1]))
        }

        /// Checks what every order must have, and gives the step of each face and the cells on loops.
        fn order(self, actors: usize) -> (BTreeMap<usize, u32>, Vec<usize>) {
            let owner = |cell: usize| ((cell % SIDE / 2 + 3 * (cell / SIDE / 3)) % (actors - 1).max(1)) as u32;
            let mut touches = BTreeMap::<_, Vec<_>>::new();
            for cell in 0..SIDE * self.rows {
                (0..4).for_each(|side| touches.entry(self.sides(cell)[side]).or_default().push((cell, side)));
            }
            let run = |actor: &mut Actor| {
                let own = Vec::from_iter((0..SIDE * self.rows).filter(|&cell| owner(cell) as usize == actor.id()));
                let (mut faces, mut cells) = (Vec::new(), Lists::default());
                for (&id, on) in touches.iter().filter(|(_, on)| on.iter().any(|(cell, _)| own.contains(cell))) {
                    let ((inner, side), outer) = (on[0], on.get(1).map(|&(cell, _)| cell));
                    let ((along, speed), diffusivity) = (self.flow(inner, side), self.diffusivity);
                    faces.push(FaceFlow {
                        id: id as u64,
                        holders: [inner, outer.unwrap_or(inner)].map(owner),
                        cells: [Some(inner), outer].map(|cell| Some(own.binary_search(&cell?).ok()? as u32)),
                        is_boundary: outer.is_none(),
                        is_given: false,
                        flow: Flow { across: if side % 2 == 0 { -along } else { along }, speed, diffusivity },
                        size: 1.0,
                    });
                }
                let number = |id: usize| faces.partition_point(|face| face.id < id as u64) as u32;
                own.iter().for_each(|&cell| cells.push(self.sides(cell).map(number)));
                let Order { levels, loops, .. } =
                    Order::new(actor, (2, SIDE as f64), &cells, &faces, own.len() as f64)?;
                for sides in (0..own.len()).map(|cell| cells.get(cell).iter().map(|&face| face as usize)) {
                    let unshared = sides.filter(|&face| !faces[face].is_shared());
                    assert!(unshared.clone().all(|a| unshared.clone().all(|b| a == b || levels[a] != levels[b])));
                }
                let levels = Vec::from_iter(faces.iter().map(|face| face.id as usize).zip(levels));
                Ok((levels, Vec::from_iter(loops.iter().map(|&cell| own[cell as usize]))))
            };
            let (levels, loops): (Vec<_>, Vec<_>) =
                Job::local().run(&Options::with_threads(actors), run).unwrap().into_iter().unzip();
            let all = BTreeMap::from_iter(levels.concat());
            assert!(levels.concat().iter().all(|(face, level)| all[face] == *level), "the holders disagree");
            (all.into_iter().map(|(face, level)| (face, level as u32)).collect(), loops.concat())
        }
    }

    #[test]
    fn the_flow_leaves_each_cell_after_it_has_entered() {
        let velocity = |x: f64, y: f64| [1.0, (0.5 * x).cos() * y * (y - 4.0)];
        for (rows, actors) in [(SIDE, 1), (SIDE, 3), (SIDE, 8), (1, 4)] {
            let grid = Grid { rows, velocity, diffusivity: 0.0 };
            let (steps, loops) = grid.order(actors);
            for cell in 0..SIDE * rows {
                let carrying = |sign: f64| {
                    let sides =
                        (0..4).filter(move |&side| sign * [1.0, -1.0][side % 2] * grid.flow(cell, side).0 > 0.0);
                    Vec::from_iter(sides.map(|side| steps[&grid.sides(cell)[side]]))
                };
                assert!(carrying(1.0).iter().max() < carrying(-1.0).iter().min(), "cell {cell} on {actors} actors");
            }
            assert!(loops.is_empty());
        }
    }

    #[test]
    fn closed_streamlines_are_found_and_a_lone_one_is_cut_once() {
        let vortex = Grid { rows: SIDE, velocity: |x, y| [6.0 - y, x - 6.0], diffusivity: 0.0 };
        let ring = Grid { velocity: |_, _| [0.0, 1.0], ..vortex };
        for actors in [1, 3, 8] {
            assert!(!vortex.order(actors).1.is_empty());
            assert_eq!(ring.order(actors).1.len(), SIDE);
        }
    }

    #[test]
    fn diffusion_takes_a_few_colours_and_one_step_between_actors() {
        let (steps, _) = Grid { rows: SIDE, velocity: |_, _| [1.0, 1.0], diffusivity: 2.0 }.order(8);
        assert!(steps.values().all(|&step| step < 7 || step == LAST) && steps.values().any(|&step| step == LAST));
    }
}
