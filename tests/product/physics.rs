//! Periodic and insulated problems, mistakes in the physics, and published benchmarks.

use std::path::Path;

use crate::cases::{assert_near, manufactured};
use crate::support::{Finished, Folder, REPOSITORY};

const INSULATED: &str = r#"
    mesh.box = [4, 4]
    discretization = { m = 3, p = 4 }
    equation = { diffusivity = 2, source = "manufactured", exact = "cos(pi*x) * cos(2*pi*y)" }
    boundary = [{ diffusive_flux = 0 }]
    solver.tolerance = 1e-11
    output.fields = false
"#;

#[test]
fn a_periodic_box_has_a_wave_of_mean_zero() {
    let folder = Folder::with_case(
        r#"
        mesh = { box = [4, 3], periodic = [["xmin", "xmax"], ["ymin", "ymax"]], refine = 1, refine_where = "x < 0.3" }
        discretization = { m = 3, p = 4 }
        equation = { diffusivity = 0.1, velocity = [1, 0.3], source = "manufactured", exact = "sin(2*pi*(x + y) + 1)" }
        output.fields = false
        "#,
    );
    for (ranks, setting) in [(1, "equation.reaction=1"), (1, "runtime.threads=1"), (3, "runtime.threads=2")] {
        assert!(folder.solve_on_with(ranks, &[setting]).succeeds().number("error.l2") < 1e-4);
    }
}

#[test]
fn an_insulated_problem_gets_the_mean_zero_or_an_error() {
    let folder = Folder::with_case(INSULATED);
    for preconditioner in ["auto", "ilu", "direct"] {
        let run = folder.solve_with(&["runtime.threads=3", &format!("solver.preconditioner={preconditioner}")]);
        assert!(run.number("error.l2") < 1e-5 && run.number("solution.integral").abs() < 1e-12, "{}", run.stdout);
    }
    folder.solve_on_with(2, &["equation.source=x"]).fails(2, &["no steady state", "equation.source"]);
    let through = folder.solve_with(&["equation.source=0", "equation.exact=0.5 - x", "boundary.0.diffusive_flux=2*nx"]);
    through.assert_exact();
}

#[test]
fn a_flow_that_thins_u_out_ties_its_level() {
    let (folder, flow) = (Folder::with_case(INSULATED), "equation.velocity=['x', 0]");
    folder.solve_with(&[flow, "equation.exact=3 + x^2 * (3 - 2*x)"]).assert_exact();
    for setting in ["solver.tolerance=1e-4", "equation.diffusivity=1e4"] {
        assert!(
            folder.solve_with(&[flow, "equation.exact=1", "solver.tolerance=1e-8", setting]).number("error.l2") < 1e-3
        );
    }
    let fed = [
        "equation.velocity=[1, 0]",
        "equation.exact=3",
        "boundary=[{ on = 'xmin', total_flux = -3 }, { diffusive_flux = 0 }]",
    ];
    let run = folder.solve_with(&fed).assert_exact();
    assert_eq!(run.number("solver.total_iterations"), run.number("solver.iterations"));
}

#[test]
fn a_level_that_nothing_fixes_is_never_arbitrary() {
    let folder = Folder::with_case(INSULATED);
    let run = folder.solve_with(&["equation.velocity=[1, 0]", "equation.diffusivity=0.02"]);
    assert!(run.number("solution.integral").abs() < 1e-9 && run.stderr.contains("lets the flow in"), "{}", run.stderr);
    folder.solve_on_with(2, &["equation.capacity=0", "time={ end = 1, step = 0.5 }"]).fails(2, &["no capacity"]);
    let barely = folder.solve_on_with(1, &["equation.reaction=1e-10", "equation.exact=1"]).fails(3, &["nearly so"]);
    assert!(!barely.stderr.contains("max_iterations"));
}

#[test]
fn a_tensor_may_conduct_in_one_direction_alone() {
    let settings = [
        "equation.diffusivity=[[1, 0], [0, 0]]",
        "equation.velocity=[0, 0]",
        "boundary=[{ on = ['xmin', 'xmax'], value = 'u' }, { diffusive_flux = 0 }]",
    ];
    manufactured(2, "x^2 + x*y").solve_with(&settings).assert_exact();
}

#[test]
fn the_advective_form_keeps_a_constant_where_the_velocity_jumps() {
    let folder = manufactured(2, "7");
    let jumps = ["region=[{ where = 'x > 0.4', velocity = ['2 + y', -1] }]", "runtime.threads=2"];
    let unverified = "equation={ diffusivity = 0.01, velocity = [1, 0] }";
    assert!(folder.solve_with(&[unverified, jumps[0]]).stderr.contains("form = \"projected\""));
    let walls = "boundary=[{ on = 'xmin', total_flux = -7 }, { on = 'xmax', diffusive_flux = 0 }, { value = 7 }]";
    for preconditioner in ["solver.preconditioner=auto", "solver.preconditioner=face"] {
        let run =
            folder.solve_with(&[jumps[0], jumps[1], walls, "equation.form=advective", preconditioner]).assert_exact();
        assert_near(run.number("boundaries.1.flux"), 7.0 * (1.8 + 0.405), 1e-9);
    }
}

