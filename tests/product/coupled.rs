//! Nonlinear and coupled equations, against exact solutions.

use std::f64::consts::{PI, TAU};

use crate::cases::{QUADRATIC, assert_near, manufactured};
use crate::support::{Folder, REPOSITORY};

fn strip(physics: &str) -> Folder {
    Folder::with_case(&format!(
        "mesh = {{ box = [4, 2], refine = 1, refine_where = 'x + y < 0.9' }}\ndiscretization = {{ m = 2, p = 3 }}\n\
         solver.tolerance = 1e-10\noutput = {{ fields = false, probes = [[0.3, 0.4]] }}\n{physics}"
    ))
}

/// Between boxes of 2 and 4 cubes in 3D, and of 4 and 8 in 2D.
fn assert_order(physics: &str, keys: &[&str]) {
    for (dimension, p) in [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)] {
        let physics: String = physics.split('|').step_by(4 - dimension).collect();
        let folder = Folder::with_case(&format!(
            "discretization = {{ m = 2, p = {p} }}\nsolver.tolerance = 1e-11\noutput.fields = false\n{physics}"
        ));
        let [coarse, fine] = [1, 2].map(|k| {
            folder.solve_with(&[&format!("mesh.box={:?}", vec![k * (8 - 2 * dimension); dimension])]).warns_of(&[])
        });
        for key in keys {
            let order = (coarse.number(key) / fine.number(key)).log2();
            assert!(order > f64::from(p) + 0.7, "{key}: {order} in {dimension}D at p = {p}");
        }
    }
}

#[test]
fn a_nonlinear_problem_converges_with_order_p_plus_one() {
    let physics = "define.w = '1 + sin(2 * x + y) * exp(z / 2) / 2'\nboundary = [{ value = 'w' }]\n[equation]\n\
                   diffusivity = '1 + u^2'\nvelocity = ['u', 1|, 'x * u'|]\nreaction = 'exp(u)'\nexact = 'w'\nsource = 'manufactured'";
    assert_order(physics, &["error.l2"]);
}

#[test]
fn a_cycle_converges_with_order_p_plus_one() {
    let physics = "define = { v = '1 + sin(2 * x + y) * exp(z / 2) / 2', w = '2 + cos(x - 2 * y + z)' }\n\
                   [variable.a]\ndiffusivity = 'b'\nreaction = 'a * b'\nexact = 'v'\nsource = 'manufactured'\nboundary = [{ value = 'v' }]\n\
                   [variable.b]\ndiffusivity = '1 + a^2'\nvelocity = ['a', 1|, 0|]\nexact = 'w'\nsource = 'manufactured'\nboundary = [{ value = 'w' }]";
    assert_order(physics, &["variables.a.error.l2", "variables.b.error.l2"]);
}

#[test]
fn a_steep_conductivity_follows_kirchhoffs_transform_on_any_layout() {
    let folder = strip(
        "equation.diffusivity = 'exp(3 * u)'\n\
         boundary = [{ on = 'xmin', value = 1 }, { on = 'xmax', value = 0.5 }, { diffusive_flux = 0 }]",
    );
    let [hot, cold] = [3.0, 1.5].map(f64::exp);
    for (ranks, setting) in [(1, "runtime.threads=3"), (2, "runtime.threads=2"), (2, "adapt.levels=2")] {
        let run = folder.solve_on_with(ranks, &[setting]).succeeds().warns_of(&[]);
        assert_near(run.number("boundaries.1.flux"), (hot - cold) / 3.0, 1e-6);
        assert_near(run.number("probes.0.value"), (hot + 0.3 * (cold - hot)).ln() / 3.0, 1e-5);
    }
}

#[test]
fn a_curved_rod_radiates_what_it_is_given() {
    let run = Folder::with_case(&format!(
        "mesh.file = '{REPOSITORY}/tests/data/mesh/rod_v41_text.msh'\ndiscretization.m = 1\noutput.fields = false\n\
         equation = {{ diffusivity = 1e6, guess = 3 }}\nsupply = [{{ rate = 5000 }}]\nboundary = [{{ diffusive_flux = '5.67e-8 * u^4' }}]"
    ))
    .solve_with(&[]);
    assert_near(run.number("boundaries.0.flux"), 5000.0, 1e-6);
    assert_near(
        run.number("boundaries.0.mean"),
        (5000.0 / 5.67e-8 / run.number("boundaries.0.measure")).powf(0.25),
        1e-5,
    );
}

