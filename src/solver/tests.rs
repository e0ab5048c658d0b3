//! Every form and preconditioner on a small hand-made system, against a dense solve of all its equations.

use std::rc::Rc;
use std::sync::Arc;

use faer::Mat;
use faer::linalg::solvers::Solve;
use macrohdg_runtime::{Actor, Job, Options};

use super::fault::Result;
use super::operator::Operator;
use super::preconditioned::Preconditioned;
use super::preconditioner::{ALL, sweep};
use super::*;
use crate::algebra::{Factors, Lists, Matrix, Precision, Table};

const NODES: usize = 3;
const INTERIOR: usize = 4;
const FORMS: [OperatorForm; 3] = [OperatorForm::Factored, OperatorForm::Condensed, OperatorForm::Assembled];

/// A ladder of cells: cell k lies between the faces k and k + 1, and sees the second backwards. Face 0 is given.
#[derive(Clone, Copy)]
struct Ladder {
    cells: usize,
    components: usize,
    /// How much a face depends on the next. At zero the trace matrix is lower triangular.
    backward: f64,
    /// The level of a face, from its number and its holders.
    level: fn(u32, [u32; 2]) -> u64,
}

const LADDER: Ladder = Ladder { cells: 11, components: 2, backward: 1.0, level: |face, _| Face::level(face, None) };

impl Ladder {
    fn face_size(self) -> usize {
        NODES * self.components
    }

    /// [A B; C D], which has no symmetry, and couples the components. Cells share it in threes.
    fn matrix(self, cell: usize) -> Mat<f64> {
        let (size, is_second) = (INTERIOR + 2 * self.face_size(), |k: usize| k >= INTERIOR + self.face_size());
        Mat::from_fn(size, size, |i, j| match (i == j, is_second(j) && !is_second(i)) {
            (true, _) => 5.0,
            (_, is_backward) => {
                ((cell / 3 + 3 * i + j * j) as f64).sin() * if is_backward { self.backward } else { 1.0 }
            }
        })
    }

    /// The row, in the dense system of all faces and then all cells, of a cell's unknown.
    fn row(self, cell: usize, k: usize) -> usize {
        let Some(k) = k.checked_sub(INTERIOR) else { return (self.cells + 1) * self.face_size() + cell * INTERIOR + k };
        let (side, component, node) = (k / self.face_size(), k % self.face_size() / NODES, k % NODES);
        (cell + side) * self.face_size() + component * NODES + if side == 1 { NODES - 1 - node } else { node }
    }

    /// The dense system's solution for the right-hand side [`datum`].
    fn solution(self) -> Mat<f64> {
        let size = self.row(self.cells, 0);
        let mut dense = Mat::<f64>::zeros(size, size);
        (0..self.face_size()).for_each(|k| dense[(k, k)] = 1.0);
        for (cell, matrix) in (0..self.cells).map(|cell| (cell, self.matrix(cell))) {
            for i in (0..matrix.nrows()).filter(|&i| self.row(cell, i) >= self.face_size()) {
                (0..matrix.ncols()).for_each(|j| dense[(self.row(cell, i), self.row(cell, j))] += matrix[(i, j)]);
            }
        }
        dense.partial_piv_lu().solve(Mat::from_fn(size, 1, |i, _| datum(i)))
    }

