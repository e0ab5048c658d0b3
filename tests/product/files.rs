//! Meshes with other cells than simplices, and fields that change in time.

use std::f64::consts::PI;
use std::process::Command;

use crate::cases::assert_near;
use crate::support::Folder;

fn meshed(geometry: &str, case: &str) -> Folder {
    let folder =
        Folder::with_case(&format!("mesh.file = 'part.msh'\noutput.fields = false\nsolver.tolerance = 1e-11\n{case}"));
    folder.write("part.geo", geometry);
    folder.start(Command::new("gmsh").args(["-3", "-v", "1", "part.geo"])).wait().succeeds();
    folder
}

#[test]
fn split_cells_stay_periodic() {
    let folder = meshed(
        "Point(1) = {0, 0, 0};\nline[] = Extrude {1, 0, 0} { Point{1}; };\nface[] = Extrude {0, 1, 0} { Curve{line[1]}; };\n\
         Recombine Surface{face[1]};\nMesh.MeshSizeMax = 0.4;\nall[] = Extrude {0, 0, 1} { Surface{face[1]}; Layers{3}; Recombine; };\n\
         Physical Volume(1) = {all[1]};\nPhysical Surface(\"bottom\") = {face[1]};\nPhysical Surface(\"top\") = {all[0]};\n",
        "mesh.periodic = [['bottom', 'top']]\ndiscretization.m = 1\nboundary = [{ value = 'x^2 - y' }]\n\
         equation = { diffusivity = 1, velocity = [0, 1, 3], exact = 'x^2 - y', source = 'manufactured' }",
    );
    for ranks in [1, 3] {
        let run = folder.solve_on_with(ranks, &[]).assert_exact();
        assert_near(run.number("boundaries.0.measure"), 4.0, 1e-12);
        assert!(run.number("mesh.split.hexahedra") > 0.0 && run.stdout.contains("hexahedra into tetrahedra"));
    }
}

#[test]
fn walls_stay_curved_at_any_order() {
    for (order, recombines) in [(2, 1), (2, 0), (3, 1), (4, 0)] {
        let folder = meshed(
            &format!(
                "SetFactory(\"OpenCASCADE\");\nDisk(1) = {{0, 0, 0, 1}};\nExtrude {{0, 0, 1}} {{ Surface{{1}}; Layers{{2}}; Recombine; }}\n\
                 Mesh.RecombineAll = {recombines};\nMesh.MeshSizeMax = 0.4;\nMesh.ElementOrder = {order};\n"
            ),
            "discretization.m = 1\nequation.diffusivity = 1\nboundary = [{ value = 0 }]",
        );
        let run = folder.solve_on_with(2, &[]).succeeds().warns_of(&[]);
        // Straight cells would miss by 2.6%.
        assert_near(run.number("mesh.measure"), PI, 1e-4);
        assert_eq!(run.number("mesh.order"), f64::from(order));
    }
}

/// One cell, on which `g` is this multiple of x at the points, and of one on the cell.
fn snapshot(factor: f64) -> String {
    format!(
        "# vtk DataFile Version 2.0\nA square\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 2 1\nORIGIN 0 0 0\nSPACING 1 1 1\n\
         CELL_DATA 1\nSCALARS g float\nLOOKUP_TABLE default\n{factor}\nPOINT_DATA 4\nSCALARS g double 1\nLOOKUP_TABLE default\n0 {factor} 0 {factor}\n"
    )
}

fn series() -> Folder {
    let folder = Folder::with_case(
        "mesh.box = [2, 2]\ndefine.g = { file = 'g.pvd', field = 'g' }\nequation = { diffusivity = 1, source = 'g' }\n\
         boundary = [{ diffusive_flux = '-g' }]\nsolver.tolerance = 1e-12\noutput.fields = false",
    );
    let entry = |(k, (time, factor)): (usize, (f64, f64))| {
        folder.write(&format!("{k}.vtk"), snapshot(factor));
        format!("<DataSet timestep='{time}' file='{k}.vtk'/>")
    };
    let entries: String = [(0.0, 0.0), (0.3, 2.0), (0.35, 4.0), (0.5, 4.0), (0.8, 1.0)]
        .into_iter()
        .enumerate()
        .rev()
        .map(entry)
        .collect();
    folder.write("g.pvd", format!("<VTKFile type='Collection'><Collection>{entries}</Collection></VTKFile>"));
    folder
}

#[test]
fn a_series_is_linear_between_its_snapshots_on_any_layout_and_through_a_checkpoint() {
    // In the square and on its sides, x has the integrals 1/2 and 2.
    let (folder, gained) = (series(), 2.5 * (0.3 + 0.15 + 0.6 + 0.75 + 0.2));
    for (ranks, time) in [(1, "step = 0.4"), (3, "step = 0.07"), (2, "tolerance = 1e-3")] {
        let run = folder.solve_on_with(ranks, &[&format!("time={{ end = 1, {time} }}")]).succeeds().warns_of(&[]);
        assert_near(run.number("solution.integral"), gained, 1e-9);
    }
    folder.solve_with(&["time={ end = 0.6, step = 0.1 }"]);
    let resumed = folder.solve_on(2, &["--set", "time={ end = 1, step = 0.1 }", "--resume"]).succeeds();
    assert_near(resumed.number("solution.integral"), gained, 1e-9);
    std::fs::remove_file(folder.path("3.vtk")).unwrap();
    folder.solve(&[]).fails(2, &["define.g", "snapshot", "3.vtk"]);
}

#[test]
fn a_steady_case_takes_the_last_snapshot_and_either_kind_of_data() {
    let folder = series();
    assert_near(folder.solve_with(&["boundary=[{ value = 0 }]"]).number("budget.source"), 0.5, 1e-12);
    assert_near(
        folder.solve_with(&["boundary=[{ value = 0 }]", "define.g.data=cell"]).number("budget.source"),
        1.0,
        1e-12,
    );
}

#[test]
fn a_field_that_jumps_between_cells_is_the_same_on_any_layout() {
    let folder = Folder::with_case(
        "mesh.box = [4, 4]\ndiscretization = { m = 1, p = 1 }\nequation = { diffusivity = 1, source = 10 }\n\
         boundary = [{ value = 0 }]\nsolver.tolerance = 1e-12",
    );
    folder.solve(&["--out", "first"]).succeeds();
    let half = [
        "mesh={ box = [4, 8], upper = [0.5, 1] }",
        "boundary=[{ on = 'xmax', value = { file = 'first/solution.vtu', field = 'u' } }, { value = 0 }]",
    ];
    let [one, three] = [1, 3].map(|ranks| folder.solve_on_with(ranks, &half).succeeds().number("solution.integral"));
    assert_near(three, one, 1e-10);
}

#[test]
fn a_time_that_a_series_lists_twice_takes_its_later_file() {
    let folder = Folder::with_case("mesh.box = [2, 2]\nequation.diffusivity = 1\nboundary = [{ value = 1 }]");
    folder.solve(&["--out", "first"]).succeeds();
    folder.solve(&["--out", "again", "--set", "boundary.0.value=2"]).succeeds();
    let entry = |run| format!("<DataSet timestep='0' part='0' file='{run}/solution.vtu'/>");
    let entries = entry("first") + &entry("again");
    folder.write("runs.pvd", format!("<VTKFile type='Collection'><Collection>{entries}</Collection></VTKFile>"));
    let run = folder.solve_with(&["equation.source={ file = 'runs.pvd', field = 'u' }"]);
    assert_near(run.number("budget.source"), 2.0, 1e-6);
}
