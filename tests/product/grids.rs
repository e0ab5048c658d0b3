//! VTK's own readers open what a run writes, and find the exact solution between the nodes.

use serde_json::{Value, json};

use crate::support::{Folder, REPOSITORY, python};

/// One description for each grid in a file. `exact` is u, and then perhaps the flux.
fn read_with_vtk(folder: &Folder, file: &str, exact: &[&str]) -> Vec<Value> {
    let script = format!("{REPOSITORY}/tests/product/read_grids.py");
    let reader = folder.start(python().args([&script, &format!("case.out/{file}")]).args(exact)).wait().succeeds();
    assert_eq!(reader.stderr, "", "VTK complained");
    serde_json::from_str(&reader.stdout).unwrap()
}

#[track_caller]
fn assert_exact(grid: &Value, measure: f64) {
    assert!(grid["least_jacobian"].as_f64().unwrap() > 0.0, "{grid}");
    assert!((grid["measure"].as_f64().unwrap() - measure).abs() < 1e-8, "{grid}");
    assert!(grid["errors"].as_object().unwrap().values().all(|error| error.as_f64().unwrap() < 1e-8), "{grid}");
}

fn case(mesh: &str, m: usize, p: usize, source: &str, exact: &str) -> Folder {
    Folder::with_case(&format!(
        "mesh = {{ {mesh} }}\ndiscretization = {{ m = {m}, p = {p} }}\nsolver.tolerance = 1e-13\n\
         equation = {{ diffusivity = 1, source = '{source}' }}\nboundary = [{{ value = '{exact}' }}]\n"
    ))
}

/// The simplices of a box have both orientations, and so have the sub-elements of each.
fn reproduces_polynomials(dimension: usize, ranks: usize, degrees: impl Iterator<Item = usize>) {
    let (mesh, gradient, shape, cells) = match dimension {
        2 => ("box = [2, 1], upper = [2, 1]", [0.25, -0.2, 0.0], "vtkLagrangeTriangle", 4 * 4),
        _ => ("box = [1, 1, 1], upper = [2, 1, 1]", [0.25, -0.2, 0.4], "vtkLagrangeTetra", 6 * 8),
    };
    let line = format!("(0.5 + 0.25*x - 0.2*y + {}*z)", gradient[2]);
    let square: f64 = gradient.iter().map(|slope| slope * slope).sum();
    for p in degrees {
        let u = format!("{line}^{p}");
        let source = format!("-{square} * {} * {line}^{}", p * (p - 1), p.saturating_sub(2));
        let [x, y, z] = gradient.map(|slope| format!("-({slope}) * {p} * {line}^{}", p - 1));
        let folder = case(mesh, 2, p, &source, &u);
        folder.solve_on(ranks, &["--threads", "1"]).succeeds();
        let file = if ranks == 1 { "solution.vtu" } else { "solution.pvtu" };
        let grid = &read_with_vtk(&folder, file, &[&u, &x, &y, &z])[0];
        let nodes = (1..=dimension).fold(1, |count, k| count * (p + k) / k);
        assert_eq!((&grid["cells"], &grid["shapes"]), (&json!(cells), &json!([[shape, nodes]])));
        assert_eq!(grid["errors"].as_object().unwrap().keys().collect::<Vec<_>>(), ["u", "diffusive_flux"]);
        assert_exact(grid, 2.0);
    }
}

#[test]
fn vtk_reproduces_polynomials_on_triangles() {
    reproduces_polynomials(2, 1, 1..=8);
}

#[test]
fn vtk_reproduces_polynomials_on_tetrahedra() {
    reproduces_polynomials(3, 1, 1..=8);
}

#[cfg(feature = "mpi")]
#[test]
fn vtk_joins_the_pieces_of_several_ranks() {
    reproduces_polynomials(2, 2, 1..=6);
    reproduces_polynomials(3, 2, 1..=6);
}

#[cfg(feature = "mpi")]
#[test]
fn vtk_accepts_a_rank_without_cells() {
    let folder = case("box = [1, 1]", 1, 1, "0", "x - y");
    folder.solve_on(3, &["--threads", "1", "--set", "output.postprocess=true"]).succeeds();
    let grid = &read_with_vtk(&folder, "solution.pvtu", &["x - y"])[0];
    assert!(grid["errors"]["u_postprocessed"].is_number());
    assert_exact(grid, 1.0);
}

#[test]
fn vtk_reads_pieces_that_many_actors_wrote_in_several_blocks_each() {
    let folder = case("box = [37, 41]", 4, 2, "0", "x*y");
    folder.solve(&["--set", "runtime={ clock = 'virtual', ranks = 2, threads = 3 }"]).succeeds();
    let grid = &read_with_vtk(&folder, "solution.pvtu", &["x*y", "-y", "-x", "0"])[0];
    assert_eq!(grid["cells"], 2 * 37 * 41 * 16);
    assert_exact(grid, 1.0);
}

#[test]
fn vtk_finds_the_postprocessed_solution_on_cells_of_one_degree_more() {
    let folder = case("box = [2, 2]", 1, 2, "0", "x*y");
    folder.solve(&["--set", "output.postprocess=true"]).succeeds();
    let grid = &read_with_vtk(&folder, "solution.vtu", &["x*y", "-y", "-x", "0"])[0];
    assert_eq!(grid["shapes"], json!([["vtkLagrangeTriangle", 10]]));
    assert!(grid["errors"]["u_postprocessed"].is_number());
    assert_exact(grid, 1.0);

    let u = "exp(x) * sin(y)";
    let folder = case("box = [2, 2, 2]", 1, 2, "0", u);
    folder.solve(&["--set", "output.postprocess=true"]).succeeds();
    let errors = &read_with_vtk(&folder, "solution.vtu", &[u])[0]["errors"];
    assert!(errors["u_postprocessed"].as_f64().unwrap() < 0.5 * errors["u"].as_f64().unwrap(), "{errors}");
}

