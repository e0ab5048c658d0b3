//! Transient cases that could go wrong in silence: switches, quenches, spills and several time scales.

use crate::cases::assert_near;
use crate::support::Folder;

const INSULATED: &str = "
    mesh.box = [8, 1]
    equation.diffusivity = 1
    boundary = [{ diffusive_flux = 0 }]
    solver.tolerance = 1e-11
    time = { end = 2, step = 0.5 }
    output.fields = false
";

#[test]
fn a_switched_heater_delivers_its_energy_at_every_order() {
    let pulses = [
        ("0.7 < t < 0.7001", 1e-4),
        ("sin(2 * pi * t / 0.8) > 0", 1.2),
        ("t >= 1", 1.0),
        ("1e10 * (t < 1e-10)", 1.0),
        ("(x < 0.3 && t <= 0.6) / 0.3", 0.6),
    ];
    for ((pulse, energy), order) in pulses.into_iter().flat_map(|pulse| [1, 2, 3].map(|order| (pulse, order))) {
        let run = Folder::with_case(INSULATED)
            .solve_with(&[&format!("equation.source={pulse}"), &format!("time.order={order}")]);
        assert_near(
            run.warns_of(&[]).number("solution.integral"),
            energy,
            if pulse.contains('x') { 0.01 } else { 1e-8 },
        );
    }
}

#[test]
fn chosen_steps_land_on_a_flash() {
    let flash = ["equation.source=1e9 * (t < 1e-9)", "time={ end = 3600, tolerance = 1e-4 }"];
    assert_near(Folder::with_case(INSULATED).solve_with(&flash).number("solution.integral"), 1.0, 1e-6);
}

#[test]
fn a_kink_is_landed_on_and_not_damped() {
    // The scheme of order 3 integrates a parabola exactly, and backward Euler would not.
    for source in ["max(t - 0.8, 0)^2", "if(t < 0.8, 0, (t - 0.8)^2 * 2 * x)"] {
        let run = Folder::with_case(INSULATED).solve_with(&[&format!("equation.source={source}"), "time.order=3"]);
        assert_near(run.number("solution.integral"), 0.576, 1e-9);
        assert_eq!(run.number("time.steps"), 5.0);
    }
}

#[test]
fn a_quench_does_not_overshoot_at_the_start_or_later() {
    let walls = [
        "value = 1",
        "value = 'min(1, t / 0.05)'",
        "transfer = 1e3, ambient = 1",
        "value = 't > 3'",
        "transfer = '1e3 * (t > 3)', ambient = 1",
    ];
    for (wall, order) in walls.into_iter().flat_map(|wall| [2, 3].map(|order| (wall, order))) {
        let entries = format!("boundary=[{{ on = 'xmin', {wall} }}, {{ diffusive_flux = 0 }}]");
        let run = Folder::with_case(INSULATED)
            .solve_with(&[&entries, &format!("time={{ end = 9, step = 3, order = {order} }}")]);
        assert!(run.number("time.max") < 1.005 && run.warns_of(&[]).number("solution.min") > 0.98, "{wall}");
    }
}

#[test]
fn a_cooled_half_space_follows_its_exact_solution_with_chosen_steps() {
    let exact =
        "equation.exact=exp(-x^2 / (4 * t)) * (erfcx(x / sqrt(4 * t)) - erfcx(x / sqrt(4 * t) + 500 * sqrt(t)))";
    let wall = "boundary=[{ on = 'xmin', transfer = 500, ambient = 1 }, { diffusive_flux = 0 }]";
    for order in 1..=3 {
        let time = format!("time={{ end = 0.01, tolerance = 1e-4, order = {order} }}");
        let run = Folder::with_case(INSULATED).solve_with(&[exact, wall, &time]);
        assert!(
            run.number("error.l2") < 1e-3 && run.number("time.steps") < 600.0 && run.number("solver.setups") < 40.0,
            "{}",
            run.stdout
        );
    }
}