#[test]
fn beyond_ignition_there_is_no_solution() {
    let folder = strip(
        "equation = { diffusivity = 1, source = '3.4 * exp(u)' }\n\
         boundary = [{ on = ['xmin', 'xmax'], value = 0 }, { diffusive_flux = 0 }]",
    );
    // Bratu's solution has cosh(θ/4) = θ/√(2λ), and the flux θ tanh(θ/4) through each end.
    let theta = (0..500).fold(0.0_f64, |theta, _| 6.8_f64.sqrt() * (theta / 4.0).cosh());
    assert_near(folder.solve_with(&[]).number("boundaries.0.flux"), 2.0 * theta * (theta / 4.0).tanh(), 1e-5);
    let run = folder.solve_on_with(2, &["equation.source=3.6 * exp(u)"]).fails(3, &["Newton", "history", "guess"]);
    assert_eq!(run.report["solver"]["converged"], false);
}

#[test]
fn latent_heat_is_conserved_at_any_step_and_through_a_checkpoint() {
    let case = "equation = { diffusivity = 100, storage = 'u + 10 * max(0, min(1, u / 0.1))' }\n\
                supply = [{ rate = 13 }]\nboundary = [{ diffusive_flux = 0 }]\ntime = { initial = -1, end = 1, step = 0.25 }";
    for setting in ["time.step=1", "time.order=1", "time.order=3", "time.tolerance=1e-3"] {
        assert_near(strip(case).solve_with(&[setting]).number("solution.integral"), 2.0, 1e-7);
    }
    let folder = strip(case);
    folder.solve_with(&["time.end=0.5"]);
    assert_near(folder.solve_on(2, &["--resume"]).succeeds().number("solution.integral"), 2.0, 1e-7);
}

#[test]
fn a_chain_and_a_stiff_exchange_follow_their_rate_equations_and_resume() {
    let variable =
        |name, terms| format!("[variable.{name}]\ndiffusivity = 0.1\n{terms}\nboundary = [{{ diffusive_flux = 0 }}]\n");
    let folder = strip(
        &[
            "time = { end = 1, step = 0.02, order = 3 }\n".to_owned(),
            variable("product", "source = '2 * free'"),
            variable("free", "initial = 1\nreaction = 2\nsource = '1e8 * (bound / 3 - free)'"),
            variable("bound", "initial = 3\nsource = '1e8 * (free - bound / 3)'"),
        ]
        .concat(),
    );
    folder.solve_with(&["time.end=0.5", "output.fields=true"]);
    let run = folder.solve_on(2, &["--resume"]).succeeds().warns_of(&[]);
    // A quarter is free, so all decays at a quarter of its rate.
    let left = (-0.5_f64).exp();
    for (name, exact) in [("free", left), ("bound", 3.0 * left), ("product", 4.0 * (1.0 - left))] {
        assert_near(run.number(&format!("variables.{name}.probes.0.value")), exact, 1e-5);
        assert!(folder.read("case.out/history.csv").contains(&format!("{name}.integral")));
    }
    assert_eq!(run.report["solution"], run.report["variables"]["product"]["solution"]);
    let blocks = folder.run(&["check", "case.toml", "--json"]).succeeds().stdout;
    let blocks = &serde_json::from_str::<serde_json::Value>(&blocks).unwrap()["blocks"];
    assert_eq!([&blocks[0]["variables"], &blocks[1]["variables"]].map(|list| list.as_array().unwrap().len()), [2, 1]);
}

