//! Each term against its exact integral, for polynomials that the spaces hold, on the cells of a stretched box.

use std::array::from_fn;
use std::path::Path;

use faer::Mat;

use super::assembler::Assembler;
use super::boundary::BoundaryTerms;
use super::cell::{Cell, Known, State};
use super::coefficients::Coefficients;
use super::load::Loads;
use super::point::{FacePoint, VolumePoint};
use super::stabilisation::{tau, tau_supg};
use crate::algebra::{Table, invert};
use crate::case::{Case, Model, Problem};
use crate::element::{Barycentric, MacroElement, Rule, blend, canonical};
use crate::mesh::Point;
use crate::solver::{Panels, Steps};

/// The degree of u and w.
const P: usize = 2;
const EXTENT: Point = [20.0, 0.5, 1.0];
/// Nearly along the long side of the box.
const A: Point = [0.7, -0.02, 0.04];
const KAPPA: [Point; 3] = [[2.0, 0.3, -0.1], [0.3, 0.5, 0.2], [-0.1, 0.2, 1.0]];
const VELOCITY: &str = "velocity = [0.7, -0.02|, 0.04|]";
const TENSOR: &str = "diffusivity = [[2, 0.3|, -0.1|], [0.3, 0.5|, 0.2|]|, [-0.1, 0.2, 1]|]";

fn u([x, y, z]: Point) -> f64 {
    1.0 + 0.01 * x * x - x * y + 2.0 * y * z + 3.0 * y * y
}

fn grad_u([x, y, z]: Point) -> Point {
    [0.02 * x - y, -x + 2.0 * z + 6.0 * y, 2.0 * y]
}

const HESSIAN_U: [Point; 3] = [[0.02, -1.0, 0.0], [-1.0, 6.0, 2.0], [0.0, 2.0, 0.0]];

fn w([x, y, z]: Point) -> f64 {
    2.0 - 0.3 * x + y * y + x * z
}

fn grad_w([x, y, z]: Point) -> Point {
    [z - 0.3, 2.0 * y, x]
}

/// A trace and its test function that differ from u and w.
fn trace([x, y, z]: Point) -> f64 {
    0.5 + 0.1 * x * y - z * z
}

fn mu([x, y, z]: Point) -> f64 {
    1.0 + 0.02 * x * x + y - z
}

#[track_caller]
fn assert_close(computed: f64, exact: f64) {
    assert!((computed - exact).abs() <= 1e-10 * exact.abs(), "{computed} should be {exact}");
}

/// One cell of a problem.
struct Fixture<'a> {
    problem: &'a Problem,
    element: &'a MacroElement,
    cell: Cell<'a>,
    dimension: usize,
}

/// The problem on one stretched cube. What stands between two bars in `equation` is left out in 2D.
fn problem(dimension: usize, supg: bool, equation: &str, boundary: &str) -> Problem {
    let equation: String = equation.split('|').step_by(4 - dimension).collect();
    let (cubes, upper, m) = (&[1; 3][..dimension], &EXTENT[..dimension], 5 - dimension);
    let text = format!(
        "mesh = {{ box = {cubes:?}, upper = {upper:?} }}\ndiscretization = {{ m = {m}, p = {P}, supg = {supg} }}\n\
         time = {{ end = 1, step = 1 }}\n\
         [equation]\n{equation}\n[[boundary]]\n{boundary}"
    );
    let case = std::sync::Arc::new(Case::parse(&text, "terms", Path::new(""), &[]).unwrap());
    crate::mesh::tests::alone(|actor| Model::new(actor, case.clone())).unwrap().problems.remove(0)
}

fn on_cells_of(problem: &Problem, check: impl Fn(&Fixture)) {
    let (mesh, dimension) = (&*problem.mesh, problem.mesh.dimension());
    let element = &MacroElement::new(dimension, problem.case.discretization.m, P);
    for id in mesh.cells() {
        let sides: Vec<_> = mesh.sides(id).iter().map(|side| canonical(side.embedding, dimension).0).collect();
        check(&Fixture { problem, element, cell: Cell { mesh, id, layout: &element.layout(&sides) }, dimension });
    }
}

fn on_cells(supg: bool, equation: &str, check: impl Fn(&Fixture)) {
    (2..=3).for_each(|dimension| on_cells_of(&problem(dimension, supg, equation, "value = 0"), &check));
}

