//! The discretisation against exact solutions.

use crate::cases::{QUADRATIC, SMOOTH, assert_near, manufactured};
use crate::support::{Folder, REPOSITORY};

/// The observed order of a figure from one mesh to the next.
fn order(folder: &Folder, key: &str, rounds: usize, settings: &[&str]) -> f64 {
    let error = |rounds| folder.solve_with(&[settings, &[&format!("mesh.refine={rounds}")]].concat()).number(key);
    (error(rounds) / error(rounds + 1)).log2()
}

#[test]
fn the_error_falls_with_order_p_plus_one() {
    for (dimension, rounds) in [(2, 2), (3, 1)] {
        let folder = manufactured(dimension, SMOOTH);
        for (p, flux) in (1..=4).flat_map(|p| [(p, "broken"), (p, "continuous")]) {
            let settings =
                [&format!("discretization.p={p}"), &format!("discretization.flux={flux}"), "equation.diffusivity=1"];
            let order = order(&folder, "error.l2", rounds, &settings);
            assert!(
                (f64::from(p) + 0.75..f64::from(p) + 1.5).contains(&order),
                "{dimension}D, p = {p}, {flux}: {order}"
            );
        }
    }
}

#[test]
fn polynomials_of_degree_p_are_exact() {
    for (dimension, m, p) in [(2, 1, 1), (2, 16, 1), (2, 3, 4), (2, 5, 6), (3, 1, 6), (3, 2, 5), (3, 3, 3), (3, 7, 1)] {
        let folder = manufactured(dimension, &format!("(0.3 + x/2 - y/3 + z/4)^{p}"));
        for flux in ["broken", "continuous"] {
            let [m, p] = [("m", m), ("p", p)].map(|(key, value)| format!("discretization.{key}={value}"));
            let run = folder.solve_with(&[&m, &p, &format!("discretization.flux={flux}")]).assert_exact();
            assert!(run.number("error.flux_l2") < 1e-8);
        }
    }
}

#[test]
fn every_kind_of_coefficient_keeps_a_polynomial_exact() {
    let kinds: [&[&str]; 7] = [
        &["equation.diffusivity=0"],
        &["equation.diffusivity=1e-9", "discretization.supg=true"],
        &["equation.diffusivity=1 + x + y/2", "equation.reaction=2 - y"],
        &["equation.diffusivity=[[2, 0.3, 0], [0.3, '1 + x', -0.2], [0, -0.2, 0.5]]"],
        &["equation.velocity=['1 + y', 'z', '1 - x']", "discretization.supg=false"],
        &["equation.velocity=['1 + x/40', 0.3, 0]"],
        &["equation.velocity=['1 + x', 'y', 0]", "equation.form=advective"],
    ];
    for (kind, flux) in kinds.into_iter().flat_map(|kind| [(kind, "broken"), (kind, "continuous")]) {
        manufactured(3, QUADRATIC)
            .solve_with(&[kind, &[&format!("discretization.flux={flux}")]].concat())
            .assert_exact();
    }
}

#[test]
fn every_kind_of_boundary_keeps_a_polynomial_exact() {
    let run = Folder::with_case(
        r#"
        define = { u = "2 + x^2 - x*y", conducted = "-0.3 * ((2*x - y) * nx - x * ny)" }
        mesh.box = [3, 2]
        equation = { diffusivity = 0.3, velocity = [1, 0.5], source = "manufactured", exact = "u" }
        solver.tolerance = 1e-12
        boundary = [
            { on = "xmin", total_flux = "conducted + u * (nx + ny/2)" },
            { on = "xmax", diffusive_flux = "conducted" },
            { on = "ymax", transfer = "4 + x", ambient = "u - conducted / (4 + x)" },
            { value = "u" },
        ]
        "#,
    )
    .solve(&[])
    .assert_exact();
    // Through x = 1: ∫ (3 − y) − 0.3 (2 − y) dy.
    assert_near(run.number("boundaries.1.flux"), 2.05, 1e-10);
    assert_near(run.number("boundaries.1.mean"), 2.5, 1e-10);
    assert_near(run.number("solution.integral"), 2.0 + 1.0 / 3.0 - 0.25, 1e-10);
}

#[test]
fn post_processing_gains_an_order() {
    for (dimension, rounds, p) in [(2, 2, 1), (2, 2, 2), (2, 1, 3), (3, 2, 1), (3, 1, 2)] {
        let still = if dimension == 2 { "equation.velocity=[0, 0]" } else { "equation.velocity=[0, 0, 0]" };
        let settings = ["discretization.m=1", &format!("discretization.p={p}"), "output.postprocess=true", still];
        let order = order(&manufactured(dimension, SMOOTH), "error.postprocessed_l2", rounds, &settings);
        assert!(order > f64::from(p) + 1.75, "{dimension}D, p = {p}: {order}");
    }
}

#[test]
fn curved_cells_keep_the_order_and_the_measure() {
    let folder = manufactured(3, "sin(x + y) * exp(z/2)");
    let mesh = format!("mesh={{ file = '{REPOSITORY}/tests/data/mesh/rod_v41_text.msh' }}");
    let settings = [mesh.as_str(), "equation.diffusivity=1", "discretization.m=1"];
    assert!(order(&folder, "error.l2", 1, &settings) > 2.7);
    let measure = |setting| folder.solve_with(&[&settings[..], &[setting]].concat()).number("mesh.measure");
    assert_near(measure("mesh.refine=1"), measure("discretization.m=3"), 1e-12);
}

#[test]
fn no_result_depends_on_the_units() {
    let folder = Folder::with_case(
        r#"
        define = { L = 1, T = 1, U = 1 }
        mesh = { box = [3, 3], scale = "L" }
        equation = { diffusivity = "0.02 * L^2 / T", velocity = ["L / T", "x / T"], source = "U / T" }
        boundary = [{ on = "xmax", transfer = "L / T", ambient = "U" }, { value = "U * y / L" }]
        solver.tolerance = 1e-12
        output = { probes = [["0.7 * L", "0.4 * L"]], fields = false }
        "#,
    );
    let plain = folder.solve_with(&[]);
    for (units, u) in [
        (["define.L=1e-8", "define.T=1e9", "define.U=1e-200"], 1e-200),
        (["define.L=1e6", "define.T=1e-7", "define.U=1e180"], 1e180),
    ] {
        let scaled = folder.solve_with(&units);
        assert_near(scaled.number("probes.0.value"), u * plain.number("probes.0.value"), 1e-9);
        assert_eq!(scaled.number("solver.iterations"), plain.number("solver.iterations"));
    }
}