#[test]
fn a_flux_carries_a_constant_exactly_into_a_well() {
    let run = strip(
        "[variable.c]\ndiffusivity = 1e-4\nvelocity = { flux = 'head' }\n\
         boundary = [{ on = 'xmin', value = 7 }, { diffusive_flux = 0 }]\nsupply = [{ at = [0.6, 0.55], rate = '-0.2 * c' }]\n\
         [variable.head]\ndiffusivity = 'exp(2 * sin(5 * x) * y)'\nsupply = [{ at = [0.6, 0.55], rate = -0.2 }]\n\
         boundary = [{ on = 'xmin', value = 1 }, { on = 'xmax', value = 0 }, { diffusive_flux = 0 }]",
    )
    .solve_on_with(2, &[])
    .succeeds()
    .warns_of(&[]);
    ["solution.min", "solution.max", "boundaries.1.bulk"]
        .iter()
        .for_each(|key| assert_near(run.number(key), 7.0, 1e-6));
    assert_near(run.number("supplies.0.rate"), -1.4, 1e-6);
}

#[test]
fn interfaces_resist_hold_and_measure() {
    let folder = strip(
        "equation.diffusivity = 2\nboundary = [{ on = 'xmin', supply = 3 }, { on = 'xmax', value = 0 }, { diffusive_flux = 0 }]\n\
         region = [{ name = 'left', where = 'x < 0.5' }]\n\
         interface = [{ where = 'abs(x - 0.5) < 1e-9', conductance = 4 }, { where = 'abs(x - 0.75) < 1e-9', direction = [-1, 0] }]",
    );
    for (ranks, setting) in [(1, "runtime.threads=1"), (2, "runtime.threads=3"), (1, "adapt.levels=1")] {
        let run = folder.solve_on_with(ranks, &[setting]).succeeds().warns_of(&[]);
        let exact = [
            ("interfaces.0.jump", 0.75),
            ("interfaces.0.flux", 3.0),
            ("interfaces.1.flux", -3.0),
            ("regions.0.min", 1.5),
            ("regions.0.mean", 1.875),
            ("boundaries.0.max", 2.25),
        ];
        exact.iter().for_each(|&(key, value)| assert_near(run.number(key), value, 1e-7));
    }
    let held = folder.solve_on_with(2, &["interface.1.value=1"]).succeeds();
    assert_near(held.number("interfaces.1.supply"), 5.0, 1e-7);
    assert_near(held.number("budget.source"), 5.0, 1e-7);
}

#[test]
fn a_body_of_revolution_is_exact_for_polynomials_and_has_whole_totals() {
    for form in ["conservative", "advective"] {
        let settings = [
            "mesh.axisymmetric=true",
            "discretization.p=3",
            "equation.velocity=['x', '1 - y']",
            &format!("equation.form={form}"),
        ];
        let run = manufactured(2, "1 + x^2 - y + y^2").solve_on_with(2, &settings).assert_exact();
        assert_near(run.number("mesh.measure"), PI * 1.44 * 0.9, 1e-12);
    }
    let pipe = strip(
        "equation.diffusivity = 1\nboundary = [{ on = 'xmin', supply = 5 }, { on = 'xmax', value = 0 }, { diffusive_flux = 0 }]",
    );
    let run = pipe.solve_with(&["mesh.axisymmetric=true", "mesh.lower=[0.25, 0]"]);
    assert_near(run.number("boundaries.0.mean"), 5.0 * 4.0_f64.ln() / TAU, 1e-5);
}

#[test]
fn steps_land_on_the_rows_of_a_logged_table() {
    let folder = strip(
        "equation.diffusivity = 1\nboundary = [{ diffusive_flux = 0 }]\ntime = { end = 1, step = 0.4 }\n\
         supply = [{ at = [0.25, 0.5], to = [0.9, 0.5], rate = { file = 'log.csv', column = 'power', of = 't' } }]",
    );
    folder.write("log.csv", "Heater 2\r\nTime;Power\r\ns;W\r\n0;1,5\r\n0,3;4\r\n0,9;0\r\n");
    assert_near(folder.solve_with(&[]).number("solution.integral"), 0.3 * 2.75 + 0.6 * 2.0, 1e-8);
    assert_near(folder.solve_with(&["supply.0.rate.between=steps"]).number("solution.integral"), 0.45 + 2.4, 1e-8);
    folder.write("log.csv", "time,power\n0,1\n2,1\n1,1\n");
    folder.solve(&[]).fails(2, &["log.csv, line 4", "out of order"]);
}

