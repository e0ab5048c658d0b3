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
    let walls =
        ["value = 1", "transfer = 1e3, ambient = 1", "value = 't > 3'", "transfer = '1e3 * (t > 3)', ambient = 1"];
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