#[test]
fn a_smooth_pulse_is_found_by_chosen_steps_and_named_by_fixed_ones() {
    let (folder, pulse) =
        (Folder::with_case(INSULATED), "equation.source=exp(-((t - 1.3) / 1e-3)^2) / (1e-3 * sqrt(pi))");
    folder.solve_with(&[pulse]).warns_of(&["time.tolerance"]);
    assert_near(
        folder.solve_with(&[pulse, "time.tolerance=1e-4"]).warns_of(&[]).number("solution.integral"),
        1.0,
        0.01,
    );
}

#[test]
fn a_small_spill_keeps_its_mass_and_its_bounds() {
    let spill = [
        "time.initial=((x - 0.3)^2 + (y - 0.4)^2 < 1e-8) / (1e-8 * pi)",
        "equation.diffusivity=1e-4",
        "equation.capacity=1 + 3 * x",
    ];
    let folder = Folder::with_case(INSULATED);
    let run = folder.solve_on_with(2, &[&spill[..], &["equation.bounds=[0, inf]"]].concat()).succeeds().warns_of(&[]);
    assert_eq!(run.number("time.min"), 0.0);
    assert_near(folder.solve_with(&spill[..2]).number("solution.integral"), 1.0, 0.01);
    assert_near(run.number("solution.integral"), 1.0, 0.1);
}

#[test]
fn chosen_steps_land_on_output_times_and_resume_as_if_never_stopped() {
    let settings = [
        "equation.source=x * (t < 0.4) + sin(3 * t)",
        "time.tolerance=1e-4",
        "output.times=[1.5, 0.1, 0.7]",
        "equation.bounds=[0, 9]",
    ];
    let whole = Folder::with_case(INSULATED).solve_with(&settings);
    assert!(whole.number("time.rejected") > 0.0);
    let folder = Folder::with_case(INSULATED);
    folder.solve_with(&[&settings[..], &["time.end=0.93", "output.fields=true"]].concat());
    assert!(
        ["0.1", "0.7"]
            .iter()
            .all(|time| folder.read("case.out/solution.pvd").contains(&format!("timestep=\"{time}\"")))
    );
    let arguments = Vec::from_iter(settings.iter().flat_map(|setting| ["--set", setting]).chain(["--resume"]));
    let resumed = folder.solve_on(2, &arguments).succeeds();
    for key in ["solution.integral", "time.steps", "time.rejected", "time.max"] {
        assert_near(resumed.number(key), whole.number(key), 1e-8);
    }
}

#[test]
fn no_pulse_is_passed_over_in_silence() {
    for (source, energy) in [
        ("exp(-x - ((t - 0.6) / 0.01)^2) / (0.01 * sqrt(pi) * (1 - exp(-1)))", 1.0),
        ("1e4 * (t < 1e-4) + exp(-((t - 0.6) / 0.01)^2) / (0.01 * sqrt(pi))", 2.0),
        ("1e6 * t * exp(-1e3 * t)", 1.0),
        ("1e9 * exp(-1e9 * t)", 1.0),
        ("sin(2 * pi * t)^2", 1.0),
    ] {
        let (folder, source) = (Folder::with_case(INSULATED), format!("equation.source={source}"));
        folder.solve_with(&[&source]).warns_of(&["too quickly"]);
        assert_near(
            folder.solve_with(&[&source, "time.tolerance=1e-4"]).warns_of(&[]).number("solution.integral"),
            energy,
            0.01,
        );
    }
    Folder::with_case(INSULATED).solve_with(&["equation.source=sqrt(t)", "time.step=0.1"]).warns_of(&[]);
}

#[test]
fn a_jump_is_damped_wherever_it_falls() {
    let folder = Folder::with_case(INSULATED);
    // Just before a step ends. A half-space takes in 100/√(π t).
    let wall = "boundary=[{ on = 'xmin', value = '100 * (t > 0.03995)' }, { diffusive_flux = 0 }]";
    let run = folder.solve_with(&[wall, "time.end=0.05", "time.step=0.01"]);
    assert_near(run.number("boundaries.0.flux"), -100.0 / (std::f64::consts::PI * 0.01005).sqrt(), 0.15);
    // Along the faces of the mesh, where its projection is exact: erfc(0.1)/2.
    let run =
        folder.solve_with(&["time={ end = 0.01, step = 0.01, initial = 'x > 0.5' }", "output.probes=[[0.48, 0.5]]"]);
    assert_near(run.number("probes.0.value"), 0.4438, 0.02);
}