    /// An actor's system, and its cells.
    fn system(self, actor: &mut Actor) -> (System, Vec<usize>) {
        let owner = |cell: usize| (cell.min(self.cells - 1) * actor.count() / self.cells) as u32;
        let is_inside = |cell: usize| owner(cell.saturating_sub(1)) == owner(cell + 1);
        let mut cells: Vec<_> = (0..self.cells).filter(|&cell| owner(cell) as usize == actor.id()).collect();
        let (first, count) = (cells[0], cells.len());
        cells.sort_by_key(|&cell| (cell / 3, is_inside(cell)));

        let faces = (first..=first + count).map(|k| {
            let (id, holders) = (k as u64, [owner(k.saturating_sub(1)), owner(k)]);
            (
                Face {
                    id,
                    level: if k == 0 { GIVEN } else { (self.level)(k as u32, holders) },
                    holders,
                    vertices: [2 * id, 2 * id + 1, 0],
                },
                0,
            )
        });
        let mut sides = Lists::default();
        for &cell in &cells {
            sides.push([0, 1].map(|side| Side { face: (cell - first) as u32 + u32::from(side), orientation: side }));
        }
        let linear = Table::from_fn(NODES, 2, |node, vertex| (vertex as f64 - 1.0 + node as f64 / 2.0).abs());
        let orders = [[vec![0, 1, 2], vec![0, 1]], [vec![2, 1, 0], vec![1, 0]]];
        let reference = FaceSpace::new(&linear, orders.into_iter(), self.components);
        let space = TraceSpace::new(reference, actor.id(), &faces.collect::<Vec<_>>(), (sides, Vec::new()), true);
        let groups = cells.chunk_by(|a, b| a / 3 == b / 3).map(|group| {
            let matrix = self.matrix(group[0]);
            let (a, b, c, d) = matrix.split_at(INTERIOR, INTERIOR);
            let [b, c, d] = [b, c, d].map(|block| Matrix::Dense(Table::from_matrix(block)));
            (Local::Own(Arc::new(LocalOperator::new(Factors::dense(a).unwrap(), b, c, d))), group.len())
        });
        let mut system = System::new(Rc::new(space), INTERIOR, groups);
        let kinds = cells.chunk_by(|a, b| a / 3 == b / 3).map(|group| Some(group[0] / 3));
        system.sharing = Sharing::agree(actor, kinds).unwrap();
        (system, cells)
    }

    /// Runs `test` on each actor with its system, b, and the trace and u of the dense solution; it gives its own trace.
    fn on_actors(self, actors: usize, test: impl Fn(&mut Actor, &System, &[f64], &[f64]) -> Result<Vec<f64>> + Sync) {
        let exact = self.solution();
        let run = |actor: &mut Actor| {
            let (system, cells) = self.system(actor);
            let size = self.face_size();
            let on_faces =
                system.space.faces.iter().flat_map(|face| face.id as usize * size..(face.id as usize + 1) * size);
            let in_cells = cells.iter().flat_map(|&cell| self.row(cell, 0)..self.row(cell + 1, 0));
            // Each holder of a shared face has half of what is given there.
            let share = |k: usize| if system.space.halo.is_shared(k / size) { 0.5 } else { 1.0 };
            let data = on_faces.clone().enumerate().map(|(k, row)| share(k) * datum(row)).collect::<Vec<_>>();
            let (loads, trace) =
                (Vec::from_iter(in_cells.clone().map(datum)), Vec::from_iter(on_faces.map(|row| exact[(row, 0)])));
            let b = system.eliminate(actor, &Data::new(&system.space, &loads, data))?;

            let mut found = test(actor, &system, &b, &trace[..b.len()]).unwrap();
            found.extend(&trace[b.len()..]);
            assert_close(&found, trace.iter().copied());
            let (mut u, mut outflows) = (loads.clone(), vec![0.0; 2 * self.components * cells.len()]);
            system.recover(actor, &loads, &found, &mut Recovered { u: &mut u, outflows: &mut outflows })?;
            assert_close(&u, in_cells.map(|row| exact[(row, 0)]));
            if let Some(last) = cells.iter().position(|&cell| cell + 1 == self.cells) {
                let given = |k: usize| -(0..NODES).map(|node| datum(self.cells * size + k * NODES + node)).sum::<f64>();
                assert_close(&outflows[(2 * last + 1) * self.components..], (0..self.components).map(given));
            }
            Ok(())
        };
        Job::local().run(&Options::with_threads(actors), run).unwrap();
    }
}

fn datum(row: usize) -> f64 {
    (row as f64).cos()
}

#[track_caller]
fn assert_close(found: &[f64], expected: impl Iterator<Item = f64>) {
    expected.enumerate().for_each(|(k, x)| assert!((found[k] - x).abs() < 1e-9, "entry {k}: {} for {x}", found[k]));
}

/// Allows this many iterations.
struct AtMost(usize);

impl Monitor for AtMost {
    fn iteration(&mut self, number: usize, _: usize, _: f64) -> bool {
        assert!(number <= self.0, "more than {} iterations", self.0);
        true
    }

    fn breaks_off(&mut self, _: &mut Actor, _: Trouble, _: usize) -> Result<bool> {
        Ok(false)
    }
}

