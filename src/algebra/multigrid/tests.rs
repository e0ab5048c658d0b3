//! Cycles on a grid whose edges are dealt to the actors, against the whole matrix.

use macrohdg_runtime::{Job, Options};

use super::*;
use crate::rendezvous::mix;

/// Central differences of −∂²u/∂x² − `across` ∂²u/∂y² + `speed` ∂u/∂x, with u = 0 around a square grid.
#[derive(Clone, Copy, Debug)]
struct Grid {
    side: usize,
    across: f64,
    speed: f64,
}

impl Grid {
    /// The terms of the edges that begin at some points, as (row, column, value).
    fn entries(self, has: impl Fn(usize, usize) -> bool) -> Vec<(usize, usize, f64)> {
        let inside = 1..=self.side;
        let point = |x, y| (inside.contains(&x) && inside.contains(&y)).then(|| (x - 1) * self.side + y - 1);
        let mut entries = Vec::new();
        for (x, y) in (0..=self.side).flat_map(|x| (0..=self.side).map(move |y| (x, y))).filter(|&(x, y)| has(x, y)) {
            for (end, weight, skew) in [(point(x + 1, y), 1.0, self.speed / 2.0), (point(x, y + 1), self.across, 0.0)] {
                let start = point(x, y);
                let terms = [
                    (start, start, weight),
                    (end, end, weight),
                    (start, end, skew - weight),
                    (end, start, -skew - weight),
                ];
                entries.extend(terms.into_iter().filter_map(|(i, j, value)| Some((i?, j?, value))));
            }
        }
        entries
    }

    /// An actor's points and part, in a layout of tiles. Actors beyond the tiles have none.
    fn part(self, actor: usize, tiles: [usize; 2]) -> (Vec<Id>, Csr) {
        let tile = |x: usize, axis: usize| x * tiles[axis] / (self.side + 1);
        let entries = self.entries(|x, y| tile(x, 0) * tiles[1] + tile(y, 1) == actor);
        let (points, numbers) = numbered(entries.iter().flat_map(|&(i, j, _)| [i as Id, j as Id]));
        let local = numbers.chunks(2).zip(&entries).map(|(place, entry)| (place[0], (place[1], entry.2)));
        let matrix = Csr::from_entries(points.len(), points.len(), &Vec::from_iter(local));
        (points, matrix)
    }

    /// The largest error that some cycles leave of one that has all wavelengths, and the most bytes sent in one.
    fn iterate(self, actors: usize, tiles: [usize; 2], cycles: usize) -> (f64, u64) {
        let run = Job::local().run(&Options::with_threads(actors), |actor| {
            let (points, matrix) = self.part(actor.id(), tiles);
            let names = Vec::from_iter((0..).zip(points.iter().map(|&point| mix(point))));
            let mut multigrid = Multigrid::new(actor, matrix.clone(), &names)?;
            let mut error = Vec::from_iter(points.iter().map(|&point| 1.0 + (point as f64).sin()));
            let before = actor.bytes_sent().queue;
            for _ in 0..cycles {
                let mut vector = Vec::from_iter((0..points.len()).map(|i| matrix.dot(i, &error)));
                multigrid.solve(actor, &mut vector)?;
                error.iter_mut().zip(&vector).for_each(|(error, correction)| *error -= correction);
            }
            let bytes = (actor.bytes_sent().queue - before) / cycles as u64;
            let mut largest = [error.iter().map(|error| error.abs()).max_by(f64::total_cmp).unwrap_or(0.0)];
            actor.max(&mut largest)?;
            Ok((largest[0], bytes))
        });
        let results = run.unwrap();
        (results[0].0, results.iter().map(|&(_, bytes)| bytes).max().unwrap())
    }
}

const LAYOUTS: [(usize, [usize; 2]); 4] = [(1, [1, 1]), (2, [2, 1]), (7, [2, 3]), (24, [6, 4])];

#[test]
fn cycles_converge_at_any_size_stretch_and_speed_on_any_layout() {
    for (side, across, speed) in [(70, 1.0, 0.0), (200, 1.0, 0.0), (100, 1e-4, 0.0), (100, 1.0, 1.5)] {
        for (actors, tiles) in LAYOUTS {
            let grid = Grid { side, across, speed };
            // Small shares are coarsened aggressively, which trades a little of the rate for fewer levels.
            let (error, _) = grid.iterate(actors, tiles, if actors == 1 { 8 } else { 18 });
            assert!(error < 1e-3, "{grid:?} on {actors}: {error}");
        }
    }
}

#[test]
fn a_small_matrix_is_solved_as_it_is() {
    for (side, (actors, tiles)) in [0, 3, 20].into_iter().flat_map(|side| LAYOUTS.map(|layout| (side, layout))) {
        let (error, _) = Grid { side, across: 1.0, speed: 9.0 }.iterate(actors, tiles, 1);
        assert!(error < 1e-12, "{side} on {actors}: {error}");
    }
}

#[test]
fn what_an_actor_sends_follows_its_surface() {
    let bytes = |side| Grid { side, across: 1.0, speed: 0.0 }.iterate(16, [4, 4], 1).1;
    // Sixteen times the unknowns have four times the surface.
    assert!(bytes(400) < 6 * bytes(100));
}

#[test]
fn a_singular_matrix_gives_all_actors_one_finite_answer() {
    for size in [5, 400, 20_000] {
        let run = Job::local().run(&Options::with_threads(3), |actor| {
            // Pairs of unknowns that are tied to each other alone.
            let pairs = (0..2 * size).flat_map(|i| [(i, (i, 1.0)), (i, (i ^ 1, -1.0))]);
            let matrix = Csr::from_entries(2 * size as usize, 2 * size as usize, &Vec::from_iter(pairs));
            let names = Vec::from_iter((0..2 * size).map(|i| (i, u64::from(i))));
            let mut vector = Vec::from_iter((0..2 * size).map(f64::from));
            Multigrid::new(actor, matrix, &names)?.solve(actor, &mut vector)?;
            Ok(vector)
        });
        let answers = run.unwrap();
        assert!(answers[0].iter().all(|value| value.is_finite()) && answers.iter().all(|other| *other == answers[0]));
    }
}
