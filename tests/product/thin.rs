//! Thin cells, anisotropy, scattered conductors and closed streamlines: right answers in few iterations, on any layout.

use std::fmt::Write;

use crate::cases::{QUADRATIC, SMOOTH, assert_near, manufactured};
use crate::support::{Finished, Folder};

/// Ranks and their actors.
const LAYOUTS: [(usize, usize); 3] = [(1, 1), (1, 5), (2, 2)];

/// Solves on each layout, by the preconditioner that "auto" must choose at the start.
#[track_caller]
fn on_layouts(folder: &Folder, settings: &[&str], most_iterations: f64) -> [Finished; 3] {
    LAYOUTS.map(|(ranks, threads)| {
        let run =
            folder.solve_on_with(ranks, &[settings, &[&format!("runtime.threads={threads}")]].concat()).succeeds();
        assert!(run.report["solver"]["preconditioner"] == "ilu" && !run.stderr.contains("is slow"), "{}", run.stderr);
        assert!(run.number("solver.total_iterations") <= most_iterations, "{settings:?}\n{}", run.stdout);
        run
    })
}

/// A sheet of 1 x 1 x 0.01, two cubes thick, whose vertices are shifted so that no two cells are alike.
fn crooked_sheet(side: usize) -> String {
    let number = |[i, j, k]: [usize; 3]| 1 + i + (side + 1) * (j + (side + 1) * k);
    let grid = |n: usize, layers: usize| (0..n * n * layers).map(move |k| [k % n, k / n % n, k / n / n]);
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", 3 * (side + 1).pow(2));
    for vertex in grid(side + 1, 3) {
        let shift = |axis: usize| {
            if vertex[axis] % side == 0 { 0.0 } else { 0.1 * ((number(vertex) * (7 + axis)) as f64).sin() }
        };
        let [x, y] = [0, 1].map(|axis| (vertex[axis] as f64 + shift(axis)) / side as f64);
        writeln!(text, "{} {x} {y} {}", number(vertex), 0.005 * vertex[2] as f64).unwrap();
    }
    writeln!(text, "$EndNodes\n$Elements\n{}", 12 * side * side).unwrap();
    let paths = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    for (cell, (mut corner, path)) in grid(side, 2).flat_map(|cube| paths.map(|path| (cube, path))).enumerate() {
        write!(text, "{} 4 2 1 1 {}", cell + 1, number(corner)).unwrap();
        for axis in path {
            corner[axis] += 1;
            write!(text, " {}", number(corner)).unwrap();
        }
        text.push('\n');
    }
    text + "$EndElements\n"
}

/// u = cos πx cos πy, with nothing flowing through the large sides.
const SHEET: &str = r#"
    define.u = "cos(pi*x) * cos(pi*y)"
    mesh = { box = [7, 6, 3], upper = [1, 1, 0.004] }
    discretization = { m = 2, p = 2 }
    equation = { diffusivity = 1, source = "manufactured", exact = "u" }
    boundary = [{ where = "x < 1e-9", value = "u" }, { diffusive_flux = 0 }]
    solver.tolerance = 1e-8
    output = { fields = false, probes = [[1, 1, 0.001]] }
"#;

#[test]
fn flat_cells_and_anisotropy_take_few_iterations() {
    let folder = Folder::with_case(SHEET);
    folder.write("sheet.msh", crooked_sheet(7));
    let anisotropic = ["mesh.upper=[1, 1, 1]", "equation.diffusivity=[[1, 0, 0], [0, 1, 0], [0, 0, 1e4]]"];
    let cases: [(&[&str], f64); 4] = [
        (&[], 55.0),
        (&anisotropic, 55.0),
        (&["mesh.refine=1", "mesh.refine_where=x + y < 0.5", "mesh.upper=[1, 1, 0.04]"], 70.0),
        (&["mesh={ file = 'sheet.msh' }"], 90.0),
    ];
    for (settings, most) in cases {
        on_layouts(&folder, settings, most).iter().for_each(|run| assert_near(run.number("probes.0.value"), 1.0, 1e-3));
    }
}

#[test]
fn a_flow_along_flat_cells_takes_few_iterations() {
    let settings = ["mesh.box=[40, 30]", "mesh.upper=[1, 0.003]", "equation.velocity=[30, 0]"];
    for run in on_layouts(&manufactured(2, QUADRATIC), &settings, 40.0) {
        run.assert_exact();
    }
}

#[test]
fn conductors_that_touch_at_edges_take_few_iterations() {
    // A chequerboard of rods along x. They conduct side by side, with u = x.
    let folder = Folder::with_case(
        r#"
        mesh.box = [6, 6, 6]
        discretization = { m = 2, p = 2 }
        equation.diffusivity = 1
        region = [{ where = "sin(6*pi*y) * sin(6*pi*z) > 0", diffusivity = 1e5 }]
        boundary = [{ on = "xmin", value = 0 }, { on = "xmax", value = 1 }, { diffusive_flux = 0 }]
        solver.tolerance = 1e-8
        output.fields = false
        "#,
    );
    for run in on_layouts(&folder, &[], 30.0) {
        assert_near(run.number("boundaries.0.flux"), 0.5 * (1e5 + 1.0), 1e-7);
    }
    let grains = "region.0.where=sin(6*pi*x) > 0 && sin(6*pi*y) * sin(6*pi*z) > 0";
    let factored = folder.solve_with(&[grains, "solver.preconditioner=direct"]).number("boundaries.0.flux");
    for run in on_layouts(&folder, &[grains], 30.0) {
        assert_near(run.number("boundaries.0.flux"), factored, 1e-6);
    }
}

#[test]
fn closed_streamlines_in_3d_take_few_iterations() {
    // Half a turn about the middle takes u to 1 - u.
    let folder = Folder::with_case(
        r#"
        mesh = { box = [5, 5, 5], lower = [-1, -1, -1] }
        discretization = { m = 2, p = 2 }
        equation = { diffusivity = 2e-4, velocity = ["y * (1 - x^2)", "-x * (1 - y^2)", 0] }
        boundary = [{ on = "ymin", value = 1 }, { on = "ymax", value = 0 }, { diffusive_flux = 0 }]
        solver.tolerance = 1e-8
        output.fields = false
        "#,
    );
    on_layouts(&folder, &[], 60.0).iter().for_each(|run| assert_near(run.number("solution.integral"), 4.0, 0.02));
}

#[test]
fn round_cells_keep_the_sweeps_and_schwarz_is_a_name_of_ilu() {
    let used = |setting| manufactured(3, SMOOTH).solve_with(&[setting]).report["solver"]["preconditioner"].clone();
    assert_eq!([used("mesh.box=[6, 4, 3]"), used("solver.preconditioner=schwarz")], ["multilevel", "ilu"]);
}

#[test]
fn check_knows_the_memory_of_the_factors() {
    let folder = Folder::with_case(SHEET);
    for share in ["solver.share=true", "solver.share=false"] {
        let size = ["--set", "mesh.box=[14, 14, 3]", "--set", share, "--threads", "2"];
        let check = folder.run(&[&["check", "case.toml", "--json"], &size[..]].concat()).succeeds();
        let estimate = serde_json::from_str::<serde_json::Value>(&check.stdout).unwrap()["bytes_per_node"].as_f64();
        assert_near(estimate.unwrap(), folder.solve(&size).succeeds().number("memory.peak_bytes"), 0.25);
    }
}