fn solve(actor: &mut Actor, system: &System, b: &[f64], method: Method, iterations: usize) -> Result<Vec<f64>> {
    let mut face_matrices = |group: usize, matrix: &mut Table| {
        matrix.clone_from(Condenser::default().condense(&system.groups[group].operator));
        Ok(())
    };
    let goal = Goal { tolerance: 1e-12, max_iterations: 999, contrast: 1.0, reduction: None };
    let (mut x, mut outcome) = (vec![0.0; b.len()], Convergence::default());
    let mut solver = TraceSolver::new(actor, system, method, &mut face_matrices)?;
    solver.solve(actor, system, (b, &mut x, None), goal, &mut AtMost(iterations), &mut outcome)?;
    assert!(outcome.converged, "{method:?}");
    let (mut twice, size) = (x.clone(), system.space.face_size());
    system.space.halo.sum(actor, size, &mut twice)?;
    let agrees = |k: usize| !system.space.halo.is_shared(k / size) || twice[k] - x[k] == x[k];
    assert!((0..x.len()).all(agrees), "the holders of a face differ with {method:?}");
    Ok(x)
}

#[test]
fn every_form_takes_the_solution_to_the_right_hand_side() {
    for (components, actors) in [(1, 1), (2, 1), (1, 3), (2, 4)] {
        Ladder { components, ..LADDER }.on_actors(actors, |actor, system, b, exact| {
            for form in FORMS {
                let (mut operator, mut w) = (Operator::new(system, form), b.to_vec());
                for (number, group) in system.groups.iter().enumerate() {
                    operator.add(system, number, Condenser::default().condense(&group.operator));
                }
                operator.finish(actor, system)?;
                operator.apply(actor, system, exact, &mut w)?;
                assert_close(&w, b.iter().copied());
            }
            Ok(exact.to_vec())
        });
    }
}

#[test]
fn every_preconditioner_finds_the_solution() {
    for (&preconditioner, (components, actors)) in
        ALL.iter().flat_map(|kind| [(1, 1), (2, 1), (2, 3), (1, 11)].map(|n| (kind, n)))
    {
        let variants = [(false, Precision::Double), (preconditioner.keeps_matrix, Precision::Single)];
        for (operator, (fused, precision)) in FORMS.into_iter().zip(variants.into_iter().cycle()) {
            let method = Method { preconditioner, operator, fused, precision, restart: 50 };
            let iterations = if preconditioner.is_direct { 1 } else { 40 };
            let ladder = Ladder { components, ..LADDER };
            ladder.on_actors(actors, |actor, system, b, _| solve(actor, system, b, method, iterations));
        }
    }
}

#[test]
fn one_sweep_solves_a_triangular_system_on_any_number_of_actors() {
    let (operator, precision) = (OperatorForm::Factored, Precision::Double);
    let method = Method { preconditioner: &sweep::KIND, operator, fused: true, precision, restart: 5 };
    for actors in [1, 2, 5] {
        let ladder = Ladder { backward: 0.0, ..LADDER };
        ladder.on_actors(actors, |actor, system, b, _| solve(actor, system, b, method, 1));
    }
}

/// The sweeps leave out the terms downstream of a source, and those between shared faces that tie.
#[test]
fn the_fused_product_is_exact_whatever_the_sweeps_leave_out() {
    let levels: [fn(u32, [u32; 2]) -> u64; 4] = [
        LADDER.level,
        |face, [before, _]| Face::level(face, Some(before)),
        |face, [_, after]| Face::level(face, Some(after)),
        |face, [before, after]| Face::level(if before == after { face % 2 } else { 2 }, None),
    ];
    for &preconditioner in ALL.iter().filter(|kind| kind.keeps_matrix) {
        for (level, actors) in levels.into_iter().flat_map(|level| [(level, 3), (level, 8)]) {
            Ladder { level, ..LADDER }.on_actors(actors, |actor, system, b, exact| {
                let mut face_matrices = |_: usize, _: &mut Table| unreachable!("only the face preconditioner asks");
                let (operator, precision, mut products) =
                    (OperatorForm::Factored, Precision::Double, [b.to_vec(), b.to_vec()]);
                for (fused, product) in [false, true].into_iter().zip(&mut products) {
                    let method = Method { preconditioner, operator, fused, precision, restart: 5 };
                    Preconditioned::new(actor, system, method, &mut face_matrices)?.apply(actor, system, b, product)?;
                }
                assert_close(&products[1], products[0].iter().copied());
                Ok(exact.to_vec())
            });
        }
    }
}