#[test]
fn likely_mistakes_get_a_warning() {
    let folder = manufactured(2, "x");
    assert!(!folder.solve_with(&[]).stderr.contains("warning"));
    let spreading = folder.solve_with(&["equation={ diffusivity = 1, velocity = ['x', 'y'] }"]);
    assert!(spreading.stderr.contains("form = \"projected\""));
    let closed = folder.solve_with(&["boundary=[{ on = 'xmax', total_flux = 0 }, { value = 1 }]"]);
    assert!(closed.stderr.contains("diffusive_flux = 0"));
}

#[test]
fn what_only_diffusion_could_settle_gets_a_warning_without_it() {
    let warnings = |settings: &[&str]| {
        let base = ["equation.diffusivity=0", "equation.source=1", "mesh.box=[9, 8]", "runtime.threads=2"];
        manufactured(2, "x").solve_on_with(1, &[&base, settings].concat()).stderr
    };
    let vortex = "equation.velocity=['0.4 - y', 'x - 0.5']";
    assert!(warnings(&[vortex]).contains("closed streamline"));
    for harmless in ["equation.reaction=1", "equation.diffusivity=1e-3", "equation.velocity=['-y', 'x - 0.5']"] {
        assert!(!warnings(&[vortex, harmless]).contains("closed streamline"), "{harmless}");
    }
    let heated = |wall| warnings(&["equation.velocity=[1, 0]", &format!("boundary=[{{ {wall} }}, {{ value = 0 }}]")]);
    assert!(heated("on = 'ymin', diffusive_flux = -1").contains("only diffusion"));
    assert!(heated("on = 'ymin', total_flux = -1").contains("only diffusion"));
    assert!(!heated("on = 'xmin', total_flux = -1").contains("only diffusion"));
}

#[test]
fn impossible_coefficients_are_named_with_their_place() {
    for (setting, words) in [
        ("equation.diffusivity=0.5 - x", ["equation.diffusivity", "negative", "element"]),
        ("equation.diffusivity=[[1, 'x + 0.5'], ['x + 0.5', 1]]", ["equation.diffusivity", "indefinite", "element"]),
        ("equation.source=sqrt(0.5 - x)", ["equation.source", "NaN", " at ("]),
        ("equation={ diffusivity = 1, exact = 'log(x - 2)' }", ["equation.exact", "NaN", " at ("]),
        ("equation={ diffusivity = 0 }", ["does not determine u", "element", "diffusivity"]),
    ] {
        manufactured(2, "x").solve_on_with(2, &[setting]).fails(2, &words);
    }
}

fn benchmark(name: &str, settings: &[&str]) -> Finished {
    let case = Path::new(REPOSITORY).join("configs/verification").join(name);
    let arguments = ["run", case.to_str().unwrap(), "--out", "case.out", "--set", "output.fields=false"];
    Folder::empty().run(&[&arguments, settings].concat()).succeeds()
}

#[test]
fn nafems_t3_and_t4_meet_their_targets() {
    assert!((benchmark("nafems-t3.toml", &[]).number("probes.0.value") - 36.60).abs() < 0.01);
    assert!((benchmark("nafems-t4.toml", &[]).number("probes.0.value") - 18.25).abs() < 0.01);
}

#[test]
fn smith_hutton_has_the_published_outlet_profiles() {
    for (ratio, profile) in
        [(100, [1.627, 1.288, 0.869, 0.480, 0.209]), (1_000_000, [1.999, 1.964, 1.000, 0.036, 0.001])]
    {
        let run = benchmark("smith-hutton.toml", &["--set", &format!("define.ratio={ratio}")]);
        for (probe, published) in profile.into_iter().enumerate() {
            assert!((run.number(&format!("probes.{probe}.value")) - published).abs() < 0.003, "{}", run.stdout);
        }
    }
}

#[test]
fn hemker_has_the_published_layer_width() {
    let run = benchmark("hemker.toml", &[]);
    let probes = run.report["probes"].as_array().unwrap();
    let profile: Vec<_> =
        probes.iter().map(|probe| [&probe["at"][1], &probe["value"]].map(|x| x.as_f64().unwrap())).collect();
    let height = |level: f64| {
        let [[y0, u0], [y1, u1]] = *profile.windows(2).find(|pair| pair[1][1] < level).unwrap() else { unreachable!() };
        y0 + (y1 - y0) * (level - u0) / (u1 - u0)
    };
    assert_near(height(0.1) - height(0.9), 0.0723, 0.02);
}
