//! Hanging faces and adaptive refinement.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::cases::{QUADRATIC, assert_near, manufactured};
use crate::support::Folder;

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(5), max_shrink_iters: 8, ..ProptestConfig::default() })]

    #[test]
    fn random_marks_keep_polynomials_measure_and_balance(
        dimension in 2..=3_usize,
        m in 1..=3,
        seed in 1..1000,
        threads in 1..=4,
        flux in prop::sample::select(vec!["broken", "continuous"]),
        preconditioner in prop::sample::select(vec!["auto", "sweep", "ilu"]),
        operator in prop::sample::select(vec!["auto", "condensed", "assembled"]),
    ) {
        let settings = format!(
            "mesh.refine={}\nmesh.refine_where=sin({seed} * (1 + 917*x + 353*y + 641*z)) > 0.6\ndiscretization.m={m}\n\
             discretization.flux={flux}\nruntime.threads={threads}\nsolver.preconditioner={preconditioner}\n\
             solver.operator={operator}\nsolver.restart=200",
            5 - dimension
        );
        let run = manufactured(dimension, QUADRATIC).solve_with(&settings.lines().collect::<Vec<_>>()).assert_exact();
        assert_near(run.number("mesh.measure"), if dimension == 2 { 1.2 * 0.9 } else { 1.2 * 0.7 * 0.9 }, 1e-12);
    }
}

/// A layer of width 0.02 along the flow, which runs into a wall layer twenty times thinner.
const TWO_LAYERS: &str = r#"
    define.u = "(1 + tanh((y - 0.47) / 0.02)) * (1 - exp((x - 1) / 1e-3))"
    mesh.box = [4, 4]
    discretization.m = 2
    equation = { diffusivity = 1e-3, velocity = [1, 0], source = "manufactured", exact = "u" }
    boundary = [{ value = "u" }]
    adapt = { levels = 50, max_elements = 18432 }
    output = { fields = false, probes = [[0.5, 0.48], [0.999, 0.8]] }
"#;

#[test]
fn the_residual_resolves_an_interior_layer_and_a_thinner_boundary_layer() {
    let folder = Folder::with_case(TWO_LAYERS);
    let uniform = folder.solve_with(&["mesh.box=[48, 48]", "adapt.levels=0"]);
    for ranks in [1, 3] {
        let run = folder.solve_on_with(ranks, &[]).succeeds();
        assert!(run.number("mesh.elements") <= uniform.number("mesh.elements"));
        assert!(run.number("error.l2") < uniform.number("error.l2") / 10.0, "{}", run.stdout);
        assert_near(run.number("probes.0.value"), 1.0 + 0.5_f64.tanh(), 3e-3);
        assert_near(run.number("probes.1.value"), 2.0 * (1.0 - (-1.0_f64).exp()), 1e-2);
        assert!(run.number("solver.distinct_operators") < run.number("mesh.macro_elements") / 10.0);
    }
}

#[test]
fn each_level_is_reported_and_starts_from_the_last() {
    let run =
        Folder::with_case(TWO_LAYERS).solve_with(&["adapt.levels=12", "adapt.indicator=gradient", "runtime.threads=3"]);
    assert_eq!(run.report["levels"].as_array().unwrap().len(), 13);
    assert_eq!(run.stderr.lines().filter(|line| line.starts_with("level ")).count(), 13);
    assert_eq!(run.number("levels.12.l2_error"), run.number("error.l2"));

    // A solution that every mesh holds needs no iteration after the first level.
    let settings = [
        "adapt.levels=2",
        "adapt.indicator=gradient",
        "runtime.threads=3",
        "solver.tolerance=1e-9",
        "solver.preconditioner=direct",
    ];
    let run = manufactured(3, QUADRATIC).solve_with(&settings).assert_exact();
    assert_eq!([0, 1, 2].map(|level| run.number(&format!("levels.{level}.iterations"))), [1.0, 0.0, 0.0]);
}
