//! The crate as a library.

use std::path::Path;
use std::process::Command;

use macrohdg::{Case, ErrorKind, Value};

use crate::cases::{assert_near, manufactured};
use crate::support::{BINARY, Folder, launcher};

#[test]
fn closures_stand_wherever_formulas_do_and_are_differentiated() {
    let exact = |[x, y, _]: [f64; 3], t: f64| (1.0 + t) * (1e6 * x * y + 1e3 * x);
    let solution = Case::new()
        .set("mesh.box", [3, 2])
        .set("mesh.scale", 1e-3)
        .set("define.u", Value::function_of_time(exact))
        .set("equation.diffusivity", Value::function(|[x, ..]| 1e-6 + 1e-3 * x))
        .set("equation.velocity", [Value::function(|[_, y, _]| y), "x".into()])
        .set("equation.exact", "u")
        .set("equation.source", "manufactured")
        .set("boundary.0.value", "u")
        .set("time.initial", "u")
        .set("time.end", 1)
        .set("time.step", 0.5)
        .solve()
        .unwrap();
    let point = [4e-4, 7e-4, 0.0];
    assert_near(solution.value(point).unwrap(), exact(point, 1.0), 1e-6);
    assert_near(solution.diffusive_flux(point).unwrap()[1], -1.4e-6 * 2.0 * 400.0, 1e-5);
    assert_eq!(solution.value([2e-3, 0.0, 0.0]), None);
}

#[test]
fn a_file_can_be_changed_solved_and_written() {
    let folder = manufactured(2, "x + y");
    let case = Case::from_file(folder.path("case.toml")).set("define.u", Value::function(|[x, y, _]| x - y));
    let solution = case.clone().set("output.fields", true).write_to(folder.path("results")).solve().unwrap();
    assert!(solution.report().error.as_ref().unwrap().l2 < 1e-6);
    assert!(folder.path("results/solution.vtu").exists());
    let unwritten = case.clone().write_to(folder.path("figures")).solve().unwrap();
    assert!(unwritten.value([0.5; 3]).is_some() && !folder.path("figures/solution.vtu").exists());
    assert_eq!(case.set("solver.max_iterations", 1).solve().unwrap_err().kind(), ErrorKind::NotConverged);
}

#[test]
fn a_closure_that_panics_ends_the_solve_with_an_error() {
    let source = Value::function(|[x, ..]| if x > 1.1 { panic!("out of my table") } else { 0.0 });
    let folder = manufactured(2, "x");
    let error = Case::from_file(folder.path("case.toml"))
        .set("runtime.threads", 3)
        .set("equation.source", source)
        .solve()
        .unwrap_err();
    assert!(error.to_string().contains("out of my table"), "{error}");
}

#[test]
fn an_application_passes_its_own_communicators() {
    let example = Path::new(BINARY).with_file_name("examples/communicator");
    let run = Folder::empty()
        .start(Command::new(&launcher()[0]).args(&launcher()[1..]).args(["-n", "4"]).arg(example))
        .wait()
        .succeeds();
    let mut lines: Vec<_> = run.stdout.lines().collect();
    lines.sort_unstable();
    assert_eq!(lines, ["diffusivity 1: u = 1.0000 in the middle", "diffusivity 2: u = 0.5000 in the middle"]);
}

#[test]
fn each_variable_is_sampled_by_its_name() {
    let case =
        Case::new().set("mesh.box", [2, 2]).set("variable.a.diffusivity", 2).set("variable.a.boundary.0.value", "x");
    let solution = case.set("variable.b.diffusivity", 1).set("variable.b.boundary.0.value", "3 * a").solve().unwrap();
    let (b, point) = (solution.variable("b").unwrap(), [0.3, 0.6, 0.0]);
    assert_near(b.value(point).unwrap(), 0.9, 1e-6);
    assert_near(b.diffusive_flux(point).unwrap()[0], -3.0, 1e-5);
    assert_near(solution.value(point).unwrap(), 0.3, 1e-6);
    assert!(solution.variable("c").is_none());
}
