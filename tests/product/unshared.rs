//! Meshes on which no operator is shared: bundles, and blocks in half precision.

use crate::cases::{QUADRATIC, SMOOTH, assert_near, manufactured};

const SWIRL: [&str; 2] =
    ["equation.velocity=['1 + y', 'x*x - y']", "equation.velocity=['1 + y', 'x*z - y', '0.3 + x']"];

/// Dense LU keeps each cell's matrices by themselves.
#[test]
fn bundles_solve_the_same_equations_as_single_cells() {
    let rod = concat!("mesh={ file = '", env!("CARGO_MANIFEST_DIR"), "/tests/data/mesh/rod_v41_text.msh' }");
    let hanging = ["mesh.refine=2", "mesh.refine_where=x + y < 1.5"];
    let changes: [&[&str]; 6] = [
        &["equation.form=advective", "equation.reaction=1 + x"],
        &["time={ end = 0.2, step = 0.1, initial = 'x' }", "define.u=sin(x + y + t)"],
        &["equation.diffusivity=0.1 + x*x"],
        &["discretization={ m = 1, p = 3 }", "solver.operator=factored", "runtime.threads=3"],
        // Some of these cells need pivoting.
        &["equation.diffusivity=1e-5", "discretization.supg=false"],
        &["equation.diffusivity=0", "equation.reaction=1", "boundary=[{ value = 'u' }]"],
    ];
    for (dimension, mesh) in [(2, &hanging[..]), (3, &["mesh.box=[2, 2, 2]", "mesh.refine=1", hanging[1]]), (3, &[rod])]
    {
        let folder = manufactured(dimension, SMOOTH);
        for change in changes {
            let [bundled, single] = ["solver.local=sparse", "solver.local=dense"].map(|lu| {
                folder.solve_with(&[mesh, &[SWIRL[dimension - 2], "solver.share=false", lu], change].concat())
            });
            for key in ["error.l2", "error.flux_l2", "solution.integral"] {
                assert_near(bundled.number(key), single.number(key), 1e-6);
            }
            assert!(bundled.number("balance") < 1e-9, "{}", bundled.stdout);
        }
    }
}

#[test]
fn half_precision_takes_less_memory_and_still_reaches_round_off() {
    let folder = manufactured(3, QUADRATIC);
    for (diffusivity, preconditioner) in [("1e-7", "sweep"), ("0.07", "multilevel")] {
        let diffusivity = format!("equation.diffusivity={diffusivity}");
        let case = ["mesh.box=[9, 6, 7]", "solver.share=false", &diffusivity];
        let halves = folder.solve_with(&case).assert_exact();
        assert_eq!(
            (&halves.report["solver"]["preconditioner"], halves.stderr.contains("going on")),
            (&preconditioner.into(), false)
        );
        assert!(halves.number("solver.residual") <= 1e-12);
        // True products leave the blocks in single precision.
        let singles = folder.solve_with(&[&case[..], &["solver.operator=factored"]].concat());
        assert!(halves.number("memory.peak_bytes") < 0.9 * singles.number("memory.peak_bytes"));
    }
}

#[test]
fn a_flow_that_flushes_errors_out_needs_no_coarse_level_in_any_units() {
    let folder = manufactured(3, QUADRATIC);
    for (unit, kappa, preconditioner) in
        [(1.0, 1e-3, "symmetric"), (1e-50, 1e-3, "symmetric"), (1.0, 0.03, "multilevel")]
    {
        let flow = format!("equation.velocity=['{unit:e} * (1 + y)', '{unit:e} * (1 + z)', '{unit:e} * (1 + x)']");
        let diffusivity = format!("equation.diffusivity={:e}", unit * kappa);
        let run = folder
            .solve_with(&["mesh.box=[7, 6, 6]", &flow, &diffusivity, "boundary=[{ value = 'u' }]"])
            .assert_exact();
        assert!(
            run.report["solver"]["preconditioner"] == preconditioner && !run.stderr.contains("going on"),
            "{}",
            run.stderr
        );
    }
}