#[test]
fn vtk_follows_a_curved_side_even_at_degree_one() {
    // A clockwise triangle whose long side is a parabola, which adds 2/3 of chord times height to its area.
    let mesh = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n1 0 0 0\n2 0 1 0\n3 1 0 0\n4 0 0.5 0\n5 0.65 0.65 0\n\
                6 0.5 0 0\n$EndNodes\n$Elements\n1\n1 9 2 1 1 1 2 3 4 5 6\n$EndElements\n";
    let folder = case("file = 'sector.msh'", 3, 1, "0", "2");
    folder.write("sector.msh", mesh);
    folder.solve(&[]).succeeds();
    assert_exact(&read_with_vtk(&folder, "solution.vtu", &["2"])[0], 0.5 + 0.2);
}

#[test]
fn vtk_follows_curved_tetrahedra_and_finds_polynomials_on_them() {
    // One edge's middle moves by (0.1, 0.1, 0), so the Jacobian is 1 + 0.4 (x + y), whose mean is 1.2.
    let mesh = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n10\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n5 0.5 0 0\n\
                6 0.6 0.6 0\n7 0 0.5 0\n8 0 0 0.5\n9 0 0.5 0.5\n10 0.5 0 0.5\n$EndNodes\n\
                $Elements\n1\n1 11 2 1 1 1 2 3 4 5 6 7 8 9 10\n$EndElements\n";
    // The map is quadratic, so degree p holds the polynomials of degree p / 2.
    let harmonic = [("2", ["0", "0", "0"]), ("x - 2*z", ["-1", "0", "2"]), ("x*y", ["-y", "-x", "0"])];
    for p in 1..=6 {
        let (u, flux) = harmonic[(p / 2).min(2)];
        let folder = case("file = 'bulge.msh'", 2, p, "0", u);
        folder.write("bulge.msh", mesh);
        folder.solve(&[]).succeeds();
        assert_exact(&read_with_vtk(&folder, "solution.vtu", &[&[u], &flux[..]].concat())[0], 1.2 / 6.0);
    }
}

#[test]
fn cell_data_of_an_adaptive_run_agree_with_its_report() {
    let folder = case("box = [2, 2]", 2, 1, "exp(-40 * (x^2 + (y - 0.1)^2))", "0");
    let (ranks, file) = if cfg!(feature = "mpi") { (2, "solution.pvtu") } else { (1, "solution.vtu") };
    let region = "region=[{ where = 'y > 0.5', diffusivity = 2 }]";
    let run = folder.solve_on(ranks, &["--threads", "2", "--set", "adapt.levels=3", "--set", region]).succeeds();
    let grid = &read_with_vtk(&folder, file, &["0"])[0];
    let cells = grid["macro_elements"].as_array().unwrap();
    let values = |name: &'static str| cells.iter().map(move |cell| cell[name].as_f64().unwrap());

    assert_eq!(cells.len() as f64, run.number("mesh.macro_elements"));
    for actor in 0..2 * ranks {
        let owned = values("owner").filter(|&owner| owner == actor as f64).count();
        assert_eq!(owned as f64, run.number(&format!("runtime.actors.{actor}.macro_elements")));
    }
    let estimate = values("indicator").map(|indicator| indicator * indicator).sum::<f64>().sqrt();
    assert!((estimate / run.number("levels.3.estimate") - 1.0).abs() < 1e-12);
    assert!(values("level").any(|level| level >= 2.0));
    assert!(
        values("level").zip(values("measure")).all(|(level, area)| (8.0 * area * 4f64.powf(level) - 1.0).abs() < 1e-8)
    );
    assert!(values("material").zip(values("y")).all(|(material, y)| material == f64::from(y < 0.5)));
}

#[test]
fn a_series_and_its_history_are_whole_after_a_resume() {
    let folder = case("box = [2, 1]", 2, 1, "1", "x + t");
    let time = [
        "--set",
        "time={ end = 0.5, step = 0.125, initial = 'x' }",
        "--set",
        "output={ every = 3, probes = [[0.25, 0.5]] }",
    ];
    folder.solve(&time).succeeds();
    let ranks = if cfg!(feature = "mpi") { 2 } else { 1 };
    folder.solve_on(ranks, &[&time[..], &["--resume", "--set", "time.end=1"]].concat()).succeeds();

    let grids = read_with_vtk(&folder, "solution.pvd", &["x + t"]);
    assert_eq!(grids.iter().map(|grid| &grid["time"]).collect::<Vec<_>>(), [0.0, 0.375, 0.5, 0.75, 1.0]);
    grids.iter().for_each(|grid| assert_exact(grid, 1.0));

    let history = folder.read("case.out/history.csv");
    assert!(history.starts_with("step,time,iterations,integral,probe_0,flux_"), "{history}");
    assert_eq!(history.lines().count(), 10);
    for (step, line) in history.lines().skip(1).enumerate() {
        let row: Vec<f64> = line.split(',').map(|field| field.parse().unwrap()).collect();
        let time = step as f64 / 8.0;
        assert_eq!(row[..2], [step as f64, time]);
        assert!((row[3] - 0.5 - time).abs() < 1e-9 && (row[4] - 0.25 - time).abs() < 1e-9, "{line}");
    }
}