impl Fixture<'_> {
    fn dot(&self, a: Point, b: Point) -> f64 {
        (0..self.dimension).map(|c| a[c] * b[c]).sum()
    }

    /// a·κb.
    fn kappa(&self, a: Point, b: Point) -> f64 {
        self.dot(a, KAPPA.map(|row| self.dot(row, b)))
    }

    fn x(&self, point: Barycentric) -> Point {
        self.cell.mesh.map(self.cell.id).point(point)
    }

    fn nodal(&self, f: fn(Point) -> f64) -> Vec<f64> {
        self.element.cell.nodes.iter().map(|&node| f(self.x(node))).collect()
    }

    fn sides(&self) -> std::ops::Range<usize> {
        0..self.dimension + 1
    }

    fn side_corners(&self, side: usize) -> [Barycentric; 3] {
        self.cell.layout.sides[side].corners.map(|corner| corner.map(|halves| f64::from(halves) / 2.0))
    }

    fn nodal_on(&self, side: usize, f: fn(Point) -> f64) -> Vec<f64> {
        self.element.face.nodes.iter().map(|&node| f(self.x(blend(&self.side_corners(side), node)))).collect()
    }

    fn traces(&self, f: fn(Point) -> f64) -> Vec<f64> {
        self.sides().flat_map(|side| self.nodal_on(side, f)).collect()
    }

    /// ∇λᵢ for each corner of a simplex.
    fn barycentric_gradients(&self, corners: [Barycentric; 4]) -> Vec<Point> {
        let d = self.dimension;
        let matrix = Mat::from_fn(d + 1, d + 1, |c, i| if c < d { self.x(corners[i])[c] } else { 1.0 });
        let inverse = invert(matrix.as_ref()).unwrap();
        (0..=d).map(|i| from_fn(|c| if c < d { inverse[(i, c)] } else { 0.0 })).collect()
    }

    fn measure(&self) -> f64 {
        EXTENT[..self.dimension].iter().product::<f64>() / self.cell.mesh.cell_count() as f64
    }

    fn mean(&self, dimension: usize, corners: &[Barycentric], f: impl Fn(Point) -> f64) -> f64 {
        let rule = Rule::new(dimension, 10);
        rule.points.iter().zip(&rule.weights).map(|(&point, weight)| weight * f(self.x(blend(corners, point)))).sum()
    }

    /// The integral over the cell of a function of the sub-element and the point.
    fn integral(&self, f: impl Fn(usize, Point) -> f64) -> f64 {
        let (space, subs) = (&self.element.cell, self.element.cell.subs.len());
        let means = (0..subs).map(|sub| self.mean(self.dimension, &space.sub_corners(sub), |x| f(sub, x)));
        means.sum::<f64>() * self.measure() / subs as f64
    }

    /// The measure of a side and its outward normal.
    fn area_and_normal(&self, side: usize) -> (f64, Point) {
        let gradients = self.barycentric_gradients(from_fn(|i| from_fn(|j| f64::from(i == j))));
        let inward = gradients[usize::from(self.cell.layout.sides[side].facet)];
        let length = self.dot(inward, inward).sqrt();
        (self.dimension as f64 * self.measure() * length, inward.map(|c| -c / length))
    }

    /// The integral over a side of a function of the point and the normal.
    fn side_integral(&self, side: usize, f: impl Fn(Point, Point) -> f64) -> f64 {
        let (area, normal) = self.area_and_normal(side);
        area * self.mean(self.dimension - 1, &self.side_corners(side), |x| f(x, normal))
    }

    fn surface_integral(&self, f: impl Fn(Point, Point) -> f64) -> f64 {
        self.sides().map(|side| self.side_integral(side, &f)).sum()
    }

    /// [w μ] [A B; C D] [u; û].
    fn form_at(&self, state: State, shift: f64, [trace, mu]: [fn(Point) -> f64; 2]) -> f64 {
        let mut assembler = Assembler::new(self.problem, self.element);
        assembler.assemble(self.cell, state, shift, 4).unwrap();
        let (trial, test) = ([self.nodal(u), self.traces(trace)], [self.nodal(w), self.traces(mu)]);
        let blocks = self.cell.layout.blocks(&assembler.values).into_iter().enumerate();
        let entries = blocks.flat_map(|(k, block)| block.triplets().map(move |entry| (k, entry)));
        entries.map(|(k, (i, j, value))| test[k / 2][i] * value * trial[k % 2][j]).sum()
    }

    /// With û = u and μ = w, which leaves the terms inside the cell.
    fn volume_form(&self, shift: f64) -> f64 {
        self.form_at(State::at(0.0), shift, [u, w])
    }

    /// τ for [`A`] and `scale` times [`KAPPA`].
    fn tau(&self, scale: f64, n: Point) -> f64 {
        let length = self.dimension as f64 / EXTENT[..self.dimension].iter().map(|side| side.recip()).sum::<f64>();
        scale * self.kappa(n, n) / length + self.dot(A, n).max(0.0)
    }

    /// The two values of which τₛ is the smaller, for [`A`] and `scale` times [`KAPPA`].
    fn tau_supg_parts(&self, scale: f64, sub: usize) -> [f64; 2] {
        let (gradients, p) = (self.barycentric_gradients(self.element.cell.sub_corners(sub)), P as f64);
        let speed = self.dot(A, A).sqrt();
        let h = 2.0 * speed / (p * gradients.iter().map(|&g| self.dot(A, g).abs()).sum::<f64>());
        let peclet = speed * h / (2.0 * scale * self.kappa(A, A) / (speed * speed));
        let bound = 1.5 / (p.powi(4) * scale * gradients.iter().map(|&g| self.kappa(g, g)).sum::<f64>());
        [h / (2.0 * speed) * (peclet.tanh().recip() - peclet.recip()), bound]
    }

    fn tau_supg(&self, scale: f64, sub: usize) -> f64 {
        self.tau_supg_parts(scale, sub).into_iter().fold(f64::INFINITY, f64::min)
    }

    fn source(&self, state: State) -> f64 {
        let (mut loads, mut weights) = (Loads::new(self.problem, self.element), Table::default());
        let mut load = vec![0.0; self.element.cell.size()];
        loads.test_functions(self.cell, state, &mut weights).unwrap();
        loads.add_source(self.cell, &weights, (state, Default::default()), &mut load).unwrap();
        inner(&load, &self.nodal(w))
    }
}

fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[test]
fn advection_in_both_forms() {
    let equation = "diffusivity = 0\nvelocity = ['1 + y', '0.1 * x + y'|, '-z'|]";
    let a = |[x, y, z]: Point| [1.0 + y, 0.1 * x + y, -z];
    on_cells(false, equation, |f| assert_close(f.volume_form(0.0), f.integral(|_, x| -u(x) * f.dot(a(x), grad_w(x)))));
    on_cells(false, &format!("{equation}\nform = 'advective'"), |f| {
        assert_close(f.volume_form(0.0), f.integral(|_, x| f.dot(a(x), grad_u(x)) * w(x)));
    });
}

#[test]
fn diffusion_with_a_uniform_tensor_and_with_a_varying_scalar() {
    on_cells(false, TENSOR, |f| assert_close(f.volume_form(0.0), f.integral(|_, x| f.kappa(grad_u(x), grad_w(x)))));
    on_cells(false, "diffusivity = '1 + x + y'", |f| {
        assert_close(f.volume_form(0.0), f.integral(|_, x| (1.0 + x[0] + x[1]) * f.dot(grad_u(x), grad_w(x))));
    });
}

#[test]
fn the_diffusive_flux_is_tested_on_faces() {
    on_cells(false, TENSOR, |f| {
        let on_faces = f.surface_integral(|x, n| -f.kappa(grad_u(x), n) * (w(x) - mu(x)));
        let inside = f.integral(|_, x| f.kappa(grad_u(x), grad_w(x)));
        assert_close(f.form_at(State::at(0.0), 0.0, [u, mu]), inside + on_faces);
    });
}

#[test]
fn reaction() {
    on_cells(false, "diffusivity = 0\nreaction = '2 + x'", |f| {
        assert_close(f.volume_form(0.0), f.integral(|_, x| (2.0 + x[0]) * u(x) * w(x)));
    });
}