#[test]
fn what_went_wrong_on_the_way_is_said_at_the_end_and_after_a_resume() {
    let folder = Folder::with_case(INSULATED);
    folder
        .solve_with(&["equation.source=20", "equation.bounds=[300, 310]", "time.initial=300"])
        .warns_of(&["far more of u"]);
    let inlet = "boundary=[{ on = 'xmin', value = 1 }, { diffusive_flux = 0 }]";
    let early = [
        inlet,
        "equation.diffusivity=0.02",
        "equation.velocity=['(1 + x) * (t < 1)', 0]",
        "time.initial=1",
        "time.step=0.1",
    ];
    folder.solve_with(&early).warns_of(&["projected"]);
    folder.solve_with(&[&early[..], &["equation.form=advective"]].concat()).warns_of(&["makes"]);

    let backflow = ["--set", "equation.diffusivity=0.02", "--set", "equation.velocity=['t < 1', 0]"];
    folder.solve(&backflow).succeeds().warns_of(&["inflow"]);
    folder.solve(&[&backflow[..], &["--resume", "--set", "time.end=3"]].concat()).succeeds().warns_of(&["inflow"]);
}

#[test]
fn a_molten_spot_keeps_its_latent_heat() {
    let melting = "equation.storage=u + 10 * min(max(u - 0.4, 0) / 0.2, 1)";
    let spot = "time={ end = 10, step = 1, initial = '(x - 0.37)^2 + (y - 0.4)^2 < 1e-4' }";
    for ranks in [1, 2] {
        let run = Folder::with_case(INSULATED).solve_on_with(ranks, &[melting, spot]).succeeds();
        assert_near(run.number("solution.integral"), 11.0 * std::f64::consts::PI * 1e-4, 0.01);
    }
}

#[test]
fn the_latent_heat_of_a_front_does_not_overheat_its_melt() {
    let front = [
        "equation.storage=u + 100 * min(max(u + 0.5, 0) / 0.5, 1)",
        "time={ end = 1e-4, step = 1e-4, initial = 'if(x < 0.39, 0.1, -1)' }",
    ];
    // The projection of the jump overshoots, and the step must not add to that.
    let run = Folder::with_case(INSULATED).solve_with(&front);
    assert!(run.number("solution.max") < run.number("time.max"));
}

#[test]
fn bounds_move_nothing_through_a_sealed_wall_and_say_what_they_remove_at_any_offset() {
    let duct = [
        "mesh.box=[4, 4]",
        "equation={ diffusivity = 1e-3, velocity = [0, 1], bounds = [0, 1] }",
        "interface=[{ where = 'abs(x - 0.5) < 1e-6', conductance = 0 }]",
        "region=[{ where = 'x > 0.5', velocity = [0, 0], diffusivity = 1 }]",
        "boundary=[{ on = 'ymin', where = 'x < 0.5', value = 1 }, { diffusive_flux = 0 }]",
        "time={ end = 1, step = 0.1 }",
    ];
    let folder = Folder::with_case(INSULATED);
    for ranks in [1, 3] {
        assert!(folder.solve_on_with(ranks, &duct).succeeds().number("regions.0.max") < 1e-8);
    }
    folder
        .solve_with(&[
            "equation.source=0.05 * (t < 1)",
            "equation.bounds=[300, 300.04]",
            "time.initial=300",
            "time.step=0.1",
        ])
        .warns_of(&["far more of u"]);
}

#[test]
fn a_storage_that_falls_is_named() {
    Folder::with_case(INSULATED)
        .solve_with(&["equation={ diffusivity = 0, storage = '-u', source = 1 }"])
        .warns_of(&["sign"]);
}