#[test]
fn a_defined_u_hides_the_unknown() {
    let run = manufactured(2, QUADRATIC).solve_on_with(1, &["equation.reaction=u"]).assert_exact();
    assert_eq!(run.number("solver.newton_iterations"), 0.0);
}

#[test]
fn kinks_and_steep_slopes_do_not_stop_it() {
    let heated = "boundary = [{ on = 'xmin', supply = 3 }, { diffusive_flux = 0 }]\ntime = { end = 1, step = 0.25 }\n[equation]\ndiffusivity = 1";
    for storage in ["u + 50 * max(0, min(1, u / 1e-3))", "u + 50 * max(-1, min(0, u / 1e-3))", "u + max(u, 0)^0.7"] {
        let run = strip(&format!("{heated}\nstorage = '{storage}'")).solve_with(&[]).warns_of(&[]);
        assert_near(run.number("budget.storage"), 3.0, 1e-4);
    }
    let run = strip(
        "equation.diffusivity = { table = [[0.45, 1], [0.55, 30]], of = 'u' }\n\
         boundary = [{ on = 'xmin', value = 0 }, { on = 'xmax', value = 1 }, { diffusive_flux = 0 }]",
    );
    assert_near(run.solve_with(&["mesh.box=[16, 2]"]).number("boundaries.0.flux"), 15.5, 0.02);
}

#[test]
fn bounds_keep_what_is_stored() {
    let run = strip(
        "equation = { diffusivity = 1e-4, velocity = [1, 0], storage = 'u + 10 * u / (0.1 + abs(u))', bounds = [0, 1] }\n\
         boundary = [{ on = 'xmin', total_flux = -1 }, { diffusive_flux = 0 }]\ntime = { end = 4, step = 0.2 }",
    )
    .solve_with(&["mesh.box=[8, 2]", "discretization.p=2"]);
    // A Langmuir front stays sharp, and moves at the flux over what is stored behind it.
    assert_near(run.number("solution.integral"), 4.0 / (1.0 + 10.0 / 1.1), 0.06);
    assert!(run.number("time.min") >= 0.0 && run.number("time.max") <= 1.0);
}

#[test]
fn a_state_beyond_what_a_formula_means_is_warned_of() {
    let folder = strip("equation.diffusivity = 1\nboundary = [{ on = 'xmin', value = 1 }, { diffusive_flux = 0 }]");
    folder.solve_with(&["equation.source=-100 * u / (0.001 + u)"]).warns_of(&["pole"]);
    folder.solve_with(&["equation.source=-u / (1 + u)"]).warns_of(&[]);
    let storage = "equation.storage={ table = [[0, 0], [0.5, 1]], of = 'u' }";
    folder.solve_with(&[storage, "time={ end = 0.1, step = 0.05, initial = '1 - x' }"]).warns_of(&["add rows"]);
}

#[test]
fn a_cycle_does_not_depend_on_its_units() {
    let [plain, scaled] = [1.0, 1e9].map(|unit| {
        let run = strip(&format!(
            "[variable.a]\ndiffusivity = 1\nsource = '1e3 * ({unit} * b - a)'\nboundary = [{{ on = 'xmin', value = 1 }}, {{ diffusive_flux = 0 }}]\n\
             [variable.b]\ndiffusivity = 1\nsource = '1e3 * (a / {unit} - b)'\nboundary = [{{ on = 'xmax', value = 0 }}, {{ diffusive_flux = 0 }}]"
        ));
        run.solve_with(&[]).number("boundaries.0.flux")
    });
    assert_near(scaled, plain, 1e-8);
}