#[test]
fn storage_with_its_supg_part() {
    on_cells(true, &format!("{TENSOR}\n{VELOCITY}\ncapacity = '1 + y'"), |f| {
        let exact = f.integral(|sub, x| (1.0 + x[1]) * u(x) * (w(x) + f.tau_supg(1.0, sub) * f.dot(A, grad_w(x))));
        assert_close(f.volume_form(3.0) - f.volume_form(0.0), 3.0 * exact);
    });
}

#[test]
fn source_with_its_supg_part() {
    on_cells(true, &format!("{TENSOR}\n{VELOCITY}\nsource = '2 + x * y'"), |f| {
        let exact = f.integral(|sub, x| (2.0 + x[0] * x[1]) * (w(x) + f.tau_supg(1.0, sub) * f.dot(A, grad_w(x))));
        assert_close(f.source(State::at(0.0)), exact);
    });
}

#[test]
fn supg() {
    on_cells(true, &format!("{TENSOR}\n{VELOCITY}\nreaction = 3"), |f| {
        let diffusion: f64 = (0..f.dimension).map(|c| f.dot(KAPPA[c], HESSIAN_U[c])).sum();
        let residual = |x| f.dot(A, grad_u(x)) - diffusion + 3.0 * u(x);
        let galerkin = f.integral(|_, x| f.kappa(grad_u(x), grad_w(x)) + u(x) * (3.0 * w(x) - f.dot(A, grad_w(x))));
        let supg = f.integral(|sub, x| f.tau_supg(1.0, sub) * f.dot(A, grad_w(x)) * residual(x));
        assert_close(f.volume_form(0.0), galerkin + supg);
    });
}

#[test]
fn the_numerical_flux_in_both_forms() {
    for (form, left_out) in [("conservative", 0.0), ("advective", 1.0)] {
        on_cells(false, &format!("diffusivity = 0\n{VELOCITY}\nform = '{form}'"), |f| {
            let flux = |x, n| f.dot(A, n) * trace(x) + f.tau(0.0, n) * (u(x) - trace(x));
            let on_faces =
                f.surface_integral(|x, n| flux(x, n) * (w(x) - mu(x)) + left_out * f.dot(A, n) * trace(x) * mu(x));
            let inside = f.integral(|_, x| -u(x) * f.dot(A, grad_w(x)));
            assert_close(f.form_at(State::at(0.0), 0.0, [trace, mu]), inside + on_faces);
        });
    }
}

#[test]
fn the_face_matrix() {
    on_cells(false, &format!("{TENSOR}\n{VELOCITY}"), |f| {
        let mut matrix = Table::default();
        Assembler::new(f.problem, f.element).face_matrix(f.cell, State::at(0.0), 0.0, &mut matrix).unwrap();
        let rows: Vec<_> = (0..matrix.rows()).map(|i| inner(matrix.values(i), &f.traces(trace))).collect();
        let exact = f.surface_integral(|x, n| (f.tau(1.0, n) - f.dot(A, n)) * trace(x) * mu(x));
        assert_close(inner(&rows, &f.traces(mu)), exact);
    });
}

#[test]
fn tau_and_tau_supg_follow_their_formulas() {
    let branches = std::cell::RefCell::new(std::collections::BTreeSet::new());
    for (dimension, scale) in (2..=3).flat_map(|dimension| [1.0, 1e-2, 1e-4].map(|scale| (dimension, scale))) {
        let rows = KAPPA[..dimension].iter().map(|row| row.map(|entry| scale * entry)[..dimension].to_vec());
        let equation = format!("diffusivity = {:?}\n{VELOCITY}", Vec::from_iter(rows));
        on_cells_of(&problem(dimension, true, &equation, "value = 0"), |f| {
            let mut coefficients = Coefficients::new(f.problem, f.element);
            coefficients.evaluate(f.cell, State::at(0.0)).unwrap();
            coefficients.evaluate_surface(f.cell, State::at(0.0)).unwrap();
            for sub in 0..f.element.cell.subs.len() {
                let at = VolumePoint::new(&coefficients, sub, 0);
                assert_close(tau_supg(&at, &f.problem.case.discretization).0[0], f.tau_supg(scale, sub));
                let [along_flow, bound] = f.tau_supg_parts(scale, sub);
                branches.borrow_mut().insert((dimension, bound < along_flow));
            }
            for (number, sub_face) in f.cell.layout.sub_faces.iter().enumerate() {
                let at = FacePoint::new(&coefficients, f.cell.layout, number, 0);
                let exact = f.tau(scale, f.area_and_normal(sub_face.side).1);
                assert_close(tau(&at, f.cell.mesh.length_scale(), 1.0).0[0], exact);
            }
        });
    }
    assert_eq!(branches.borrow().len(), 4, "each side of the minimum is reached in each dimension");
}