#[test]
fn a_head_that_stores_water_still_carries_a_constant() {
    let folder = strip(
        "time = { end = 0.3, step = 0.1 }\n[variable.c]\ndiffusivity = 1e-4\nvelocity = { flux = 'h' }\nstorage = '(1 + h / 10) * c'\n\
         initial = 1\nboundary = [{ on = 'xmin', value = 1 }, { diffusive_flux = 0 }]\n[variable.h]\ncapacity = 0.1\ndiffusivity = 1\n\
         boundary = [{ on = 'xmin', value = '1 + sin(3 * t)' }, { on = 'xmax', value = 0 }, { diffusive_flux = 0 }]",
    );
    for diffusivity in ["1", "1 + h^2"] {
        let run = folder.solve_with(&[&format!("variable.h.diffusivity={diffusivity}")]).warns_of(&[]);
        ["time.min", "time.max"].iter().for_each(|key| assert_near(run.number(key), 1.0, 1e-5));
    }
}

#[test]
fn a_variable_whose_answer_is_zero_converges() {
    let ends = |value| format!("boundary = [{{ on = 'xmin', value = {value} }}, {{ diffusive_flux = 0 }}]");
    let pair = |[of_a, of_b]: [&str; 2], of_b_too: &str| {
        format!(
            "[variable.a]\ndiffusivity = 1\nsource = '{of_a}'\n{}\n[variable.b]\ndiffusivity = 1\nsource = '{of_b}'\n{of_b_too}",
            ends(1)
        )
    };
    for physics in [
        pair(["-10 * a * b"; 2], &ends(0)),
        pair(["-10 * a * b"; 2], "guess = 1\nboundary = [{ diffusive_flux = 0 }]"),
        pair(["-b * a / (1 + a)", "b * a / (1 + a)"], &ends(0)),
        pair(["b", "a - 1"], &ends(0)),
        pair(["b", "0"], "boundary = [{ on = 'xmin', value = 0 }, { diffusive_flux = '1 - a' }]"),
    ] {
        let run = strip(&physics).solve_with(&[]).warns_of(&[]);
        let (a, b) = (run.number("variables.a.solution.min"), run.number("variables.b.solution.max"));
        assert!((a - 1.0).abs() < 1e-9 && b.abs() < 1e-9 && run.number("solver.newton_iterations") < 25.0, "{physics}");
    }
    let dying = strip("equation = { diffusivity = 1, guess = 1, source = 'u * (1 - u)' }\nboundary = [{ value = 0 }]");
    let run = dying.solve_with(&[]);
    assert!(run.number("solution.max").abs() < 1e-12 && run.number("solver.newton_iterations") < 25.0);
}

#[test]
fn a_conductivity_that_cannot_carry_the_heat_is_no_bad_input() {
    // By Kirchhoff's transform it carries one at most.
    strip("equation.diffusivity = 'exp(-u)'\nboundary = [{ on = 'xmin', supply = 2 }, { on = 'xmax', value = 0 }, { diffusive_flux = 0 }]")
        .solve(&[])
        .fails(3, &["Newton"]);
}

#[test]
fn a_closed_contact_reports_what_leaves_it() {
    let run = strip(
        "equation.diffusivity = 1\nboundary = [{ value = 0 }]\nsupply = [{ at = [0.51, 0.48], rate = 3 }]\n\
         interface = [{ where = 'abs(max(abs(x - 0.5), abs(y - 0.5)) - 0.25) < 1e-9', conductance = 2, direction = ['x - 0.5', 'y - 0.5'] }]",
    )
    .solve_on_with(2, &["mesh={ box = [4, 4] }"])
    .succeeds();
    assert_near(run.number("interfaces.0.flux"), 3.0, 1e-8);
    assert_near(run.number("interfaces.0.jump"), 0.75, 1e-8);
}

#[test]
fn a_segment_that_revolves_heats_its_disc_evenly() {
    let run = strip(
        "equation.diffusivity = 1\nsupply = [{ at = [0, 0.5], to = [1, 0.5], rate = 'pi' }]\n\
         boundary = [{ on = 'ymin', value = 0 }, { diffusive_flux = 0 }]",
    )
    .solve_with(&["mesh.axisymmetric=true", "output.probes=[[0.05, 0.9], [0.95, 0.9]]"]);
    ["probes.0.value", "probes.1.value"].into_iter().for_each(|key| assert_near(run.number(key), 0.5, 1e-4));
}