#[test]
fn a_given_value_is_projected() {
    for dimension in 2..=3 {
        on_cells_of(&problem(dimension, false, TENSOR, "value = '0.5 + 0.1 * x * y - z^2'"), |f| {
            for side in f.sides() {
                let data =
                    BoundaryTerms::new(f.problem, f.element).evaluate(f.cell, side, 0, (State::at(0.0), &[])).unwrap();
                assert!(data.values.iter().zip(f.nodal_on(side, trace)).all(|(a, b)| (a - b).abs() < 1e-12));
                assert!(data.fixes_constant && data.matrix.is_empty());
            }
        });
    }
}

#[test]
fn flux_conditions_in_both_forms() {
    // The share of (a·n) û, h, and the factor of g = 1 + x in the load.
    let conditions = [
        ("total_flux = '1 + x'", 0.0, 0.0, -1.0),
        ("diffusive_flux = '1 + x'", 1.0, 0.0, -1.0),
        ("transfer = 3\nambient = '1 + x'", 1.0, 3.0, 3.0),
    ];
    for (dimension, (condition, share, h, load)) in (2..=3).flat_map(|d| conditions.map(|condition| (d, condition))) {
        for (form, left_out) in [("conservative", 0.0), ("advective", 1.0)] {
            on_cells_of(
                &problem(dimension, false, &format!("{TENSOR}\n{VELOCITY}\nform = '{form}'"), condition),
                |f| {
                    let mut terms = BoundaryTerms::new(f.problem, f.element);
                    for side in f.sides() {
                        let (data, test) =
                            (terms.evaluate(f.cell, side, 0, (State::at(0.0), &[])).unwrap(), f.nodal_on(side, mu));
                        assert_close(
                            inner(&data.values, &test),
                            f.side_integral(side, |x, _| load * (1.0 + x[0]) * mu(x)),
                        );
                        assert_eq!(data.fixes_constant, h > 0.0);

                        let factor = h + (share - left_out) * f.dot(A, f.area_and_normal(side).1);
                        assert_eq!(data.matrix.is_empty(), factor == 0.0);
                        if factor != 0.0 {
                            let (mut panels, trial) = (Panels::default(), f.nodal_on(side, trace));
                            panels.trace = Table::from_fn(trial.len(), 1, |i, _| trial[i]);
                            terms.operator(&data.matrix).apply_c_and_d(&mut panels);
                            let exact = f.side_integral(side, |x, _| factor * trace(x) * mu(x));
                            assert_close(inner(&Vec::from_iter(panels.flux.column(0)), &test), exact);
                        }
                    }
                },
            );
        }
    }
}

#[test]
fn terms_follow_the_state() {
    let state = |[x, y, z]: Point| 1.0 + 0.1 * x + y + z;
    for dimension in 2..=3 {
        let equation = "diffusivity = 0\nreaction = 'u + 2'\nsource = 'u^2 / 2'";
        on_cells_of(&problem(dimension, false, equation, "total_flux = 'u^2'"), |f| {
            let mut known = Known::default();
            for _ in f.cell.mesh.cells() {
                known.u.push(f.nodal(state));
                known.traces.push(f.traces(trace));
            }
            let at = State { known: &[Some(known.into())], ..State::at(0.0) };
            assert_close(f.form_at(at, 0.0, [u, w]), f.integral(|_, x| (state(x) + 2.0) * u(x) * w(x)));
            assert_close(f.source(at), f.integral(|_, x| state(x).powi(2) / 2.0 * w(x)));
            let data = BoundaryTerms::new(f.problem, f.element).evaluate(f.cell, 1, 0, (at, &[])).unwrap();
            assert_close(data.values.iter().sum(), f.side_integral(1, |x, _| -trace(x).powi(2)));
        });
    }
}
